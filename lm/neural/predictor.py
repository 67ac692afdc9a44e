"""Word vectors, a network and an output layer, joined."""

import torch
from torch import Tensor, nn

from lm.neural.dropout import Dropout, Noise
from lm.neural.networks import NETWORKS
from lm.neural.networks.ngram_vectors import NgramVectors
from lm.neural.networks.pointer import STATE_PARTS, Pointer
from lm.neural.networks.transformer import Transformer
from lm.neural.outputs import OUTPUTS
from lm.neural.outputs.softmax import Selection
from lm.neural.outputs.word_groups import WordGroups
from lm.neural.predictions import Predictions, State
from lm.neural.settings import NeuralSettings


class Predictor(nn.Module):
    """Ids and masks come as CPU tensors, wherever the weights are, except in a CUDA graph.

    The state is the network's, then any pointer's, and then that of any n-gram vectors.
    """

    def __init__(self, settings: NeuralSettings, layout: WordGroups) -> None:
        super().__init__()
        self.settings, self.layout = settings, layout
        size, width = settings.size, settings.embedding_width
        self.words = OUTPUTS[settings.output or "full"](layout, width)
        self.network = NETWORKS[settings.kind](settings)
        self.norm = nn.LayerNorm(size)
        self.narrow = nn.Identity() if width == size else nn.Linear(size, width, bias=False)
        self.pointer = Pointer(size, settings.copy_window) if settings.copy_window else None
        self.ngrams = (
            NgramVectors(settings.ngram_vectors, width) if settings.ngram_vectors else None
        )
        self.noise = Noise(settings.input_noise)
        self.word_dropout = Dropout(settings.word_dropout, shared=(2,))
        self.dropout = Dropout(settings.dropout)

    @property
    def device(self) -> torch.device:
        return self.norm.weight.device

    def read(
        self, ids: Tensor, state: State, filled: Tensor | None = None
    ) -> tuple[Predictions, State]:
        """From (batch, time) ids to what follows each of them, row by row.

        `filled` is for a state that is padded with zeros: how many ids each row has read before.
        """
        inputs = self.noise(self.words.embed(ids) * self.settings.embedding_width**0.5)
        latest: State = ()
        if self.ngrams is not None:
            more, latest = self.ngrams(ids, state[-1:])
            inputs, state = inputs + more, state[:-1]
        parts = len(state) - (STATE_PARTS if self.pointer and state else 0)
        inputs = self.dropout(self.word_dropout(inputs))
        padding = [filled] if isinstance(self.network, Transformer) else []
        hidden, following = self.network(inputs, state[:parts], *padding)
        hidden = self.norm(hidden.float())
        vectors = self.narrow(self.dropout(hidden)).flatten(0, 1)
        if self.pointer is None:
            nothing = vectors.new_empty(len(vectors), 0)
            return Predictions(vectors, nothing, nothing), following + latest
        ln_shares, pointed, window = self.pointer(hidden, ids, state[parts:], filled)
        pointed = pointed[:, None].expand(-1, ids.shape[1], -1).flatten(0, 1)
        return Predictions(vectors, ln_shares.flatten(0, 1), pointed), following + window + latest

    def losses(self, read: Predictions, targets: Tensor, selection: Selection = ()) -> Tensor:
        """−ln P(target | history) for each history."""
        return read.losses(self.words.losses(read.vectors, targets, selection), targets)

    def log_probs(self, read: Predictions) -> Tensor:
        """ln P(id | history) for each history and every id."""
        return read.log_probs(self.words.log_probs(read.vectors))

    def forward(
        self, ids: Tensor, targets: Tensor, real: Tensor, state: State, selection: Selection = ()
    ) -> tuple[Tensor, State]:
        """The losses at the positions that are `real`, row by row.

        With a mask on the GPU, the others are kept as zeros, since counting them would wait for it.
        """
        read, state = self.read(ids, state)
        if not real.is_cpu:
            return self.losses(read, targets.flatten(), selection) * real.flatten(), state
        return self.losses(read.where(real), targets[real], selection), state
