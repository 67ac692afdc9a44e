"""Scoring one word, or one for each of many states, in a call from Python.

A state is `bytes`: the table's numbers of 32 bits, without the zeros at their end. In a model's own
states, a tag of `TAG_BYTES` comes before them.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lm.core.scoring import foreign_state
from lm.ngram.kenlm_binary.stepping import (
    Binary,
    advance_all_in_binary,
    advance_in_binary,
    binary_holds,
)
from lm.ngram.line_scoring import LineScorer
from lm.ngram.pinned_model import PinnedModel, find_ids
from lm.ngram.trie.backoff_table import Lookup
from lm.ngram.trie.stepping import (
    Trie,
    advance_all_in_trie,
    advance_in_trie,
    trie_holds,
)
from lm.runtime.arguments import PythonObject
from lm.runtime.intrinsics import bytes_of, item_of, leading_zeros, new_bytes, on_stack, set_item
from lm.runtime.kernels import (
    Bytes,
    Float64s,
    Int32s,
    UInt32s,
    by_type,
    inlined,
    int64,
    kernel,
    quick_kernel,
)
from lm.runtime.pinning import pin
from lm.text.spans import first8
from lm.text.vocabulary import BOS, EOS, UNK, Vocabulary
from lm.text.word_index import find_word

if TYPE_CHECKING:
    from lm.ngram.kenlm_binary.storage import KenlmStorage

TAG_BYTES = 4

_OBJECT = PythonObject()
_GROUP = 256  # So many states take a step together.


class Stepper:
    """Its kernels are loaded as they are first used."""

    def __init__(
        self, storage: "Lookup | KenlmStorage", vocabulary: Vocabulary, as_kenlm: bool
    ) -> None:
        model = PinnedModel.of(storage, vocabulary, as_kenlm)
        self.table: Trie | Binary = model.table
        self._model = pin([model])
        self.lines = LineScorer(self._model, vocabulary.closed)
        self._form = np.dtype(f"S{4 * self.table.state_size + 8}")

    @cached_property
    def start(self) -> bytes:
        return self.step_all([b""], np.array([BOS], np.int32))[1][0]

    @cached_property
    def step(self) -> Callable[[bytes, str | bytes], tuple[float, bytes, int, int]]:
        """From a state and a word: the log10 probability, the next state, the length of the n-gram
        that was found, and the word's id. A foreign state is a TypeError or an IndexError.
        """
        return partial(_step.entry(self._model, _OBJECT, _OBJECT), self._model)

    def step_words(
        self, start: bytes, states: list[Any], words: str
    ) -> tuple[Float64s, list[Any]] | None:
        """Read a word in each tagged state. `words` has spaces between them, and after `</s>` comes
        the tagged state `start`. None unless each is one word, and each state is this model's.
        """
        log10, following = np.empty(len(states)), [None] * len(states)
        matrices = np.empty((2, min(len(states), _GROUP), self.table.state_size + 2), np.uint32)
        words_at = np.empty(3 * len(states), np.int32)
        is_sound = self._step_words(start, states, words, words_at, matrices, log10, following)
        return (log10, following) if is_sound else None

    @cached_property
    def _step_words(self) -> Callable[..., bool]:
        arrays = np.empty(0, np.int32), np.empty((0, 0, 0), np.uint32), np.empty(0)
        entry = _step_words.entry(self._model, _OBJECT, _OBJECT, _OBJECT, *arrays, _OBJECT)
        return partial(entry, self._model)

    def owns(self, states: Sequence[Any]) -> bool:
        return self._checked(states) is not None

    def step_all(self, states: Sequence[bytes], ids: Int32s) -> tuple[Float64s, list[bytes]]:
        """Read one word in each state."""
        if len(states) != len(ids) or (matrix := self._checked(states)) is None:
            raise foreign_state()
        log10, following = self.step_matrix(matrix, ids)
        return log10, following.view(self._form).ravel().tolist()

    def step_matrix(self, states: UInt32s, ids: Int32s) -> tuple[Float64s, UInt32s]:
        """Like `step_all` for rows from `as_matrix` or from this method, which are not checked."""
        log10, following = np.empty(len(ids)), np.zeros_like(states)
        _advance_all(self._model, states, ids, log10, following)
        return log10, following

    def unigrams(self, ids: Int32s) -> Float64s:
        """The log10 probability of each, with no history."""
        return self.step_matrix(self.as_matrix([b""]).repeat(len(ids), axis=0), ids)[0]

    def _checked(self, states: Sequence[Any]) -> UInt32s | None:
        """The states as rows of a matrix, or None if any is not a state of this model."""
        if {*map(type, states)} != {bytes} or max(map(len, states)) > 4 * self.table.state_size:
            return None
        matrix = self.as_matrix(states)
        return matrix if _holds_all(self._model, matrix) else None

    def as_matrix(self, states: Sequence[bytes]) -> UInt32s:
        return np.array(states, self._form).view(np.uint32).reshape(len(states), -1)


_holds = by_type({Trie: trie_holds, Binary: binary_holds})
_advance = by_type({Trie: advance_in_trie, Binary: advance_in_binary})
_advance_rows = by_type({Trie: advance_all_in_trie, Binary: advance_all_in_binary})


@quick_kernel
def _step(pinned: Any, packed: Any, word: Any) -> tuple[float, Any, int, int]:
    """See `Stepper.step`."""
    model, state_bytes, text = pinned[0], bytes_of(packed, False), bytes_of(word, True)
    state, following, size = on_stack(), on_stack(), model.table.state_size
    words = model.words
    if len(words.hashed_ids):
        bounds, ids = np.array([[0, len(text)]], np.int32), np.empty(1, np.int32)
        find_ids(words, text, bounds, ids)
        word_id = int64(ids[0])
    else:
        word_id = find_word(text, 0, len(text), words.data, words.starts, words.slots)
    word_id = word_id if word_id >= model.least_id else UNK

    for i in range(size + 2):
        state[i] = following[i] = 0
    if not _read_state(model.table, state_bytes, 0, state):
        raise IndexError("this state is another model's")
    log10, length = _advance(model.table, state, word_id, following)
    log10 = log10 if log10 > -np.inf else model.log10_zero
    return log10, new_bytes(following, _state_bytes(following, size)), length, word_id


@quick_kernel
def _step_words(
    pinned: Any,
    start: Any,
    packed: Any,
    words: Any,
    words_at: Int32s,
    matrices: UInt32s,
    log10: Float64s,
    results: Any,
) -> bool:
    """See `Stepper.step_words`. It fills `log10` and `results`, and works in the other arrays."""
    model, text, first_state = pinned[0], bytes_of(words, True), bytes_of(start, False)
    count, tag = len(log10), _tag_of(first_state)
    bounds, ids = words_at[: 2 * count].reshape(count, 2), words_at[2 * count :]
    if not _part_words(text, bounds):
        return False
    find_ids(model.words, text, bounds, ids)
    for i in range(count):
        ids[i] = ids[i] if ids[i] >= model.least_id else UNK
    states, following = matrices[0], matrices[1]
    for first in range(0, count, _GROUP):
        group = ids[first : first + _GROUP]
        matrices.fill(0)
        if not _read_states(model.table, packed, first, tag, states[: len(group)]):
            return False
        _advance_rows(model.table, states, group, log10[first:], following)
        _write_states(following, model.table.state_size, group, first_state, results, first)
    return True


@inlined
def _read_states(table: Any, packed: Any, first: int, tag: np.uint32, states: UInt32s) -> bool:
    """Fill the rows of `states` from the list, and say whether all are states of this model."""
    for i in range(len(states)):
        state_bytes = bytes_of(item_of(packed, first + i), False)
        if len(state_bytes) < TAG_BYTES or _tag_of(state_bytes) != tag:
            return False
        if not _read_state(table, state_bytes, TAG_BYTES, states[i]):
            return False
    return True


@inlined
def _write_states(
    states: UInt32s, size: int, ids: Int32s, start: Bytes, results: Any, first: int
) -> None:
    """Put each in the list, after the tag. The state after `</s>` is `start`."""
    tagged = on_stack()
    tagged[0] = _tag_of(start)
    for i in range(len(ids)):
        if ids[i] == EOS:
            set_item(results, first + i, new_bytes(start, len(start)))
            continue
        for n in range(size):
            tagged[1 + n] = states[i, n]
        set_item(results, first + i, new_bytes(tagged, TAG_BYTES + _state_bytes(states[i], size)))


@inlined
def _part_words(text: Bytes, bounds: Int32s) -> bool:
    """Fill `bounds`, and say whether the text is so many words with single spaces between them."""
    word, last, is_sound = 0, len(bounds) - 1, True
    for at in range(len(text)):
        bounds[word, 1] = at
        word += text[at] == 32
        if word > last:
            return False
        is_sound &= (text[at] < 9) | (text[at] > 13)
    bounds[last, 1], start = len(text), 0
    for i in range(len(bounds)):
        bounds[i, 0], is_sound = start, is_sound & (start < bounds[i, 1])
        start = bounds[i, 1] + 1
    return is_sound & (word == last)


@inlined
def _tag_of(state_bytes: Bytes) -> np.uint32:
    """The number that a tagged state starts with."""
    return np.uint32(first8(state_bytes, 0, TAG_BYTES))


@inlined
def _read_state(table: Any, state_bytes: Bytes, skipped: int, state: UInt32s) -> bool:
    """Fill `state`, which is zeros, and say whether it is a state of the table."""
    if len(state_bytes) - skipped > 4 * table.state_size:
        return False
    for i in range(len(state_bytes) - skipped):
        state[i >> 2] |= np.uint32(state_bytes[skipped + i]) << 8 * (i & 3)
    return _holds(table, state)


@inlined
def _state_bytes(state: UInt32s, size: int) -> int:
    """How many it has, without the zeros at its end."""
    end = 0
    for n in range(size):
        end = 4 * n + (71 - leading_zeros(np.uint64(state[n])) >> 3) if state[n] else end
    return end


@kernel
def _holds_all(pinned: Any, states: UInt32s) -> bool:
    """Whether each row is a state of the model."""
    holds = True
    for i in range(len(states)):
        holds &= _holds(pinned[0].table, states[i])
    return holds


@kernel
def _advance_all(
    pinned: Any, states: UInt32s, ids: Int32s, log10: Float64s, following: UInt32s
) -> None:
    """Fill `log10` and the rows of `following`, which are zeros, with the result of each step."""
    for first in range(0, len(ids), _GROUP):
        rows = slice(first, first + _GROUP)
        _advance_rows(pinned[0].table, states[rows], ids[rows], log10[rows], following[rows])
