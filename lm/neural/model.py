"""A trained network as a `LanguageModel`."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lm.core.adaptation.options import Adaptation
from lm.core.adaptation.readers import Reader
from lm.core.context import BatchInContext, Context
from lm.core.model import LanguageModel
from lm.core.model_kinds import settings_class
from lm.core.scores import Scorer, Scores, Steps, scores_for
from lm.io.native_file import Stored, require
from lm.neural.adaptation.reader import NeuralReader
from lm.neural.batches import Rows, group_by_length
from lm.neural.device import choose_device
from lm.neural.networks import ngram_vectors
from lm.neural.outputs.softmax import Selection
from lm.neural.outputs.word_groups import WordGroups
from lm.neural.plain import PlainNetwork
from lm.neural.predictions import Predictions, State
from lm.neural.predictor import Predictor
from lm.neural.prefix_tree import Tree, group_by_prefix
from lm.neural.settings import FeedforwardSettings, NeuralSettings
from lm.neural.torch_state import torch_lock
from lm.runtime.kernels import Bools, Float64s, Int32s
from lm.text.batch import Batch
from lm.text.spans import Spans
from lm.text.vocabulary import BOS, EOS, Candidates, Vocabulary

_BATCH_TOKENS = 2048
_MOST_LOG_PROBS = 1 << 22
_MOST_WEIGHT = 1e9  # Far above any trained one. Larger ones can overflow into NaN.
_WINDOW_TOKENS = 512  # Read at once from one row, so that any length fits in memory.

_FORMAT_1_NAMES = {
    "embedding.weight": "words.vectors",
    "output_bias": "words.bias",
    "network.norm.weight": "norm.weight",
    "network.norm.bias": "norm.bias",
}


@dataclass(frozen=True)
class StepState:
    """A decoder's state. It is equal to another if both have read the same words."""

    digest: bytes
    next_word: Predictions = field(compare=False, repr=False)
    memory: State = field(compare=False, repr=False)


