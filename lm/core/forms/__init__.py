"""How a model writes its words, and putting a text in that form."""
