"""The scoring contract, as checks that anyone can run on a model of their own.

    lm.testing.check_model(Mine())

or with pytest, a test for each:

    @pytest.mark.parametrize("check", lm.testing.CHECKS)
    def test_mine(check):
        check(Mine(), ["a sentence of my own", "and another"])

A check raises AssertionError, or `unittest.SkipTest` where it does not apply.
"""

from collections.abc import Callable, Sequence
from functools import wraps
from itertools import islice
from unittest import SkipTest

import numpy as np
from numpy.typing import ArrayLike

from lm.apps.generation import generate
from lm.apps.prediction import predict
from lm.core.loading import ModelOrPath, as_model
from lm.core.mixture import Mixture
from lm.core.model import LanguageModel
from lm.core.scores import Scores
from lm.core.scoring import scored_batches
from lm.core.user_models import ContractError, vocabulary_of
from lm.text.batch import Batch
from lm.text.vocabulary import RESERVED, Vocabulary

__all__ = ["CHECKS", "check_model"]

Check = Callable[[ModelOrPath, Sequence[str]], None]

CHECKS: list[Check] = []

_UNKNOWN = "zebroid 斑马"
_WORDS = "the cat sat on the mat and a dog ran in"
_ROUNDING, _HALF_ROUNDING = 1e-4, 0.1  # In log10. Batches round differently.


def check_model(model: ModelOrPath, sentences: Sequence[str] | None = None) -> dict[str, str]:
    """Run every check, and raise one AssertionError that names all that fail.

    `sentences` are a few of the kind that the model is for. By default they are made of its words.
    Returns `passed` for each check by name, or why it was skipped.
    """
    model = as_model(model)
    outcomes, failures = {}, []
    for check in CHECKS:
        try:
            check(model, _made_up(model) if sentences is None else sentences)
            outcomes[check.__name__] = "passed"
        except SkipTest as reason:
            outcomes[check.__name__] = f"skipped: {reason}"
        except AssertionError as error:
            failures.append(f"{check.__name__}: {error}")
    _require(not failures, "\n".join([f"{model.kind} breaks the contract:", *failures]))
    return outcomes


def _check(function: Callable[[LanguageModel, Sequence[str]], None]) -> Check:
    @wraps(function)
    def check(model: ModelOrPath, sentences: Sequence[str]) -> None:
        try:
            function(as_model(model), sentences)
        except ContractError as error:
            raise AssertionError(error) from error

    CHECKS.append(check)
    return check


@_check
def one_score_for_each_word_and_each_end(model: LanguageModel, sentences: Sequence[str]) -> None:
    scores = _alone(model, texts := _with_odd_ones(sentences))
    sizes = [len(words) + 1 for words in _split(texts)]
    _require(np.diff(scores.offsets).tolist() == sizes, "the offsets do not follow the words")
    _require(len(scores.word_log10) == len(scores.oov) == sum(sizes), "an array is too short")
    _require(not np.isnan(scores.word_log10).any(), "a score is NaN")
    _require(not model.normalised or (scores.word_log10 <= 0).all(), "a score is above 0")
    _require(not len(model.score([])), "no sentences got scores")


@_check
def oov_flags_follow_the_vocabulary(model: LanguageModel, sentences: Sequence[str]) -> None:
    known, texts = vocabulary_of(model), [*sentences, _UNKNOWN]
    words = [word for line in _split(texts) for word in [*line, "</s>"]]
    for word, oov in zip(words, _alone(model, texts).oov, strict=True):
        is_known = word in known or set(word) <= set(known.alphabet)
        is_open = word == "<unk>" or (known.any_word and not is_known)
        _require(is_open or oov != is_known, f"the OOV flag of '{word}' is {oov}")


@_check
def score_words_agrees_with_score(model: LanguageModel, sentences: Sequence[str]) -> None:
    listed = [float(log10) for row in model.score_words(_split(sentences)) for log10 in row]
    _agree(model, listed, _alone(model, sentences).word_log10, "score_words", "score_batch")


