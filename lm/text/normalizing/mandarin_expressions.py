"""Telephone numbers, dates, times, ranges, units and money, as a Mandarin speaker reads them.

Each is rewritten with its Chinese words, and a number that needs nothing special is left in digits,
for `mandarin`.
"""

import re

from lm.text.normalizing.units import CURRENCIES, UNITS, any_of

DIGITS = "零一二三四五六七八九"

_START, _END = r"(?<![A-Za-z\d.])(?<!\d[,:/⁄])", r"(?!\d|[.:/⁄]\d)"
_DASH = r" ?(?:[~〜]|[-–—]{1,2}) ?"
_PHONE = re.compile(
    rf"{_START}(?:\+\d{{1,3}}[ -]?)?(?:(?:\(0\d{{2,3}}\) ?|0\d{{2,3}}[ —-])\d{{3,4}}[ -]?\d{{4}}"
    rf"|1[3-9]\d[ -]?\d{{4}}[ -]?\d{{4}}|[48]00-\d{{3,4}}-\d{{3,4}})(?:-\d{{1,4}})?{_END}"
)
_CODE = re.compile(
    r"((?:电话|热线|拨打|致电|手机|传真|邮编|邮政编码|编号|尾号|验证码|房间号|账号)"
    r"(?:号码?)?[是为:]? ?)"
    rf"(\d{{3,}}(?:-\d+)*){_END}(?![万亿多余个部门次台条户元年])"
)
_DATE = re.compile(
    rf"{_START}([12]\d{{3}})([-/.])(1[0-2]|0?[1-9])\2([12]\d|3[01]|0?[1-9])(?!\d)[日T]?"
)
_PADDED = re.compile(rf"{_START}0([1-9])(?=[月日]|号(?<=月\d\d号))")
_TIME = re.compile(rf"{_START}([01]?\d|2[0-4]):([0-5]\d)(?::([0-5]\d))?(?![\d:])分?")
_RATIO = re.compile(rf"{_START}(\d+(?:\.\d+)?) ?[:∶] ?(?=\d)")
_BEFORE_SCORES = re.compile("(?:比分|比例|比值|以|战成|打成)[是为]? ?$")
_YEARS = re.compile(rf"{_START}([12]\d{{3}}){_DASH}([12]\d{{3}}|\d\d)(?= ?(?:年|赛季|学年))")
_SHORT_YEAR = re.compile(rf"{_START}(\d\d)(?=年(?:1[0-2]|[1-9])月)")
_FOUR_DIGITS = re.compile(rf"{_START}([1-9]\d{{3}})(?= ?年)")
_SPAN_BEFORE = re.compile("(?:距今|长达|历时|历经|绵延|上下)[约近已有]{0,2}$")
_SPAN_AFTER = re.compile(" ?年(?:的?(?:悠久)?历史(?!性)|之久)")
_ABOUT = re.compile("(?:有|约|近|达|超过|过了|续了)$")
_LATEST_YEAR = 2199

_NUMBER = r"(?:[1-9]\d{0,2}(?:,\d{3})+(?!\d)|\d++)(?:\.\d++)?+"
_SCALE = "[十百千]?[万亿]|万亿|千"
_MONEY = re.compile(
    rf"(?<![A-Za-z])({any_of(CURRENCIES)}) ?({_NUMBER}(?:{_DASH}{_NUMBER})?)"
    rf"(万亿|{_SCALE}|[kKMB](?![A-Za-z]))?(?:美元|欧元|英镑|日元|港元|元)?"
)
_ZEROS = {"k": 3, "K": 3, "M": 6, "B": 9}
_SPOKEN_UNITS = {
    sign: names.chinese for sign, names in UNITS.items() if not names.chinese.isascii()
}
_UNIT = re.compile(
    rf"(?<![A-Za-z\d.])({_NUMBER}(?:{_SCALE})?) ?({any_of(_SPOKEN_UNITS)})(?![A-Za-z\d])"
)
_AFTER_NUMBER = r"%|‰|[万亿年月日号时点分秒岁元米克度]|[摄华]氏度|公里|小时|分钟"
_RANGE = re.compile(
    rf"{_START}(?<![A-Za-z\d]-)(?P<low>{_NUMBER})(?P<unit>[千厘毫美欧]?(?:{_AFTER_NUMBER}){{0,2}})"
    rf"(?P<dash> ?(?:[~〜–]|—{{1,2}}|-) ?)(?=(?P<high>-?{_NUMBER})(?!-\d)(?P<next>.?))"
)
_PERCENT_RANGE = re.compile(rf"{_START}({_NUMBER})到({_NUMBER}) ?%")
_BELOW_ZERO = re.compile(rf"(?<![A-Za-z\d-])-(?={_NUMBER}(?:到-?{_NUMBER})?[摄华]氏度)")
_MIXED = re.compile(rf"{_START}(\d+) +(?=\d{{1,2}}[/⁄]\d{{1,2}}(?![\d/]))")
_MEASURES = (
    "个|位|名(?!次)|人|只|条|张|本|件|次|种|家|台|辆|架|艘|部|套|双|对|份|块|片|颗|粒|棵|根|支|枝|把|杯|瓶|碗"
    "|盒|包|箱|袋|间|座|所|场|项|篇|首|封|句|段|节|门|头|匹|枚|幅|笔|批|口|户|遍|趟|倍|岁|天|周|年(?!级)"
    "|小时|分钟|秒|星期|点(?!\\d++(?!分))|元|角|毛|斤|公斤|公里|千米|米|厘米|毫米|克|毫克|吨|升|毫升|亩"
    "|平方|立方|美元|欧元|英镑|千|万|亿"
)
_TWO = re.compile(
    rf"{_START}(?<![第初·-])(?<!第 )(?<!星期|礼拜)(?<!\d点)2(?=(?:到\d++)? ?(?:{_MEASURES}))"
)
_SYMBOLS = [
    (re.compile(pattern), words)
    for pattern, words in {
        r"(?<=[A-Za-z])\+\+": "加加",
        r"(?<=\d) ?\+ ?(?=\d)": "加",
        r"(?<=\d) ?× ?(?=\d)": "乘",
        r"(?<=\d) ?÷ ?(?=\d)": "除以",
        r"(?<=\d) ?= ?(?=-?\d)": "等于",
        r"± ?(?=\d)": "正负",
    }.items()
]


