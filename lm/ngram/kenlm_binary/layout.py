"""Where everything lies in a binary file. It stores no offsets, so they are added up here.

    header | vocabulary | quantisation tables | unigrams | each higher order | word strings

Every order is an array of records of equal size. A probing file's records are the buckets of a hash
table. A trie runs backwards, from an n-gram's last word to its first, and each of its records
points to those of the n-grams that are one word longer.
"""

import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lm.errors import LMError
from lm.io.native_file import require
from lm.ngram.kenlm_binary.options import MOST_QUANTISED_BITS, Structure
from lm.runtime.kernels import MAX_INDEX, Bytes

SIGNATURE = b"mmap lm http://kheafield.com/code "
MAGIC = struct.pack("<56s3f3IQ", SIGNATURE + b"format version 5\n", 0, 1, -0.5, 1, 0xFFFFFFFF, 0, 1)
"""The numbers let a machine that stores them otherwise notice."""

PARAMETERS = struct.Struct("<B3xfIB3xI")
"""Order, multiplier, type, whether there are word strings, and the search's version."""

QUANTISATION_VERSION = 2
WORD_BUCKET = np.dtype([("hash", "<u8"), ("id", "<u4")])

_FIELDS = {
    "offset": "of the first record, in bytes",
    "end": "of the order, in bytes",
    "rows": "how many records or buckets",
    "stride": "the bits of a record",
    "word_bits": "a trie's record starts with a word's id",
    "prob_at": "in bits, within the record",
    "prob_bits": "31 for a float without its sign",
    "probs": "the offset of the table of quantised values, or 0",
    "backoff_at": "as for the probability",
    "backoff_bits": "0 in the top order",
    "backoffs": "as for the probability",
    "pointer_at": "as for the probability",
    "pointer_bits": "the lower ones, which the record itself holds",
    "tops": "the offset of the array that gives pointers their upper bits",
    "top_count": "its length, or 0",
}
Section = Any
"""One order: a numpy record with the `_FIELDS`."""
Sections = NDArray[Any]


@dataclass(frozen=True)
class Layout:
    structure: Structure
    counts: tuple[int, ...]
    vocabulary: slice
    sections: Sections

    @classmethod
    def of(cls, structure: Structure, counts: Sequence[int]) -> "Layout":
        start = header_size(len(counts))
        if structure.is_trie:
            end, sections = start + 8 + 8 * counts[0], _trie
        else:
            end, sections = start + 8 + 12 * buckets(counts[0], structure), _probing
        listed = sections(structure, counts, end)
        rows = [tuple(fields.get(name, 0) for name in _FIELDS) for fields in listed]
        table = np.array(rows, [(name, np.int64) for name in _FIELDS])
        return cls(structure, tuple(counts), slice(start, end), table)

    @property
    def end(self) -> int:
        """Where any word strings begin."""
        return int(self.sections[-1]["end"])

    def header(self) -> bytes:
        structure, order = self.structure, len(self.counts)
        fixed = PARAMETERS.pack(
            order, structure.multiplier, structure.type, structure.has_strings, structure.is_trie
        )
        return MAGIC + fixed + struct.pack(f"<{order}Q4x", *self.counts)


