"""What a network remembers between two pieces of text."""

from torch import Tensor

State = tuple[Tensor, ...]
"""Empty at the start of a text. Otherwise each tensor has a row for each row of the batch."""
