"""Chinese sentences and words. `rules` is the version.

The text is in NFKC form, so full-width letters, digits and most marks are ASCII by now.
"""

import re
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import regex

from lm.errors import LMError
from lm.text.chinese import HAN
from lm.text.normalizing.mandarin_expressions import DIGITS, spell_expressions

_MOST_DIGITS = 10  # A longer number without commas is a telephone number or a code.
_MOST_GROUPED_DIGITS = 16
_SENTENCE = re.compile(r"[^。?!]*+(?:[。?!]++(?:\s*+[\"'」』)》】](?![^\W_])|[\"'」』)》】])*)?")
_LATIN = "A-Za-zÀ-ÖØ-öø-ɏ"
_ENGLISH = rf"(?i:<unk>)|[{_LATIN}][{_LATIN}\d]*+(?:['&-][{_LATIN}\d]++)*"
_NUMBER = re.compile(
    rf"(?P<english>{_ENGLISH})"
    r"|(?<!/)(?P<above>\d{1,3})[/⁄](?P<below>[1-9]\d{0,2})(?![\d/])"
    r"|(?P<minus>(?<![A-Za-z\d%年月日-])-)?(?P<whole>[1-9]\d{0,2}(?:,\d{3})+(?!\d)|\d++)"
    r"(?:[.·](?P<fraction>\d++))?(?P<unit> ?[%‰])?(?=(?P<year> ?年)?)"
)
_MARK = "[。、,?!;:\"'()《》「」『』—]"
_LETTER = rf"[\p{{L}}--[{HAN}]]"
_FOREIGN = rf"{_LETTER}(?:['&-]?(?:{_LETTER}|\d)|[\p{{M}}\u200c\u200d])*+"
_TOKEN: dict[int, Any] = {
    1: re.compile(rf"([{HAN}]++)|({_ENGLISH}|\d++(?:[.,:/]\d++)*)|({_MARK})"),
    2: regex.compile(rf"([{HAN}]++)|({_FOREIGN}|\d++(?:[.,:/]\d++)*)|({_MARK})", regex.V1),
}
_FULL_WIDTH = str.maketrans(",?!;:()", "，？！；：（）")


class _Libraries(NamedTuple):
    quantity: Callable[[str], str]
    segment: Callable[[str], list[str]]


@cache
def _libraries() -> _Libraries:
    try:
        import cn2an
        import rjieba
    except ImportError:
        raise LMError("Chinese needs two more packages; run `pip install 'wordodds[zh]'`") from None
    return _Libraries(cn2an.an2cn, rjieba.cut)


def sentences(line: str) -> list[str]:
    return _SENTENCE.findall(line)


def words(sentence: str, numbers: str, punctuation: bool, segment: str, rules: int) -> list[str]:
    sentence = " ".join(sentence.split())
    if rules > 1 and numbers == "words":
        sentence = spell_expressions(sentence)
    if numbers != "keep":
        sentence = _NUMBER.sub(lambda match: _read(match, numbers == "digits", rules), sentence)
        sentence = re.sub(f"〇|(?<=[{DIGITS}])○++", lambda m: "零" * len(m[0]), sentence)
    sentence = re.sub(f"(?<=[{HAN}]) (?=[{HAN}])", "", sentence)
    tokens: list[str] = []
    for han, word, mark in _TOKEN[rules].findall(sentence):
        if han and segment == "none" and tokens and re.match(f"[{HAN}]", tokens[-1]):
            tokens[-1] += han
        elif han and segment != "none":
            tokens += _libraries().segment(han) if segment == "words" else han
        elif not mark or punctuation:
            tokens.append(han or word or mark.translate(_FULL_WIDTH))
    return tokens


def _read(match: re.Match[str], one_by_one: bool, rules: int) -> str:
    if match["english"]:  # The space parts it from a number, and is not for a longer word.
        goes_on = rules > 1 and regex.match(
            rf"{_LETTER}|\p{{M}}", match.string[match.end() :][:1], regex.V1
        )
        return match[0] if goes_on else f"{match[0]} "
    if match["above"]:
        return f"{_whole(match['below'], one_by_one)}分之{_whole(match['above'], one_by_one)}"
    is_year = bool(match["year"]) and len(match["whole"]) == 4 and not match["fraction"]
    unit = {"%": "百分之", "‰": "千分之"}.get((match["unit"] or "").strip(), "")
    fraction = f"点{_whole(match['fraction'], True)}" if match["fraction"] else ""
    whole = _whole(match["whole"], one_by_one or is_year)
    if rules > 1 and not fraction and not match.string.endswith("第", 0, match.start()):
        whole = re.sub("^二(?=[千万亿])", "两", whole)
    return f"{'负' if match['minus'] else ''}{unit}{whole}{fraction}"


def _whole(text: str, one_by_one: bool) -> str:
    digits = "".join(str(int(digit)) for digit in text.replace(",", ""))
    most = _MOST_GROUPED_DIGITS if "," in text else _MOST_DIGITS
    if one_by_one or len(digits) > most or digits[0] == "0":
        return "".join(DIGITS[int(digit)] for digit in digits)
    return _libraries().quantity(digits)
