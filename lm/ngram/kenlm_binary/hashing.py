"""The hashes that a binary file holds in place of words and n-grams."""

import numpy as np

from lm.runtime.intrinsics import high_product
from lm.runtime.kernels import Bytes, Int32s, UInt64s, inlined, int64, kernel
from lm.text.spans import Spans, first8

_MURMUR, _SHIFT = np.uint64(0xC6A4A7935BD1E995), np.uint64(47)
_OF_KEY, _OF_WORD = np.uint64(8978948897894561157), np.uint64(17894857484156487943)
_HIGHEST = np.uint64(2**64 - 1)


def word_hashes(words: Spans) -> UInt64s:
    hashes = np.empty(len(words), np.uint64)
    murmur(words.data, words.bounds, hashes)
    return hashes


@inlined
def extended_key(key: np.uint64, word: int) -> np.uint64:
    """The key of an n-gram with one more word on its left. A unigram's key is its id."""
    return key * _OF_KEY ^ np.uint64(word + 1) * _OF_WORD


@inlined
def reciprocal(buckets: int) -> np.uint64:
    """For `home_bucket`, which so avoids a division."""
    return _HIGHEST // np.uint64(buckets)


@inlined
def home_bucket(key: np.uint64, buckets: int, inverse: np.uint64) -> int:
    """`key % buckets`. The estimated quotient is at most one too low."""
    rest = int64(key - high_product(key, inverse) * np.uint64(buckets))
    return rest - buckets * (rest >= buckets)


@kernel
def murmur(data: Bytes, bounds: Int32s, hashes: UInt64s) -> None:
    """Fill `hashes` with Appleby's MurmurHash64A of each word, with the seed 0."""
    for i in range(len(bounds)):
        at, end = int64(bounds[i, 0]), int64(bounds[i, 1])
        h = np.uint64(end - at) * _MURMUR
        while at + 8 <= end:
            block = first8(data, at, end) * _MURMUR
            h = (h ^ (block ^ block >> _SHIFT) * _MURMUR) * _MURMUR
            at += 8
        if at < end:
            h = (h ^ first8(data, at, end)) * _MURMUR
        h = (h ^ h >> _SHIFT) * _MURMUR
        hashes[i] = h ^ h >> _SHIFT
