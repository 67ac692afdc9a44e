"""Long short-term memory (Hochreiter and Schmidhuber 1997)."""

from torch import Tensor, nn

from lm.neural.dropout import Dropout
from lm.neural.networks.gated import between_layers, run_layers
from lm.neural.networks.state import State
from lm.neural.settings import LstmSettings


class Lstm(nn.Module):
    """The state is the outputs and the cells, each (batch, layers, size)."""

    def __init__(self, settings: LstmSettings) -> None:
        super().__init__()
        shape = settings.embedding_width, settings.size, settings.layers
        dropout = between_layers(settings.layers, settings.dropout)
        self.lstm = nn.LSTM(*shape, batch_first=True, dropout=dropout)
        self.weight_dropout = Dropout(settings.weight_dropout)

    def forward(self, inputs: Tensor, state: State) -> tuple[Tensor, State]:
        return run_layers(self.lstm, self.weight_dropout, inputs, state)
