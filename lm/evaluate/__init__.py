"""Measuring models and transcripts: perplexities, comparisons and error rates."""
