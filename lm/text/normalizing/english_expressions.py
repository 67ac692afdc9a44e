"""Telephone numbers, dates, ranges, units and scaled amounts, as an American speaker reads them.

A number that needs nothing special is left in digits, for `english_numbers`.
"""

import re

from lm.text.normalizing.english_numbers import (
    amount,
    cardinal,
    digits,
    fraction,
    money,
    ordinal,
)
from lm.text.normalizing.units import CURRENCIES, UNITS, any_of

MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July", "August"),
    *("September", "October", "November", "December"),
)

_START, _END = r"(?<![\w.])(?<!\d[,:/⁄-])", r"(?![\w%]|[.,:/⁄-]\d)"
_PHONE = re.compile(
    rf"{_START}(?<![$€£])(?:\+\d{{1,3}}(?:[ .-]?(?:\(\d{{1,4}}\)|\d)){{7,14}}+"
    r"|(?:1[ .-])?(?:\(\d{3}\) ?\d{3}[ .-]|\d{3}[ .-]\d{3}[.-]|\d{3}-\d{3} )\d{4}"
    r"|0\d{1,4}(?:[ -]\d{3,8}){1,3}|\d{3}-\d\d-\d{4}|\d{5}-\d{4}|\d{3,4}(?:-\d{3,4}){2,3}"
    rf"|(?P<exchange>[2-9]\d\d)-(?P<line>\d{{4}})){_END}"
)
_CALLED = re.compile(
    rf"(?i)(\b(?:call|dial|phone|telephone|tel|fax)(?: number)?(?: is|:)? )(911|\d{{7,11}}){_END}"
)
_YEAR_FIRST = re.compile(
    rf"{_START}(?P<year>[12]\d{{3}})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)(?:T(?=\d\d:)|{_END})"
)
_YEAR_LAST = re.compile(
    rf"{_START}(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)"
    rf"(?P<year>[12]\d{{3}}|(?<=/)\d\d){_END}"
)
_MONTH, _DAY = f"(?i:{'|'.join(MONTHS)})", r"(?:[12]\d|3[01]|0?[1-9])"
_DASH = r"(?:[-–—~]| [-–—~] |(?<=⁄\d) [-–])"
_DATE_RANGE = re.compile(rf"(?<=[\dtdh]){_DASH}(?={_MONTH} \d)")
_MONTH_FIRST = re.compile(
    rf"(?P<before>\b\w+ )?\b(?P<month>{_MONTH}) (?P<day>{_DAY})(?:{_DASH}(?P<last>{_DAY}))?{_END}"
)
_DAY_FIRST = re.compile(
    rf"(?P<the>\b(?i:the) )?{_START}(?P<day>{_DAY})(?:{_DASH}(?P<last>{_DAY}))?"
    rf" (?P<month>{_MONTH})\b(?! {_DAY}\b)"
)
_BEFORE_DATES = frozenset(["on", "by", "from", "until", "till", "since", "of", "dated", "is"])
_SECONDS = re.compile(rf"{_START}((?:[01]?\d|2[0-4]):[0-5]\d):([0-5]\d)(?:Z\b|(?![\d:]))")
_HALF_DAY = r" ?(?i:[ap] ?m)\b"
_OTHER_RANGE = re.compile(
    rf"(\d(?:st|nd|rd|th|s|:\d\d|{_HALF_DAY})|\b\d\d?(?={_DASH}\d\d?(?::\d\d|{_HALF_DAY})))"
    rf"{_DASH}(?=\d)"
)
_HEIGHT = re.compile(rf"{_START}([1-8])' ?(\d|1[01])(?:\"|'')")

_SCALES = {"k": "thousand", "m": "million", "b": "billion", "t": "trillion"}
_CENTS = {"dollar": ("cent", "cents"), "euro": ("cent", "cents"), "pound": ("penny", "pence")}
_CENTS |= {"rupee": ("paisa", "paise")}
_PERIODS = {name: name for name in ("second", "minute", "hour", "day", "week", "month", "year")}
_PERIODS |= {"s": "second", "mo": "month", "yr": "year", "night": "night", "person": "person"}
_SIGN_AFTER = any_of(sign for sign in CURRENCIES if len(sign) == 1 or sign.isupper())


