"""Chinese sentences and words. Stored models depend on these rules, so a change needs an option.

The text is in NFKC form, so full-width letters, digits and most marks are ASCII by now.
"""

import re
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from lm.errors import LMError
from lm.text.chinese import HAN

_DIGITS = "零一二三四五六七八九"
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
_TOKEN = re.compile(
    rf"([{HAN}]++)|({_ENGLISH}|\d++(?:[.,:/]\d++)*)|([。、,?!;:\"'()《》「」『』—])"
)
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


def words(sentence: str, numbers: str, punctuation: bool, segment: str) -> list[str]:
    sentence = " ".join(sentence.split())
    if numbers != "keep":
        sentence = _NUMBER.sub(lambda match: _read(match, numbers == "digits"), sentence)
        sentence = re.sub(f"〇|(?<=[{_DIGITS}])○++", lambda m: "零" * len(m[0]), sentence)
    found: list[str] = []
    for han, word, mark in _TOKEN.findall(re.sub(f"(?<=[{HAN}]) (?=[{HAN}])", "", sentence)):
        if han and segment == "none" and found and re.match(f"[{HAN}]", found[-1]):
            found[-1] += han
        elif han and segment != "none":
            found += _libraries().segment(han) if segment == "words" else han
        elif not mark or punctuation:
            found.append(han or word or mark.translate(_FULL_WIDTH))
    return found


def _read(match: re.Match[str], one_by_one: bool) -> str:
    if match["english"]:
        return f"{match[0]} "
    if match["above"]:
        return f"{_whole(match['below'], one_by_one)}分之{_whole(match['above'], one_by_one)}"
    is_year = bool(match["year"]) and len(match["whole"]) == 4 and not match["fraction"]
    unit = {"%": "百分之", "‰": "千分之"}.get((match["unit"] or "").strip(), "")
    fraction = f"点{_whole(match['fraction'], True)}" if match["fraction"] else ""
    whole = _whole(match["whole"], one_by_one or is_year)
    return f"{'负' if match['minus'] else ''}{unit}{whole}{fraction}"


def _whole(text: str, one_by_one: bool) -> str:
    digits = "".join(str(int(digit)) for digit in text.replace(",", ""))
    most = _MOST_GROUPED_DIGITS if "," in text else _MOST_DIGITS
    if one_by_one or len(digits) > most or digits[0] == "0":
        return "".join(_DIGITS[int(digit)] for digit in digits)
    return _libraries().quantity(digits)
