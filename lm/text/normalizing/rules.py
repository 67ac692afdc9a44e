"""Each version of the rules, from a raw line to its sentences.

Version 2 harms no script, keeps tags, and reads the expressions that version 1 took for plain
numbers. It rewrites those first, and leaves the rest to the rules of version 1.
"""

import re
import unicodedata
from collections.abc import Iterable

from lm.text.normalizing import english, mandarin, scripts
from lm.text.normalizing.options import NormalizeOptions

_UNK = "<unk>"
_PLAIN_1 = str.maketrans("‘’ʼ“”„«»−‐‑", '\'\'\'"""""---', "\xad\u200b\u200c\u200d\u2060\ufeff™®©")
_APART_1 = re.compile("[¼-¾⅐-⅞²³¹⁰-⁹①-⒛，]")  # Their plain forms must not join a number.


def sentences(line: str, options: NormalizeOptions) -> list[str]:
    """The line's sentences, with single spaces between the words. There may be none."""
    if options.rules > 1:
        line = scripts.with_tags_joined(scripts.plain_forms(line))
    elif not line.isascii():
        line = unicodedata.normalize("NFKC", _APART_1.sub(r" \g<0> ", line.translate(_PLAIN_1)))
    spoken = (" ".join(_words_and_tags(sentence, options)) for sentence in _split(line, options))
    return [cased(sentence, options) for sentence in spoken if sentence]


def cased(text: str, options: NormalizeOptions) -> str:
    if options.case == "keep":
        return text
    if options.rules > 1:
        text = scripts.cased(text, options.case, options.lang)
    else:
        text = text.upper() if options.case == "upper" else text.lower()
    return text.replace(_UNK.upper(), _UNK)


def _split(line: str, options: NormalizeOptions) -> Iterable[str]:
    if options.lang == "en":
        return english.sentences(line, options.rules)
    return mandarin.sentences(line) if options.lang == "zh" else scripts.sentences(line)


def _words_and_tags(sentence: str, options: NormalizeOptions) -> list[str]:
    first, *rest = scripts.split_at_tags(sentence) if options.rules > 1 else [sentence]
    words = _words(first, options)
    for tag, text in zip(rest[::2], rest[1::2], strict=True):
        words += [tag] * (tag.lower() not in ("<s>", "</s>")) + _words(text, options)
    return words


def _words(text: str, options: NormalizeOptions) -> list[str]:
    keep = options.punctuation == "keep"
    if options.lang == "en":
        return english.words(text, options.numbers, keep, options.rules)
    if options.lang == "zh":
        return mandarin.words(text, options.numbers, keep, options.segment, options.rules)
    return scripts.words(text, keep)