def read_layout(data: Bytes, name: str) -> Layout:
    head = data[: header_size(255)].tobytes()
    if head.startswith(SIGNATURE + b"incomplete"):
        raise LMError(f"{name}: the build of this KenLM binary never finished; build it again")
    version = re.match(re.escape(SIGNATURE) + rb"format version (\d{1,9})\n", head)
    if version and int(version[1]) != 5:
        raise LMError(
            f"{name}: this KenLM binary has format version {int(version[1])}, and only version 5 "
            "is read; use the ARPA file that it was made from"
        )
    require(len(head) >= header_size(0), "it ends within its header")
    require(head.startswith(MAGIC), "the header is malformed, or from another kind of machine")
    order, multiplier, kind, has_strings, search = PARAMETERS.unpack_from(head, len(MAGIC))
    counts = struct.unpack_from(f"<{order}Q", head, len(MAGIC) + PARAMETERS.size)
    is_trie = kind >= 2
    require(order >= 2 and kind <= 5 and has_strings <= 1, "the header is malformed")
    require(0 < counts[0] < MAX_INDEX // 8 and max(counts) < 1 << 48, "the header is malformed")
    require(is_trie or 1 <= multiplier < 1e4, "the header is malformed")
    if search != is_trie:
        raise LMError(
            f"{name}: this KenLM binary has version {search} of its structure, which is not read; "
            "use the ARPA file that it was made from"
        )

    def byte_at(offset: int) -> int:
        require(offset < len(data), f"it has only {len(data):,} bytes")
        return int(data[offset])

    structure = Structure(is_trie, multiplier, kind == 1, has_strings=bool(has_strings))
    if kind in (3, 5):
        at = Layout.of(structure, counts).vocabulary.stop
        marker, probs, backoffs = (byte_at(at + i) for i in range(3))
        is_sound = min(probs, backoffs) > 0 and max(probs, backoffs) <= MOST_QUANTISED_BITS
        require(marker == QUANTISATION_VERSION and is_sound, "the quantisation is malformed")
        structure = replace(structure, prob_bits=probs, backoff_bits=backoffs)
    if kind in (4, 5):
        at = int(Layout.of(structure, counts).sections[0]["end"])
        require(order == 2 or byte_at(at) == 0, "the pointer compression is malformed")
        structure = replace(structure, pointer_limit=byte_at(at + 1) if order > 2 else 0)
    layout = Layout.of(structure, counts)
    require(layout.end <= len(data), f"it has {len(data):,} bytes of {layout.end:,} or more")
    return layout


def header_size(order: int) -> int:
    return 112 + 8 * order


def buckets(entries: int, structure: Structure) -> int:
    """The product is rounded as float32's is."""
    return max(entries + 1, int(np.float32(structure.multiplier) * np.float32(entries)))


def quantisation_size(structure: Structure, order: int) -> int:
    probs, backoffs = 4 << structure.prob_bits, 4 << structure.backoff_bits
    return 8 + (order - 2) * (probs + backoffs) + probs if structure.prob_bits else 0


def _probing(structure: Structure, counts: Sequence[int], at: int) -> list[dict[str, int]]:
    """A bucket has a key, a probability, a backoff and any rest cost. Unigrams need no key."""
    sections = []
    for n, count in enumerate(counts, 1):
        key, is_top = 64 * (n > 1), n == len(counts)
        rows = buckets(count, structure) if n > 1 else count + 1
        stride = key + (32 if is_top else 64 + 32 * structure.has_rest_costs)
        place = {"offset": at, "end": (at := at + rows * stride // 8), "rows": rows}
        backoff = {} if is_top else {"backoff_at": key + 32, "backoff_bits": 32}
        sections.append(place | backoff | {"stride": stride, "prob_at": key, "prob_bits": 31})
    return sections


def _trie(structure: Structure, counts: Sequence[int], at: int) -> list[dict[str, int]]:
    table, at = at + 8, at + quantisation_size(structure, len(counts))
    place = {"offset": at, "end": (at := at + 16 * (counts[0] + 2)), "rows": counts[0]}
    values = {"stride": 128, "prob_bits": 32, "backoff_at": 32, "backoff_bits": 32}
    sections = [place | values | {"pointer_at": 64, "pointer_bits": 63}]
    word = counts[0].bit_length()
    for count, above in zip(counts[1:], [*counts[2:], None], strict=True):
        prob = structure.prob_bits or 31
        backoff = 0 if above is None else structure.backoff_bits or 32
        fields = {"rows": count, "word_bits": word, "prob_bits": prob, "backoff_bits": backoff}
        if structure.prob_bits:  # Then the backoff comes first.
            fields |= {"backoff_at": word, "prob_at": word + backoff, "probs": table}
            fields |= {"backoffs": table + (4 << prob)} if backoff else {}
            table += (4 << prob) + (4 << backoff)
        else:
            fields |= {"prob_at": word, "backoff_at": word + prob}
        pointer = (above or 0).bit_length()
        if above is not None and structure.pointer_limit is not None:
            pointer -= _moved_bits(count, above, structure.pointer_limit)
            fields |= {"tops": at + -at % 8 + 8, "top_count": (above >> pointer) + 1}
            at += 8 * fields["top_count"] + 15
        stride = word + prob + backoff + pointer
        fields |= {"pointer_at": stride - pointer, "pointer_bits": pointer, "stride": stride}
        sections.append(
            fields | {"offset": at, "end": (at := at + -(-(count + 1) * stride // 8) + 8)}
        )
    return sections


def _moved_bits(count: int, highest: int, limit: int) -> int:
    """How many upper bits of the pointers go to the array: as many as make the file smallest."""
    bits = highest.bit_length()
    return min(
        range(min(limit, bits) + 1), key=lambda k: 64 * (highest >> bits - k) - (count + 1) * k
    )
