"""Re-ranking a recogniser's n-best lists, and word error rates."""
