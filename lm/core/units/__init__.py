"""Models that read smaller units than words, and still score word by word."""
