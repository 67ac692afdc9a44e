"""One softmax over the whole vocabulary."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from lm.neural.outputs.embedding_rows import take_rows, word_vectors
from lm.neural.outputs.sampled_softmax import Sample
from lm.neural.outputs.softmax import Output, cross_entropy, log_shares, losses_in_blocks
from lm.neural.outputs.word_groups import WordGroups


class FullOutput(Output):
    def __init__(self, layout: WordGroups, width: int) -> None:
        super().__init__()
        self.vectors = word_vectors(len(layout.order), width)
        self.bias = nn.Parameter(torch.zeros(len(layout.order)))

    def embed(self, ids: Tensor) -> Tensor:
        return take_rows(self.vectors, ids)

    def losses(self, hidden: Tensor, targets: Tensor) -> Tensor:
        return losses_in_blocks(self._logits, len(self.bias), hidden, targets)

    def _logits(self, hidden: Tensor) -> Tensor:
        return functional.linear(hidden, self.vectors, self.bias)

    def sampled_losses(self, hidden: Tensor, targets: Tensor, sample: Sample) -> Tensor:
        """An estimate of `losses`, in which a word drawn with chance c stands for 1/c words.

        Each target counts exactly once: in its own column if it was drawn, or else in column 0.
        """
        ids, log_chances, columns, targets = (
            part.to(hidden.device)
            for part in (sample.ids, sample.log_chances, sample.columns[targets], targets)
        )
        logits = functional.linear(hidden, self.embed(ids), self.bias[ids] - log_chances)
        exact = (hidden * self.embed(targets)).sum(1) + self.bias[targets]
        logits = logits.scatter(1, columns[:, None], exact[:, None].to(logits.dtype))
        return cross_entropy(logits, columns)

    def log_probs(self, hidden: Tensor) -> Tensor:
        return self._logits(hidden).log_softmax(0)

    def start_as_unigram(self, probs: Tensor) -> None:
        self.bias.copy_(log_shares(probs))

    def start_from_vectors(self, ids: Tensor, vectors: Tensor) -> None:
        self.vectors[ids] = vectors
