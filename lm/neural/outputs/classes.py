"""The class-factored softmax (Goodman 2001): P(class | history) · P(word | class, history)."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from lm.neural.outputs.class_tiles import Tiles
from lm.neural.outputs.embedding_rows import take_rows, word_vectors
from lm.neural.outputs.softmax import NEVER, Output, cross_entropy, log_shares
from lm.neural.outputs.word_groups import WordGroups


class ClassOutput(Output):
    """The words are stored class by class. Only the targets' classes are looked into."""

    def __init__(self, layout: WordGroups, width: int) -> None:
        super().__init__()
        self._layout = layout
        self._places = torch.from_numpy(layout.places)
        self._class_at = torch.from_numpy(layout.groups)
        self.vectors = word_vectors(len(layout.order), width)
        self.bias = nn.Parameter(torch.zeros(len(layout.order)))
        self.class_vectors = word_vectors(len(layout.sizes), width)
        self.class_bias = nn.Parameter(torch.zeros(len(layout.sizes)))

    def embed(self, ids: Tensor) -> Tensor:
        places = self._places[ids]
        shared = take_rows(self.class_vectors, self._class_at[places])
        return take_rows(self.vectors, places) + shared

    def losses(self, hidden: Tensor, targets: Tensor) -> Tensor:
        places = self._places[targets]
        classes = self._class_at[places]
        logits = functional.linear(hidden, self.class_vectors, self.class_bias)
        tiles = Tiles.of(self._layout, classes.numpy(), places.numpy())
        return cross_entropy(logits, classes) + self._losses_within(hidden.float(), tiles)

    def _losses_within(self, hidden: Tensor, tiles: Tiles) -> Tensor:
        """−ln P(word | class, history), by one batched product however many classes there are."""
        rows, words, no_word, parts, no_part, targets = (
            torch.from_numpy(own).to(hidden.device) for own in tiles
        )
        queries = hidden.index_select(0, rows.flatten()).unflatten(0, rows.shape)
        bias = take_rows(self.bias, words).masked_fill(no_word, NEVER)
        # In bfloat16, preparing a product of each new shape would take longer than computing it.
        with torch.autocast("cpu", enabled=False):
            logits = torch.baddbmm(bias[:, :, None], take_rows(self.vectors, words), queries.mT)
        logits = logits.float()  # (tiles, words, rows)
        totals = logits.logsumexp(1).flatten()[parts].masked_fill(no_part, NEVER).logsumexp(1)
        return totals - logits.flatten()[targets]

    def log_probs(self, hidden: Tensor) -> Tensor:
        classes = functional.linear(hidden, self.class_vectors, self.class_bias).log_softmax(0)
        logits = functional.linear(hidden, self.vectors, self.bias)
        class_at = self._class_at.to(hidden.device)
        tops = torch.full_like(classes, NEVER).scatter_reduce(0, class_at, logits.detach(), "amax")
        logits = logits - tops[class_at]
        totals = torch.zeros_like(classes).index_add(0, class_at, logits.exp())
        return (logits + (classes - totals.log())[class_at])[self._places.to(hidden.device)]

    def start_as_unigram(self, probs: Tensor) -> None:
        blocks = probs[self._places.argsort()].split(self._layout.sizes.tolist())
        self.class_bias.copy_(log_shares(torch.stack([block.sum() for block in blocks])))
        self.bias.copy_(torch.cat([log_shares(block) for block in blocks]))

    def start_from_vectors(self, ids: Tensor, vectors: Tensor) -> None:
        self.vectors[self._places[ids]] = vectors
