"""A self-contained experiment: its corpus, n-best lists and config."""