def spell_expressions(text: str) -> str:
    if not re.search(r"[\d+]", text):
        return text
    text = _DATE.sub(lambda m: f"{one_by_one(m[1])}年{int(m[3])}月{int(m[4])}日", text)
    text = _PHONE.sub(lambda m: "加" * m[0].startswith("+") + one_by_one(m[0]), text)
    text = _CODE.sub(lambda m: m[1] + one_by_one(m[2]), text)
    text = _RATIO.sub(r"\1比", _TIME.sub(_time, _PADDED.sub(r"\1", text)))
    text = _YEARS.sub(lambda m: f"{one_by_one(m[1])}到{one_by_one(m[2])}", text)
    text = _FOUR_DIGITS.sub(_year_or_span, _SHORT_YEAR.sub(lambda m: one_by_one(m[0]), text))
    text = _UNIT.sub(lambda m: m[1] + _SPOKEN_UNITS[m[2]], _MONEY.sub(_money, text))
    text = _RANGE.sub(
        _range, re.sub(rf"(?<=\d[点分日]){_DASH}(?=\d|[{DIGITS}]{{4}}年)", "到", text)
    )
    text = _BELOW_ZERO.sub("零下", _PERCENT_RANGE.sub(r"\1%到\2", text))
    for pattern, words in _SYMBOLS:
        text = pattern.sub(words, text)
    return _TWO.sub("两", _MIXED.sub(r"\1又", text))


def one_by_one(text: str) -> str:
    return "".join(DIGITS[int(character)] for character in text if character.isdecimal())


def _time(match: re.Match[str]) -> str:
    if _BEFORE_SCORES.search(match.string[max(0, match.start() - 5) : match.start()]):
        return match[0]
    hour, minute, second = (int(part or 0) for part in match.groups())
    said = f"{hour}点{'零' * (0 < minute < 10)}{minute}分" if minute or second else f"{hour}点"
    return f"{said}{'零' * (second < 10)}{second}秒" if second else said


def _year_or_span(match: re.Match[str]) -> str:
    """A year is read digit by digit. A span of years gets a comma, so that it is a quantity."""
    before, number = match.string[max(0, match.start() - 4) : match.start()], int(match[0])
    is_dated = "公元" in before or re.match(r" ?年\d\d?月", match.string[match.end() :][:5])
    has_history = _SPAN_AFTER.match(match.string, match.end()) and (
        number % 50 == 0 or _ABOUT.search(before)
    )
    is_span = _SPAN_BEFORE.search(before) or has_history
    is_round = number % 100 == 0 and (number == 1000 or _ABOUT.search(before))
    return (
        f"{number:,}"
        if not is_dated and (is_span or is_round or number > _LATEST_YEAR)
        else match[0]
    )


def _money(match: re.Match[str]) -> str:
    number, scale = match[2], match[3] or ""
    if scale in _ZEROS and re.fullmatch(r"\d{1,6}(?:\.\d{1,3})?", number):
        number, scale = f"{round(float(number) * 10 ** _ZEROS[scale]):,}", ""
    return f"{number}{scale}{CURRENCIES[match[1]].chinese}"


def _range(match: re.Match[str]) -> str:
    """A hyphen between two bare numbers marks one only if they rise, as a score need not."""
    low, high = (float(match[end].replace(",", "")) for end in ("low", "high"))
    is_negative = match.string[match.start() - 1 : match.start()] == "-"
    is_clear = match["unit"] or match["dash"].strip() in "~〜" or is_negative
    is_range = is_clear or (low < high and not re.match(r"0\d", match["high"]))
    return f"{match['low']}{match['unit']}到" if is_range and match["next"] != "=" else match[0]
