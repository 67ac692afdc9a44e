"""filter: keep the n-grams that a vocabulary can make. No value changes.

  MODE [context] [phrase] [raw|arpa] (vocab|model):FILE OUTPUT

  single     all the input is one vocabulary
  multiple   each line is one, and its model is OUTPUT with the line's number, from 0
  union      each line is one, and one model serves them all
  copy       keep everything
  context    the last word may be any
  phrase     a line has phrases with tabs between them, which n-grams must be made of
  raw        the model is lines of an n-gram, and perhaps a tab and anything, such as counts
  Without effect: threads:N  batch_size:N

The input that is not named comes from standard input.

Example: lm kenlm filter single model:large.arpa small.arpa < words.txt
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import dropwhile, takewhile
from tempfile import SpooledTemporaryFile
from typing import IO

import numpy as np

from lm.compat.kenlm_tools.flags import misuse
from lm.compat.kenlm_tools.text import read_whole_lines
from lm.errors import LMError
from lm.io.files import open_output
from lm.io.paths import check_file, check_outputs
from lm.io.suffixes import check_suffix
from lm.ngram.arpa.sections import Piece, read_pieces
from lm.ngram.counting.count_files import COUNT_FORMATS
from lm.runtime.memory import MB
from lm.text.spans import Spans, split
from lm.text.word_index import MISSING, WordIndex

_MODES = "copy", "single", "multiple", "union"
_OPTION = re.compile(r"context|phrase|raw|arpa|(?:threads|batch_size):[1-9]\d*")
_LESS, _GREATER = b"<>"
_HELD_BYTES = 32 * MB  # Of each output, whose header can be written only at the end.


def run(arguments: Sequence[str]) -> None:
    options, (named, output) = arguments[:-2], [*["", ""], *arguments][-2:]
    if not (modes := [option for option in options if option in _MODES]):
        raise misuse("filter", f"expected a mode ({', '.join(_MODES)}), an input and an output")
    for option in options:
        if option not in _MODES and not _OPTION.fullmatch(option):
            raise misuse("filter", f"unknown option '{option}'")
    formats = [option for option in options if option in ("raw", "arpa")]
    mode, is_raw = modes[-1], formats[-1:] == ["raw"]
    if "phrase" in options and mode not in ("multiple", "union"):
        raise misuse("filter", "phrase needs the mode multiple or union")
    path = re.sub("^(?:vocab|model):", "", named)
    vocabulary, model = (path, "-") if named.startswith("vocab:") else ("-", path)
    check_file(path)

    text = b"" if mode == "copy" else b"".join(read_whole_lines(vocabulary))
    lines = [line for line in text.split(b"\n") if line.strip()]
    if not lines and mode != "copy":
        raise LMError(
            "filter: the vocabulary is empty; give it on standard input, or as vocab:FILE"
        )
    names = [f"{output}{n}" for n in range(len(lines))] if mode == "multiple" else [output]
    check_outputs(names, [path, "-"])
    for name in names:
        check_suffix(name, *(COUNT_FORMATS if is_raw else ("ARPA", "a KenLM binary")))
    _filter(model, is_raw, _Filter(mode, options, lines), names)


class _Filter:
    def __init__(self, mode: str, options: Sequence[str], lines: Sequence[bytes]) -> None:
        self._mode, self._free_words = mode, int("context" in options)
        self._words = WordIndex(Spans.of([]))
        self._words.add(split(everything := b" ".join(lines))[0])
        sets = [everything] if mode == "single" else lines
        self._sets = _PhraseSets(sets) if "phrase" in options else _WordSets(sets)

    def raw_lines(self, text: bytes) -> Iterator[tuple[int, list[bytes]]]:
        """Pairs of an output's number and the lines that it keeps."""
        for line in text.split(b"\n")[:-1]:
            yield from self._routed(line, line.partition(b"\t")[0].split())

    def arpa_lines(self, piece: Piece) -> Iterator[tuple[int, list[bytes]]]:
        """Most lines have a word that is in no vocabulary, and numpy rejects those together."""
        (fields, offsets), n = split(piece.text), piece.order
        rows = np.flatnonzero(sizes := np.diff(offsets))
        if len(malformed := rows[(sizes[rows] <= n) | (sizes[rows] > n + 2)]):
            where = f"{piece.name}, line {piece.first_line + malformed[0]}"
            raise LMError(f"{where}: expected a log probability and {n} word(s)")
        for column in range(1, n + 1 - self._free_words) if self._mode != "copy" else ():
            words = fields.take(offsets[rows] + column)
            first, last = words.data[words.bounds[:, 0]], words.data[words.bounds[:, 1] - 1]
            rows = rows[
                (self._words.find(words) != MISSING) | (first == _LESS) & (last == _GREATER)
            ]
        lines = piece.text.split(b"\n")
        kept = [lines[row] for row in rows.tolist()]
        if self._mode in ("copy", "single"):
            yield 0, kept
            return
        for line in kept:
            yield from self._routed(line, line.split()[1 : n + 1])

    def _routed(self, line: bytes, words: list[bytes]) -> Iterator[tuple[int, list[bytes]]]:
        needed = words[: len(words) - self._free_words]
        sets = 1 if self._mode == "copy" else self._sets.allowing(needed)
        sets = sets if self._mode == "multiple" else min(sets, 1)
        while sets:
            yield (number := sets.bit_length() - 1), [line]
            sets ^= 1 << number


