"""Word classes: their files, and learning them from text."""
