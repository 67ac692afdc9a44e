"""Scoring the documents of a corpus, and choosing among them."""
