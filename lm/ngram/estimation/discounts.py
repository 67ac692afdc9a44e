"""Kneser-Ney, absolute and Good-Turing discounts, from the counts of counts.

n[r] n-grams of the order have the count r. None means that the counts do not determine them.
"""

from collections.abc import Sequence

import numpy as np

Parameters = tuple[float, ...]


def one_discount(n: Sequence[int]) -> Parameters | None:
    """Ney's estimate."""
    return (n[1] / (n[1] + 2 * n[2]),) if n[1] and n[2] else None


def three_discounts(n: Sequence[int]) -> Parameters | None:
    """Chen and Goodman's estimates, if they leave something for unseen words."""
    discounts = chen_goodman(n)
    return discounts if discounts and min(discounts) > 1e-6 else None


def chen_goodman(n: Sequence[int]) -> Parameters | None:
    if 0 in n[1:4]:
        return None
    y = n[1] / (n[1] + 2 * n[2])
    return tuple(r - (r + 1) * y * n[r + 1] / n[r] for r in (1, 2, 3))


def katz_ratios(n: Sequence[int], k: int) -> Parameters:
    """Good-Turing's r*/r for r = 1 to k, scaled so that the counts above k need no discount.

    A ratio that comes out unusable is 1, and sparse counts can put one above 1. No
    ratios at all means no discounting.
    """
    while k and not n[k + 1]:
        k -= 1
    if not k or not n[1]:
        return ()
    common = (k + 1) * n[k + 1] / n[1]
    ratios = []
    for r in range(1, k + 1):
        turing = (r + 1) * n[r + 1] / (r * n[r]) if n[r] else np.inf
        ratio = (turing - common) / (1 - common) if common != 1 else 1
        ratios.append(ratio if turing <= 1 and ratio > 3e-6 else 1.0)
    return tuple(ratios)
