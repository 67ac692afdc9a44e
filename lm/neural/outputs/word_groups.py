"""How an output layer divides the vocabulary: into classes, into bands, or not at all."""

from dataclasses import dataclass

import numpy as np

from lm.io.native_file import Stored, require
from lm.runtime.kernels import Int32s, Int64s
from lm.text.vocabulary import BOS, EOS


@dataclass(frozen=True)
class WordGroups:
    order: Int32s
    """The ids, group by group."""
    sizes: Int32s
    """How many are in each group."""

    @classmethod
    def undivided(cls, id_count: int) -> "WordGroups":
        return cls(np.arange(id_count, dtype=np.int32), np.array([id_count], np.int32))

    @classmethod
    def from_labels(cls, labels: Int64s) -> "WordGroups":
        labels = labels.copy()
        labels[BOS] = labels[EOS]  # It has probability zero, which a group of its own could not.
        sizes = np.unique(labels, return_counts=True)[1]
        return cls(np.argsort(labels, kind="stable").astype(np.int32), sizes.astype(np.int32))

    def with_more(self, count: int, group: int) -> "WordGroups":
        """The next `count` ids join the end of a group."""
        ids, sizes = len(self.order) + np.arange(count, dtype=np.int32), self.sizes.copy()
        sizes[group] += count
        return WordGroups(np.insert(self.order, self.sizes[: group + 1].sum(), ids), sizes)

    @property
    def places(self) -> Int64s:
        """Each id's place in `order`."""
        return np.argsort(self.order)

    @property
    def groups(self) -> Int64s:
        """The group at each place."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def starts(self) -> Int64s:
        """Each group's first place."""
        return self.sizes.cumsum() - self.sizes

    def arrays(self) -> dict[str, Int32s]:
        is_divided = len(self.sizes) > 1
        return {"layout/order": self.order, "layout/sizes": self.sizes} if is_divided else {}

    @classmethod
    def restore(cls, stored: Stored, id_count: int) -> "WordGroups":
        if not stored.under("layout/"):
            return cls.undivided(id_count)
        order, sizes = (stored.vector(f"layout/{name}", np.int32) for name in ("order", "sizes"))
        complete = np.array_equal(np.sort(order), np.arange(id_count)) and sizes.sum() == id_count
        require(complete and (sizes > 0).all(), "the word groups are malformed")
        return cls(order, sizes)
