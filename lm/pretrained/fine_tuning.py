"""Fine-tuning a causal model with the trainer of our own networks."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import IO

import numpy as np
import torch
from torch import Tensor, nn

from lm.core.model import LanguageModel
from lm.core.scoring import with_normalizer
from lm.core.training import TrainingJob
from lm.neural.device import chosen_precision, sent
from lm.neural.predictions import State
from lm.neural.settings import Choices
from lm.neural.training.batching import TokenFile
from lm.neural.training.initialization import Start
from lm.neural.training.loop import train
from lm.pretrained.causal import CausalModel
from lm.pretrained.causal_network import CausalNetwork
from lm.pretrained.names import FINE_TUNED
from lm.pretrained.settings import PretrainedSettings
from lm.runtime.kernels import Int32s
from lm.runtime.workspace import slices
from lm.text.reading import Text, read_sentences
from lm.text.vocabulary import EOS, RESERVED

_SHIFT = len(RESERVED)  # The trainer's stream keeps the first ids for its markers.
_DEV_BYTES = 15_000  # The network is large, and evaluating must stay cheap.


def fine_tune(base: LanguageModel, settings: PretrainedSettings, job: TrainingJob) -> LanguageModel:
    assert isinstance(base, CausalModel)
    old = base.network
    name = FINE_TUNED + old.pretrained.name.removeprefix(FINE_TUNED)

    def as_model(predictor: _Predictor, precision: str = "float32") -> LanguageModel:
        pretrained = replace(old.pretrained, network=predictor.module, name=name)
        model = copy(base)
        model.network = CausalNetwork(
            pretrained, old.tokens, str(old.device), precision, old.window
        )
        return with_normalizer(model, job.data.settings.normalizer)

    def prepare(file: IO[bytes], _: Choices | None) -> Start:
        assert settings.train
        text = TokenFile.of_ids(file, _ids(base, job.data.train), _SHIFT + old.tokens.id_count)
        scorer = partial(as_model, precision=chosen_precision(old.device, settings.train.precision))
        return Start(text, _Predictor(base, settings), scorer, as_model, {}, dev_bytes=_DEV_BYTES)

    return train(prepare, job.seed, job.data.dev, job.outputs)


def _ids(model: CausalModel, text: Text) -> Iterator[Int32s]:
    for batch in read_sentences(text):
        sentences = ((*chain.from_iterable(words), EOS - _SHIFT) for words in model.split(batch)[0])
        yield np.fromiter(chain.from_iterable(sentences), np.int32) + np.int32(_SHIFT)


class _Predictor(nn.Module):
    """The network as the trainer calls one. It runs without dropout: a budget on a CPU is rarely
    one pass over the text, and early stopping ends a longer one.
    """

    ngrams = None

    def __init__(self, base: CausalModel, settings: PretrainedSettings) -> None:
        super().__init__()
        self.settings, self.device = settings, base.network.device
        self.module = base.network.module.requires_grad_(True)
        self._prefix, self._window = torch.tensor(base.prefix), base.network.window
        self._ends = torch.from_numpy(np.flatnonzero(base.ends)).to(self.device)

    def train(self, mode: bool = True) -> "_Predictor":
        return super().train(False)

    def forward(
        self, ids: Tensor, targets: Tensor, real: Tensor, state: State, selection: object = ()
    ) -> tuple[Tensor, State]:
        """−ln P(target | history) at the positions that are `real`, row by row."""
        ids = torch.where(ids < _SHIFT, self._prefix[-1], ids - _SHIFT)
        lead, parts = self._prefix[:-1].expand(len(ids), -1), []
        for columns in slices(ids.shape[1], self._window - lead.shape[1]):
            inputs = sent(torch.cat([lead, ids[:, columns]], 1), self.device)
            output = self.module(inputs, attention_mask=torch.ones_like(inputs), use_cache=False)
            parts.append(output.logits[:, lead.shape[1] :])
        logits = parts[0] if len(parts) == 1 else torch.cat(parts, 1)
        ln = logits.flatten(0, 1).float().log_softmax(1)
        wanted = sent(targets.flatten(), self.device)
        # One gather takes both a target and every token that would end the sentence.
        ends = self._ends.expand(len(ln), -1)
        taken = ln.gather(1, torch.cat([(wanted[:, None] - _SHIFT).clamp(min=0), ends], 1))
        ln = torch.where(wanted == EOS, taken[:, 1:].logsumexp(1), taken[:, 0])
        return -ln.index_select(0, sent(real.flatten().nonzero()[:, 0], self.device)), state
