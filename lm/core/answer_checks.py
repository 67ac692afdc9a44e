"""Checking what a user's model answers, so that no tool ever sees an impossible score."""

import inspect
import reprlib
from collections.abc import Callable, Iterable, Sequence
from functools import wraps
from typing import Any

import numpy as np

from lm.core.protocol import ModelLike
from lm.core.scores import Scorer, Scores, Steps, scores_for
from lm.core.scoring import next_log10_of_words
from lm.core.user_models import ContractError, vocabulary_of
from lm.runtime.kernels import Bools, Float64s
from lm.text.batch import Batch
from lm.text.spans import Spans
from lm.text.vocabulary import Candidates

_Method = Callable[..., Any]

_ROUNDING = 1e-5  # How far above 0 a float32 softmax can put a certain word.


def guard_fast_paths(cls: type[ModelLike]) -> None:
    """Check the answers of a user's methods, and let a built-in `next_log10` take a word list."""
    if "next_log10" in vars(cls) and _is_built_in(cls.next_log10):
        cls.next_log10 = _taking_words(cls.next_log10)  # type: ignore[method-assign]
    for name in _FAST_PATHS:
        if not _is_built_in(method := inspect.getattr_static(cls, name)):  # It may be a mixin's.
            setattr(cls, name, _checking(name, method))


def _is_built_in(method: object) -> bool:
    return (getattr(method, "__module__", None) or "").startswith("lm.")


def _checking(name: str, method: Any) -> _Method:
    @wraps(method, assigned=["__name__", "__doc__"], updated=[])
    def checked(self: ModelLike, *arguments: Any, **keywords: Any) -> Any:
        bound = method.__get__(self, type(self)) if hasattr(method, "__get__") else method
        (check, types), answer = _FAST_PATHS[name], bound(*arguments, **keywords)
        if keywords or len(arguments) != len(types) or not all(map(isinstance, arguments, types)):
            return answer  # No tool calls it like this, so it is the user's call.
        return check(self, f"{type(self).__name__}.{name}", answer, *arguments)

    return checked


def _taking_words(method: _Method) -> _Method:
    @wraps(method)
    def next_log10(self: ModelLike, history: list[str], candidates: Iterable[str]) -> Float64s:
        if isinstance(candidates, Candidates):
            return method(self, history, candidates)
        return next_log10_of_words(self, history, candidates)

    return next_log10


def checked_rows(model: ModelLike, batch: Batch, returned: Any) -> Scores:
    """What `score_words` returned for the batch, or an error that names the sentence at fault."""
    words, sizes = vocabulary_of(model), (np.diff(batch.offsets) + 1).tolist()
    who = f"{type(model).__name__}.score_words"
    if not np.iterable(returned):
        raise _unexpected(who, "return a list for each sentence", returned)
    if len(rows := list(returned)) != len(batch):
        raise ContractError(
            f"{who} returned {len(rows):,} item(s) for {len(batch):,} sentence(s), of which the "
            f"first is '{next(iter(batch), '')[:200]}'; return a list of scores for each"
        )
    parts = [np.empty(0)]
    for sentence, (row, size) in enumerate(zip(rows, sizes, strict=True)):
        if (log10 := _numbers(row)) is None:
            problem = f"expected a list of numbers, not {reprlib.repr(row)}"
            raise ContractError(f"{_in_sentence(who, batch, sentence)}: {problem}")
        if len(log10) != size:
            raise ContractError(
                f"{_in_sentence(who, batch, sentence)}: got {len(log10)} score(s), not {size}: "
                "one for each word, and one for the end"
            )
        parts.append(log10)
    oov = words.encode(batch)[1] & (not words.any_word)
    return _possible_scores(model, who, batch, scores_for(batch, np.concatenate(parts), oov))


def _checked_scores(model: ModelLike, who: str, returned: Any, batch: Batch) -> Scores:
    if not isinstance(returned, Scores):
        raise _unexpected(who, "return lm.Scores", returned)
    count, each = len(batch.words) + len(batch), "word and each sentence end"
    log10 = _array(who, "scores", returned.word_log10, count, each)
    scores = scores_for(batch, log10, _flags(who, returned.oov, count, each))
    if not np.array_equal(_numbers(returned.offsets), scores.offsets):  # type: ignore[arg-type]
        raise ContractError(
            f"{who} returned offsets that do not follow the sentences; start at 0, and add one "
            "more than the number of words for each sentence"
        )
    return _possible_scores(model, who, batch, scores)


