"""A causal model's output layer, a slice of the vocabulary at a time, to keep memory small."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from lm.runtime.workspace import slices

_SLICE = 2048  # Tokens. A float32 sum over far more would lose the smallest probabilities.


class Head:
    """Takes hidden states to logits. With no `layer`, they are the logits already."""

    def __init__(self, layer: Any, config: Any) -> None:
        self._layer = layer
        self._cap = getattr(config, "final_logit_softcapping", None)
        self._scale = getattr(config, "logit_scale", None) or 1
        self._scale /= getattr(config, "logits_scaling", None) or 1
        self._centre: Tensor | None = None

    def logit_slices(self, hidden: Tensor) -> Iterator[tuple[slice, Tensor]]:
        """Up to a shift that is the same for a whole row."""
        if self._layer is None:
            for rows in slices(hidden.shape[1], _SLICE):
                yield rows, hidden[:, rows].to(torch.float32, copy=True)
            return
        weight, bias = self._layer.weight, self._layer.bias
        # GPT-2's logits lie near -100, where bfloat16 steps by 0.5. Centred, they lie near 0.
        is_centred = torch.is_autocast_enabled(hidden.device.type) and not self._cap
        if is_centred and self._centre is None:
            self._centre = weight.mean(0, dtype=torch.float32).detach()
        for rows in slices(len(weight), _SLICE):
            vectors = weight[rows] - self._centre if is_centred else weight[rows]
            biases = None if bias is None else bias[rows]
            logits = functional.linear(hidden, vectors, biases).float()
            logits = logits if self._scale == 1 else logits * self._scale
            yield rows, torch.tanh(logits / self._cap) * self._cap if self._cap else logits

    def log_probs(self, hidden: Tensor) -> Tensor:
        return torch.cat([logits for _, logits in self.logit_slices(hidden)], 1).log_softmax(1)

    def chosen(
        self, hidden: Tensor, places: Tensor, targets: Tensor, groups: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Ln P of each target after `hidden[place]`; and after every state, of each group.

        `groups` has a column of ones and zeros for each, and a last one that is all ones.
        """
        picked, masses = torch.zeros(len(targets), device=hidden.device), []
        for rows, logits in self.logit_slices(hidden):
            inside = (targets >= rows.start) & (targets < rows.stop)
            # Indexing by that mask would wait for a GPU.
            columns = (targets - rows.start).clamp(0, logits.shape[1] - 1)
            picked = torch.where(inside, logits[places, columns], picked)
            highest = logits.amax(1, keepdim=True).clamp_(min=-1e30)
            # Far below the highest, exp gives denormal numbers, which are slow.
            ratios = logits.sub_(highest).clamp_(min=-80).exp_()
            with torch.autocast(hidden.device.type, enabled=False):
                masses.append((ratios @ groups[rows]).log_() + highest)
        ln = torch.stack(masses).logsumexp(0)
        return picked - ln[places, -1], ln[:, :-1] - ln[:, -1:]
