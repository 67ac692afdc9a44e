"""Scoring words when the classes behind them are uncertain: the forward algorithm.

"new york" may be one CITY, or an adjective and a name. Each reading so far is a path, and a
word's probability is the share of the paths' weight that survives it. All the sentences of a batch
advance together, a word at a time.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lm.core.scoring import foreign_state
from lm.errors import LMError
from lm.ngram.trie.backoff_table import Lookup
from lm.runtime.kernels import Bools, Float32s, Float64s, Int32s, Int64s
from lm.text.vocabulary import BOS, UNK, Tokens

_BETWEEN = -1
_MOST_HISTORY_WORDS = 1 << 24  # In all the paths of one step.

State = tuple[tuple[tuple[int, ...], int, float], ...]
"""One sentence's paths: the history, cursor and weight of each."""


class _TooManyReadingsError(LMError):
    pass


class Members(NamedTuple):
    """Member `m` is `words[starts[m]:starts[m + 1]]`. They are sorted by first word."""

    classes: Int32s
    probs: Float32s
    starts: Int32s
    words: Int32s

    @property
    def first_words(self) -> Int32s:
        return self.words[self.starts[:-1]]


class _Paths(NamedTuple):
    sentences: Int64s
    histories: Int32s
    """The last classes, a row for each path, padded on the left with `<s>`."""
    cursors: Int64s
    """Where in `Members.words` the path's next word must be, or `_BETWEEN` members."""
    weights: Float64s

    def where(self, chosen: Bools | Int64s) -> "_Paths":
        return _Paths._make(column[chosen] for column in self)


