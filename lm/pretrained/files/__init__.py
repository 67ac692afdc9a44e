"""Finding, checking and identifying a model's files."""