def _quantity(side: int) -> str:
    """A pattern for the likes of `-5°C`, `$2.5M`, `1 1/2 kg` or `10€/month`."""
    return (
        rf"(?P<minus{side}>(?<![\w.,)-])-)?(?:(?P<sign{side}>{any_of(CURRENCIES)}) ?)?"
        rf"(?:(?:(?P<whole{side}>[1-9]\d{{0,2}})[ -])?"
        rf"(?P<above{side}>[1-9]|1[0-5])[/⁄](?P<below{side}>[2-9]|10|16)(?![\d/])"
        rf"|(?P<number{side}>(?:[1-9]\d{{0,2}}(?:,\d{{3}})+|\d++)(?:\.\d++)?+|\.\d++)(?![.,:/⁄]?\d))"
        rf"(?P<scale{side}> (?i:thousand|[mb]illion|trillion)\b| ?[mbt]n\b|[kKMBT]\b"
        rf"|(?(sign1)[mb]\b|(?!)))?"
        rf"(?:(?P<gap{side}>[ -]?)(?P<unit{side}>{any_of(UNITS)}|%|(?:{_SIGN_AFTER})(?! ?\d))"
        rf"(?![\w'²³]|-[a-zA-Z]|(?<= [A-Z]) [A-Z]))?"
        rf"(?:/(?P<per{side}>{any_of([*_PERIODS, *UNITS])})(?![\w²³]))?"
    )


_QUANTITIES = re.compile(
    rf"{_START}(?<![a-zA-Z]-(?=\d)){_quantity(1)}"
    rf"(?:(?P<dash>{_DASH}){_quantity(2)}(?![-–]\d))?"
)
_SYMBOLS = [
    (re.compile(pattern), words)
    for pattern, words in {
        r"(?<=[^\W_])\+\+(?!\w)|(?<=\b[cCgG])\+\+": " plus plus ",
        r"(?<=\b[A-G])#(?!\w)": " sharp ",
        r"(?<![\w#&])#(?=\d+\b)": " number ",
        r"±|\+/-": " plus or minus ",
        r"(?<=[^\W_])\+|(?<=[^\W_] )\+(?= [^\W_])|(?<![\w+])\+(?=\d)": " plus ",
        r"(?<=\d) ?×(?= ?\d)": " times ",
        r"(?<=\d) ?÷(?= ?\d)": " divided by ",
        r"(?<=[^\W_]) ?=(?= ?-?\d)": " equals ",
        r"(?<=\w)@(?=\w+\.\w)": " at ",
    }.items()
]


def spell_symbols(text: str) -> str:
    """Write out the symbols that are spoken, as in `C++`."""
    for pattern, words in _SYMBOLS if re.search("[+#±×÷=@]", text) else ():
        text = pattern.sub(words, text)
    return text


def spell_expressions(text: str) -> str:
    if not re.search(r"\d", text):
        return text
    text = _YEAR_LAST.sub(_year_last, _YEAR_FIRST.sub(_year_first, _DATE_RANGE.sub(" to ", text)))
    text = _CALLED.sub(lambda m: m[1] + digits(m[2]), _PHONE.sub(_phone, text))
    text = _OTHER_RANGE.sub(r"\1 to ", text)
    text = _MONTH_FIRST.sub(_month_first, _DAY_FIRST.sub(_day_first, text))
    text = _SECONDS.sub(_with_seconds, text)
    text = _HEIGHT.sub(lambda m: f"{m[1]} {'foot' if m[1] == '1' else 'feet'} {m[2]} inches ", text)
    return _QUANTITIES.sub(_quantities, text)


def _phone(match: re.Match[str]) -> str:
    if match["exchange"]:
        first, last = int(match["exchange"]), int(match["line"])
        is_round = first % 10 == last % 10 == 0
        if last >= 1000 and (is_round or last - first < 120):  # As in 500-1000, or 980-1037.
            return match[0]
    return f" {'plus ' * match[0].startswith('+')}{digits(re.sub(r'[^0-9]', '', match[0]))} "


def _year_first(match: re.Match[str]) -> str:
    return _date(match["year"], int(match["month"]), int(match["day"])) or match[0]


def _year_last(match: re.Match[str]) -> str:
    """The month is first, unless it cannot be or the marks are dots, as in Europe."""
    month, day = int(match["first"]), int(match["second"])
    if month > len(MONTHS) or (match["mark"] == "." and day <= len(MONTHS)):
        month, day = day, month
    return _date(match["year"], month, day) or match[0]


def _date(year: str, month: int, day: int) -> str | None:
    if not (1 <= month <= len(MONTHS) and 1 <= day <= 31):
        return None
    year = f"oh {year[1]}" if year[0] == "0" else year
    return f" {MONTHS[month - 1]} {ordinal(cardinal(day))} {year} "


def _days(match: re.Match[str]) -> str:
    return " to ".join(ordinal(cardinal(int(day))) for day in match.group("day", "last") if day)


def _month_first(match: re.Match[str]) -> str:
    before = (match["before"] or "").strip().lower()
    has_word_after = bool(re.match(r" [a-z]", match.string[match.end() : match.end() + 2]))
    is_verb = match["month"] in ("may", "march") and before not in _BEFORE_DATES
    if has_word_after and (is_verb or before == "in"):  # As in "In March 4 people left".
        return match[0]
    return f"{match['before'] or ''}{match['month']} {_days(match)}"


