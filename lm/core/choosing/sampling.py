"""Drawing a word at random from a model's distribution."""

import math
from typing import Any

import numpy as np

from lm.core.choosing.ranking import highest
from lm.errors import LMError, check_whole
from lm.runtime.kernels import Float64s
from lm.text.vocabulary import BOS, EOS, UNK


class Sampler:
    def __init__(
        self,
        seed: int | None,
        temperature: float = 1.0,
        top_k: int | None = None,
        *,
        draws_unk: bool = False,
    ) -> None:
        check_whole("seed", seed, 0)
        if not 0 <= temperature < math.inf:
            raise LMError(f"the temperature must be 0 or more; got {temperature}")
        check_whole("top_k", top_k)
        self.random = np.random.default_rng(seed)
        self.top_k = top_k if temperature else 1
        self.power = 1 / max(temperature, 1e-100)
        self.barred = [BOS] if draws_unk else [UNK, BOS]
        self.kept: dict[object, Any] = {}
        """A cache for each model, of what it has computed for these settings."""

    def word(self, log10: Float64s) -> int:
        """An id, given the score of each. It is that of `</s>` if nothing at all can follow."""
        log10[self.barred] = -np.inf
        ids = np.arange(len(log10)) if self.top_k is None else highest(log10, self.top_k)
        if (best := log10[ids].max()) == -np.inf:
            return EOS
        return int(ids[self.index(self.weights(log10[ids] - best).cumsum())])

    def weights(self, log10: Float64s) -> Float64s:
        return np.exp(log10 * (math.log(10) * self.power))

    def index(self, running_sums: Float64s) -> int:
        """A position, in proportion to what it adds to the sum."""
        return int(running_sums.searchsorted((1 - self.random.random()) * running_sums[-1]))
