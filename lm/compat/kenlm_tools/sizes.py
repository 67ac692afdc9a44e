"""The table of how large each kind of binary file would be."""

from collections.abc import Sequence
from dataclasses import replace

from lm.ngram.kenlm_binary.layout import Layout, header_size
from lm.ngram.kenlm_binary.options import Structure

_UNITS = " B", "kB", "MB", "GB"


def memory_estimate(counts: Sequence[int], requested: Structure | None = None) -> str:
    """Without the header and the word strings."""
    requested, counts = requested or Structure(), counts if len(counts) > 1 else [*counts, 0]
    q, b = requested.prob_bits or 8, requested.backoff_bits or 8
    a = 22 if requested.pointer_limit is None else requested.pointer_limit
    probing, trie = Structure(multiplier=requested.multiplier), Structure(is_trie=True)
    quantised, arrays = replace(trie, prob_bits=q, backoff_bits=b), "array pointer compression"
    rows = {
        f"assuming -p {requested.multiplier:g}": probing,
        f"assuming -r models -p {requested.multiplier:g}": replace(probing, has_rest_costs=True),
        "without quantization": trie,
        f"assuming -q {q} -b {b} quantization ": quantised,
        f"assuming -a {a} {arrays}": replace(trie, pointer_limit=a),
        f"assuming -a {a} -q {q} -b {b} {arrays} and quantization": replace(
            quantised, pointer_limit=a
        ),
    }
    sizes = [
        Layout.of(structure, counts).end - header_size(len(counts)) for structure in rows.values()
    ]
    power = sum(min(sizes) >= 10 * 1024**n for n in (1, 2, 3))
    sizes = [size >> 10 * power for size in sizes]
    width = max(2, len(str(max(sizes))))
    lines = [
        f"{'trie' if structure.is_trie else 'probing':8}{size:{width}} {words}\n"
        for size, (words, structure) in zip(sizes, rows.items(), strict=True)
    ]
    return f"Memory estimate for binary LM:\ntype    {_UNITS[power]:>{width}}\n{''.join(lines)}"
