"""One score for each document."""
