"""What the tools do with any model, in terms of its public methods."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, Protocol, TypeVar, runtime_checkable

import numpy as np

from lm.core.choosing.ranking import highest
from lm.core.protocol import ModelLike
from lm.core.scores import Scores, Steps
from lm.core.user_models import vocabulary_of
from lm.errors import LMError, option, warn
from lm.runtime.kernels import Float64s, Int64s
from lm.runtime.threads import threaded_map
from lm.runtime.workspace import slices
from lm.text.batch import Batch
from lm.text.normalizing.normalizer import Normalizer
from lm.text.spans import Spans
from lm.text.vocabulary import EOS, UNK, Candidates, Vocabulary

M = TypeVar("M", bound=ModelLike)

_WORDS_AT_ONCE = 100_000


@runtime_checkable
class Bounded(Protocol):
    """A model for which each next word is slow to score, but upper bounds on all are quick."""

    def next_log10_bounds(self, history: list[str], candidates: Candidates) -> Float64s: ...

    def next_log10(self, history: list[str], candidates: Candidates) -> Float64s: ...


def scored_batches(
    model: ModelLike, batches: Iterable[Batch], independent: bool = False
) -> Iterator[tuple[Batch, Scores]]:
    """The batches of one text, each with its scores. It never reads on past an empty batch, which
    marks a pause, before all the earlier ones have been answered.
    """
    score = model.score_batch if independent else model.document_scorer()
    each: Any = threaded_map if model.thread_safe else map
    for has_text, burst in groupby(batches, bool):
        if has_text:
            yield from each(lambda batch: (batch, score(batch)), burst)


def scored_lines(
    model: ModelLike, batches: Iterable[Batch], independent: bool = False
) -> Iterator[tuple[Batch, Scores]]:
    """Like `scored_batches` for text as the user has it, with one entry for each line."""
    if normalizer := normalizer_of(model):
        batches = map(normalizer.by_line, batches)
    for batch, scores in scored_batches(model, batches, independent):
        if batch.records is not None:
            scores = replace(scores, offsets=scores.offsets[batch.records])
        yield batch, scores


def require_probabilities(model: ModelLike, otherwise: str) -> None:
    """`otherwise` ends the sentence "... are not probabilities, so"."""
    if not model.normalised:
        scores = model.info().get("scores") or f"the scores of {model.kind}"
        scores = "stupid-backoff scores" if "ngrams" in model.info() else scores
        raise LMError(f"{scores} are not probabilities, so {otherwise}")


def normalizer_of(model: ModelLike) -> Normalizer | None:
    vocabulary_of(model)  # Which checks the attributes of a user's model.
    return model.normalizer


def with_normalizer(model: M, normalizer: Normalizer | None) -> M:
    model.normalizer = normalizer
    return model


def shared_normalizer(models: Iterable[ModelLike]) -> Normalizer | None:
    """The one normalizer for all the models. One that has none is taken to suit the others."""
    normalizers = set(filter(None, map(normalizer_of, models)))
    if not normalizers:
        return None
    oldest, *others = sorted(normalizers, key=lambda each: (each.rules, str(each)))
    for other in others:
        if not oldest.differs_only_in_rules(other):
            raise LMError(
                f"the models normalize text differently ({oldest} and {other}); train them alike"
            )
    if others:
        warn(
            f"the models were trained with different versions of the normalizing rules, and all "
            f"get version {oldest.rules}; to train another like that, add rules={oldest.rules} "
            f"to {option('normalize')}"
        )
    return oldest


def listed_words(model: ModelLike) -> Vocabulary:
    if not (words := vocabulary_of(model)).has_list:
        require_probabilities(model, "it has no next words")
        raise LMError(
            words.why_unlisted
            or f"{model.kind} has no words to choose from; set its attribute `vocabulary` to a "
            "list of them"
        )
    return words


def open_sentence(model: ModelLike, text: str) -> list[str]:
    """The words of the sentence that is open at the end of the text."""
    if normalizer := normalizer_of(model):
        text = normalizer(f"{text} <unk>")[-1].removesuffix("<unk>")
    return Batch.from_sentences([text]).words.strings()


def ranked_words(
    model: ModelLike, context: str, ids: Int64s, k: int | None
) -> list[tuple[str, float]]:
    """The `k` likeliest of these words after the context, with their probabilities."""
    words = vocabulary_of(model)
    history = open_sentence(model, context)
    if k and isinstance(model, Bounded) and UNK not in ids:
        log10 = _log10_of_the_best(model, history, Candidates(words, ids), k)
    else:
        log10 = np.asarray(model.next_log10(history, Candidates(words, ids)))
    best = highest(log10, k)
    return list(zip(Candidates(words, ids[best]), (10.0 ** log10[best]).tolist(), strict=True))


def _log10_of_the_best(model: Bounded, history: list[str], words: Candidates, k: int) -> Float64s:
    """Try the words by falling bound, until no other can be among the best `k`."""
    bounds, log10 = model.next_log10_bounds(history, words), np.full(len(words), -np.inf)
    order = np.argsort(-bounds)
    for rows in slices(len(order), 4 * k):
        if np.count_nonzero(log10 > bounds[order[rows.start]]) >= k:
            break
        chosen = replace(words, ids=words.ids[order[rows]])
        log10[order[rows]] = model.next_log10(history, chosen)
    return log10


def next_log10_of_words(
    model: ModelLike, history: list[str], candidates: Iterable[str]
) -> Float64s:
    """Any words, each with the score that it would get in a sentence."""
    if isinstance(history, str) or isinstance(candidates, str):
        raise LMError("next_log10 takes two lists of words, as in next_log10(['the'], ['cat'])")
    if not vocabulary_of(model).has_list:
        require_probabilities(model, "it has no next words")
    words = list(candidates)
    log10 = np.empty(len(words))
    for rows in slices(len(words), 1 + _WORDS_AT_ONCE // (len(history) + 1)):
        log10[rows] = last_scores(model, [history] * len(words[rows]), words[rows])[0]
    log10[[word == "<s>" for word in words]] = -np.inf
    return log10


def stepped(model: ModelLike, states: Sequence[Any], words: Spans) -> Steps:
    """`advance`, with the start state after each `</s>` where sentences stand alone."""
    log10, oov, following = model.advance(states, words)
    steps = Steps(np.asarray(log10, float), np.asarray(oov, bool), list(following))
    if model.context == "sentence":
        for i in np.flatnonzero(vocabulary_of(model).find(words) == EOS):
            steps.states[i] = model.start_state()
    return steps


def foreign_state() -> LMError:
    return LMError("this is not one of the model's states; get one from start_state() or step()")


def last_scores(
    model: ModelLike, histories: Sequence[Sequence[str]], words: list[str]
) -> tuple[Float64s, Any]:
    """The score of each word after its history, and whether it is unknown."""
    pairs = zip(histories, words, strict=True)
    sentences = [[*history, word] if word != "</s>" else list(history) for history, word in pairs]
    scores = model.score_batch(Batch.of_words(sentences))
    last = scores.offsets[:-1] + np.array([len(history) for history in histories], np.int64)
    return scores.word_log10[last], scores.oov[last]
