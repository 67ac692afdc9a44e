"""Whisper: its network, its beam search and its word times."""
