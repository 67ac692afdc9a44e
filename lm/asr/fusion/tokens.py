"""The bytes that each token of a transformers tokenizer adds to a text."""

import re
from typing import Any

from lm.asr.piece_styles import style_of
from lm.errors import LMError

_BYTE = re.compile(r"<0x([0-9A-F]{2})>")
_MARKER = re.compile(r"<\|.*\|>")


def token_bytes(tokenizer: Any) -> list[bytes]:
    """By id. A special token, such as a timestamp, adds nothing."""
    tokenizer = getattr(tokenizer, "tokenizer", tokenizer)  # It may be a processor.
    if not hasattr(tokenizer, "get_vocab"):
        raise LMError(f"expected a tokenizer of transformers, not {type(tokenizer).__name__}")
    ids: dict[str, int] = tokenizer.get_vocab()
    special = set(tokenizer.all_special_tokens)
    names = [name for name in ids if name not in special and not _MARKER.fullmatch(name)]
    style = style_of(names, has_separator=True)

    def spelt(name: str) -> bytes:
        if byte := _BYTE.fullmatch(name):
            return bytes.fromhex(byte[1])
        if not style:
            return name.replace("|", " ").encode()
        if style.spells_bytes:
            return style.as_bytes(name)
        if style.parts_words:
            return name.replace(style.mark, " ").encode()
        rest, is_marked = style.split(name)
        return (rest if is_marked else f" {rest}" if style.is_prefix else f"{rest} ").encode()

    tokens = [b""] * (max(ids.values()) + 1)
    for name in names:
        tokens[ids[name]] = spelt(name)
    return tokens
