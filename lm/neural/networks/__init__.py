"""The networks.

A network takes (batch, time, embedding width) inputs and the state that earlier inputs left, and
returns a (batch, time, size) summary of the history at each position, and the new state. So a
text can be read in pieces of any length, with the same result.
"""

from collections.abc import Callable
from typing import Any

from torch import nn

from lm.neural.networks.feedforward import Feedforward
from lm.neural.networks.lstm_gru import gated_network
from lm.neural.networks.rnn import Rnn
from lm.neural.networks.transformer import Transformer

NETWORKS: dict[str, Callable[[Any], nn.Module]] = {
    "feedforward": Feedforward,
    "rnn": Rnn,
    "lstm": gated_network,
    "gru": gated_network,
    "transformer": Transformer,
}
