"""Making a model out of finished ones: merging, pruning and restricting."""
