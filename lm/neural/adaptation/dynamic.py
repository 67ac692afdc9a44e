"""Dynamic evaluation (Krause, Kahembwe, Murray and Renals, 2018).

A copy of the network scores a short segment, and then takes a gradient step on it, scaled by each
weight's gradients so far. It reads a few earlier segments again first, so that the gradient reaches
back into them.

Too high a rate makes the copy diverge. So the unadapted (plain) network keeps a small share of the
probability, and a copy that scores worse than it is reset, with a lower rate.
"""

import copy
import logging
import math
from collections import deque

import numpy as np
import torch
from torch import Tensor

from lm.core.adaptation.options import Adaptation
from lm.neural.batches import Rows
from lm.neural.dropout import set_strength
from lm.neural.predictions import State
from lm.neural.predictor import Predictor
from lm.neural.torch_state import keeping_environment
from lm.runtime.kernels import Int32s
from lm.text.vocabulary import EOS

_SEGMENT = 20
_REREAD_SEGMENTS = 4
_POINTER_RATE = 0.4  # Of the rate. The pointer is the first part to diverge.
_EPSILON = 1e-3  # A weight whose gradients have been smaller takes smaller steps.
_STEPS_PER_DECAY = 8
_PLAIN_SHARE = 0.01
_LEAST_ALLOWANCE, _MOST_ALLOWANCE = 40.0, 150.0  # In nats.
_SLOWING = 3

log = logging.getLogger(__name__)


def has_fallen_behind(lead: float, best_lead: float) -> bool:
    """From the copy's lead over the plain network, in nats. Even a good copy loses ground at each
    change of topic, so it may give back what it has gained, within limits.
    """
    return best_lead - lead > min(max(best_lead, _LEAST_ALLOWANCE), _MOST_ALLOWANCE)


class DynamicNetwork:
    @keeping_environment()
    def __init__(self, predictor: Predictor, options: Adaptation) -> None:
        self._original, self._options = list(predictor.parameters()), options
        # cuDNN has gradients only in training mode, so that is used, with no dropout.
        self._network = copy.deepcopy(predictor).to(predictor.device).requires_grad_().train()
        set_strength(self._network, 0)
        self._weights, self._rate = list(self._network.parameters()), options.rate
        self._reset()
        # The segment that is not yet whole: the id before it, its ids, and their plain scores.
        self._stream, self._plain = np.array([EOS], np.int32), torch.empty(0)

    def _reset(self) -> None:
        self._decay_to_original(1)
        pointer = set(self._network.pointer.parameters()) if self._network.pointer else set()
        others = {"params": [w for w in self._weights if w not in pointer], "lr": self._rate}
        pointing = [w for w in self._weights if w in pointer]
        groups = [others, {"params": pointing, "lr": self._rate * _POINTER_RATE}]
        self._optimiser = torch.optim.Adam(groups, betas=(0.0, 0.999), eps=_EPSILON, fused=True)
        self._steps, self._lead, self._best_lead = 0, 0.0, 0.0
        self._forget_context()

    def _forget_context(self) -> None:
        # The inputs of the latest segments, and the state before each of them and after the last.
        self._inputs: deque[Tensor] = deque(maxlen=_REREAD_SEGMENTS)
        self._states: deque[State] = deque([()], maxlen=_REREAD_SEGMENTS + 1)

    def read(self, targets: Tensor, plain: Tensor) -> tuple[Tensor, Tensor]:
        """From the next ids and the plain network's ln P: the adapted ln P, and hidden vectors.

        Segments lie at fixed places in the text, however that is cut into calls.
        """
        stream: Int32s = np.append(self._stream, targets.numpy().astype(np.int32))
        scored, plain = len(self._plain), torch.cat([self._plain, plain])
        is_by_sentence, start, segments = self._network.settings.context == "sentence", 0, []
        while start < len(plain):
            ids = stream[start + 1 :][:_SEGMENT]
            ends = np.flatnonzero((ids == EOS) & is_by_sentence)
            size = int(ends[0]) + 1 if len(ends) else len(ids)
            is_whole = len(ends) > 0 or size == _SEGMENT
            inputs, wanted, _ = Rows.one(start, size).tensors(stream)
            segments.append(self._segment(inputs, wanted, plain[start : start + size], is_whole))
            if len(ends):
                self._forget_context()
            if not is_whole:
                break
            start += size
        self._stream, self._plain = stream[start:], plain[start:]
        ln, hidden = (torch.cat(parts)[scored:] for parts in zip(*segments, strict=True))
        return ln, hidden

    def _segment(
        self, inputs: Tensor, targets: Tensor, plain: Tensor, learns: bool
    ) -> tuple[Tensor, Tensor]:
        with torch.set_grad_enabled(learns):
            read, state = self._network.read(torch.cat([*self._inputs, inputs], 1), self._states[0])
            read = read.take(torch.arange(len(read.vectors))[-len(plain) :])
            losses = self._network.losses(read, targets[0])
            total = losses.sum() / _SEGMENT
        adapted = losses.detach().cpu().neg().nan_to_num(-torch.inf, neginf=-torch.inf)
        ln = torch.logaddexp(adapted + math.log1p(-_PLAIN_SHARE), plain + math.log(_PLAIN_SHARE))
        if learns:
            self._inputs.append(inputs)
            self._states.append(tuple(part.detach() for part in state))
            self._lead += (adapted - plain).sum().item()
            self._best_lead = max(self._best_lead, self._lead)
            if has_fallen_behind(self._lead, self._best_lead):
                self._rate /= _SLOWING
                log.info(
                    "  dynamic evaluation fell behind; starting again at rate %.2g", self._rate
                )
                self._reset()
            else:
                self._learn(total)
        return ln, read.vectors.detach().nan_to_num()

    def _learn(self, loss: Tensor) -> None:
        self._optimiser.zero_grad(set_to_none=False)
        loss.backward()
        self._optimiser.step()
        self._steps += 1
        if self._steps % _STEPS_PER_DECAY == 0:
            self._decay_to_original(1 - (1 - self._options.decay) ** _STEPS_PER_DECAY)

    @torch.no_grad()
    def _decay_to_original(self, share: float) -> None:
        for weight, original in zip(self._weights, self._original, strict=True):
            weight.lerp_(original, share) if share < 1 else weight.copy_(original)
