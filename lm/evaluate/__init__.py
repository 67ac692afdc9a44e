"""Perplexity, and comparisons between models."""
