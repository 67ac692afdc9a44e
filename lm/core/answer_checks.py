"""Checking what a user's model answers, so that no tool ever sees an impossible score."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lm.core.scores import Scorer, Scores, Steps, scores_for
from lm.core.user_models import ContractError, vocabulary_of
from lm.runtime.kernels import Bools, Float64s
from lm.text.batch import Batch
from lm.text.spans import Spans
from lm.text.vocabulary import Candidates

if TYPE_CHECKING:
    from lm.core.model import LanguageModel

_ROUNDING = 1e-5  # How far above 0 a float32 softmax can put a certain word.


def checked_rows(model: LanguageModel, batch: Batch, returned: Any) -> Scores:
    """What `score_words` returned for the batch, or an error that names the sentence at fault."""
    words, sizes = vocabulary_of(model), (np.diff(batch.offsets) + 1).tolist()
    who = f"{type(model).__name__}.score_words"
    if not np.iterable(returned):
        raise ContractError(
            f"{who} must return a list for each sentence, not {reprlib.repr(returned)}"
        )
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


def _checked_scores(model: LanguageModel, who: str, returned: Any, batch: Batch) -> Scores:
    if not isinstance(returned, Scores):
        raise ContractError(f"{who} must return lm.Scores, not {reprlib.repr(returned)}")
    count, each = len(batch.words) + len(batch), "word and each sentence end"
    scores = scores_for(
        batch,
        _array(who, "scores", returned.word_log10, count, each),
        _flags(who, returned.oov, count, each),
    )
    if not np.array_equal(_numbers(returned.offsets), scores.offsets):  # type: ignore[arg-type]
        raise ContractError(
            f"{who} returned offsets that do not follow the sentences; start at 0, and add one "
            "more than the number of words for each sentence"
        )
    return _possible_scores(model, who, batch, scores)


def _checked_scorer(model: LanguageModel, who: str, returned: Any) -> Scorer:
    if not callable(returned):
        raise ContractError(f"{who} must return a function, not {reprlib.repr(returned)}")
    return lambda batch: _checked_scores(model, f"the scorer of {who}", returned(batch), batch)


def _checked_next(
    model: LanguageModel, who: str, returned: Any, history: list[str], candidates: Candidates
) -> Float64s:
    log10 = _array(who, "scores", returned, len(candidates), "candidate")
    where = f"{who}, after '{_shortened(' '.join(history))}'"
    return _possible(model, log10, lambda at: (where, list(candidates)[at]))


def _checked_steps(
    model: LanguageModel, who: str, returned: Any, _: Sequence[Any], words: Spans
) -> Steps:
    if not (isinstance(returned, Sequence) and len(returned) == 3 and np.iterable(returned[2])):
        raise ContractError(
            f"{who} must return the scores, the OOV flags and the states, "
            f"not {reprlib.repr(returned)}"
        )
    log10 = _array(who, "scores", returned[0], len(words), "word")
    oov, states = _flags(who, returned[1], len(words), "word"), list(returned[2])
    _require_count(who, "states", len(states), len(words), "word")
    return Steps(_possible(model, log10, lambda at: (who, words.strings()[at])), oov, states)


FAST_PATHS: dict[str, tuple[Callable[..., Any], list[type]]] = {
    "score_batch": (_checked_scores, [Batch]),
    "document_scorer": (_checked_scorer, []),
    "next_log10": (_checked_next, [object, Candidates]),
    "advance": (_checked_steps, [object, Spans]),
}
"""Each method's check, and the types of its arguments. A check takes the model, the method's full
name, its answer, and then those arguments.
"""


def _possible_scores(model: LanguageModel, who: str, batch: Batch, scores: Scores) -> Scores:
    def locate(at: int) -> tuple[str, str]:
        sentence = int(np.searchsorted(scores.offsets, at, "right")) - 1
        words = [*batch.word_lists()[sentence], "</s>"]
        return _in_sentence(who, batch, sentence), words[at - scores.offsets[sentence]]

    _possible(model, scores.word_log10, locate)
    return scores


def _possible(
    model: LanguageModel, log10: Float64s, locate: Callable[[int], tuple[str, str]]
) -> Float64s:
    """Refuse NaN and, in probabilities, values above 0. `locate` gives a place and its word."""
    if len(wrong := np.flatnonzero(~(log10 < (_ROUNDING if model.normalised else np.inf)))):
        (where, word), value = locate(int(wrong[0])), log10[wrong[0]]
        found = "NaN" if np.isnan(value) else f"{value:g}, which is above 0"
        raise ContractError(
            f"{where}: the score of '{word}' is {found}; return log10 probabilities"
        )
    return np.minimum(log10, 0, out=log10) if model.normalised else log10


def _array(who: str, what: str, given: Any, count: int, each: str) -> Float64s:
    if (values := _numbers(given)) is None:
        raise ContractError(f"{who} must give its {what} as a flat list, not {reprlib.repr(given)}")
    _require_count(who, what, len(values), count, each)
    return values


def _flags(who: str, given: Any, count: int, each: str) -> Bools:
    return _array(who, "OOV flags", given, count, each).astype(bool)


def _require_count(who: str, what: str, found: int, count: int, each: str) -> None:
    if found != count:
        raise ContractError(f"{who} gave {found:,} {what}, not {count:,}; give one for each {each}")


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
