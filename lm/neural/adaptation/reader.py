"""Reading a text in order with a network, its adapting copy and its caches.

In the neural cache (Grave, Joulin and Usunier, 2017), a word is likely if it followed recent hidden
vectors that are like the present one. They are compared by their cosine, so that one sharpness
suits networks of any size.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from lm.core.adaptation.options import Adaptation
from lm.core.adaptation.readers import CacheScores
from lm.core.scores import scores_for
from lm.neural.adaptation.dynamic import DynamicNetwork
from lm.neural.batches import Rows
from lm.neural.device import sent
from lm.neural.predictions import State
from lm.neural.predictor import Predictor
from lm.runtime.allocator import keeping_freed_memory
from lm.runtime.kernels import Bools, Int32s, Int64s
from lm.text.batch import Batch

_TOKENS_AT_ONCE = 256

_WINDOW_TOKENS, _PADDED_TOKENS = 512, 2048


class NeuralCaches:
    """Several caches that share one memory."""

    def __init__(self, caches: Sequence[Adaptation]) -> None:
        self._caches, self._keys, self._words = caches, torch.empty(0), torch.empty(0)

    def read(self, hidden: Tensor, targets: Tensor) -> Tensor:
        """Each cache's probability of each target, from those before it. NaN while it is empty."""
        if not self._caches:
            return torch.empty(0, len(targets))
        keys = functional.normalize(hidden.float(), dim=1)
        targets = sent(targets, keys.device)
        if not len(self._words):
            self._keys, self._words = keys[:0], targets[:0]
        parts = zip(keys.split(_TOKENS_AT_ONCE), targets.split(_TOKENS_AT_ONCE), strict=True)
        return torch.cat([self._read(*part) for part in parts], dim=1).cpu()

    def _read(self, queries: Tensor, targets: Tensor) -> Tensor:
        keys, words = torch.cat([self._keys, queries]), torch.cat([self._words, targets])
        places = torch.arange(len(keys), device=keys.device)
        ages = places[len(self._words) :, None] - places  # (queries, keys)
        cosines, is_target, probs = queries @ keys.T, (words == targets[:, None]).float(), []
        for cache in self._caches:
            first = max(0, len(self._words) - int(cache.span))
            is_out = (ages[:, first:] < 1) | (ages[:, first:] > cache.span)
            logits = (cache.sharpness * cosines[:, first:]).masked_fill_(is_out, -torch.inf)
            probs.append((logits.softmax(1) * is_target[:, first:]).sum(1))
        kept = int(max(cache.span for cache in self._caches))
        self._keys, self._words = keys[-kept:], words[-kept:]
        return torch.stack(probs)


class NeuralReader:
    def __init__(
        self,
        predictor: Predictor,
        encode: Callable[[Batch], tuple[Int32s, Bools]],
        options: Adaptation,
        caches: Sequence[Adaptation],
    ) -> None:
        self._predictor, self._encode, self._count = predictor, encode, len(caches)
        self._caches, self._dynamic = NeuralCaches(caches), None
        if "dynamic" in options.methods:
            with torch.inference_mode(False):
                self._dynamic = DynamicNetwork(predictor, options)
        self._state: State = ()

    def read(self, batch: Batch) -> CacheScores:
        stream, oov = self._encode(batch)
        scores = scores_for(batch, np.zeros(len(oov)), oov)
        result, done = CacheScores(scores, np.empty((self._count, len(oov)))), 0
        with torch.inference_mode(False), torch.no_grad(), keeping_freed_memory():
            for targets, ln, hidden in self._plainly(stream, scores.offsets):
                if self._dynamic:
                    ln, hidden = self._dynamic.read(targets, ln)
                places = slice(done, done := done + len(targets))
                scores.word_log10[places] = ln.numpy() / math.log(10)
                result.cached[:, places] = self._caches.read(hidden, targets).numpy()
        return result

    def _plainly(self, stream: Int32s, offsets: Int64s) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        """Piece by piece, in the text's order: the ids, their ln P, and the hidden vectors."""
        is_by_sentence = self._predictor.settings.context == "sentence"
        for rows in _in_order(offsets if is_by_sentence else np.unique(offsets[[0, -1]])):
            self._state = () if is_by_sentence else self._state
            for window in rows.windows(_WINDOW_TOKENS):
                inputs, targets, real = window.tensors(stream)
                read, self._state = self._predictor.read(inputs, self._state)
                read, targets = read.where(real), targets[real]
                yield targets, -self._predictor.losses(read, targets).cpu(), read.vectors


def _in_order(offsets: Int64s) -> Iterator[Rows]:
    """Neighbouring rows, with little padding. One that is longer than a window is alone."""
    lengths, first = np.diff(offsets), 0
    while first < len(lengths):
        longest = np.maximum.accumulate(lengths[first : first + _PADDED_TOKENS])
        padded = longest * np.arange(1, len(longest) + 1)
        fits = (padded <= _PADDED_TOKENS) & (longest <= _WINDOW_TOKENS)
        count = max(1, int(fits.sum()))
        yield Rows(offsets[first : first + count], lengths[first : first + count])
        first += count
