"""Rules for text in any script: plain forms, letter case, sentences, words and tags."""

import unicodedata

import regex

LETTERS = r"[\p{L}\p{N}](?:[\p{L}\p{N}\p{M}\u200c\u200d\u180e])*+"
"""A letter keeps its marks, and the joiners that choose its shape."""

_PLAIN = str.maketrans("‘’ʼ´“”„«»−‐‑", '\'\'\'\'"""""---', "™®©\ufe0e\ufe0f\u20e3՛՜՞")
_UNSPACED = r"[\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}]"
_WORD_BREAK = regex.compile(rf"(?<={_UNSPACED})\u200b|\u200b(?={_UNSPACED})")
_SHAPED = r"[[\p{L}\p{M}]--[\p{Latin}\p{Greek}\p{Cyrillic}\p{Han}]]"
_INVISIBLE = regex.compile(
    rf"[\p{{Cf}}--[\u200c\u200d\u180e]]|(?<!{_SHAPED})[\u200c\u200d\u180e]|\u200c(?![\p{{L}}\p{{M}}])",
    regex.V1,
)
_DEGREES = regex.compile(r"(?<=\d ?)[º˚](?=[CF]\b)")
# The plain forms of these must not join a number. A square or a cube stays with its unit.
_APART = regex.compile(r"[¼-¾⅐-⅞¹⁰-⁹①-⒛，]|(?<!m|ft)[²³]")
# NFKC would take these letters apart: the vowel am of Thai and Lao, Korean letters that stand
# alone, and ligatures that Lao, Armenian and Tibetan count as letters.
_COMPATIBLE = regex.compile(
    r"(?:[^\u0e33\u0eb3\u0edc\u0edd\u3131-\u318e\u0587\u0f77\u0f79²³]|(?<!m|ft)[²³])++"
)
_POWERS = str.maketrans({"㎡": "m²", "㎢": "km²", "㎠": "cm²", "㎥": "m³", "㎤": "cm³"})

_NAME = r"\p{L}[\p{L}\p{M}\d_:/-]*+"
_NEIGHBOUR = r"[\p{L}--\p{Han}]"
_TAG = regex.compile(
    rf"((?<!{_NEIGHBOUR})(?:\[{_NAME}\](?!\()|</?{_NAME}>|\{{{_NAME}\}})(?!{_NEIGHBOUR})|(?i:<unk>|</?s>))",
    regex.V1,
)
_SPACED_TAG = regex.compile(r"\[\p{L}++(?: \p{L}++){1,2}\](?!\()")
_DOTTED = {"lower": {"I": "ı"}, "upper": {"i": "İ"}}
_TAG_OR_I = regex.compile(rf"{_TAG.pattern}|[iI]", regex.V1)

_INSIDE_WORD = r"""'|(?<=[lL])·(?=[lL])|(?<=\p{Hebrew})["״׳](?=\p{Hebrew})"""
_WORD = rf"\d+(?:[.,:/]\d+)+|{LETTERS}(?:(?:{_INSIDE_WORD}){LETTERS})*+׳?"
_WORDS, _WORDS_AND_MARKS = regex.compile(_WORD), regex.compile(rf"{_WORD}|\.\.\.|[^\s\0-\x1f]")
_SENTENCE_END = regex.compile(
    # A full stop after an initial, a short title or a number, or before a small letter, is none.
    r"""(?:(?<!\b(?:\p{L}|\p{Lu}\p{Ll}|\d{1,2}|Prof|Mme|Sra))\.++|[?!]++)["')\]]*+(?=\s++\P{Ll})"""
    r"""|[\p{Sentence_Terminal}--[.?!]]++["')\]」』]*+|(?<=[\p{Han}\p{Hiragana}\p{Katakana}])[?!]++""",
    regex.V1,
)


def plain_forms(line: str) -> str:
    """Full-width and other compatibility forms become plain ones, and what is invisible goes."""
    if line.isascii():
        return line
    line = _INVISIBLE.sub("", _WORD_BREAK.sub(" ", line.translate(_PLAIN).translate(_POWERS)))
    line = _APART.sub(r" \g<0> ", _DEGREES.sub("°", line))
    return _COMPATIBLE.sub(lambda match: unicodedata.normalize("NFKC", match[0]), line)


def cased(text: str, case: str, lang: str) -> str:
    """`upper` or `lower`. In Turkish and Azerbaijani, an i keeps its dot or its lack of one."""
    if lang in ("tr", "az"):
        text = _TAG_OR_I.sub(lambda match: _DOTTED[case].get(match[0], match[0]), text)
    text = text.upper() if case == "upper" else text.replace("İ", "i").lower()
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def with_tags_joined(line: str) -> str:
    """`[door slams]` becomes one word, `[door_slams]`."""
    return _SPACED_TAG.sub(lambda match: match[0].replace(" ", "_"), line) if "[" in line else line


def split_at_tags(sentence: str) -> list[str]:
    """Texts and tags in turn, a text first. A tag is as in `[noise]`, `<sil>` or `{cough}`."""
    has_bracket = "[" in sentence or "<" in sentence or "{" in sentence
    return _TAG.split(sentence) if has_bracket else [sentence]


def sentences(line: str) -> list[str]:
    return _SENTENCE_END.sub("\\g<0>\n", line.replace("\n", " ")).split("\n")


def words(text: str, punctuation: bool) -> list[str]:
    return (_WORDS_AND_MARKS if punctuation else _WORDS).findall(text)
