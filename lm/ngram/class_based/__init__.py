"""N-gram models over word classes."""
