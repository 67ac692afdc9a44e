"""Training a network. `loop.py` is the place to start."""
