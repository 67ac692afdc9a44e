"""N-gram counts as a value: counted from text, read from files, added up and saved."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from lm.errors import LMError
from lm.files import FilePath
from lm.kernels import Int32s
from lm.ngram.arrange import arrange_with_suffixes
from lm.ngram.count_files import Listing, read_count_file, write_count_file
from lm.ngram.counting import Order, count_ngrams, counts_of_counts
from lm.ngram.recipe import check_order
from lm.ngram.trie import ABSENT, Level, find_row, spell
from lm.text.batch import Text
from lm.text.corpus import read_corpus
from lm.text.index import MISSING
from lm.text.reader import split_words
from lm.text.spans import Spans
from lm.text.vocabulary import BOS, EOS, Vocabulary, Words

_HIGHEST_REPORTED = 7


class Counts:
    """How often each n-gram occurs, sentence markers included. `lm.build` accepts it as text."""

    def __init__(self, vocabulary: Vocabulary, orders: list[Order]) -> None:
        self.vocabulary = vocabulary
        self.orders = orders

    @classmethod
    def read(cls, *paths: FilePath) -> "Counts":
        """The sum of files with lines of `words TAB count`, in any order."""
        if not paths:
            raise LMError("name at least one count file")
        return _add([read_count_file(path) for path in paths])

    @property
    def order(self) -> int:
        return len(self.orders)

    def save(self, path: FilePath) -> None:
        """Write lines of `words TAB count`, sorted word by word."""
        write_count_file(path, self.vocabulary.words, self.orders)

    def __add__(self, other: "Counts") -> "Counts":
        if not isinstance(other, Counts):
            return NotImplemented
        return _add([(part.vocabulary.words, part._listings()) for part in (self, other)])

    def __getitem__(self, ngram: str) -> int:
        """The count of an n-gram, such as `counts["<s> the"]`."""
        ids = self.vocabulary.find(Spans.of(split_words(ngram)))
        if not 1 <= len(ids) <= self.order or MISSING in ids:
            return 0
        row = find_row([order.level for order in self.orders], ids)
        return 0 if row == ABSENT else int(self.orders[len(ids) - 1].counts[row])

    __iter__ = None  # Or Python would iterate by calling __getitem__ with 0, 1, 2...

    def info(self) -> dict[str, Any]:
        """For each order, its size and Good-Turing's figures. Unigrams leave out the markers."""
        orders = []
        for n, order in enumerate(self.orders, 1):
            counts = np.delete(order.counts, [BOS, EOS]) if n == 1 else order.counts
            total, times = int(counts.sum()), counts_of_counts(counts, _HIGHEST_REPORTED + 1)
            reported = range(1, _HIGHEST_REPORTED + 1)
            adjusted = [(r + 1) * times[r + 1] / times[r] if times[r] else None for r in reported]
            orders.append(
                {
                    "ngrams": int(np.count_nonzero(counts)),
                    "total": total,
                    "counts_of_counts": times[1:-1],
                    "adjusted_counts": adjusted,
                    "unseen_mass": times[1] / total if total else None,
                }
            )
        return {"orders": orders}

    def limited_to(self, vocabulary: Vocabulary, *, drop_others: bool = False) -> "Counts":
        """Count other words as `<unk>`, or drop the n-grams that have them."""
        find = vocabulary.find if drop_others else vocabulary.find_or_unk
        new_ids = find(self.vocabulary.spans)
        return _arranged(vocabulary, [_renumbered(self._listings(), new_ids)])

    def unigrams(self) -> dict[str, int]:
        return dict(zip(self.vocabulary.words, self.orders[0].counts.tolist(), strict=True))

    def with_order(self, order: int) -> "Counts":
        """Without the higher orders, or with empty ones added."""
        orders, none = self.orders[:order], np.empty(0, np.int32)
        while len(orders) < order:
            orders.append(Order(Level.from_sorted(none, none, len(orders[-1].level)), none, none))
        return Counts(self.vocabulary, orders)

    def respelt(self, respell: Callable[[str], str]) -> "Counts":
        return _add([(list(map(respell, self.vocabulary.words)), self._listings())])

    def _listings(self) -> list[Listing]:
        levels = [order.level for order in self.orders]
        return [
            (spell(levels[:n]), o.counts.astype(np.int64)) for n, o in enumerate(self.orders, 1)
        ]


def count(text: Text, order: int = 3, *, vocab: Words | None = None) -> Counts:
    """Count the n-grams of orders 1 to `order`. Words outside `vocab` count as `<unk>`."""
    check_order(order)
    corpus = read_corpus(text, None if vocab is None else Vocabulary.of(vocab))
    return Counts(corpus.vocabulary, count_ngrams(corpus, order))


def _add(parts: Sequence[tuple[list[str], list[Listing]]]) -> Counts:
    """Each part has its own words. The sum's are ranked as they would be for the whole text."""
    totals: dict[str, int] = {}
    for words, ((unigrams, counts), *_) in parts:
        sums = np.bincount(unigrams[:, 0], counts, len(words))
        for word, total in zip(words, sums.tolist(), strict=True):
            totals[word] = totals.get(word, 0) + total
    vocabulary = Vocabulary.ranked(totals, min_count=0)
    renumbered = [_renumbered(own, vocabulary.find(Spans.of(words))) for words, own in parts]
    return _arranged(vocabulary, renumbered)


def _renumbered(listings: Iterable[Listing], new_ids: Int32s) -> list[Listing]:
    renumbered = [(new_ids[ngrams], counts) for ngrams, counts in listings]
    kept = [(ngrams != MISSING).all(axis=1) for ngrams, _ in renumbered]
    return [(ngrams[k], counts[k]) for (ngrams, counts), k in zip(renumbered, kept, strict=True)]


def _arranged(vocabulary: Vocabulary, parts: list[list[Listing]]) -> Counts:
    """An n-gram that is only the context or the suffix of a listed one gets the count 0."""
    by_order = [[part[n] for part in parts if n < len(part)] for n in range(max(map(len, parts)))]
    ngrams = [np.concatenate([ngrams for ngrams, _ in listings]) for listings in by_order]
    levels, suffixes, rows = arrange_with_suffixes(vocabulary.id_count, ngrams)
    orders = []
    for level, links, at, listings in zip(levels, suffixes, rows, by_order, strict=True):
        sums = np.zeros(len(level), np.int64)
        np.add.at(sums, at, np.concatenate([counts for _, counts in listings]))
        orders.append(Order(level, sums, links))
    return Counts(vocabulary, orders)
