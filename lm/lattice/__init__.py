"""Choosing among alternatives at each position: one search, and the jobs that use it."""
