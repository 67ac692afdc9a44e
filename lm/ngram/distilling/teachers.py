"""A model's whole distribution of the next word, for many texts that are read side by side."""

from collections.abc import Callable

import numpy as np

from lm.core.mixture import Mixture
from lm.core.model import LanguageModel
from lm.core.user_models import vocabulary_of
from lm.runtime.kernels import Float32s, Int32s
from lm.text.vocabulary import BOS, UNK, Candidates

Teacher = Callable[[Int32s], Float32s]
"""Reads an id in each lane, and gives every id's probability there. `<s>` starts a sentence."""

_LONGEST_HISTORY = 100


def teacher_of(model: LanguageModel, lanes: int) -> Teacher:
    if isinstance(model, Mixture):
        return _mixed(model, lanes)
    return _network(model, lanes) if hasattr(model, "predictor") else _one_by_one(model, lanes)


def _network(model: LanguageModel, lanes: int) -> Teacher:
    network = model.torch_module()
    state = np.zeros((lanes, network.state_size), np.float32)

    def step(ids: Int32s) -> Float32s:
        nonlocal state
        if model.context == "sentence":
            state[ids == BOS] = 0
        probs, state = network.step(ids, state)
        return probs

    return step


def _one_by_one(model: LanguageModel, lanes: int) -> Teacher:
    vocabulary, histories = vocabulary_of(model), [list[str]() for _ in range(lanes)]
    predictable = Candidates(vocabulary, np.flatnonzero(vocabulary.predictable))

    def step(ids: Int32s) -> Float32s:
        log10 = np.full((lanes, vocabulary.id_count), -np.inf, np.float32)
        for row, history, word in zip(log10, histories, ids.tolist(), strict=True):
            history[:] = (
                [] if word == BOS else [*history[-_LONGEST_HISTORY:], vocabulary.words[word]]
            )
            row[predictable.ids] = model.next_log10(history, predictable)
        return np.exp(log10 * np.float32(np.log(10)))

    return step


def _mixed(mixture: Mixture, lanes: int) -> Teacher:
    """As in `Mixture`, a model shares its `<unk>` among the words that it lacks."""
    parts = []
    for model, weight in zip(mixture.models, mixture.weights, strict=True):
        own_ids = vocabulary_of(model).find_or_unk(mixture.vocabulary.spans)
        shares = weight / np.where(own_ids == UNK, np.count_nonzero(own_ids == UNK), 1)
        parts.append((teacher_of(model, lanes), own_ids, shares.astype(np.float32)))

    def step(ids: Int32s) -> Float32s:
        return np.sum([read(own[ids]).take(own, axis=1) * shares for read, own, shares in parts], 0)

    return step
