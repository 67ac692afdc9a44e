"""Lists in options, as people type them on any keyboard."""

import re

COMMAS = ",，、،"
"""ASCII, full-width, ideographic and Arabic."""


def split_commas(text: str) -> list[str]:
    """The parts between commas, without the spaces around them. A full-width = becomes plain."""
    return [part.strip() for part in re.split(f"[{COMMAS}]", text.replace("＝", "="))]
