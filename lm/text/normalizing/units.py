"""The signs of units and currencies, and how English and Chinese speakers say them."""

import re
from collections.abc import Iterable
from typing import NamedTuple


class Names(NamedTuple):
    one: str
    several: str
    chinese: str


def _table(text: str) -> dict[str, Names]:
    """An entry is signs, `=`, the English name with any plural ending, and the Chinese name."""
    table: dict[str, Names] = {}
    for entry in re.split(r"[;\n]", text.strip()):
        signs, names = entry.split("=")
        english, chinese = names.strip().rsplit(" ", 1)
        one = re.sub(r"\(.*\)", "", english)
        several = re.sub(r"[()]", "", english).replace("foot", "feet")
        table |= dict.fromkeys(signs.split(), Names(one, several, chinese))
    return table


UNITS = _table("""
    °C = degree(s) Celsius 摄氏度; °F = degree(s) Fahrenheit 华氏度; ° = degree(s) 度
    km = kilometer(s) 公里; m = meter(s) 米; cm = centimeter(s) 厘米; mm = millimeter(s) 毫米
    μm = micrometer(s) 微米; nm = nanometer(s) 纳米
    mi = mile(s) 英里; yd yds = yard(s) 码; ft = foot 英尺
    km² km2 = square kilometer(s) 平方公里; m² m2 = square meter(s) 平方米
    cm² cm2 = square centimeter(s) 平方厘米; ft² sqft = square foot 平方英尺
    m³ m3 = cubic meter(s) 立方米; cm³ cm3 = cubic centimeter(s) 立方厘米
    kg kgs Kg KG = kilogram(s) 千克; g = gram(s) 克; mg = milligram(s) 毫克; μg = microgram(s) 微克
    lb lbs = pound(s) 磅; oz = ounce(s) 盎司
    L l = liter(s) 升; ml mL = milliliter(s) 毫升; gal = gallon(s) 加仑
    tsp = teaspoon(s) 茶匙; tbsp = tablespoon(s) 汤匙; kcal = kilocalorie(s) 千卡
    h hr hrs = hour(s) 小时; min mins = minute(s) 分钟; sec secs = second(s) 秒
    ms = millisecond(s) 毫秒
    km/h kph kmh = kilometer(s) per hour 公里每小时; mph = mile(s) per hour 英里每小时
    m/s = meter(s) per second 米每秒; rpm = revolution(s) per minute 转每分钟
    Hz = hertz 赫兹; kHz = kilohertz 千赫兹; MHz = megahertz 兆赫兹; GHz = gigahertz 吉赫兹
    W = watt(s) 瓦; kW = kilowatt(s) 千瓦; MW = megawatt(s) 兆瓦; GW = gigawatt(s) 吉瓦
    kWh = kilowatt hour(s) 千瓦时; V = volt(s) 伏; kV = kilovolt(s) 千伏
    mAh = milliamp hour(s) 毫安时; dB = decibel(s) 分贝
    KB kB = kilobyte(s) KB; MB = megabyte(s) MB; GB = gigabyte(s) GB; TB = terabyte(s) TB
    kbps = kilobit(s) per second kbps; Mbps = megabit(s) per second Mbps
    Gbps = gigabit(s) per second Gbps; ¢ = cent(s) 美分
""")

CURRENCIES = _table("""
    $ = dollar(s) 美元; € EUR = euro(s) 欧元; £ GBP = pound(s) 英镑; US$ USD = U S dollar(s) 美元
    A$ AU$ AUD = Australian dollar(s) 澳元; C$ CA$ CAD = Canadian dollar(s) 加元
    HK$ HKD = Hong Kong dollar(s) 港元; R$ BRL = reais 雷亚尔; CHF = Swiss franc(s) 瑞士法郎
    ¥ = yen 元; JPY = yen 日元; CN¥ CNY RMB = yuan 元; ₹ Rs INR = rupee(s) 卢比; ₩ KRW = won 韩元
    ₽ = ruble(s) 卢布; ₺ = lira 里拉; ₪ = shekel(s) 谢克尔; ₫ = dong 越南盾; ฿ = baht 泰铢
    ₱ = peso(s) 比索; ₦ = naira 奈拉; ₴ = hryvnia(s) 格里夫纳; ₿ = bitcoin 比特币
""")


def any_of(signs: Iterable[str]) -> str:
    """A pattern that tries the longest first."""
    return "|".join(map(re.escape, sorted(signs, key=len, reverse=True)))
