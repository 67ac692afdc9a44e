"""Decimal numbers to and from bytes, for the tens of millions in an ARPA file."""

import numpy as np

from lm.kernels import Bytes, Float32s, Float64s, Int32s, Int64s, kernel
from lm.text.spans import Spans

MAX_WIDTH = 24
"""`put_decimal` writes at most this many bytes."""

_POWERS = 10.0 ** np.arange(19)
_MAX_DECIMALS = 16
_MINUS, _PLUS, _POINT, _ZERO, _E = b"-+.0e"
_LOWER_CASE = 32
_INFINITY = np.array(bytearray(b"infinity"), np.uint8)


@kernel
def put_decimal(out: Bytes, at: int, value: np.float32) -> int:
    """Write a number below 1e18 with enough digits to read back the same; return where it ends.

    Never uses an exponent, so a magnitude below 1e-8 is rounded to 16 decimals.
    """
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


def parse_decimals(fields: Spans) -> Float32s:
    """Read numbers such as `-2.5`, `1e-05` and `-inf`. Anything else gives NaN."""
    values = np.empty(len(fields), np.float32)
    _parse_all(fields.data, fields.bounds, values)
    return values


def parse_counts(fields: Spans) -> Int64s:
    """Read whole numbers up to 2^53, also when written as `2.0` or `1e+06`. Others give −1."""
    values = np.empty(len(fields))
    _parse_all(fields.data, fields.bounds, values)
    whole = (values >= 0) & (values <= 2**53) & np.isclose(values, np.rint(values), 1e-15, 0)
    return np.where(whole, np.rint(values), -1).astype(np.int64)


@kernel
def _parse_all(data: Bytes, bounds: Int32s, values: Float32s | Float64s) -> None:
    for i in range(len(bounds)):
        end = bounds[i, 1]
        value, at = _parse_plain(data, bounds[i, 0], end)
        if at < end and data[at] | _LOWER_CASE == _E:
            exponent, at = _parse_plain(data, at + 1, end)
            value *= 10.0**exponent
        values[i] = value if at == end else np.nan


@kernel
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
