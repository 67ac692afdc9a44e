"""Fine-tuning a causal model with the trainer of our own networks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import IO, Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from lm.core.model import LanguageModel
from lm.core.scoring import with_normalizer
from lm.core.training import TrainingJob
from lm.neural.device import chosen_precision
from lm.neural.predictions import State
from lm.neural.settings import Choices
from lm.neural.training.loop import train_from
from lm.neural.training.token_file import TokenFile
from lm.pretrained.causal import CausalModel
from lm.pretrained.causal_network import CausalNetwork
from lm.pretrained.names import FINE_TUNED
from lm.pretrained.settings import PretrainedSettings
from lm.runtime.kernels import Int32s
from lm.runtime.workspace import slices
from lm.text.batch import Batch
from lm.text.normalizing.normalizer import Normalizer
from lm.text.reading import Text, read_sentences
from lm.text.vocabulary import EOS, RESERVED

_SHIFT = len(RESERVED)  # The trainer's stream keeps the first ids for its markers.


def fine_tune(base: LanguageModel, settings: PretrainedSettings, job: TrainingJob) -> LanguageModel:
    assert isinstance(base, CausalModel)

    def prepare(file: IO[bytes], _: Choices | None) -> _Start:
        id_count = _SHIFT + base.network.tokens.id_count
        text = TokenFile.of_ids(file, _ids(base, job.data.train), id_count)
        return _Start(text, _Predictor(base, settings), base, job.data.settings.normalizer)

    return train_from(prepare, job)


def _ids(model: CausalModel, text: Text) -> Iterator[Int32s]:
    for batch in read_sentences(text):
        sentences = ((*chain.from_iterable(words), EOS - _SHIFT) for words in model.split(batch)[0])
        yield np.fromiter(chain.from_iterable(sentences), np.int32) + np.int32(_SHIFT)


class _Predictor(nn.Module):
    """The network as the trainer calls one. It runs without dropout: a budget on a CPU is rarely
    one pass over the text, and early stopping ends a longer one.
    """

    def __init__(self, base: CausalModel, settings: PretrainedSettings) -> None:
        super().__init__()
        self.settings, self.device = settings, base.network.device
        self.module = base.network.module.requires_grad_(True)
        self._prefix, self._window = torch.tensor(base.prefix), base.network.window
        self._ends = torch.from_numpy(np.flatnonzero(base.ends)).to(self.device)

    def train(self, mode: bool = True) -> "_Predictor":
        return super().train(False)

    def forward(
        self, ids: Tensor, targets: Tensor, real: Tensor, state: State, sample: None = None
    ) -> tuple[Tensor, State]:
        """−ln P(target | history) at the positions that are `real`, row by row."""
        ids = torch.where(ids < _SHIFT, self._prefix[-1], ids - _SHIFT)
        lead, parts = self._prefix[:-1].expand(len(ids), -1), []
        for columns in slices(ids.shape[1], self._window - lead.shape[1]):
            inputs = torch.cat([lead, ids[:, columns]], 1).to(self.device)
            output = self.module(inputs, attention_mask=torch.ones_like(inputs), use_cache=False)
            parts.append(output.logits[:, lead.shape[1] :])
        logits = parts[0] if len(parts) == 1 else torch.cat(parts, 1)
        ln = logits.flatten(0, 1).float().log_softmax(1)
        wanted, is_real = targets.flatten().to(self.device), real.flatten().to(self.device)
        # One gather takes both a target and every token that would end the sentence.
        ends = self._ends.expand(len(ln), -1)
        taken = ln.gather(1, torch.cat([(wanted[:, None] - _SHIFT).clamp(min=0), ends], 1))
        return -torch.where(wanted == EOS, taken[:, 1:].logsumexp(1), taken[:, 0])[is_real], state


@dataclass(frozen=True)
class _Start:
    text: TokenFile
    predictor: _Predictor
    base: CausalModel
    normalizer: Normalizer | None

    chosen: ClassVar[Choices] = {}
    measure: ClassVar = "dev ppl"
    dev_bytes: ClassVar = 15_000  # The network is large, and evaluating must stay cheap.

    def in_units(self, batch: Batch) -> Batch:
        return batch

    def in_words(self, predictor: Any) -> LanguageModel:
        return self._model(predictor, "float32")

    def scorer(self, predictor: Any) -> LanguageModel:
        precision = chosen_precision(predictor.device, predictor.settings.train.precision)
        return self._model(predictor, precision)

    def _model(self, predictor: Any, precision: str) -> LanguageModel:
        old = self.base.network
        name = FINE_TUNED + old.pretrained.name.removeprefix(FINE_TUNED)
        pretrained = replace(old.pretrained, network=predictor.module, name=name)
        network = CausalNetwork(pretrained, old.tokens, str(old.device), precision, old.window)
        return with_normalizer(self.base.with_network(network), self.normalizer)
