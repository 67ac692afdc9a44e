"""Neural models. This is the only package that imports torch, and `settings` does not."""