def _checked_scorer(model: ModelLike, who: str, returned: Any) -> Scorer:
    if not callable(returned):
        raise _unexpected(who, "return a function", returned)
    return lambda batch: _checked_scores(model, f"the scorer of {who}", returned(batch), batch)


def _checked_next(
    model: ModelLike, who: str, returned: Any, history: list[str], candidates: Candidates
) -> Float64s:
    log10 = _array(who, "scores", returned, len(candidates), "candidate")
    where = f"{who}, after '{_shortened(' '.join(history))}'"
    return _possible(model, log10, lambda at: (where, list(candidates)[at]))


def _checked_steps(
    model: ModelLike, who: str, returned: Any, _: Sequence[Any], words: Spans
) -> Steps:
    if not (isinstance(returned, Sequence) and len(returned) == 3 and np.iterable(returned[2])):
        raise _unexpected(who, "return the scores, the OOV flags and the states", returned)
    log10 = _array(who, "scores", returned[0], len(words), "word")
    oov, states = _flags(who, returned[1], len(words), "word"), list(returned[2])
    _require_count(who, "states", len(states), len(words), "word")
    return Steps(_possible(model, log10, lambda at: (who, words.strings()[at])), oov, states)


_FAST_PATHS: dict[str, tuple[_Method, list[type]]] = {
    "score_batch": (_checked_scores, [Batch]),
    "document_scorer": (_checked_scorer, []),
    "next_log10": (_checked_next, [object, Candidates]),
    "advance": (_checked_steps, [object, Spans]),
}
"""Each method's check, and the types of its arguments. A check takes the model, the method's full
name, its answer, and then those arguments.
"""


def _possible_scores(model: ModelLike, who: str, batch: Batch, scores: Scores) -> Scores:
    def locate(at: int) -> tuple[str, str]:
        sentence = int(np.searchsorted(scores.offsets, at, "right")) - 1
        words = [*batch.word_lists()[sentence], "</s>"]
        return _in_sentence(who, batch, sentence), words[at - scores.offsets[sentence]]

    _possible(model, scores.word_log10, locate)
    return scores


def _possible(
    model: ModelLike, log10: Float64s, locate: Callable[[int], tuple[str, str]]
) -> Float64s:
    """Refuse NaN and, in probabilities, values above 0. `locate` gives a place and its word."""
    if len(impossible := np.flatnonzero(~(log10 < (_ROUNDING if model.normalised else np.inf)))):
        (where, word), value = locate(int(impossible[0])), log10[impossible[0]]
        shown = "NaN" if np.isnan(value) else f"{value:g}, which is above 0"
        raise ContractError(
            f"{where}: the score of '{word}' is {shown}; return log10 probabilities"
        )
    return np.minimum(log10, 0, out=log10) if model.normalised else log10


def _array(who: str, what: str, returned: Any, count: int, each: str) -> Float64s:
    if (values := _numbers(returned)) is None:
        raise _unexpected(who, f"give its {what} as a flat list", returned)
    _require_count(who, what, len(values), count, each)
    return values


def _flags(who: str, returned: Any, count: int, each: str) -> Bools:
    return _array(who, "OOV flags", returned, count, each).astype(bool)


def _require_count(who: str, what: str, actual: int, count: int, each: str) -> None:
    if actual != count:
        raise ContractError(
            f"{who} gave {actual:,} {what}, not {count:,}; give one for each {each}"
        )


def _unexpected(who: str, duty: str, returned: object) -> ContractError:
    return ContractError(f"{who} must {duty}, not {reprlib.repr(returned)}")


def _numbers(row: Any) -> Float64s | None:
    """A copy of the numbers in a list, an array or a tensor. None if it is no row of numbers."""
    if isinstance(row, np.ndarray) and row.dtype.kind in "biuf" and row.ndim == 1:
        return row.astype(float)
    if isinstance(row, str | bytes | dict | set) or not np.iterable(row):
        return None
    items = row.tolist() if hasattr(row, "tolist") else list(row)
    try:
        return np.fromiter(map(float, items), float, len(items))
    except (TypeError, ValueError):
        return None


def _in_sentence(who: str, batch: Batch, sentence: int) -> str:
    return f"{who}, for the sentence '{_shortened(list(batch)[sentence])}'"


def _shortened(text: str) -> str:
    return text if len(text) <= 200 else f"{text[:196]} ..."
