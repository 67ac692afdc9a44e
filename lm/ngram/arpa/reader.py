"""Reading ARPA as other tools really write it."""

import re
import threading
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, takewhile
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from lm.core.scores import LOG10_ZERO
from lm.errors import LMError, by_interface, warn
from lm.io.paths import FilePath, display_name
from lm.ngram.arpa.lines import LEAST_PLAIN_BYTES, NOT_PLAIN, find_plain_fields, sort_fields
from lm.ngram.arpa.ngram_hash import NgramHash
from lm.ngram.arpa.sections import AFTER_END, DATA, HEADER, HEADING, PREAMBLE, Piece, read_pieces
from lm.ngram.arpa.trie_builder import TrieBuilder
from lm.ngram.arpa.writer import NORMALIZE_COMMENT, UNLISTED_BACKOFF_COMMENT
from lm.ngram.trie.backoff_table import LOG10_UNLISTED_UNK, BackoffTable
from lm.ngram.trie.entries import Entries
from lm.ngram.trie.levels import MAX_ORDER
from lm.ngram.trie.rows import ABSENT, MAX_ROWS
from lm.ngram.trie.sorting import Columns
from lm.runtime.kernels import Bytes, Float32s, Float64s, Int32s, kernel
from lm.runtime.workspace import Workspace, pieces
from lm.text.decimals import parse_decimals
from lm.text.normalizing.normalizer import Normalizer
from lm.text.spans import Spans, split
from lm.text.vocabulary import BOS, EOS, RESERVED, UNK, Vocabulary
from lm.text.word_index import MISSING, WordIndex

_UNLISTED = re.compile(re.escape(UNLISTED_BACKOFF_COMMENT) + rb" (-\d\.\d+)\n")
DECLARED = re.compile(rb"ngram\s+(\d{1,30})\s*=\s*(\d{1,30})")


class Arpa(NamedTuple):
    vocabulary: Vocabulary
    table: BackoffTable
    unk: str
    """How the file spells `<unk>`."""
    normalizer: Normalizer | None
    unigrams: Int32s
    """The words, as the file lists them."""
    positives: int
    """How many log probabilities were above 0."""


def read_arpa(path: FilePath, *, literal: bool = False, space: Workspace | None = None) -> Arpa:
    """`literal` reads as KenLM does: −99 is a number, `<s>` has the probability that it is listed
    with, and `<UNK>` is `<unk>` even where both are listed.
    """
    name, sections = display_name(path), groupby(_contents(path), attrgetter("order"))
    unlisted = _UNLISTED.search(preamble := next(next(sections)[1]).text)
    header = b"".join(piece.text for piece in next(sections)[1])
    declared, parser = _declared(name, header), _EntryParser(literal)
    unigrams = [parser.parse(piece) for piece in next(sections, (1, ()))[1]]
    if not sum(len(entries.ngrams) for entries in unigrams):
        raise LMError(f"{name}: this ARPA file lists no unigrams; build it again")
    listed = parser.fix_words(Entries.join(unigrams))
    space = space or Workspace()
    space.reserve_vocabulary(parser.index.memory)
    builder = TrieBuilder(parser.spelt_words(), listed, space)
    for _, section in sections:
        builder.add_order(section, parser.parse, parser.parse_plain)
    table, repeats = builder.finish()
    lines, positives, weights = parser.counts
    if not literal and 2 * positives.sum() > lines.sum():
        raise LMError(
            f"{name}: most of its values are above 0, so they are costs or plain probabilities; "
            "write the file with log10 probabilities"
        )

    vocabulary = Vocabulary(parser.words, closed=UNK not in listed.ngrams and not _has_unk(table))
    if not literal:
        table.log10_unigrams[BOS] = -np.inf  # Written as -99 or as 0, and never predicted.
    if vocabulary.closed:
        table.log10_unigrams[UNK] = LOG10_UNLISTED_UNK
    problems = [
        f"the header declares {declared.get(n, 0):,} {n}-grams but {count:,} are listed"
        for n, count in enumerate(lines.tolist())
        if count != declared.get(n, 0)
    ]
    if positive := int(positives.sum()):
        problems.append(f"{positive:,} positive log probability value(s) are read as 0")
    if unused := weights[table.order]:
        problems.append(
            f"{unused:,} backoff weight(s) on the top order are not used, so the model may "
            "have been cut short"
        )
    if table.log10_unigrams[EOS] == -np.inf:
        problems.append("</s> has no probability, so no sentence can end")
    if repeats:
        problems.append(f"{repeats:,} n-gram(s) are listed again, and are read as KenLM reads them")
    if problems:
        warn(f"{name}: {'; '.join(problems)}")
    if unlisted:
        table = replace(table, log10_unlisted_backoff=float(unlisted[1]))
    normalizer = _normalizer(name, preamble)
    return Arpa(vocabulary, table, parser.unk, normalizer, listed.ngrams[:, 0], positive)


