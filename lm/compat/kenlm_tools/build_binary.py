"""build_binary: turn an ARPA file into a binary one. With no output, estimate each kind's size.

  [FLAGS] [probing|trie] INPUT [OUTPUT]

  -u LOG10     the probability of <unk>, if the input has none (-100)
  -s           allow an input without <s> or </s>
  -i           read positive log probabilities as 0
  -v           leave out the word strings
  -p FACTOR    probing: buckets for each entry (1.5)
  -r "FILES"   probing: models of each lower order, for rest costs
  -q BITS      trie: quantise the values, and -b BITS for backoffs apart
  -a BITS      trie: compress pointers by up to so many bits
  -S MEMORY    use up to this much, which is faster; by default about as much as KenLM
  -T PREFIX    where temporary files go
  Without effect: -w mmap|after

Example: lm kenlm build_binary -q 8 -a 255 trie model.arpa model.binary
"""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lm.compat.kenlm_tools.flags import (
    AbortError,
    misuse,
    short_flags,
    size,
    temporary_files,
    value_of,
)
from lm.compat.kenlm_tools.reading import as_binary, read_contents
from lm.compat.kenlm_tools.sizes import memory_estimate
from lm.errors import LMError
from lm.io.file_types import is_kenlm_binary
from lm.io.native_file import is_native
from lm.io.paths import check_file, check_output, is_file
from lm.io.suffixes import check_suffix
from lm.ngram.arpa.reader import declared_counts
from lm.ngram.kenlm_binary.contents import Contents
from lm.ngram.kenlm_binary.layout import Layout
from lm.ngram.kenlm_binary.options import Structure
from lm.ngram.kenlm_binary.writer import write_binary
from lm.ngram.trie.backoff_table import LOG10_UNLISTED_UNK
from lm.ngram.trie.levels import branches, spell_branch
from lm.runtime.kernels import Float32s
from lm.runtime.memory import MB, budget
from lm.runtime.workspace import Workspace

_TOOL = "build_binary"
_PROCESS, _LEAST_SPARE = 70 * MB, 180 * MB
_USED_SHARE = 0.8  # Of a budget, at the peak of a conversion.
_NUMBERS = {
    "-p": ("multiplier", float),
    "-q": ("prob_bits", int),
    "-b": ("backoff_bits", int),
    "-a": ("pointer_limit", int),
}


def run(arguments: Sequence[str]) -> None:
    pairs, files = short_flags(_TOOL, arguments, "u:sivw:p:T:S:q:b:a:r:")
    flags, kind = dict(pairs), files.pop(0) if len(files) == 3 else "probing"
    if kind not in ("probing", "trie") or not 1 <= len(files) <= 2:
        raise misuse(_TOOL, "expected [probing|trie] INPUT [OUTPUT]")
    if flags.get("-w", "mmap") not in ("mmap", "after"):
        raise misuse(_TOOL, "-w is mmap or after")
    value_of(_TOOL, "-S", flags.get("-S", "0"), size)
    structure = _structure(flags, kind == "trie", is_estimate=len(files) == 1)
    if len(files) == 1:
        print(memory_estimate(declared_counts(files[0]), structure), end="", file=sys.stderr)
        return
    try:
        with temporary_files(_TOOL, flags.get("-T")):
            _build(*files, structure=structure, flags=flags)
    except LMError:
        print("ERROR", file=sys.stderr)
        raise
    print("SUCCESS", file=sys.stderr)


def _structure(flags: Mapping[str, str], is_trie: bool, is_estimate: bool) -> Structure:
    if "-b" in flags and "-q" not in flags:
        raise AbortError(f"{_TOOL}: -b needs -q")
    if "-q" in flags and not is_trie and not is_estimate:
        raise misuse(_TOOL, "only a trie is quantised")
    if "-r" in flags and is_trie:
        raise misuse(_TOOL, "only a probing file has rest costs")
    numbers: dict[str, Any] = {
        name: value_of(_TOOL, flag, flags[flag], read)
        for flag, (name, read) in _NUMBERS.items()
        if flag in flags
    }
    if not is_trie and not is_estimate:
        numbers.pop("pointer_limit", None)
    return Structure.checked(is_trie=is_trie, has_strings="-v" not in flags, **numbers)


def _build(source: str, output: str, *, structure: Structure, flags: Mapping[str, str]) -> None:
    lower = flags.get("-r", "").split()
    for path in source, *lower:
        check_file(path)
    check_output(output, source, *lower)
    check_suffix(output, "a KenLM binary")
    unk = value_of(_TOOL, "-u", flags["-u"], float) if "-u" in flags else LOG10_UNLISTED_UNK
    if not -np.inf < unk <= 0:
        raise misuse(_TOOL, "-u is a log10 probability, so 0 or less")
    space = _workspace(source, structure, size(flags.get("-S", "0")))
    contents = read_contents(source, space, unk, "-s" in flags, "-i" in flags)
    if "-r" in flags and len(lower) != len(contents.counts) - 1:
        raise misuse(_TOOL, f"-r needs {len(contents.counts) - 1} model(s), from order 1 up")
    costs = [_rest_costs(contents, n, path) for n, path in enumerate(lower, 1)]
    write_binary(output, contents, structure, costs)


class _FrugalWorkspace(Workspace):
    """Nobody asked for its budget, so the vocabulary comes on top of it, and is never refused."""

    def reserve_vocabulary(self, size: int) -> None:
        pass


def _workspace(source: str, structure: Structure, allowed: int) -> Workspace:
    """KenLM holds the whole output in memory, so that is how much its users can spare."""
    if not is_file(source) or is_native(source) or is_kenlm_binary(source):
        return _FrugalWorkspace(max(budget(None) - _PROCESS, _LEAST_SPARE))  # It has no header.
    counts = declared_counts(source)
    output = Layout.of(structure, counts if counts[1:] else [*counts, 0]).end
    total = min(max(output / _USED_SHARE, allowed), budget(None))
    return _FrugalWorkspace(max(total - _PROCESS, _LEAST_SPARE))


def _rest_costs(contents: Contents, n: int, path: str) -> Float32s:
    """What a model of order `n` gives each n-gram of that order."""
    lower = as_binary(path)
    ids = lower.find(contents.words)
    ngrams = (ids[spell_branch(b)].ravel() for b in branches(contents.linked.table.levels[:n]))
    costs = [lower.match(part, np.arange(0, len(part), n)).log10[n - 1 :: n] for part in ngrams]
    return np.concatenate([np.empty(0, np.float32), *costs])
