"""N-gram counts as a value: counted from text, read from files, added up and saved."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from lm.errors import LMError, option, warn
from lm.io.line_reader import split_words
from lm.io.paths import FilePath
from lm.ngram.counting.count_files import read_count_file, write_count_file
from lm.ngram.counting.order import Listing, Order, counts_of_counts
from lm.ngram.counting.sharding import count_corpus, count_listings, workspace_for
from lm.ngram.trie.levels import Level, branches, check_order, find_ngrams, spell_branch
from lm.ngram.trie.rows import ABSENT
from lm.runtime import spill
from lm.runtime.kernels import Int32s, Int64s, Integers
from lm.runtime.memory import Memory
from lm.runtime.workspace import Workspace, pieces, slices
from lm.text.corpus import read_corpus
from lm.text.corpus_faults import OnFault, Survey, refuse
from lm.text.file_names import with_files
from lm.text.reading import Text
from lm.text.spans import Spans
from lm.text.vocabulary import BOS, EOS, RESERVED, Vocabulary
from lm.text.word_index import MISSING, WordIndex
from lm.text.word_lists import Words

_HIGHEST_REPORTED = 7
_SAMPLED_WORDS = 1000  # The commonest.


class _Addend(NamedTuple):
    """Counts to be added to others. Their ids refer to `words`, in which a word may repeat."""

    words: Spans
    totals: Integers
    """By word."""
    listings: Iterable[Listing]


class Counts:
    """How often each n-gram occurs, sentence markers included. `lm.build` accepts it as text."""

    def __init__(self, vocabulary: Vocabulary, orders: list[Order], space: Workspace) -> None:
        self.vocabulary = vocabulary
        self.orders = orders
        self.space = space  # What is made from these counts keeps to the same budget.

    @classmethod
    def read(cls, *paths: FilePath, memory: Memory = None) -> "Counts":
        """The sum of files with lines of `words TAB count`, in any order."""
        return read_counts(paths, Workspace.within(memory))

    @property
    def order(self) -> int:
        return len(self.orders)

    def save(self, path: FilePath) -> None:
        """Write lines of `words TAB count`, sorted word by word."""
        write_count_file(path, self.vocabulary.spans, self.orders, self.space)

    def __add__(self, other: "Counts") -> "Counts":
        if not isinstance(other, Counts):
            return NotImplemented
        return _add([self._addend(), other._addend()], max(self.order, other.order), self.space)

    def __getitem__(self, ngram: str) -> int:
        """The count of an n-gram, such as `counts["<s> the"]`."""
        ids = self.vocabulary.find(Spans.of(split_words(ngram)))
        if not 1 <= len(ids) <= self.order or MISSING in ids:
            return 0
        row = find_ngrams([order.level for order in self.orders], ids[None]).item()
        return 0 if row == ABSENT else int(self.orders[len(ids) - 1].counts[row])

    __iter__ = None  # Or Python would iterate by calling __getitem__ with 0, 1, 2...

    def info(self) -> dict[str, Any]:
        """For each order, its size and Good-Turing's figures. Unigrams leave out the markers."""
        counts = [order.counts for order in self.orders]
        counts[0] = np.delete(counts[0], [BOS, EOS])
        return {"orders": list(map(_figures, counts))}

    def limited_to(self, vocabulary: Vocabulary, *, drop_others: bool = False) -> "Counts":
        """Count other words as `<unk>`, or drop the n-grams that have them."""
        find = vocabulary.find if drop_others else vocabulary.find_or_unk
        listings = _renumbered(self._listings(), find(self.vocabulary.spans))
        orders = count_listings(listings, vocabulary.id_count, self.order, self.space)
        return Counts(vocabulary, orders, self.space)

    def unigrams(self) -> dict[str, int]:
        return dict(zip(self.vocabulary.words, self.orders[0].counts.tolist(), strict=True))

    def with_order(self, order: int) -> "Counts":
        """The counts without the higher orders, or with empty ones added."""
        orders, none = self.orders[:order], np.empty(0, np.int32)
        while len(orders) < order:
            starts = self.space.zeros(len(orders[-1].level) + 1, np.int32)
            orders.append(Order(Level(none, starts), none, none))
        return Counts(self.vocabulary, orders, self.space)

    def respelt(self, respell: Callable[[str], str]) -> "Counts":
        words = Spans.of(map(respell, self.vocabulary.words))
        return _add([self._addend()._replace(words=words)], self.order, self.space)

    def _addend(self) -> _Addend:
        return _Addend(self.vocabulary.spans, self.orders[0].counts, self._listings())

    def _listings(self) -> Iterator[Listing]:
        levels = [order.level for order in self.orders]
        for n, order in enumerate(self.orders, 1):
            for branch in branches(levels[:n]):
                counts = spill.read(order.counts, branch[-1].rows).astype(np.int64)
                yield spell_branch(branch), counts


