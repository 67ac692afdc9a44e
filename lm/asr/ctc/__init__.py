"""The first pass: from a CTC model's emissions to text, by beam search with an n-gram model."""
