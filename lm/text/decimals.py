"""Decimal numbers to and from bytes, for the tens of millions in an ARPA file."""

from typing import Any

import numpy as np

from lm.runtime.intrinsics import leading_zeros, load8, store8
from lm.runtime.kernels import Bytes, Float32s, Float64s, Int32s, Int64s, UInt32s, inlined, kernel
from lm.text.spans import Spans

MAX_WIDTH = 24
"""`put_decimal` writes at most this many bytes."""

_POWERS = 10.0 ** np.arange(19)
_MAX_DECIMALS = 16
_UNUSUAL = 10
_MINUS, _PLUS, _POINT, _ZERO, _E = b"-+.0e"
_ZEROS, _ZERO_POINT_ZEROS, _SIXES, _HIGH_HALVES = np.frombuffer(
    b"00000000" + b"0.000000" + b"\x06" * 8 + b"\xf0" * 8, "<u8"
)
_SECOND_BYTE = np.uint64(0xFF00)
_SCALES = np.array([1e14, -1e14])
_MASKS = np.frombuffer(b"".join((b"\xff" * size).ljust(32, b"\0") for size in range(18)), "<u8")
_MASKS = _MASKS.reshape(18, 4)
"""By a number's length: its bytes among the first 8, among the next 8, and beyond those."""
_GROUP = 256
_LOWER_CASE = 32
_INFINITY = np.array(bytearray(b"infinity"), np.uint8)


@inlined
def put_decimal(out: Bytes, at: int, value: np.float32) -> int:
    """Write a number below 1e18 with enough digits to read back the same; return where it ends.

    Never uses an exponent, so a magnitude below 1e-8 is rounded to 16 decimals.
    """
    whole, high, middle, low = _digits(value)
    return put_digits(out, at, value, whole, high, middle, low)


@kernel
def find_digits(
    values: Float32s, whole: UInt32s, high: UInt32s, middle: UInt32s, low: UInt32s
) -> None:
    """The costly part of `put_decimal`, in a loop that takes several values at once."""
    for i in range(len(values)):
        whole[i], high[i], middle[i], low[i] = _digits(values[i])


@inlined
def put_digits(
    out: Bytes, at: int, value: np.float32, whole: int, high: int, middle: int, low: int
) -> int:
    """The rest of `put_decimal`, from what `find_digits` gave for the value."""
    if whole == _UNUSUAL:
        return _put_any(out, at, value)
    first, second = np.uint64(high) | np.uint64(middle) << np.uint64(32), np.uint64(low)
    width = (128 - leading_zeros(second) if second else 64 - leading_zeros(first)) + 7 >> 3
    out[np.uint64(at)] = _MINUS
    at += int(value < 0)
    store8(out, at, np.uint64(whole) | np.uint64(_ZERO | _POINT << 8))
    store8(out, at + 2, first | _ZEROS)
    store8(out, at + 10, second | _ZEROS)
    return at + 1 + (width > 0) + width


@inlined
def _digits(value: np.float32) -> tuple[Any, Any, Any, Any]:
    """The digit before the point and twelve after it, as `_put_any` would choose them, but with no
    loop and no branch. The first is `_UNUSUAL` unless the size is 0, or from 1e-4 to 10.
    """
    size = abs(np.float64(value))
    is_usual = (size == 0) | (size >= 1e-4) & (size < 10)
    size = size if is_usual else np.float64(0)
    power = 1e10 if size < 0.001 else 1e9 if size < 0.01 else 1e8 if size < 0.1 else 1e7
    power = power if size < 1 else 1e6
    power = power if _reads_back(size, power) else power * 10
    power = power if _reads_back(size, power) else power * 10
    scaled = np.rint(size * power) * (1e12 / power)
    upper = np.floor((scaled + 0.5) * 1e-4)
    top = np.floor((upper + 0.5) * 1e-4)
    whole = np.floor((top + 0.5) * 1e-4)
    return (
        np.uint32(np.int32(whole if is_usual else _UNUSUAL)),
        _four_digits(top - whole * 1e4),
        _four_digits(upper - top * 1e4),
        _four_digits(scaled - upper * 1e4),
    )


@inlined
def _reads_back(size: float, power: float) -> bool:
    """Whether rounding to a multiple of 1 / `power` keeps the float32."""
    return np.float32(np.rint(size * power) / power) == size


@inlined
def _four_digits(number: float) -> np.uint32:
    """A digit in each byte, the first lowest. Each step halves all the groups with one multiply."""
    groups: Any = np.uint32(np.int32(number))
    high = np.uint32(groups * 5243) >> 19  # x // 100
    groups = np.uint32(high | np.uint32(groups - high * 100) << 16)
    high = np.uint32(groups * 103) >> 10 & 0xF_000F  # x // 10
    return np.uint32(high | np.uint32(groups - high * 10) << 8)


