"""Scoring n-best lists with more models, and weighing those scores."""
