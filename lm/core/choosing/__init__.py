"""Choosing among scored words: the best ones, or one at random."""
