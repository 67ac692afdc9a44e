"""Splitting words into characters, subwords or a recogniser's tokens."""
