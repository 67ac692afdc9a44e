"""The neural cache (Grave, Joulin and Usunier, 2017).

A word is likely if it followed recent hidden vectors that are like the present one. They are
compared by their cosine, so that one sharpness suits networks of any size.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from lm.core.adaptation.options import Adaptation

_TOKENS_AT_ONCE = 256


class NeuralCaches:
    """Several caches that share one memory."""

    def __init__(self, caches: Sequence[Adaptation]) -> None:
        self._caches, self._keys, self._words = caches, torch.empty(0), torch.empty(0)

    def read(self, hidden: Tensor, targets: Tensor) -> Tensor:
        """Each cache's probability of each target, from those before it. NaN while it is empty."""
        if not self._caches:
            return torch.empty(0, len(targets))
        keys = functional.normalize(hidden.float().cpu(), dim=1)
        parts = zip(keys.split(_TOKENS_AT_ONCE), targets.split(_TOKENS_AT_ONCE), strict=True)
        return torch.cat([self._read(*part) for part in parts], dim=1)

    def _read(self, queries: Tensor, targets: Tensor) -> Tensor:
        keys, words = torch.cat([self._keys, queries]), torch.cat([self._words.long(), targets])
        places = torch.arange(len(keys))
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
