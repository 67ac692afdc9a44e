"""Comma-separated lists and `key=value,...` options, as people type them on any keyboard."""

import re

COMMAS = ",，、،"
"""ASCII, full-width, ideographic and Arabic."""


def split_commas(text: str) -> list[str]:
    """The parts between commas, without the spaces around them. A full-width = becomes plain."""
    return [part.strip() for part in re.split(f"[{COMMAS}]", text.replace("＝", "="))]


def split_options(text: str, *, free_text: str | None = None) -> tuple[list[str], dict[str, str]]:
    """The bare names and the options: `trie,q=8` gives `["trie"]` and `{"q": "8"}`.

    An empty part is the name `""`. The key `free_text` comes last, and its value is the rest of
    the string exactly as it was typed, commas included.
    """
    last: dict[str, str] = {}
    if free_text and (start := re.search(rf"(^|[{COMMAS}])\s*{free_text}\s*[=＝]", text)):
        text, last = text[: start.start()], {free_text: text[start.end() :]}
    parts = [part.partition("=") for part in split_commas(text)] if text or not last else []
    names = [name for name, equals, _ in parts if not equals]
    return names, {key.strip(): value.strip() for key, equals, value in parts if equals} | last
