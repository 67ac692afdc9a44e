"""Logarithms of many probabilities. numpy's are fast only on processors with AVX-512."""

import math

import numpy as np

from lm.runtime.kernels import Float32s, Float64s, Int64s, kernel

_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.int64)
_LEAST, _MOST = 1e-300, 1e300
_LOG10_2, _TWICE_LOG10_E = math.log10(2), 2 / math.log(10)


def as_log10(probs: Float64s) -> Float32s:
    probs, log10 = np.ascontiguousarray(probs, np.float64), np.empty(len(probs), np.float32)
    if _log10(probs, probs.view(np.int64), log10):
        with np.errstate(divide="ignore"):
            np.log10(probs, out=log10, casting="same_kind")
    return log10


@kernel
def _log10(values: Float64s, bits: Int64s, log10: Float32s) -> bool:
    """Fill `log10`, and say whether any value was too unusual for that. `bits` are the values'.

    x = 2^e · m, with m near 1; and ln m = 2 (s + s³/3 + s⁵/5 + ...), with s = (m − 1) / (m + 1).
    """
    is_unusual = False
    for i in range(len(values)):
        exponent = bits[i] - _ROOT_HALF >> 52
        m = np.int64(bits[i] - (exponent << 52)).view(np.float64)
        s = (m - 1) / (m + 1)
        z = s * s
        series = 1 / 11 + z * (1 / 13 + z * (1 / 15 + z * (1 / 17 + z * (1 / 19))))
        series = 1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * (1 / 9 + z * series))))
        result = np.int32(exponent) * _LOG10_2 + _TWICE_LOG10_E * s * series
        log10[i] = result if values[i] else -np.inf
        is_unusual |= (values[i] != 0) & ~((values[i] > _LEAST) & (values[i] < _MOST))
    return is_unusual
