"""sentencepiece's pieces for whole documents, with each distinct word cut only once.

No piece crosses a space, so a word's best cut does not depend on its neighbours, except through
rounding: sentencepiece adds up scores in float32 along the document. A document with a word whose
two best cuts are close enough for that to matter is left to sentencepiece.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from lm.runtime.forking import ForkSafeLock
from lm.runtime.kernels import Bools, Bytes, Float64s, Int32s, UInt64s, kernel
from lm.text.batch import Batch
from lm.text.spans import Spans, split
from lm.text.tokenizers.subwords import SUBWORD_END
from lm.text.tokenizers.tokenizer import Pieces
from lm.text.word_index import MISSING, WordIndex, find_word

_MOST_WORDS = 300_000  # Then it starts afresh.
_LONGEST_WORD = 100  # In bytes. Unsegmented text gains nothing.
_UNKNOWN_PENALTY = 10  # How far below the least likely piece sentencepiece puts an unknown one.
_OTHER_SPACES = b"\t\n\v\f\r"


class _WordCuts(NamedTuple):
    """What is cached, with an entry for each word."""

    pieces: Pieces
    costs: Float64s
    """Minus the score of the best cut."""
    margins: Float64s
    """How far behind the second best is."""


class PieceCache:
    """Threads may share one."""

    def __init__(self, model: Any) -> None:
        self._model, self._lock = model, ForkSafeLock()
        ids = [i for i in range(len(model)) if not model.is_unknown(i) and not model.is_control(i)]
        pieces, self._scores = model.id_to_piece(ids), np.array(model.get_score(ids), float)
        self._index, self._longest = WordIndex(_spans(pieces)), max(len(p.encode()) for p in pieces)
        a, b = self._encode(["a", "b"])
        # Pieces of BPE, of bytes and of the user's own choice have scores of 0.
        self._is_by_word = (
            self._scores.max() < 0
            and SUBWORD_END in pieces
            and not any(SUBWORD_END in piece[1:] for piece in pieces)
            and self._encode([" a  b "]) == [a + b]
        )
        alike = bytes(c for c in _OTHER_SPACES if self._encode([f"a{c:c}b"]) == [a + b])
        self._as_spaces = bytes.maketrans(alike, b" " * len(alike))
        self._odd_spaces = [bytes([c]) for c in _OTHER_SPACES if c not in alike]
        self._odd_spaces.append(SUBWORD_END.encode())  # At the end of a word it would be trimmed.
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._words, self._spellings = WordIndex(Spans.of([])), WordIndex(Spans.of([]))
        self._cuts = _WordCuts(Pieces(np.empty(0, np.int32), np.zeros(1, int)), *np.empty((2, 0)))

    def split(self, documents: Sequence[bytes]) -> Batch:
        """One sentence of pieces for each document."""
        if not self._is_by_word:
            return Batch(*split(_lines(self._encode([text.decode() for text in documents]))))
        is_whole = np.array([any(c in text for c in self._odd_spaces) for text in documents], bool)
        plain = (b"" if whole else text for text, whole in zip(documents, is_whole, strict=True))
        words, firsts = split(b"".join(text.translate(self._as_spaces) + b"\n" for text in plain))
        owners = np.repeat(np.arange(len(documents)), np.diff(firsts))
        is_whole[owners[words.lengths() > _LONGEST_WORD]] = True
        if is_whole.any():
            words, owners = words.take(kept := np.flatnonzero(~is_whole[owners])), owners[kept]
            firsts = owners.searchsorted(np.arange(len(documents) + 1))
        with self._lock:
            if len(self._words) > _MOST_WORDS:
                self._start_afresh()
            ids = self._words.add(words)
            self._learn(self._words.words.take(np.arange(len(self._cuts.costs), len(self._words))))
            cuts, spellings = self._cuts, self._spellings.words
        is_whole[owners[self._is_close(cuts, ids, firsts[owners])]] = True
        pieces = cuts.pieces.take(ids)
        batch = Batch(spellings.take(pieces.ids), pieces.offsets[firsts])
        return self._with_whole(batch, documents, np.flatnonzero(is_whole).tolist())

    def _learn(self, words: Spans) -> None:
        cuts = self._encode(words.strings())
        spelt, offsets = split(_lines(cuts))
        texts, (costs, margins) = _spans(list(map("".join, cuts))), np.empty((2, len(cuts)))
        spare = np.empty((2, texts.lengths().max(initial=0) + 1))
        unknown = float(self._scores.min()) - _UNKNOWN_PENALTY
        model = *self._index.table, self._scores, unknown, self._longest
        _two_best(texts.data, texts.bounds, *model, spare[0], spare[1], costs, margins)
        old = self._cuts
        ids = np.append(old.pieces.ids, self._spellings.add(spelt))
        pieces = Pieces(ids, np.append(old.pieces.offsets, offsets[1:] + len(old.pieces.ids)))
        self._cuts = _WordCuts(pieces, np.append(old.costs, costs), np.append(old.margins, margins))

    def _is_close(self, cuts: _WordCuts, ids: Int32s, firsts: np.ndarray) -> Bools:
        """Whether float32 rounding along the document could change each word's best cut.

        Each addition rounds by half a unit at most, and no piece costs less than the likeliest.
        `firsts` has the place of the first word of each word's document.
        """
        costs = cuts.costs.take(ids)
        totals = np.append(0, costs.cumsum())
        units = (totals[1:] - totals[firsts]) * np.finfo(np.float32).eps
        return cuts.margins.take(ids) <= units * (1 - costs / self._scores.max())

    def _with_whole(self, batch: Batch, documents: Sequence[bytes], chosen: list[int]) -> Batch:
        if not chosen:
            return batch
        words, offsets = split(_lines(self._encode([documents[i].decode() for i in chosen])))
        bounds = [batch.words.bounds[start:end] for start, end in pairwise(batch.offsets.tolist())]
        for i, (start, end) in zip(chosen, pairwise(offsets.tolist()), strict=True):
            bounds[i] = words.bounds[start:end] + np.int32(len(batch.words.data))
        joined = Spans(np.append(batch.words.data, words.data), np.concatenate(bounds))
        return Batch(joined, np.cumsum([0, *map(len, bounds)]))

    def _encode(self, texts: list[str]) -> list[list[str]]:
        """An unknown piece keeps its letters, which the n-gram model may know."""
        return self._model.encode(texts, out_type=str, num_threads=1) if texts else []


def _lines(cuts: list[list[str]]) -> bytes:
    return "".join(" ".join(cut).replace("\n", " ") + "\n" for cut in cuts).encode()


def _spans(strings: list[str]) -> Spans:
    encoded = [string.encode() for string in strings]
    edges = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    data = np.frombuffer(bytearray().join(encoded), np.uint8)
    return Spans(data, np.column_stack([edges[:-1], edges[1:]]))


@kernel
def _two_best(
    text: Bytes,
    bounds: Int32s,
    data: Bytes,
    starts: Int32s,
    slots: UInt64s,
    scores: Float64s,
    unknown: float,
    longest: int,
    best: Float64s,
    gap: Float64s,
    costs: Float64s,
    margins: Float64s,
) -> None:
    """Viterbi over each word's cuts into the pieces of a word index. `best[j]` is the top score for
    its first j bytes, and `gap[j]` the lead over the runner-up.

    If `ab` scores −3, and `a` and `b` −2 each, the word `ab` has the cost 3 and the margin 1.
    """
    for word in range(len(bounds)):
        start, size = bounds[word, 0], bounds[word, 1] - bounds[word, 0]
        best[: size + 1], gap[: size + 1] = -np.inf, np.inf
        best[0] = 0
        for i in range(size):
            fallback = unknown  # For one character only.
            for j in range(i + 1, min(size, i + longest + 4) + 1 if best[i] > -np.inf else 0):
                if j < size and text[start + j] & 0xC0 == 0x80:
                    continue
                piece = find_word(text, start + i, start + j, data, starts, slots)
                score = best[i] + (fallback if piece == MISSING else scores[piece])
                fallback = -np.inf
                if score > best[j]:
                    best[j], gap[j] = score, min(gap[i], score - best[j])
                elif score > -np.inf:
                    gap[j] = min(gap[j], best[j] - score)
        costs[word], margins[word] = -best[size], gap[size]
