"""Making a user's own model safe for the tools: its word list indexed, and its answers checked."""

from __future__ import annotations

import reprlib
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from lm.core.scores import Scores, scores_for
from lm.errors import LMError
from lm.runtime.kernels import Float64s
from lm.text.batch import Batch
from lm.text.normalizing.normalizer import Normalizer
from lm.text.vocabulary import Vocabulary
from lm.text.word_lists import read_words

if TYPE_CHECKING:
    from lm.core.model import LanguageModel

_INDEXED = "_lm_indexed_vocabulary"
_ROUNDING = 1e-5  # How far above 0 a float32 softmax can put a certain word.


def vocabulary_of(model: LanguageModel) -> Vocabulary:
    """A user's list is read once, and their attribute stays as they set it."""
    if _INDEXED not in vars(model):
        if isinstance(given := model.vocabulary, Vocabulary) and model.context == "sentence":
            return given
        _check_attributes(model)
        vars(model)[_INDEXED] = _indexed(model.kind, given)
    return vars(model)[_INDEXED]


def _check_attributes(model: LanguageModel) -> None:
    """A subclass may have used one of our names for something else."""
    for name, is_sound, meaning in [
        ("kind", isinstance(model.kind, str), "a string"),
        ("context", model.context in ("sentence", "document"), "'sentence' or 'document'"),
        ("normalizer", isinstance(model.normalizer, Normalizer | None), "None or another model's"),
    ]:
        if not is_sound:
            raise LMError(
                f"{type(model).__name__}.{name} must be {meaning}; give your attribute another name"
            )


def _indexed(kind: str, given: Any) -> Vocabulary:
    if isinstance(given, Vocabulary):
        return given
    if given is None:
        return Vocabulary([], any_word=True)
    try:
        words = read_words(given)
    except TypeError:
        words = []
    if not words or not all(isinstance(word, str) for word in words):
        raise LMError(f"the vocabulary of {kind} must be None, or one or more words as strings")
    return Vocabulary(words, closed="<unk>" not in words)


def checked_scores(model: LanguageModel, batch: Batch, returned: Any) -> Scores:
    """What `score_words` returned for the batch, or an error that names the sentence at fault."""
    words, sizes = vocabulary_of(model), (np.diff(batch.offsets) + 1).tolist()
    who = f"{type(model).__name__}.score_words"

    def refusal(sentence: int, problem: str) -> LMError:
        text = textwrap.shorten(list(batch)[sentence], 200, placeholder=" ...")
        return LMError(f"{who}, for the sentence '{text}': {problem}")

    if not np.iterable(returned):
        raise LMError(f"{who} must return a list for each sentence, not {reprlib.repr(returned)}")
    if len(rows := list(returned)) != len(batch):
        raise LMError(
            f"{who} returned {len(rows):,} item(s) for {len(batch):,} sentence(s), of which the "
            f"first is '{next(iter(batch))[:200]}'; return a list of scores for each"
        )
    parts = [np.empty(0)]
    for sentence, (row, size) in enumerate(zip(rows, sizes, strict=True)):
        if (own := _numbers(row)) is None:
            raise refusal(sentence, f"expected a list of numbers, not {reprlib.repr(row)}")
        if len(own) != size:
            raise refusal(
                sentence,
                f"got {len(own)} score(s), not {size}: one for each word, and one for the end",
            )
        parts.append(own)
    log10 = np.concatenate(parts)
    scores = scores_for(batch, log10, words.encode(batch)[1] & (not words.any_word))
    if len(wrong := np.flatnonzero(~(log10 < (_ROUNDING if model.normalised else np.inf)))):
        sentence = int(np.searchsorted(scores.offsets, wrong[0], "right")) - 1
        word = [*batch.word_lists()[sentence], "</s>"][wrong[0] - scores.offsets[sentence]]
        found = "NaN" if np.isnan(log10[wrong[0]]) else f"{log10[wrong[0]]:g}, which is above 0"
        raise refusal(sentence, f"the score of '{word}' is {found}; return log10 probabilities")
    if model.normalised:
        np.minimum(log10, 0, out=log10)
    return scores


def _numbers(row: Any) -> Float64s | None:
    """The scores in a list, an array or a tensor. None if it is no row of numbers."""
    if isinstance(row, str | bytes | dict | set) or not np.iterable(row):
        return None
    items = row.tolist() if hasattr(row, "tolist") else list(row)
    try:
        return np.fromiter(map(float, items), float, len(items))
    except (TypeError, ValueError):
        return None