def _figures(counts: Integers) -> dict[str, Any]:
    total, highest = sum(int(part.sum()) for part in pieces(counts)), _HIGHEST_REPORTED + 1
    each = (counts_of_counts(part, highest) for part in pieces(counts))
    n, reported = sum(each, np.zeros(highest + 2, np.int64)).tolist(), range(1, highest)
    return {
        "ngrams": len(counts) - n[0],
        "total": total,
        "counts_of_counts": n[1:highest],
        "adjusted_counts": [(r + 1) * n[r + 1] / n[r] if n[r] else None for r in reported],
        "unseen_mass": n[1] / total if total else None,
    }


def count(
    text: Text | None,
    order: int | None = 3,
    *,
    vocab: Words | None = None,
    counts: FilePath | Sequence[FilePath] = (),
    memory: Memory = None,
    scheduler: str | None = None,
) -> Counts:
    """Count the n-grams of orders 1 to `order`. Words outside `vocab` count as `<unk>`.

    `counts` are count files to add. With them, `text` may be None, and so may `order`, which is
    then the order of the files. `memory` and `scheduler` are as for `lm.build`.
    """
    files = [counts] if isinstance(counts, str | os.PathLike) else counts
    if order is not None:
        check_order(order)
    vocabulary = None if vocab is None else Vocabulary.of(vocab)
    text, space = with_files(text), workspace_for(memory, scheduler)
    if not files:
        if text is None:
            raise LMError(f"name one or more text files, or count files with {option('counts')}")
        return count_text(text, order or 3, vocabulary, space, scheduler=scheduler)
    total = read_counts(files, space)
    order = order or total.order
    if total.order == 1 and not total.orders[0].counts.any():
        if text is None:
            names = ", ".join(os.fspath(file) for file in files)
            raise LMError(f"{names}: empty; list an n-gram and its count on each line")
    else:
        check_reaches(total, order)
    total = total.with_order(order)
    if text is not None:
        total += count_text(text, order, None, space, scheduler=scheduler)
    return total if vocabulary is None else on_vocabulary(total, vocabulary)


def check_reaches(counts: Counts, order: int) -> None:
    if counts.order < order:
        raise LMError(
            f"the counts go up to order {counts.order}; give that or less with {option('order')}"
        )


def count_text(
    text: Text,
    order: int,
    vocabulary: Vocabulary | None,
    space: Workspace,
    on_fault: OnFault = refuse,
    scheduler: str | None = None,
) -> Counts:
    corpus = read_corpus(text, vocabulary, space, on_fault=on_fault)
    return Counts(corpus.vocabulary, count_corpus(corpus, order, space, scheduler), space)


def on_vocabulary(counts: Counts, vocabulary: Vocabulary) -> Counts:
    """`limited_to` a user's word list, which must fit the counts as it would their text."""
    words, survey = counts.vocabulary.spans, Survey()
    survey.add_sample(words.take(np.arange(len(RESERVED), min(len(words), _SAMPLED_WORDS))))
    survey.judge(vocabulary, bool(vocabulary.find(words).max() > EOS))
    return counts.limited_to(vocabulary)