@inlined
def _put_any(out: Bytes, at: int, value: np.float32) -> int:
    """`put_decimal` for any size, a digit at a time."""
    size = abs(np.float64(value))
    decimals = 0
    while size != 0 and decimals < _MAX_DECIMALS and size * _POWERS[decimals] < 1e6:
        decimals += 1
    scaled = np.rint(size * _POWERS[decimals])  # Seven digits, and up to two more as needed.
    while decimals < _MAX_DECIMALS and np.float32(scaled / _POWERS[decimals]) != size:
        decimals += 1
        scaled = np.rint(size * _POWERS[decimals])

    digits, ten = np.uint64(scaled), np.uint64(10)
    while decimals and digits % ten == 0:
        digits //= ten
        decimals -= 1
    if value < 0 and digits:
        out[at] = _MINUS
        at += 1
    whole = 1
    while whole + decimals < len(_POWERS) and digits >= _POWERS[whole + decimals]:
        whole += 1
    end = at + whole + decimals + (decimals > 0)
    for position in range(end - 1, at - 1, -1):
        if position == at + whole:
            out[position] = _POINT
        else:
            out[position] = np.uint64(_ZERO) + digits % ten
            digits //= ten
    return end


@inlined
def put_whole(out: Bytes, at: int, value: int) -> int:
    """Write a whole number, 0 or more; return where it ends."""
    end, rest = at + 1, value // 10
    while rest:
        end, rest = end + 1, rest // 10
    for position in range(end - 1, at - 1, -1):
        out[position], value = _ZERO + value % 10, value // 10
    return end


def parse_counts(fields: Spans) -> Int64s:
    """Read whole numbers up to 2^53, also when written as `2.0` or `1e+06`. Others give −1."""
    values = np.empty(len(fields))
    parse_decimals(fields.data, fields.bounds, values)
    whole = (values >= 0) & (values <= 2**53) & np.isclose(values, np.rint(values), 1e-15, 0)
    return np.where(whole, np.rint(values), -1).astype(np.int64)


@kernel
def parse_decimals(data: Bytes, bounds: Int32s, values: Float64s) -> None:
    """Fill `values` with the number in each span, such as `-2.5`, `1e-05` or `-inf`. An empty span
    gives 0, and anything else NaN.

    One loop fetches the digits of the usual form, `-d.ddd`, so that the next can take several
    numbers at once. A third reads the few of other forms.
    """
    high, low = np.empty(_GROUP, np.uint64), np.empty(_GROUP, np.uint64)
    for first in range(0, len(values), _GROUP):
        group, spans, unusual = values[first : first + _GROUP], bounds[first:], 0
        for i in range(len(group)):
            start, end = spans[i, 0], spans[i, 1]
            high[i] = _SECOND_BYTE
            if start + 17 <= len(data):
                negative = (data[np.uint64(start)] == _MINUS) & (end - start > 1)
                at, size = start + negative, np.uint64(min(end - start - negative, 17))
                high[i] = (load8(data, at) ^ _ZERO_POINT_ZEROS) & _MASKS[size, 0] | _MASKS[size, 2]
                low[i], group[i] = (
                    (load8(data, at + 8) ^ _ZEROS) & _MASKS[size, 1],
                    _SCALES[negative + 0],
                )
        for i in range(len(group)):
            wrong = (high[i] | low[i] | high[i] + _SIXES | low[i] + _SIXES) & _HIGH_HALVES
            is_usual = (wrong | high[i] & _SECOND_BYTE) == 0
            whole = high[i] & np.uint64(0xFF)  # It moves into the place of the point.
            digits = _eight_digits(high[i] ^ whole | whole << np.uint64(8)) * 1e8
            value = (digits + _eight_digits(low[i])) / group[i]
            group[i] = value if is_usual else np.nan
            unusual += not is_usual
        for i in range(len(group) if unusual else 0):
            if np.isnan(group[i]):
                group[i] = _parse_any(data, spans[i, 0], spans[i, 1])


@inlined
def _eight_digits(digits: np.uint64) -> float:
    """From a digit in each byte, the first lowest."""
    return _from_four(np.uint32(digits)) * 1e4 + _from_four(np.uint32(digits >> np.uint64(32)))


@inlined
def _from_four(digits: Any) -> float:
    """The reverse of `_four_digits`. Each step joins all the pairs with one multiply."""
    pairs = np.uint32(digits * (10 << 8 | 1)) >> 8 & 0xFF_00FF
    return np.float64(np.int32(np.uint32(pairs * (100 << 16 | 1)) >> 16))


@inlined
def _parse_any(data: Bytes, start: int, end: int) -> float:
    """`parse_decimals` for one number of any form, a digit at a time."""
    if start == end:
        return 0.0
    value, at = _parse_plain(data, start, end)
    if at < end and data[at] | _LOWER_CASE == _E:
        exponent, at = _parse_plain(data, at + 1, end)
        value *= 10.0**exponent
    return value if at == end else np.nan


@inlined
def _parse_plain(data: Bytes, at: int, end: int) -> tuple[float, int]:
    """Read a number without an exponent, as far as it goes; return it and where it stops."""
    sign = -1.0 if at < end and data[at] == _MINUS else 1.0
    at += at < end and (data[at] == _MINUS or data[at] == _PLUS)
    start, point, mantissa, scale = at, 0, 0.0, 1.0
    while at < end:
        if _ZERO <= data[at] <= _ZERO + 9:
            mantissa = 10 * mantissa + (data[at] - _ZERO)
            scale *= 10 if point else 1
        elif data[at] == _POINT and not point:
            point = 1
        else:
            break
        at += 1
    if at - start > point:
        return sign * mantissa / scale, at
    while at < end and at - start < 8 and data[at] | _LOWER_CASE == _INFINITY[at - start]:
        at += 1
    return sign * np.inf if at - start in (3, 8) and not point else np.nan, at
