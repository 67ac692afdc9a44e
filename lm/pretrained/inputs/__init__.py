"""From words to the tokens that a model reads."""