@_check
def the_batch_does_not_matter(model: LanguageModel, sentences: Sequence[str]) -> None:
    words = _split(sentences)[0]
    alike = [" ".join([*words[:n], end]) for n in range(len(words)) for end in ("", "a", "b c")]
    for texts in _with_odd_ones(sentences), alike:
        each = [_alone(model, [text]).word_log10 for text in texts]
        forwards, backwards = _alone(model, texts).word_log10, _alone(model, texts[::-1]).word_log10
        _agree(model, forwards, np.concatenate(each), "a batch", "each alone")
        _agree(model, backwards, np.concatenate(each[::-1]), "a reversed batch", "each alone")


@_check
def a_text_can_be_read_in_pieces(model: LanguageModel, sentences: Sequence[str]) -> None:
    def read(*texts: Sequence[str]) -> ArrayLike:
        scored = scored_batches(model, map(Batch.from_sentences, texts))
        return np.concatenate([scores.word_log10 for _, scores in scored])

    whole = read(sentences)
    _agree(model, read(*zip(sentences)), whole, "a sentence at a time", "the whole text")


@_check
def later_words_change_no_earlier_score(model: LanguageModel, sentences: Sequence[str]) -> None:
    if not model.normalised:
        raise SkipTest("its scores are not probabilities")
    words = _split(sentences)[0]
    whole = _alone(model, sentences[:1]).word_log10
    for length in range(1, len(words) + 1):
        for end in [], [*words[:1], *_UNKNOWN.split()]:
            other = _alone(model, [" ".join(words[:length] + end)]).word_log10
            changed = f"another end after {length} word(s)"
            _agree(model, other[:length], whole[:length], changed, "before")


@_check
def steps_give_the_same_scores(model: LanguageModel, sentences: Sequence[str]) -> None:
    if not model.normalised and "ngrams" not in model.info():
        raise SkipTest("its scores are not probabilities")
    batch = Batch.from_sentences(_with_odd_ones(sentences[:2]))
    state, scores = model.start_state(), []
    for word in (word for line in batch.word_lists() for word in [*line, "</s>"]):
        log10, state = model.step(state, word)
        scores.append(log10)
    _agree(model, scores, model.document_scorer()(batch).word_log10, "step", "score")
    is_back = state == model.start_state()
    _require(is_back or model.context == "document", "</s> does not lead to the start state")


@_check
def steps_in_a_batch_are_single_steps(model: LanguageModel, sentences: Sequence[str]) -> None:
    if not model.normalised and "ngrams" not in model.info():
        raise SkipTest("its scores are not probabilities")
    states, words = [model.start_state()], _split(sentences)[0][:6]
    for word in words:
        states.append(model.step(states[-1], word)[1])
    pairs = [(state, word) for state in states for word in [*words[-1:], "斑马", "</s>"]]
    scores, following = zip(*(model.step(*pair) for pair in pairs), strict=True)
    log10, batched = model.step_batch(*zip(*pairs, strict=True))
    _agree(model, log10, scores, "step_batch", "step")
    _require(batched == list(following), "step_batch and step give unequal states")
    _require(set(batched) == set(following), "equal states have unequal hashes")


@_check
def distributions_sum_to_one(model: LanguageModel, sentences: Sequence[str]) -> None:
    """Where `<unk>` is not listed, the rest may be kept for unknown words."""
    words, rounding = _listed(model), 1e-2 if model.info().get("compact") else 1e-4
    for context in _contexts(sentences):
        distribution = dict(model.next_words(context, k=None))
        _require(set(distribution) == set(words) - {"<s>"}, "next_words lists other words")
        total = sum(distribution.values())
        is_one = total < 1 + rounding and (words.closed or total > 1 - rounding)
        _require(is_one, f"after '{context}', the probabilities add up to {total:.6g}")


