"""Making a small n-gram model that imitates any other model."""