def _day_first(match: re.Match[str]) -> str:
    has_year = re.match(r",? \d{4}\b", match.string[match.end() : match.end() + 7])
    if match["month"].lower() in ("may", "march") and not (match["month"].istitle() or has_year):
        return match[0]
    return f"{match['the'] or 'the '}{_days(match)} of {match['month']}"


def _with_seconds(match: re.Match[str]) -> str:
    seconds = int(match[2])
    return f"{match[1]} and {seconds} second{'s' * (seconds > 1)} " if seconds else f"{match[1]} "


def _quantities(match: re.Match[str]) -> str:
    first, last = ({k[:-1]: v for k, v in match.groupdict("").items() if k[-1] == n} for n in "12")
    following = match.string[match.end() : match.end() + 30]
    if not (dash := match["dash"]):
        return f" {_say(first)} " if _is_special(first, following) else match[0]
    written = (
        match.string[match.start() : match.start("dash")],
        match[0][match.end("dash") - match.start() :],
    )
    is_range = _is_range(first, dash, last)
    if not (_is_special(first, following) or _is_special(last, following)):
        return " to ".join(written) if is_range else match[0]  # They may be years.
    if not is_range:
        return " ".join(_QUANTITIES.sub(_quantities, side) for side in written)
    if first["sign"] and not last["sign"]:  # $1-2M
        first["sign"], last["sign"] = "", first["sign"]
    return f" {_say(first)} to {_say(last)} "


def _is_range(first: dict[str, str], dash: str, last: dict[str, str]) -> bool:
    """Not `$50 - 20%`, whose sides measure different things."""
    measures = [side["sign"] or side["unit"] for side in (first, last)]
    if all(measures):
        return measures[0] == measures[1] or not (first["sign"] or last["sign"] or " " in dash)
    if last["sign"] or first["unit"]:
        return False
    is_clear = dash in "–~" or (" " not in dash and bool(any(measures) or last["scale"]))
    return is_clear or _rises(first, last)


def _rises(first: dict[str, str], last: dict[str, str]) -> bool:
    """Whether the numbers rise, as in a range like `1990-95`, and not in a score or `24-7`."""
    low, high = (side["number"].replace(",", "") for side in (first, last))
    if len(low) == 4 and len(high) == 2:
        low = low[2:]
    elif re.match(r"0\d", low) or re.match(r"0\d", high):
        return False
    return not (low and high) or bool(first["minus"]) or float(low) < float(high)


def _is_special(quantity: dict[str, str], following: str) -> bool:
    """Whether it has more to it than `english_numbers` reads."""
    if quantity["sign"] or quantity["unit"] not in ("", "%") or quantity["per"]:
        return True
    if quantity["whole"]:
        return int(quantity["above"]) < int(quantity["below"])
    # A capital is a scale in `2.5M` and `5M users`, but not in `a 4K screen` or `room 2B`.
    scale = quantity["scale"].strip()
    counts = "." in quantity["number"] or re.match(r" (?:[a-z]{3,}s|people)\b", following)
    is_letter = scale in ("K", "M", "B", "T")
    return bool(counts if is_letter else 0 < len(scale) < 3 and quantity["number"] != "401")


def _say(quantity: dict[str, str]) -> str:
    number, sign, unit = quantity["number"], quantity["sign"], quantity["unit"]
    scale = quantity["scale"].strip()
    scale = _SCALES[scale[0].lower()] if 0 < len(scale) < 3 else scale
    names = CURRENCIES.get(sign) or CURRENCIES.get(unit) or UNITS.get(unit)
    is_one = (number == "1" or not (number or quantity["whole"])) and not scale
    name = (names.one if is_one or quantity["gap"] == "-" else names.several) if names else ""
    if names and names.one in _CENTS and names is not UNITS.get(unit) and number:
        said = money(number, f" {scale}".rstrip(), names.one, *_CENTS[names.one])
    else:
        said = f"{_number(quantity)} {scale} {name}"
    if unit == "%" or (sign and unit in UNITS):
        said += " percent" if unit == "%" else f" {unit}"
    if per := quantity["per"]:
        said += f" per {_PERIODS.get(per) or UNITS[per].one}"
    return f"minus {said}" if quantity["minus"] else said


def _number(quantity: dict[str, str]) -> str:
    if quantity["number"]:
        return amount(quantity["number"])
    part = fraction(int(quantity["above"]), int(quantity["below"]))
    if not quantity["whole"]:
        return part
    part = re.sub("^one (?=eighth)", "an ", part)
    return f"{cardinal(int(quantity['whole']))} and {re.sub('^one ', 'a ', part)}"