def declared_counts(path: FilePath) -> list[int]:
    """By order, from the header alone."""
    start = takewhile(lambda piece: piece.order < 1, read_pieces(path))
    header = b"".join(piece.text for piece in start if piece.order == HEADER)
    if not (declared := _declared(display_name(path), header)).get(1):
        raise LMError(f"{display_name(path)}: the header declares no unigrams; correct it")
    return [declared.get(n, 0) for n in range(1, max(declared) + 1)]


def _contents(path: FilePath) -> Iterator[Piece]:
    """The preamble, the header and the n-grams. Reading on makes a decompressor check its sums."""
    for piece in read_pieces(path):
        if piece.order == PREAMBLE and re.search(rb"(?m)^[ \t]*[iq]ARPA\b", piece.text):
            raise LMError(
                f"{piece.name}: this is IRSTLM's own iARPA or qARPA, whose numbers mean something "
                "else; turn it into ARPA with IRSTLM's compile-lm --text=yes"
            )
        if piece.order == AFTER_END and DATA.search(piece.text):
            merge = by_interface(python="lm.merge", command="`lm mix`")
            raise LMError(
                f"{piece.name}: another model follows \\end\\; keep each model in a file of its "
                f"own, and combine them with {merge}"
            )
        if piece.order not in (HEADING, AFTER_END):
            yield piece


def _normalizer(name: str, preamble: bytes) -> Normalizer | None:
    if not (comment := re.search(re.escape(NORMALIZE_COMMENT) + rb" (.*)", preamble)):
        return None
    try:
        return Normalizer.stored(comment[1].decode().strip())
    except LMError as error:
        raise LMError(f"{name}: {error}") from None


def _declared(name: str, header: bytes) -> dict[int, int]:
    """These are only compared with what is listed, and never decide how much memory is taken."""
    declared = {int(n): int(count) for n, count in DECLARED.findall(header)}
    if max(declared, default=0) > MAX_ORDER or max(declared.values(), default=0) > MAX_ROWS:
        raise LMError(
            f"{name}: the header passes the limit of {MAX_ORDER} orders of {MAX_ROWS:,} n-grams; "
            "correct it, or prune the model"
        )
    return declared


def _has_unk(table: BackoffTable) -> bool:
    """Whether `<unk>` is in any n-gram above the unigrams."""
    above = table.levels[1:]
    ends_one = (UNK in part for level in above for part in pieces(level.words))
    return any(level.starts[UNK + 1] for level in above[:1]) or any(ends_one)


