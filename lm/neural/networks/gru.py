"""Gated recurrent units (Cho et al. 2014)."""

from torch import Tensor, nn

from lm.neural.dropout import Dropout
from lm.neural.networks.gated import between_layers, run_layers
from lm.neural.networks.state import State
from lm.neural.settings import GruSettings


class Gru(nn.Module):
    """The state is the last outputs, (batch, layers, size)."""

    def __init__(self, settings: GruSettings) -> None:
        super().__init__()
        shape = settings.embedding_width, settings.size, settings.layers
        dropout = between_layers(settings.layers, settings.dropout)
        self.gru = nn.GRU(*shape, batch_first=True, dropout=dropout)
        self.weight_dropout = Dropout(settings.weight_dropout)

    def forward(self, inputs: Tensor, state: State) -> tuple[Tensor, State]:
        return run_layers(self.gru, self.weight_dropout, inputs, state)
