"""One step of training, and everything that a step changes."""

import copy
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel

from lm.io.native_file import Stored
from lm.neural.batches import Rows
from lm.neural.device import mixed_precision
from lm.neural.dropout import set_strength
from lm.neural.outputs.full import CandidateSampler
from lm.neural.outputs.softmax import Selection
from lm.neural.predictions import State
from lm.neural.predictor import Predictor
from lm.neural.torch_state import keeping_environment, seeded
from lm.neural.training import torchrun
from lm.neural.training.affixes import STEPS_PER_UPDATE, shared_affixes
from lm.neural.training.batching import TokenFile
from lm.neural.training.cuda_graphs import Graphed, LateReader, Tensors
from lm.neural.training.schedule import Plan, batch_tokens, weight_decay

_STEPS_PER_AVERAGE = 8
_NGRAM_DECAY = 7  # Times the usual. Rows that last for an epoch would memorise the text.


class Learner:
    """A step has one batch in each lane, and each process runs `accumulate` of the lanes.

    With `words`, the spelling of each id, those that have an affix in common share their updates.
    """

    @keeping_environment()
    def __init__(
        self, predictor: Predictor, text: TokenFile, seed: int, words: Sequence[str] = ()
    ) -> None:
        self._predictor, self._text, self._seed = predictor.train(), text, seed
        self._options = options = predictor.settings.train
        # Moving it, even to where it is, gives cuDNN its one block of weights again.
        self.average = copy.deepcopy(predictor).to(predictor.device).requires_grad_(False).eval()
        """The weights to evaluate and keep."""
        self._weights = list(predictor.parameters())
        table = predictor.ngrams.table if predictor.ngrams else None
        groups: list[dict[str, Any]] = [
            {"params": [w for w in self._weights if w.ndim > 1 and w is not table]},
            {"params": [w for w in self._weights if w.ndim == 1], "weight_decay": 0.0},
            {"params": [w for w in self._weights if w is table]},
        ]
        self.batch_tokens = batch_tokens(options, sum(weight.numel() for weight in self._weights))
        self.lanes = options.accumulate * torchrun.count()
        decay = weight_decay(options, len(text) / (self.batch_tokens * self.lanes))
        self._optimiser = torch.optim.AdamW(groups, weight_decay=decay, fused=True)
        self._shared = DistributedDataParallel(predictor) if torchrun.count() > 1 else None
        first = torchrun.rank() * options.accumulate
        self._states: dict[int, State] = dict.fromkeys(range(first, first + options.accumulate), ())
        sampled = options.samples and options.samples < len(text.counts)
        self._sampler = CandidateSampler(text.counts, options.samples or 0) if sampled else None
        self._affixes = shared_affixes(predictor, words) if words else []
        model, device = self._shared or predictor, predictor.device
        self._backward: Callable[..., Tensors] = partial(
            _backward, model, device, options.precision
        )
        if can_capture(model):
            self._backward = Graphed(self._backward, device)
        self._read = LateReader() if device.type == "cuda" else Tensor.item

    def step(self, batches: list[Rows], plan: Plan) -> float:
        """Return this process's share of the mean loss. On CUDA, it is that of the step before."""
        self._optimiser.zero_grad(set_to_none=False)
        tokens, shares = sum(rows.tokens for rows in batches), []
        for lane in self._states:
            more_to_come = self._shared is not None and lane + 1 in self._states
            with self._shared.no_sync() if self._shared and more_to_come else nullcontext():
                shares.append(self._learn(batches[lane], lane, plan, tokens))

        self._clip()
        matrices, _, ngrams = groups = self._optimiser.param_groups
        for group in groups:
            group["lr"] = plan.learning_rate
        ngrams["weight_decay"] = matrices["weight_decay"] * (1 + _NGRAM_DECAY * plan.dropout)
        self._optimiser.step()
        self._update_affixes(plan)
        self._update_average(plan.step)
        return self._read(sum(shares[1:], shares[0]))

    def _learn(self, rows: Rows, lane: int, plan: Plan, tokens: int) -> Tensor:
        state = self._states[lane] if rows.continues else ()
        batch, numbers = rows.tensors(self._text.ids), torch.tensor([plan.dropout, tokens])
        # Dropout depends on nothing else, so it is the same after a resume and in any process.
        seed = int(np.random.SeedSequence([self._seed, plan.step, lane]).generate_state(1)[0])
        with seeded(seed, self._predictor.device):
            share, *parts = self._backward(batch, state, self._select(batch[1], plan), [numbers])
        self._states[lane] = tuple(parts)
        return share

    def _select(self, targets: Tensor, plan: Plan) -> Selection:
        if self._sampler and plan.may_sample:
            return self._sampler.draw()
        if isinstance(self._backward, Graphed):
            return self._predictor.words.select(targets.flatten(), padded=True)
        return ()

    def _clip(self) -> None:
        """On a CPU, `clip_grad_norm_` takes several times as long to find the norm."""
        if self._predictor.device.type != "cpu":
            nn.utils.clip_grad_norm_(self._weights, self._options.max_grad_norm)
            return
        gradients = [w.grad.flatten() for w in self._weights if w.grad is not None]
        norm = torch.stack([gradient.dot(gradient) for gradient in gradients]).sum().sqrt()
        if norm > self._options.max_grad_norm:
            nn.utils.clip_grads_with_norm_(self._weights, self._options.max_grad_norm, norm)

    def _update_affixes(self, plan: Plan) -> None:
        number, steps_since = divmod(plan.step, STEPS_PER_UPDATE)
        for affixes in () if steps_since else self._affixes:
            # A band of an adaptive softmax may not have had a gradient yet.
            if moments := self._optimiser.state.get(affixes.vectors):
                rate = plan.learning_rate * self._predictor.settings.affix_rate
                affixes.update(moments["exp_avg"], rate, number)

    @torch.no_grad()
    def _update_average(self, step: int) -> None:
        """A running mean whose memory grows with the run."""
        span = self._options.averaging * step / 2
        stride = _STEPS_PER_AVERAGE if span > _STEPS_PER_AVERAGE else 1
        if step % stride == 0:
            for mean, weight in zip(self.average.parameters(), self._weights, strict=True):
                mean.lerp_(weight, stride / max(stride, span))

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Everything that `restore` needs. Every process must call this."""
        tensors = {f"weights/{name}": w for name, w in self._predictor.state_dict().items()}
        tensors |= {f"average/{name}": w for name, w in self.average.state_dict().items()}
        for index, moments in self._optimiser.state_dict()["state"].items():
            tensors |= {f"optimiser/{index}/{name}": value for name, value in moments.items()}
        tensors |= {f"affixes/{i}": each.mean_squares for i, each in enumerate(self._affixes)}
        lane_states = {
            f"state/{lane}/{index}": part.cpu()
            for lane, state in self._states.items()
            for index, part in enumerate(state)
        }
        for states in torchrun.from_all(lane_states):
            tensors |= states
        return {name: tensor.cpu().numpy() for name, tensor in tensors.items()}

    def restore(self, stored: Stored) -> None:
        def under(prefix: str) -> dict[str, Tensor]:
            return {name: torch.tensor(array) for name, array in stored.under(prefix).items()}

        self._predictor.load_state_dict(under("weights/"))
        self.average.load_state_dict(under("average/"))
        moments: dict[int, dict[str, Tensor]] = defaultdict(dict)
        for key, value in under("optimiser/").items():
            index, name = key.split("/")
            moments[int(index)][name] = value.reshape(()) if name == "step" else value
        self._optimiser.load_state_dict(self._optimiser.state_dict() | {"state": moments})
        for i, affixes in enumerate(self._affixes):
            affixes.mean_squares.copy_(under("affixes/")[str(i)])
        for lane in self._states:
            parts, device = under(f"state/{lane}/"), self._predictor.device
            self._states[lane] = tuple(parts[str(i)].to(device) for i in range(len(parts)))


def can_capture(model: nn.Module) -> bool:
    """A pretrained network may wait for the GPU, and a distributed one waits for the others."""
    return isinstance(model, Predictor) and model.device.type == "cuda"


def _backward(
    model: nn.Module,
    device: torch.device,
    precision: str,
    batch: Tensors,
    state: Tensors,
    selection: Selection,
    numbers: Tensors,
) -> Tensors:
    """Add a batch's gradient. Return its share of the step's mean loss, and then the new state.

    Whatever changes from step to step comes as a tensor, so that a CUDA graph can hold this.
    """
    dropout, tokens = numbers[0].tolist() if numbers[0].is_cpu else numbers[0]
    set_strength(model, dropout)
    with mixed_precision(device, precision):
        losses, state = model(*batch, tuple(state), selection)
    share = losses.sum() / tokens
    (share * torchrun.count()).backward()  # The processes' gradients are averaged.
    return [part.detach().float() for part in (share, *state)]
