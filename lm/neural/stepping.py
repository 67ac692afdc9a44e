"""Running a network a word at a time, for a decoder."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from lm.neural.networks.state import State
from lm.neural.predictor import Predictor
from lm.runtime.kernels import Float64s, Int32s
from lm.text.vocabulary import BOS, EOS


@dataclass(frozen=True)
class Reading:
    """Equal to another if both have read the same words."""

    digest: bytes
    hidden: Tensor = field(compare=False, repr=False)
    """What predicts the next word."""
    memory: State = field(compare=False, repr=False)


@torch.inference_mode()
def start(predictor: Predictor) -> Reading:
    hidden, memory = predictor.read(torch.tensor([[BOS]]), ())
    return Reading(b"", hidden[0, 0], memory)


def is_alike(state: object, first: object) -> bool:
    """Whether both can be states of one network."""
    return (
        isinstance(state, Reading)
        and isinstance(first, Reading)
        and state.hidden.shape == first.hidden.shape
        and len(state.memory) == len(first.memory)
    )


@torch.inference_mode()
def step_all(
    predictor: Predictor, states: Sequence[Reading], words: Int32s
) -> tuple[Float64s, list[Reading]]:
    targets = torch.from_numpy(words).long()
    losses = predictor.words.losses(torch.stack([state.hidden for state in states]), targets)
    inputs, following = targets.masked_fill(targets == EOS, BOS), list(states)
    alike = defaultdict(list)  # A Transformer's memory grows until it fills the window.
    for i, state in enumerate(states):
        alike[tuple(part.shape for part in state.memory)].append(i)
    for group in alike.values():
        joined = tuple(map(torch.cat, zip(*(states[i].memory for i in group), strict=True)))
        hidden, memory = predictor.read(inputs[group, None], joined)
        for row, i in enumerate(group):
            digest = hashlib.blake2b(states[i].digest + words[i].tobytes(), digest_size=16).digest()
            own = tuple(
                part[row : row + 1].clone() for part in memory
            )  # A view would keep them all.
            following[i] = Reading(digest, hidden[row, 0].clone(), own)
    return np.asarray(losses.cpu(), float) / -math.log(10), following
