"""Re-ranking a recogniser's n-best lists."""
