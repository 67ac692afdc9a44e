"""The LSTM network: from embeddings to one summary of the history at each position."""

from torch import Tensor, nn

State = tuple[Tensor, Tensor]


class Lstm(nn.Module):
    def __init__(self, size: int, layers: int, dropout: float) -> None:
        super().__init__()
        self.dropout = nn.Dropout(dropout)
        between_layers = dropout if layers > 1 else 0.0
        self.lstm = nn.LSTM(size, size, layers, batch_first=True, dropout=between_layers)
        self.norm = nn.LayerNorm(size)

    def forward(self, inputs: Tensor, state: State | None) -> tuple[Tensor, State]:
        hidden, new_state = self.lstm(self.dropout(inputs), state)  # (batch, time, size)
        return self.dropout(self.norm(hidden)), new_state