def read_counts(paths: Sequence[FilePath], space: Workspace) -> Counts:
    if not paths:
        raise LMError("name at least one count file")
    index, keep, listings = WordIndex(Spans.of(RESERVED)), space.shelf(), []
    for path in paths:
        for ngrams, counts in read_count_file(path, index):
            space.reserve_vocabulary(index.memory)
            listings.append((keep(ngrams), keep(counts)))
    totals = np.zeros(len(index), np.int64)
    for ngrams, counts in listings:
        if ngrams.shape[1] == 1:
            np.add.at(totals, spill.read(ngrams)[:, 0], spill.read(counts))
    order = max((ngrams.shape[1] for ngrams, _ in listings), default=1)
    loaded = ((spill.read(ngrams), spill.read(counts)) for ngrams, counts in listings)
    return _add([_Addend(index.words, totals, loaded)], order, space)


def _add(addends: Sequence[_Addend], order: int, space: Workspace) -> Counts:
    """The sum's words are ranked as they would be for the whole text."""
    index = WordIndex(Spans.of(RESERVED))
    ids = [index.add(addend.words) for addend in addends]
    totals = np.zeros(len(index), np.int64)
    np.add.at(totals, np.concatenate(ids), np.concatenate([addend.totals for addend in addends]))
    vocabulary = Vocabulary.commonest(index.words, totals, min_count=0)
    listings = chain(*(_renumbered(a.listings, vocabulary.find(a.words)) for a in addends))
    return Counts(vocabulary, count_listings(listings, vocabulary.id_count, order, space), space)


def _renumbered(listings: Iterable[Listing], new_ids: Int32s) -> Iterator[Listing]:
    for ngrams, counts in listings:
        renumbered = new_ids[ngrams]
        kept = (renumbered != MISSING).all(axis=1)
        yield renumbered[kept], counts[kept]


def with_gaps_filled(orders: Sequence[Order], space: Workspace) -> list[Order]:
    """Supply the counts that a count file lacks.

    Every part of an n-gram that occurs must occur too, and smoothing relies on that. `a b` occurs
    as often as all the trigrams that start with it, or as all those that end with it if more do.
    """
    filled, gaps = list(orders), 0
    for n in reversed(range(1, len(filled))):
        rows = _uncounted_rows(filled[n - 1])
        rows = rows if n > 1 else rows[rows != BOS]  # It is never predicted.
        if len(rows) and (implied := _implied_counts(rows, filled[n])).any():
            filled[n - 1] = _with_counts(filled[n - 1], rows, implied, space)
            gaps += int(np.count_nonzero(implied))
    if gaps:
        warn(
            f"{gaps:,} suffix(es) or context(s) of listed n-grams have no count, so each gets the "
            "sum of the longer n-grams that contain it"
        )
    return filled


def _uncounted_rows(order: Order) -> Int64s:
    parts = slices(len(order.counts))
    gaps = (rows.start + np.flatnonzero(spill.read(order.counts, rows) == 0) for rows in parts)
    return np.concatenate([np.empty(0, np.int64), *gaps])


def _implied_counts(rows: Int64s, above: Order) -> Int64s:
    as_suffix, as_context = np.zeros((2, len(rows)), np.int64)
    for part in above.level.parts():
        counts = spill.read(above.counts, part.rows)
        _add_to_rows(as_suffix, rows, spill.read(above.suffixes, part.rows), counts)
        _add_to_rows(as_context, rows, np.int64(part.parents.start) + part.contexts(), counts)
    return np.maximum(as_suffix, as_context)


def _add_to_rows(sums: Int64s, sorted_rows: Int64s, rows: Integers, counts: Integers) -> None:
    """Add each count to the sum of its row, if that is among `sorted_rows`."""
    places = sorted_rows.searchsorted(rows).clip(max=len(sorted_rows) - 1)
    is_among = sorted_rows[places] == rows
    np.add.at(sums, places[is_among], counts[is_among])


def _with_counts(order: Order, sorted_rows: Int64s, counts: Int64s, space: Workspace) -> Order:
    def values(part: slice) -> Int64s:
        inside = slice(*sorted_rows.searchsorted([part.start, part.stop]))
        filled_in = spill.read(order.counts, part).astype(np.int64)
        filled_in[sorted_rows[inside] - part.start] = counts[inside]
        return filled_in

    return replace(order, counts=space.filled(len(order.counts), np.int64, values))
