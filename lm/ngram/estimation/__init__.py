"""The second stage: from counts to probabilities and backoff weights."""
