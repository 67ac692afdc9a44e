"""CCNet's normalizing and tokenizing (Wenzek et al. 2020), which its thresholds depend on."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from lm.errors import LMError, suggest
from lm.filtering.scoring.piece_cache import PieceCache
from lm.io.paths import FilePath, check_file
from lm.runtime.kernels import Float64s, Int64s, kernel
from lm.text.batch import Batch
from lm.text.commas import split_commas

STEPS = "lower", "accents", "digits", "punctuation", "controls"

PUNCTUATION: dict[int, str] = {
    **{code: chr(code - 0xFEE0) for code in map(ord, "！％（），：；？～")},
    **dict.fromkeys(map(ord, "“”„«»《》「」１"), '"'),
    **dict.fromkeys(map(ord, "´’"), "'"),
    **dict.fromkeys(map(ord, "–━►"), "-"),
    **dict(zip([0x3001, 0x3002, 0x2236, 0x3008, 0x3009, 0x3010, 0x3011], ",.:<>[]", strict=True)),
    **{0x2014: " - ", 0xFF0E: ". ", 0x2026: "..."},
}
_CONTROLS = *range(0x20), *range(0x7F, 0xA0)
_NOT_ASCII = re.compile(rb"([\x80-\xff][\x80-\xff]*)")
_REMEMBERED_RUNS, _LONGEST_REMEMBERED = 1 << 16, 48


def check_steps(steps: str | Collection[str] | None) -> tuple[str, ...]:
    if steps is None:
        return STEPS
    names = split_commas(steps) if isinstance(steps, str) else list(steps)
    for name in names:
        if name not in (*STEPS, "none"):
            raise LMError(f"CCNet's normalizing has no step '{name}'; {suggest(name, STEPS)}")
    return tuple(step for step in STEPS if step in names)


class Normalizing:
    """ASCII goes through one table of bytes, and each run of other characters through the steps."""

    def __init__(self, steps: Collection[str]) -> None:
        self._steps, self._characters = steps, _Characters(steps)
        plain = [self._of_run(bytes([byte])) for byte in range(128)]
        self._table = b"".join(replacement or b" " for replacement in plain) + bytes(
            range(128, 256)
        )
        self._deleted = bytes(byte for byte, replacement in enumerate(plain) if not replacement)
        self._of_short_run = lru_cache(_REMEMBERED_RUNS)(self._of_run)

    def __call__(self, text: str) -> bytes:
        if "lower" in self._steps and "Σ" in text:  # The one letter whose neighbours matter.
            text = text.lower()
        data = text.strip().encode()
        if not text.isascii():
            parts = _NOT_ASCII.split(data)
            parts[1::2] = [
                self._of_short_run(run) if len(run) <= _LONGEST_REMEMBERED else self._of_run(run)
                for run in parts[1::2]
            ]
            data = b"".join(parts)
        return data.translate(self._table, self._deleted)

    def _of_run(self, run: bytes) -> bytes:
        text = run.decode().lower() if "lower" in self._steps else run.decode()
        if "accents" in self._steps:
            text = unicodedata.normalize("NFD", text)
        return text.translate(self._characters).encode()


class _Characters(dict[int, str]):
    """What each character becomes, worked out when it is first met."""

    def __init__(self, steps: Collection[str]) -> None:
        self._steps = steps

    def __missing__(self, code: int) -> str:
        replacement, category = chr(code), unicodedata.category(chr(code))
        if "accents" in self._steps and category == "Mn":
            replacement = ""
        elif "digits" in self._steps and category == "Nd":
            replacement = "0"
        elif "punctuation" in self._steps and code in PUNCTUATION:
            replacement = PUNCTUATION[code]
        elif "controls" in self._steps and code in _CONTROLS:
            replacement = ""
        return self.setdefault(code, replacement)


class Recipe:
    def __init__(self, path: FilePath, steps: Collection[str]) -> None:
        from sentencepiece import SentencePieceProcessor

        check_file(path)
        try:
            model = SentencePieceProcessor(model_file=str(Path(path)))
        except (OSError, RuntimeError, ValueError):
            raise LMError(
                f"{path}: not a sentencepiece model; give a file such as en.sp.model"
            ) from None
        self._normalize = Normalizing(steps)
        self._pieces = PieceCache(model)

    def split(self, texts: Sequence[str]) -> Batch:
        """A document is one sentence of pieces."""
        batch = self._pieces.split(list(map(self._normalize, texts)))
        return replace(batch, records=np.arange(len(texts) + 1))


def totals(log10: Float64s, offsets: Int64s) -> Float64s:
    """Added up in float32, as by KenLM's module, so that the last digit is CCNet's too."""
    sums = np.empty(len(offsets) - 1)
    _add_in_float32(log10, offsets, sums)
    return sums


@kernel
def _add_in_float32(log10: Float64s, offsets: Int64s, sums: Float64s) -> None:
    """`sums[i]` is that of `log10[offsets[i]:offsets[i + 1]]`, from left to right."""
    for i in range(len(sums)):
        total = np.float32(0)
        for at in range(offsets[i], offsets[i + 1]):
            total += np.float32(log10[at])
        sums[i] = total
