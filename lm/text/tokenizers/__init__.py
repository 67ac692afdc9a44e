"""Splitting words into characters or subwords."""
