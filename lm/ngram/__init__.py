"""Backoff n-gram models, held as sorted arrays."""
