"""Telling legacy encodings apart, or that they cannot be told apart.

In its true encoding, nearly all of a text's characters are common ones. A wrong reading turns many
into rare ones. General detectors always name a best guess, where we must not misread silently.
"""

import re
from collections import Counter
from functools import cache
from typing import NamedTuple

# The ranges of each encoding's punctuation and commonest characters. Korean and Japanese are here
# because they also read well as Chinese.
_COMMON = {
    "gb18030": [(0xA1A1, 0xA3FE), (0xB0A1, 0xD7F9)],
    "big5": [(0xA140, 0xC67E)],
    "euc_kr": [(0xA1A1, 0xA3FE), (0xB0A1, 0xC8FE)],
    "euc_jp": [(0xA1A1, 0xA5FE), (0xB0A1, 0xCFD3)],
}
_WESTERN = "cp1252"
_CYRILLIC = "cp1251"  # Only ever a rival: its words can read as Chinese, and Greek reads as it.
_ALPHABETS = "àâæçéèêëîïôœùûüÿ äöüßé áéíñóúü áàâãçéêíóôõú àèéìíòóùúçïü åäöéü åæøé áéëïóöüè".split()  # noqa: SIM905
_SIGNS = "‘’“”„–—…•€£¥¢©®™°§«»¿¡\xa0·×½¼¾²ºª´±µ"
_FEWEST_CHARACTERS = 3
_MOST_BYTES = 1 << 20


class _Reading(NamedTuple):
    odd: int
    characters: int
    """Those that are not ASCII."""
    encoding: str

    @property
    def is_plausible(self) -> bool:
        if self.encoding == _WESTERN:
            return self.odd <= 0.02 * self.characters
        is_eastern = self.encoding in _COMMON and self.characters >= _FEWEST_CHARACTERS
        return is_eastern and self.odd <= 0.2 * self.characters

    def beats(self, other: "_Reading") -> bool:
        margin = max(2, 0.1 * self.characters)
        return 2 * other.odd >= other.characters or other.odd >= self.odd + margin


def likely_code_pages(data: bytes) -> tuple[list[str], bool]:
    """The encodings that may be right, the best first, and whether that one clearly is."""
    first = re.search(rb"[\x80-\xff]", data)
    start = max(0, first.start() - 1000) if first else 0
    sample = data[start : data.find(b"\n", start + _MOST_BYTES) + 1 or None]
    as_utf8 = re.sub("[\0-\x7f]", "", sample.decode(errors="replace"))
    if 2 * as_utf8.count("\ufffd") <= len(as_utf8):  # UTF-8 with some damage.
        return [], False
    readings = [own for name in [*_COMMON, _WESTERN, _CYRILLIC] if (own := _read(sample, name))]
    readings.sort(key=lambda reading: reading.odd / reading.characters)
    rivals = [reading for reading in readings if 2 * reading.odd < reading.characters]
    is_clear = rivals and rivals[0].is_plausible and all(map(rivals[0].beats, rivals[1:]))
    return [reading.encoding for reading in rivals], bool(is_clear)


def _read(data: bytes, encoding: str) -> _Reading | None:
    try:
        text = data.decode("cp950" if encoding == "big5" else encoding)
    except UnicodeDecodeError:
        return None
    counts = Counter(re.findall("[^\0-\x7f]", text))
    if encoding == _CYRILLIC:  # A word is a capital or not, and then small letters.
        words = re.findall("(?<![A-Za-z\x80-\uffff])[А-яЁё][а-яё]+(?![A-Za-zА-Я])", text)
        odd = counts.total() - sum(map(len, words))
    elif encoding == _WESTERN:
        odd = _odd_western(text, counts)
    else:
        odd = _odd_eastern(text, counts, encoding)
    return _Reading(odd, counts.total(), encoding) if counts else None


def _odd_eastern(text: str, counts: Counter[str], encoding: str) -> int:
    # GB18030 also has the traditional characters.
    common = _common(encoding) | (_common("big5") if encoding == "gb18030" else set())
    inside_words = re.findall(
        "(?<=[A-Za-z])[^\0-\x7f](?![^\0-\x7f])|(?<![^\0-\x7f])[^\0-\x7f][a-z]", text
    )
    return sum(n for c, n in counts.items() if c not in common) + len(inside_words)


@cache
def _common(encoding: str) -> set[str]:
    codes = (code.to_bytes(2) for low, high in _COMMON[encoding] for code in range(low, high + 1))
    return {code.decode(encoding, "ignore") for code in codes}


def _odd_western(text: str, counts: Counter[str]) -> int:
    """The letters must fit one language, unless they are as few as in English's loanwords."""
    letters = {c: n for c, n in counts.items() if c not in _SIGNS}
    alphabets = ["".join(_ALPHABETS)] if sum(letters.values()) < len(text) / 200 else _ALPHABETS
    foreign = min(sum(n for c, n in letters.items() if c.lower() not in own) for own in alphabets)
    unlikely = re.findall(
        "(?<![A-Za-z\xc0-\xff])[\xc0-\xff]{2,}(?![A-Za-z\xc0-\xff])|[a-z][\xc0-\xde]", text
    )
    return foreign + sum(map(len, unlikely))