@_check
def next_words_agrees_with_score(model: LanguageModel, sentences: Sequence[str]) -> None:
    is_open = _listed(model).scores_unlisted  # Then `<unk>` stands for all the unlisted words.
    for context in _contexts(sentences):
        ranked = model.next_words(context, k=None)
        probs = [prob for _, prob in ranked]
        _require(probs == sorted(probs, reverse=True), "the words are not ranked")
        chosen = [pair for pair in ranked if pair[0] != "<unk>" or not is_open]
        chosen = chosen[:20] + chosen[20 :: 1 + len(chosen) // 500]
        scores = _alone(model, [context if w == "</s>" else f"{context} {w}" for w, _ in chosen])
        with np.errstate(divide="ignore"):
            predicted = np.log10([prob for _, prob in chosen])
        scored = scores.word_log10[scores.offsets[:-1] + len(_split([context])[0])]
        _agree(model, predicted, scored, f"next_words('{context}')", "score")
    word, prob = next(pair for pair in ranked if pair[0] not in RESERVED)
    completions = dict(predict(model, context, None, prefix=word))
    _agree(model, completions[word], prob, "predict", "next_words")


@_check
def generation_follows_the_seed(model: LanguageModel, sentences: Sequence[str]) -> None:
    _listed(model)
    prompt = " ".join(_split(sentences)[0][:1])
    first, again = (generate(model, 3, prompt=prompt, seed=1, max_words=3) for _ in range(2))
    _require(first == again, "one seed gave two results")
    for words in _split(first):
        _require(len(words) <= 4, "max_words is passed")
        _require(not set(RESERVED) & set(words[1:]), "a marker or <unk> was drawn")


@_check
def a_mixture_with_itself_is_itself(model: LanguageModel, sentences: Sequence[str]) -> None:
    if not model.normalised:
        raise SkipTest("its scores are not probabilities")
    mixed, plain = (_alone(each, sentences) for each in (Mixture([model, model]), model))
    _agree(model, mixed.word_log10, plain.word_log10, "the mixture", "the model")


def _made_up(model: LanguageModel) -> list[str]:
    listed = islice(vocabulary_of(model), 50)
    words = [word for word in listed if word not in RESERVED] or _WORDS.split()
    random = np.random.default_rng(0)
    return [" ".join(random.choice(words, size)) for size in (6, 1, 3, 12)]


def _with_odd_ones(sentences: Sequence[str]) -> list[str]:
    return [*sentences, "", f"{_UNKNOWN} <unk> {sentences[0]}"]


def _contexts(sentences: Sequence[str]) -> list[str]:
    words = _split(sentences)[0]
    return ["", _UNKNOWN, " ".join(words[:1]), " ".join(words[:4])]


def _split(sentences: Sequence[str]) -> list[list[str]]:
    return Batch.from_sentences(sentences).word_lists()


def _alone(model: LanguageModel, sentences: Sequence[str]) -> Scores:
    return model.score_batch(Batch.from_sentences(sentences))


def _listed(model: LanguageModel) -> Vocabulary:
    if not (words := vocabulary_of(model)).has_list or not model.normalised:
        raise SkipTest("it has no vocabulary" if model.normalised else "it gives no probabilities")
    return words


def _agree(model: LanguageModel, first: ArrayLike, second: ArrayLike, one: str, other: str) -> None:
    first, second = np.atleast_1d(first), np.atleast_1d(second)
    _require(first.shape == second.shape, f"{one} and {other} give unequally many scores")
    is_half = model.info().get("precision") in ("bfloat16", "float16")
    rounding = _HALF_ROUNDING if is_half else _ROUNDING
    for at in np.flatnonzero(~np.isclose(first, second, rtol=1e-6, atol=rounding))[:1]:
        raise AssertionError(f"{one} gives {first[at]:.6g}, and {other} {second[at]:.6g}")


def _require(condition: object, otherwise: str) -> None:
    if not condition:
        raise AssertionError(otherwise)
