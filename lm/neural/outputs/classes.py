"""The class-factored softmax (Goodman 2001): P(class | history) · P(word | class, history)."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from lm.neural.outputs.embedding_rows import take_blocks, take_rows, word_vectors
from lm.neural.outputs.softmax import Output, cross_entropy, log_shares
from lm.neural.outputs.word_groups import WordGroups


class ClassOutput(Output):
    """The words are stored class by class. Only the targets' classes are looked into."""

    def __init__(self, layout: WordGroups, width: int) -> None:
        super().__init__()
        self._sizes = layout.sizes.tolist()
        self._places = torch.from_numpy(layout.places)
        self._starts = torch.from_numpy(layout.starts)
        self._members = [slice(*ends) for ends in pairwise([0, *layout.sizes.cumsum().tolist()])]
        self._class_at = torch.from_numpy(layout.groups)
        self.vectors = word_vectors(len(layout.order), width)
        self.bias = nn.Parameter(torch.zeros(len(layout.order)))
        self.class_vectors = word_vectors(len(self._sizes), width)
        self.class_bias = nn.Parameter(torch.zeros(len(self._sizes)))

    def embed(self, ids: Tensor) -> Tensor:
        places = self._places[ids]
        shared = take_rows(self.class_vectors, self._class_at[places])
        return take_rows(self.vectors, places) + shared

    def losses(self, hidden: Tensor, targets: Tensor) -> Tensor:
        places = self._places[targets]
        classes = self._class_at[places]
        logits = functional.linear(hidden, self.class_vectors, self.class_bias)
        grouped = places.argsort(stable=True)
        rows = grouped.to(hidden.device)
        within = self._losses_within(hidden[rows].float(), places[grouped])
        return cross_entropy(logits, classes).index_add(0, rows, within)

    def _losses_within(self, hidden: Tensor, places: Tensor) -> Tensor:
        """−ln P(word | class, history), for targets that are sorted by class."""
        classes = self._class_at[places]
        present, counts = classes.unique_consecutive(return_counts=True)
        members = [self._members[c] for c in present.tolist()]
        blocks = zip(
            hidden.split(counts.tolist()),
            take_blocks(self.vectors, members),
            take_blocks(self.bias, members),
            (places - self._starts[classes]).to(hidden.device).split(counts.tolist()),
            strict=True,
        )
        # In bfloat16, preparing a product of each new shape would take longer than computing it.
        with torch.autocast("cpu", enabled=False):
            return torch.cat(
                [
                    functional.cross_entropy(functional.linear(h, w, b), words, reduction="none")
                    for h, w, b, words in blocks
                ]
            )

    def log_probs(self, hidden: Tensor) -> Tensor:
        classes = functional.linear(hidden, self.class_vectors, self.class_bias).log_softmax(0)
        blocks = functional.linear(hidden, self.vectors, self.bias).split(self._sizes)
        joint = [block.log_softmax(0) + own for block, own in zip(blocks, classes, strict=True)]
        return torch.cat(joint)[self._places.to(hidden.device)]

    def start_as_unigram(self, probs: Tensor) -> None:
        blocks = probs[self._places.argsort()].split(self._sizes)
        self.class_bias.copy_(log_shares(torch.stack([block.sum() for block in blocks])))
        self.bias.copy_(torch.cat([log_shares(block) for block in blocks]))