class NeuralModel(LanguageModel):
    vocabulary: Vocabulary

    def __init__(self, vocabulary: Vocabulary, predictor: Predictor) -> None:
        self.kind, self.context = predictor.settings.kind, predictor.settings.context
        self.vocabulary = vocabulary
        self.predictor = predictor.eval()

    def info(self) -> dict[str, Any]:
        parameters = sum(tensor.numel() for tensor in self.predictor.parameters())
        keys = {"output", "size", "layers", "window", "copy_window"}
        shape = self.predictor.settings.model_dump(include=keys)
        return super().info() | shape | {"parameters": parameters}

    def score_batch(self, batch: Batch) -> Scores:
        stream, oov = self.encode(batch)
        scores = scores_for(batch, np.zeros(len(oov)), oov)
        unshared = []
        for rows in group_by_prefix(stream, scores.offsets):
            if tree := Tree.of(stream, rows):
                with torch.inference_mode():
                    losses = tree.losses(self.predictor, stream, _BATCH_TOKENS)
                scores.word_log10[tree.positions] = losses.numpy() / -math.log(10)
            else:
                unshared.append([rows.starts, rows.lengths])
        starts, lengths = np.concatenate([np.empty((2, 0), np.int64), *unshared], axis=1)
        for rows in group_by_length(starts, lengths, _BATCH_TOKENS):
            self._fill(scores.word_log10, stream, rows, ())
        return scores

    def document_scorer(self) -> Scorer:
        if self.context == "sentence":
            return self.score_batch
        state: State = ()

        def read_on(batch: Batch) -> Scores:
            nonlocal state
            stream, oov = self.encode(batch)
            scores = scores_for(batch, np.zeros(len(oov)), oov)
            state = self._fill(scores.word_log10, stream, Rows.one(0, len(oov)), state)
            return scores

        return read_on

    @torch.inference_mode()
    def score_in_context(self, batch: BatchInContext) -> Scores:
        stream, oov = self.encode(batch)
        scores, sharing = scores_for(batch, np.zeros(len(oov)), oov), defaultdict(list)
        for row, context in enumerate(batch.contexts):
            sharing[context].append(row)
        starts, lengths = scores.offsets[:-1], np.diff(scores.offsets)
        for context, chosen in sharing.items():
            state = self._state_after(context)
            for rows in group_by_length(starts[chosen], lengths[chosen], _BATCH_TOKENS):
                copies = tuple(part.repeat_interleave(len(rows.starts), 0) for part in state)
                self._fill(scores.word_log10, stream, rows, copies)
        return scores

    def _state_after(self, context: Context) -> State:
        stream, _ = self.encode(Batch.from_sentences(context))
        state: State = ()
        for window in Rows.one(0, len(stream) - 1).windows(_WINDOW_TOKENS):
            _, state = self.predictor.read(window.tensors(stream)[0], state)
        return state

    def adapting_reader(self, options: Adaptation, caches: Sequence[Adaptation]) -> Reader:
        return NeuralReader(self.predictor, self.encode, options, caches).read

    @torch.inference_mode()
    def _fill(self, log10: Float64s, stream: Int32s, rows: Rows, state: State) -> State:
        """Put the score of the id after each of the rows' positions at that position."""
        for window in rows.windows(_WINDOW_TOKENS):
            losses, state = self.predictor(*window.tensors(stream), state)
            positions, real = window.positions()
            log10[positions[real]] = losses.cpu().numpy() / -math.log(10)
        return state

    @torch.inference_mode()
    def next_log10(self, history: list[str], candidates: Candidates) -> Float64s:
        stream, _ = self.encode(Batch.of_words([history]))
        state: State = ()
        for window in Rows.one(0, len(stream) - 1).windows(_WINDOW_TOKENS):
            read, state = self.predictor.read(window.tensors(stream)[0], state)
        ln = self.predictor.log_probs(Predictions(*_row(read, len(read.vectors) - 1)))[0]
        return ln.cpu().double().numpy()[candidates.ids] / math.log(10)

    def masses(self, weights: Float64s) -> LanguageModel:
        return NetworkMasses(self.vocabulary, _Weighing(self.predictor, weights))

    def torch_module(self) -> PlainNetwork:
        return PlainNetwork(deepcopy(self.predictor))

    def start_state(self) -> Hashable:
        return self._start

    @cached_property
    @torch.inference_mode()
    def _start(self) -> StepState:
        return StepState(b"", *self.predictor.read(torch.tensor([[BOS]]), ()))

    def owns_states(self, states: Sequence[Any]) -> bool:
        return all(
            isinstance(state, StepState)
            and state.next_word.vectors.shape == self._start.next_word.vectors.shape
            and len(state.memory) == len(self._start.memory)
            for state in states
        )

    @torch.inference_mode()
    def advance(self, states: Sequence[StepState], words: Spans) -> Steps:
        ids, oov = self.vocabulary.encode_each(words)
        targets = torch.from_numpy(ids).long()
        losses = self.predictor.losses(Predictions.joined([s.next_word for s in states]), targets)
        inputs, following = targets.masked_fill(targets == EOS, BOS), list(states)
        alike = defaultdict(list)  # Attention's memory grows until it fills its window.
        for i, state in enumerate(states):
            alike[tuple(part.shape for part in state.memory)].append(i)
        for group in alike.values():
            joined = tuple(map(torch.cat, zip(*(states[i].memory for i in group), strict=True)))
            read, memory = self.predictor.read(inputs[group, None], joined)
            for row, i in enumerate(group):
                history = states[i].digest + ids[i].tobytes()
                digest = hashlib.blake2b(history, digest_size=16).digest()
                following[i] = StepState(digest, Predictions(*_row(read, row)), _row(memory, row))
        return Steps(np.asarray(losses.cpu(), float) / -math.log(10), oov, following)

    def encode(self, batch: Batch) -> tuple[Int32s, Bools]:
        """The batch as a stream of ids, and its OOV flags."""
        tokens, oov = self.vocabulary.encode(batch)
        return np.insert(tokens.ids[tokens.ids != BOS], 0, EOS), oov

    def to_stored(self) -> Stored:
        vocabulary, predictor = self.vocabulary.store(), self.predictor
        settings = predictor.settings.without_files().model_dump(exclude_none=True)
        weights = {f"weights/{name}": w.cpu().numpy() for name, w in predictor.state_dict().items()}
        return Stored(
            {"kind": self.kind, "settings": settings} | vocabulary.header,
            vocabulary.arrays | predictor.layout.arrays() | weights,
        )

    @classmethod
    def restore(cls, stored: Stored, device: str) -> "NeuralModel":
        vocabulary = Vocabulary.restore(stored)
        settings = settings_class(stored.header["kind"]).model_validate(stored.header["settings"])
        layout, arrays = WordGroups.restore(stored, vocabulary.id_count), stored.under("weights/")
        count = sum(array.size for array in arrays.values())
        require(_fewest_weights(settings, layout) <= count, "weights are missing")
        # Loading must not use up the caller's random numbers.
        with torch_lock, torch.random.fork_rng(devices=[]):
            predictor = Predictor(settings, layout)
        weights = {_FORMAT_1_NAMES.get(n, n): torch.from_numpy(a) for n, a in arrays.items()}
        expected = {name: tensor.shape for name, tensor in predictor.state_dict().items()}
        require(expected == {name: w.shape for name, w in weights.items()}, "a weight is malformed")
        require(all((w.abs() < _MOST_WEIGHT).all() for w in weights.values()), "a weight is absurd")
        predictor.load_state_dict(weights)
        return cls(vocabulary, predictor.to(choose_device(device)))


class _Weighing(Predictor):
    """It shares a predictor's weights. Its loss for any target is −ln Σ weight(w) · P(w | h)."""

    def __init__(self, predictor: Predictor, weights: Float64s) -> None:
        vars(self).update(vars(predictor))
        self.word_weights = torch.from_numpy(weights).float().to(predictor.device)

    def losses(self, read: Predictions, targets: Tensor, selection: Selection = ()) -> Tensor:
        rows = max(1, _MOST_LOG_PROBS // len(self.word_weights))
        blocks = map(Predictions, *(part.split(rows) for part in read))
        return -torch.cat(
            [self.log_probs(block).exp() @ self.word_weights for block in blocks]
        ).log()


class NetworkMasses(NeuralModel):
    """Its score for any word is log10 Σ weight(w) · P(w | history)."""

    @torch.inference_mode()
    def after(self, states: Sequence[StepState]) -> Float64s:
        read = Predictions.joined([state.next_word for state in states])
        return np.asarray(self.predictor.losses(read, torch.empty(0)).cpu(), float) / -math.log(10)


def _fewest_weights(settings: NeuralSettings, layout: WordGroups) -> int:
    """A floor, so that a header cannot make us allocate far more than the file holds."""
    size, width, layers = settings.size, settings.embedding_width, settings.layers
    words = int(layout.sizes[0] if settings.output == "adaptive" else len(layout.order))
    tables = width * words + ngram_vectors.WIDTH * settings.ngram_vectors
    if isinstance(settings, FeedforwardSettings):
        return tables + width * settings.window * size + (layers - 1) * size * size
    return tables + width * size + layers * size * size


def _row(tables: Sequence[torch.Tensor], row: int) -> tuple[torch.Tensor, ...]:
    return tuple(table[row : row + 1].clone() for table in tables)  # A view would keep them all.
