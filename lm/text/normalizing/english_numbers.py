"""Numbers as an American speaker reads them."""

import re

_SMALL = (  # noqa: SIM905
    "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen "
    "sixteen seventeen eighteen nineteen"
).split()
_TENS = ["twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety"]
_SCALES = {10**12: "trillion", 10**9: "billion", 10**6: "million", 1000: "thousand", 100: "hundred"}
_ORDINALS = {"one": "first", "two": "second", "three": "third", "five": "fifth"}
_ORDINALS |= {"eight": "eighth", "nine": "ninth", "twelve": "twelfth"}
_MONEY = {
    "$": ("dollar", "cent", "cents"),
    "€": ("euro", "cent", "cents"),
    "£": ("pound", "penny", "pence"),
}
_MOST_DIGITS = 15

_WHOLE = r"(?:[1-9]\d{0,2}(?:,\d{3})+(?!\d)|\d++)"
_AMOUNT = rf"(?:{_WHOLE}(?:\.\d++)*|(?<![\w.])\.\d++)"
_NUMBER = re.compile(
    r"(?P<minus>(?<![\w.,)-])-)?(?:"
    rf"(?P<sign>[$€£]) ?(?P<money>{_AMOUNT})(?P<scale> (?i:thousand|[mb]illion|trillion)\b)?"
    r"|(?P<hour>[01]?\d|2[0-4]):(?P<minute>[0-5]\d)(?![\d:])"
    r"|(?<!/)(?P<above>[1-9])[/⁄](?P<below>[2-9]|10|16)(?![\d/])"
    rf"|(?P<ordinal>{_WHOLE})(?i:st|nd|rd|th)\b"
    r"|(?P<decade>(?:1\d|20)?[1-9]0|1[1-9]00|2000)'?[sS]\b"
    rf"|(?P<amount>{_AMOUNT})(?P<percent> ?%)?)"
)


def spell_numbers(text: str, *, one_by_one: bool) -> str:
    if not re.search(r"\d", text):
        return text
    if one_by_one:
        text = re.sub(r"(?<=\d)\.(?=\d)", " point ", text).replace("%", " percent ")
        return re.sub(r"\d++(?:,\d{3})*", lambda m: f" {digits(m[0].replace(',', ''))} ", text)
    return _NUMBER.sub(lambda m: f" {'minus ' if m['minus'] else ''}{_read(m)} ", text)


def cardinal(number: int) -> str:
    for size, name in _SCALES.items():
        if number >= size:
            count, rest = divmod(number, size)
            return f"{cardinal(count)} {name} {cardinal(rest) if rest else ''}".rstrip()
    if number < len(_SMALL):
        return _SMALL[number]
    return f"{_TENS[number // 10 - 2]} {_SMALL[number % 10]}".removesuffix(" zero")


def _read(match: re.Match[str]) -> str:
    if match["money"]:
        return money(match["money"], match["scale"] or "", *_MONEY[match["sign"]])
    if match["hour"]:
        has_half = re.match(r" ?[apAP] ?[mM]\b", match.string[match.end() : match.end() + 5])
        return _in_pairs(int(match["hour"]), int(match["minute"]), "" if has_half else "o'clock")
    if match["above"]:
        return fraction(int(match["above"]), int(match["below"]))
    if match["ordinal"]:
        return ordinal(amount(match["ordinal"]))
    if match["decade"]:
        return _plural(_year_or_amount(match["decade"]))
    if match["percent"]:
        return f"{amount(match['amount'])} percent"
    return amount(match["amount"]) if match["minus"] else _year_or_amount(match["amount"])


def fraction(above: int, below: int) -> str:
    name = {2: "half", 4: "quarter"}.get(below) or ordinal(cardinal(below))
    return f"{cardinal(above)} {name if above == 1 else _plural(name)}"


def amount(text: str) -> str:
    whole, *fractions = text.replace(",", "").split(".")
    is_code = len(whole) > _MOST_DIGITS or (len(whole) > 1 and whole[0] == "0") or not whole
    parts = [digits(whole) if is_code else cardinal(int(whole)), *map(digits, fractions)]
    return " point ".join(parts)


def digits(text: str) -> str:
    return " ".join(_SMALL[int(digit)] for digit in text)


def _year_or_amount(text: str) -> str:
    if re.fullmatch(r"1[1-9]\d\d|20[1-9]\d", text):
        return _in_pairs(int(text[:2]), int(text[2:]), "hundred")
    return amount(text)


def _in_pairs(first: int, second: int, if_zero: str) -> str:
    return f"{cardinal(first)} {'oh ' * (second < 10) + cardinal(second) if second else if_zero}"


def money(text: str, scale: str, unit: str, cent: str, cents: str) -> str:
    whole, _, decimals = text.partition(".")
    if scale or len(decimals) != 2 or not decimals.isdigit():
        return f"{amount(text)}{scale} {unit}{'' if text == '1' and not scale else 's'}"
    small = f"{cardinal(int(decimals))} {cent if int(decimals) == 1 else cents}"
    if not whole.strip("0"):
        return small
    return f"{money(whole, '', unit, cent, cents)} {small if int(decimals) else ''}"


def ordinal(words: str) -> str:
    start, space, last = words.rpartition(" ")
    return start + space + (_ORDINALS.get(last) or re.sub("y$", "ie", last) + "th")


def _plural(words: str) -> str:
    return re.sub("f$", "ve", re.sub("y$", "ie", words)) + "s"