class _EntryParser:
    """Unigrams come first and on one thread, because they add to the index."""

    def __init__(self, literal: bool) -> None:
        self._literal, self._zero = literal, -np.inf if literal else LOG10_ZERO
        self.index = WordIndex(Spans.of(RESERVED))
        self._new_ids: Int32s | None = None
        self.counts, self._lock = np.zeros((3, MAX_ORDER + 1), np.int64), threading.Lock()
        """By order: the lines, the log probabilities above 0, and the weights other than 0."""
        self.words, self.unk = self.index.words, RESERVED[UNK]

    def parse(self, piece: Piece) -> Entries:
        """Each line is a log10 probability, `order` words and perhaps a log10 backoff weight."""
        n, (fields, offsets) = piece.order, split(piece.text)
        lines = np.flatnonzero(np.diff(offsets))
        numbers = np.empty((2, len(lines), 2), np.int32)
        words = Spans(fields.data, np.empty((n * len(lines), 2), np.int32))
        good = sort_fields(fields.bounds, offsets, n, numbers[0], numbers[1], words.bounds)
        probs, backoffs, good = self._values(fields.data, numbers[:, :good])
        if good < len(lines):
            raise LMError(
                f"{piece.name}, line {piece.first_line + lines[good]}: expected a log probability, "
                f"{n} word(s) and an optional backoff weight"
            )
        ids = self.index.add(words) if n == 1 else self.index.find(words)
        if ids.min(initial=0) == MISSING:
            raise LMError(
                f"{piece.name}, line {piece.first_line + lines[ids.argmin() // n]}: a word of this "
                "n-gram is not among the unigrams; add it there"
            )
        ids, probs = self._noted(piece, ids, probs, backoffs)
        return Entries(ids.reshape(-1, n), probs, backoffs)

    def parse_plain(self, piece: Piece, below: NgramHash) -> Columns | None:
        """None if the lines need `parse`, which also says what is wrong with them."""
        if len(data := np.frombuffer(piece.text, np.uint8)) < LEAST_PLAIN_BYTES:
            return None
        most = int(np.count_nonzero(data == ord("\n")))
        bounds, hashes = np.empty((3, most, 2), np.int32), np.empty(most, np.uint64)
        size = find_plain_fields(data, piece.order, bounds[0], bounds[1], hashes, bounds[2])
        if size == NOT_PLAIN:
            return None
        probs, backoffs, good = self._values(data, bounds[:2, :size])
        ids = self.index.find(Spans(data, bounds[2, :size]))
        contexts = below.find(hashes[:size])
        if good < size or ids.min(initial=0) == MISSING or contexts.min(initial=0) == ABSENT:
            return None
        return Columns(contexts, *self._noted(piece, ids, probs, backoffs), backoffs)

    def _values(self, data: Bytes, bounds: Int32s) -> tuple[Float32s, Float32s, int]:
        """The probabilities, the backoffs, and how many lines come before a malformed number."""
        values, exact = np.zeros(bounds.shape[:2], np.float32), np.empty(bounds.shape[1])
        good = len(exact)
        for column, spans in zip(values, bounds, strict=True):
            if (spans[:, 0] != spans[:, 1]).any():
                parse_decimals(data, spans, exact)
                good = min(good, _narrow(exact, self._zero, column))
        return values[0], values[1], good

    def _noted(
        self, piece: Piece, ids: Int32s, probs: Float32s, backoffs: Float32s
    ) -> tuple[Int32s, Float32s]:
        """Keep count for the warnings. Returns the final ids, and probabilities of at most 1."""
        positives, weights = np.count_nonzero(probs > 0), np.count_nonzero(backoffs != 0)
        with self._lock:
            self.counts[:, piece.order] += len(probs), int(positives), int(weights)
        return ids if self._new_ids is None else self._new_ids[ids], np.minimum(probs, 0)

    def spelt_words(self) -> Spans:
        """By id, as the file spells them."""
        if self._new_ids is None:
            return self.words
        return Spans.of([self.unk, *self.words.strings()[UNK + 1 :]])

    def fix_words(self, unigrams: Entries) -> Entries:
        """Call it after the unigrams. If they spell `<unk>` as `<UNK>`, it takes that one's id."""
        self.words, (upper,) = self.index.words, self.index.find(Spans.of(["<UNK>"]))
        if upper == MISSING or (UNK in unigrams.ngrams and not self._literal):
            return unigrams
        ids = np.arange(len(self.words), dtype=np.int32)
        self.words, self.unk = self.words.take(np.delete(ids, upper)), "<UNK>"
        self._new_ids = np.where(ids == upper, UNK, ids - (ids > upper))
        return unigrams._replace(ngrams=self._new_ids[unigrams.ngrams])


@kernel
def _narrow(exact: Float64s, zero: float, values: Float32s) -> int:
    """Fill `values`, with −inf for those up to `zero`. Returns how many precede any +inf or NaN."""
    good = len(exact)
    for i in range(len(exact)):
        value = np.float32(exact[i])
        values[i] = -np.inf if value <= zero else value
        good = min(good, len(exact) if value < np.inf else i)
    return good