class Forward:
    def __init__(self, table: Lookup, members: Members, id_count: int) -> None:
        self._table, self._members, self._id_count = table, members, id_count
        self._by_word = np.searchsorted(members.first_words, np.arange(id_count + 1))
        self._following = np.arange(1, len(members.words) + 1)  # The cursor after each word.
        self._following[members.starts[1:] - 1] = _BETWEEN
        self.start = _as_states(self._start(1), 1)[0]

    def score(self, tokens: Tokens) -> Float64s:
        """Log10 P(token | those before it); the value for `<s>` means nothing."""
        try:
            return self._score(tokens)
        except _TooManyReadingsError:
            if len(tokens) == 1:
                raise
        halves = np.split(tokens.ids, [tokens.offsets[len(tokens) // 2]])
        return np.concatenate([self.score(Tokens.join([half])) for half in halves])

    def _score(self, tokens: Tokens) -> Float64s:
        probs, paths = np.ones(len(tokens.ids)), self._start(len(tokens))
        firsts, lengths = tokens.offsets[:-1], np.diff(tokens.offsets)
        for step in range(1, lengths.max(initial=0)):
            paths = paths.where(lengths[paths.sentences] > step)
            paths, sentences, totals = self._step(paths, tokens.ids[firsts[paths.sentences] + step])
            probs[firsts[sentences] + step] = totals
        return np.minimum(log10_of(probs), 0)

    def next_log10(self, words: Int32s) -> Float64s:
        paths, members = self._start(1), self._members
        for word in words:
            paths, _, _ = self._step(paths, np.full(len(paths.weights), word))
        probs = np.zeros(self._id_count)
        for _, history, cursor, weight in zip(*paths, strict=True):
            if cursor == _BETWEEN:
                real = history[max(0, np.count_nonzero(history == BOS) - 1) :]
                joint = 10 ** self._table.next_log10(real)[members.classes] * members.probs
                probs += weight * np.bincount(members.first_words, joint, self._id_count)
            else:
                probs[members.words[cursor]] += weight
        return log10_of(probs)

    def owns(self, states: Sequence[Any]) -> bool:
        return self._checked(states) is not None

    def _checked(self, states: Sequence[Any]) -> _Paths | None:
        """None unless each state is a tuple of paths through this model's classes and members."""
        try:
            paths = _as_paths(states)
        except (OverflowError, TypeError, ValueError):
            return None
        is_valid = (
            all(states)
            and paths.histories.shape[1:] == (self._table.order - 1,)
            and (paths.histories.view(np.uint32) < len(self._table.levels[0])).all()
            and ((paths.cursors >= _BETWEEN) & (paths.cursors < len(self._following))).all()
            and ((paths.weights >= 0) & (paths.weights <= 1 + 1e-9)).all()
        )
        return paths if is_valid else None

    def step_all(self, states: Sequence[State], words: Int32s) -> tuple[Float64s, list[State]]:
        """Read one word in each state."""
        if len(states) != len(words) or (paths := self._checked(states)) is None:
            raise foreign_state()
        paths, _, totals = self._step(paths, words[paths.sentences])
        return np.minimum(log10_of(totals), 0), _as_states(paths, len(states))

    def _start(self, count: int) -> _Paths:
        histories = np.full((count, self._table.order - 1), BOS, np.int32)
        return _Paths(np.arange(count), histories, np.full(count, _BETWEEN), np.ones(count))

    def _step(self, paths: _Paths, words: Int32s) -> tuple[_Paths, Int64s, Float64s]:
        """Read each path's next word. Also gives the sentences, and that word's probability."""
        inside = paths.cursors != _BETWEEN
        continuing = paths.where(inside & (self._members.words[paths.cursors] == words))
        continuing = continuing._replace(cursors=self._following[continuing.cursors])
        new = _join(continuing, self._enter(paths.where(~inside), words[~inside]))
        new = new.where(new.weights > 0)

        sentences = np.unique(paths.sentences)
        slots = np.searchsorted(sentences, new.sentences)
        totals = np.bincount(slots, new.weights, len(sentences)).astype(float)
        new = new._replace(weights=new.weights / totals[slots])
        # After an impossible word, go on as if it had been unknown.
        stuck = paths.where(np.isin(paths.sentences, sentences[totals == 0]))
        histories = np.insert(stuck.histories, stuck.histories.shape[1], UNK, axis=1)[:, 1:]
        stuck = stuck._replace(histories=histories, cursors=np.full_like(stuck.cursors, _BETWEEN))
        return _merge_equal(_join(new, stuck)), sentences, totals

    def _enter(self, paths: _Paths, words: Int32s) -> _Paths:
        """Branch each path into every member that starts with its word."""
        firsts, choices = self._by_word[words], self._by_word[words + 1] - self._by_word[words]
        if int(choices.sum()) * self._table.order > _MOST_HISTORY_WORDS:
            raise _TooManyReadingsError(
                f"a sentence has over {_MOST_HISTORY_WORDS // self._table.order:,} readings as "
                "classes at one word, which is the limit; use a lower order, or put its words in "
                "fewer classes"
            )
        parents = np.repeat(np.arange(len(words)), choices)
        chosen = np.arange(len(parents)) + (firsts - choices.cumsum() + choices)[parents]
        paths, members = paths.where(parents), self._members

        ngrams = np.column_stack([paths.histories, members.classes[chosen]])
        ids = ngrams.ravel()
        starts = np.flatnonzero((ids == BOS) | (np.arange(len(ids)) % ngrams.shape[1] == 0))
        log10 = self._table.score(ids, starts).reshape(ngrams.shape)[:, -1]
        weights = paths.weights * 10**log10 * members.probs[chosen]
        cursors = self._following[members.starts[chosen]]
        return _Paths(paths.sentences, ngrams[:, 1:], cursors, weights)


def log10_of(probs: Float32s | Float64s) -> Float64s:
    with np.errstate(divide="ignore"):
        return np.log10(probs, dtype=float)


def _as_paths(states: Sequence[State]) -> _Paths:
    sentences = np.repeat(np.arange(len(states)), list(map(len, states)))
    histories, cursors, weights = zip(*(path for state in states for path in state), strict=True)
    columns = np.array(histories, np.int32), np.array(cursors, np.int64), np.array(weights, float)
    return _Paths(sentences, *columns)


def _as_states(paths: _Paths, count: int) -> list[State]:
    states: list[State] = [()] * count
    for sentence, history, cursor, weight in zip(*(a.tolist() for a in paths), strict=True):
        states[sentence] += ((tuple(history), cursor, weight),)
    return states


def _join(first: _Paths, second: _Paths) -> _Paths:
    return _Paths._make(np.concatenate([first[i], second[i]]) for i in range(len(first)))


def _merge_equal(paths: _Paths) -> _Paths:
    """Recombine paths with the same history and cursor, which keeps their number bounded."""
    keys = np.column_stack([paths.histories, paths.cursors, paths.sentences])
    ranked = np.lexsort(keys.T)
    firsts = np.flatnonzero(np.diff(keys[ranked], axis=0, prepend=-2).any(axis=1))
    weights = np.add.reduceat(paths.weights[ranked], firsts)
    return paths.where(ranked[firsts])._replace(weights=weights)
