"""Other toolkits: their command lines, and what they will load."""