class _WordSets:
    """An n-gram needs all its words in one set. Tags, such as `<s>`, are in every one."""

    def __init__(self, lines: Sequence[bytes]) -> None:
        self._all, self._sets = (1 << len(lines)) - 1, defaultdict[bytes, int](int)
        for number, line in enumerate(lines):
            for word in line.split():
                self._sets[word] |= 1 << number

    def allowing(self, words: Sequence[bytes]) -> int:
        """A bit for each set that allows this n-gram."""
        sets = self._all
        for word in words:
            if not _is_tag(word):
                sets &= self._sets.get(word, 0)
        return sets


class _PhraseSets:
    """An n-gram must lie within a run of one set's phrases, which have tabs between them."""

    def __init__(self, lines: Sequence[bytes]) -> None:
        self._all = (1 << len(lines)) - 1
        self._phrases = [[tuple(text.split()) for text in line.split(b"\t")] for line in lines]
        # By the words, and by whether a phrase must start, and must end, just where they do.
        self._sets, self._longest = defaultdict[tuple[tuple[bytes, ...], bool, bool], int](int), 0

    def _add_longer_runs(self) -> None:
        """Only runs as long as the n-grams are listed, since a long phrase has very many."""
        self._longest += 1
        for number, phrases in enumerate(self._phrases):
            for phrase in phrases:
                for start, end in enumerate(range(self._longest, len(phrase) + 1)):
                    for starts in {False, start == 0}:
                        for ends in {False, end == len(phrase)}:
                            self._sets[phrase[start:end], starts, ends] |= 1 << number

    def allowing(self, words: Sequence[bytes]) -> int:
        """A bit for each set that allows this n-gram."""
        inner = tuple(takewhile(lambda word: word != b"</s>", dropwhile(_is_tag, words)))
        while self._longest < len(inner):
            self._add_longer_runs()
        reaching = [self._all]  # The sets whose phrases can make the first 0, 1, 2... words.
        for end in range(1, len(inner) + 1):
            reaching.append(0)
            for start in range(end):
                key = inner[start:end], start > 0, end < len(inner)
                reaching[end] |= reaching[start] & self._sets.get(key, 0)
        return reaching[-1]


def _is_tag(word: bytes) -> bool:
    return word.startswith(b"<") and word.endswith(b">")


def _filter(model: str, is_raw: bool, chosen: _Filter, names: Sequence[str]) -> None:
    with ExitStack() as stack:
        bodies = [stack.enter_context(SpooledTemporaryFile(_HELD_BYTES)) for _ in names]
        counts, order = Counter[tuple[int, int]](), 0

        def keep(routed: Iterator[tuple[int, list[bytes]]]) -> None:
            for number, lines in routed:
                bodies[number].write(b"\n".join([*lines, b""]))
                counts[number, order] += len(lines)

        for text in read_whole_lines(model) if is_raw else ():
            keep(chosen.raw_lines(text))
        for piece in () if is_raw else filter(lambda piece: piece.order > 0, read_pieces(model)):
            if piece.order > order:
                order = piece.order
                for body in bodies:
                    body.write(b"\n\\%d-grams:\n" % order)
            keep(chosen.arpa_lines(piece))
        for number, (name, body) in enumerate(zip(names, bodies, strict=True)):
            _write(name, body, None if is_raw else [counts[number, n + 1] for n in range(order)])


def _write(name: str, body: IO[bytes], counts: Sequence[int] | None) -> None:
    """With `counts`, as ARPA."""
    body.seek(0)
    with open_output(name) as stream:
        if counts is not None:
            stream.write(b"\n\\data\\\n")
            stream.writelines(b"ngram %d=%d\n" % pair for pair in enumerate(counts, 1))
        while lines := body.readlines(MB):
            stream.write(b"".join(lines))
        if counts is not None:
            stream.write(b"\n\\end\\\n")
