"""The rules that turn raw text into words as they are spoken.

A stored model names the version of the rules that it was trained with, and must go on getting
exactly those. So never change what a released version gives: add a version in `rules.py`.
"""
