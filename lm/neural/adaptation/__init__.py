"""A network that learns from a text as it scores it."""
