"""Models that learn from a text as they score it."""
