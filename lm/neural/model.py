"""A trained network as a `LanguageModel`."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lm.kernels import Float64s, Int32s
from lm.model import LanguageModel, Scores, scores_for
from lm.neural.batches import scoring_batches
from lm.neural.device import choose_device
from lm.neural.predictor import Predictor
from lm.neural.settings import LstmSettings
from lm.storage import Stored, require
from lm.text.batch import Batch
from lm.text.vocabulary import Tokens, Vocabulary

_BATCH_TOKENS = 4096
_MAX_LOGITS = 1 << 21  # Held at once, which bounds memory for a large vocabulary.


class NeuralModel(LanguageModel):
    def __init__(
        self, vocabulary: Vocabulary, settings: LstmSettings, predictor: Predictor
    ) -> None:
        self.kind = settings.kind
        self.vocabulary = vocabulary
        self._settings = settings
        self._predictor = predictor.eval()

    def info(self) -> dict[str, Any]:
        parameters = sum(tensor.numel() for tensor in self._predictor.parameters())
        shape = self._settings.model_dump(include={"size", "layers"})
        return super().info() | shape | {"parameters": parameters}

    def _score(self, batch: Batch) -> Scores:
        tokens, oov = self.vocabulary.encode(batch)
        return scores_for(batch, self._score_tokens(tokens)[tokens.predicted], oov)

    @torch.inference_mode()
    def _score_tokens(self, tokens: Tokens) -> Float64s:
        log10 = np.zeros(len(tokens.ids))
        at_once = max(64, _MAX_LOGITS // self.vocabulary.id_count)
        for rows in scoring_batches(tokens, _BATCH_TOKENS):
            positions, real = rows.positions()
            for window, hidden in self._read(tokens.ids[positions]):
                targets = positions[:, window][real[:, window]] + 1
                blocks = zip(
                    hidden[torch.as_tensor(real[:, window], device=hidden.device)].split(at_once),
                    self._tensor(tokens.ids[targets]).split(at_once),
                    strict=True,
                )
                losses = torch.cat([self._predictor.losses(*block) for block in blocks])
                log10[targets] = losses.cpu().numpy() / -math.log(10)
        return log10

    @torch.inference_mode()
    def _next_log10(self, context: Batch) -> Float64s:
        tokens, _ = self.vocabulary.encode(context)
        for _, hidden in self._read(tokens.ids[None, :-1]):
            last = hidden[0, -1]
        ln: Float64s = self._predictor.logits(last).cpu().double().log_softmax(-1).numpy()
        return ln / math.log(10)

    def _read(self, ids: Int32s) -> Iterator[tuple[slice, Tensor]]:
        """Run over (batch, time) ids a window at a time, so that any length fits in memory."""
        state = None
        for start in range(0, ids.shape[1], _BATCH_TOKENS):
            window = slice(start, start + _BATCH_TOKENS)
            hidden, state = self._predictor(self._tensor(ids[:, window]), state)
            yield window, hidden

    def _tensor(self, ids: Int32s) -> Tensor:
        return torch.as_tensor(ids, dtype=torch.long, device=self._predictor.output_bias.device)

    def _store(self) -> Stored:
        vocabulary = self.vocabulary.store()
        header = {"kind": self.kind, "settings": self._settings.model_dump(exclude_none=True)}
        tensors = self._predictor.state_dict().items()
        weights = {f"weights/{name}": tensor.cpu().numpy() for name, tensor in tensors}
        return Stored(header | vocabulary.header, vocabulary.arrays | weights)

    @classmethod
    def restore(cls, stored: Stored, device: str) -> "NeuralModel":
        vocabulary = Vocabulary.restore(stored)
        settings = LstmSettings.model_validate(stored.header["settings"])
        with torch.random.fork_rng(devices=[]):  # Loading must not use up the caller's numbers.
            predictor = Predictor(vocabulary.id_count, settings)
        weights = {name: torch.from_numpy(a) for name, a in stored.under("weights/").items()}
        expected = {name: tensor.shape for name, tensor in predictor.state_dict().items()}
        require(expected == {name: w.shape for name, w in weights.items()}, "a weight is malformed")
        require(all(w.isfinite().all() for w in weights.values()), "a weight is not finite")
        predictor.load_state_dict(weights)
        return cls(vocabulary, settings, predictor.to(choose_device(device)))
