"""Word vectors, a network and an output layer, joined."""

import torch
from torch import Tensor, nn

from lm.neural.dropout import Dropout
from lm.neural.networks import NETWORKS
from lm.neural.networks.copying import STATE_PARTS, Copying
from lm.neural.networks.state import State
from lm.neural.outputs import OUTPUTS
from lm.neural.outputs.full import FullOutput
from lm.neural.outputs.sampled_softmax import Sample
from lm.neural.outputs.word_groups import WordGroups
from lm.neural.settings import NeuralSettings


class Predictor(nn.Module):
    """Ids and masks come as CPU tensors, wherever the weights are."""

    def __init__(self, settings: NeuralSettings, layout: WordGroups) -> None:
        super().__init__()
        self.settings, self.layout = settings, layout
        size, width = settings.size, settings.embedding_width
        self.words = OUTPUTS[settings.output or "full"](layout, width)
        self.network = NETWORKS[settings.kind](settings)
        self.norm = nn.LayerNorm(size)
        self.narrow = nn.Identity() if width == size else nn.Linear(size, width, bias=False)
        self.copying = Copying(size, settings.copy_window) if settings.copy_window else None
        self.word_dropout = Dropout(settings.word_dropout, shared=(2,))
        self.dropout = Dropout(settings.dropout)

    @property
    def device(self) -> torch.device:
        return self.norm.weight.device

    def read(self, ids: Tensor, state: State) -> tuple[Tensor, State]:
        """From (batch, time) ids to (batch, time, width) vectors that predict the next ones."""
        inputs = self.words.embed(ids) * self.settings.embedding_width**0.5
        parts = len(state) - (STATE_PARTS if self.copying and state else 0)
        hidden, following = self.network(self.dropout(self.word_dropout(inputs)), state[:parts])
        hidden = self.norm(hidden.float())
        vectors = self.narrow(self.dropout(hidden))
        if self.copying is None:
            return vectors, following
        copied, window = self.copying(hidden, inputs, state[parts:])
        return vectors + copied, following + window

    def forward(
        self, ids: Tensor, targets: Tensor, real: Tensor, state: State, sample: Sample | None = None
    ) -> tuple[Tensor, State]:
        """−ln P(target | history) at the positions that are `real`, row by row."""
        hidden, state = self.read(ids, state)
        chosen = hidden.flatten(0, 1).index_select(
            0, real.flatten().nonzero()[:, 0].to(self.device)
        )
        if sample is not None and isinstance(self.words, FullOutput):
            return self.words.sampled_losses(chosen, targets[real], sample), state
        return self.words.losses(chosen, targets[real]), state
