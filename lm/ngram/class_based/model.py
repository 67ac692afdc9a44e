"""A class n-gram model: P(w | history) = P(class of w | earlier classes) · P(w | its class)."""

from functools import cached_property
from typing import Any
from zlib import crc32

import numpy as np

from lm.core.scores import Scores, scores_for
from lm.core.word_classes.classes import Classes, Member
from lm.io.native_file import Stored, require
from lm.ngram.class_based.forward_algorithm import Forward, Members, log10_of
from lm.ngram.model import NgramModel, TableModel
from lm.runtime.kernels import Float64s
from lm.text.batch import Batch
from lm.text.spans import Spans
from lm.text.vocabulary import Candidates, Vocabulary

_ARRAYS = {"classes": np.int32, "probs": np.float32, "starts": np.int32, "words": np.int32}


class ClassNgramModel(TableModel):
    kind = "class-ngram"

    def __init__(
        self, vocabulary: Vocabulary, over_classes: NgramModel, members: Members, class_count: int
    ) -> None:
        self.vocabulary = vocabulary
        self.over_classes, self.members, self._class_count = over_classes, members, class_count
        self._forward = self.stepper = Forward(over_classes.lookup, members, vocabulary.id_count)
        # The usual case: member i is exactly the word i, so the classes are known.
        self._certain = len(members.classes) == vocabulary.id_count and np.array_equal(
            members.words, np.arange(vocabulary.id_count)
        )

    @classmethod
    def expand(cls, over_classes: NgramModel, classes: Classes) -> "ClassNgramModel":
        """Read a model's words as class names. One that names no class stands for itself."""
        tokens = set(over_classes.vocabulary.words)
        names = tokens.intersection(classes.names)
        members = [Member(w, 1, (w,)) for w in over_classes.vocabulary.words if w not in names]
        members += [member for member in classes.members if member.name in names]
        spelt = [word for member in members for word in member.words]
        vocabulary = Vocabulary(spelt, closed=over_classes.vocabulary.closed)

        firsts = vocabulary.find(Spans.of(member.words[0] for member in members))
        members = [members[i] for i in np.argsort(firsts, kind="stable")]
        arrays = Members(
            over_classes.vocabulary.find(Spans.of(member.name for member in members)),
            np.array([1 if p is None else p for _, p, _ in members], np.float32),
            np.cumsum([0, *(len(member.words) for member in members)], dtype=np.int32),
            vocabulary.find(Spans.of(word for member in members for word in member.words)),
        )
        return cls(vocabulary, over_classes, arrays, len(names))

    @cached_property
    def fingerprint(self) -> int:
        return crc32(b"".join(map(np.ndarray.tobytes, self.members)), self.over_classes.fingerprint)

    def check_unchanged(self) -> None:
        self.over_classes.check_unchanged()

    def info(self) -> dict[str, Any]:
        return self.over_classes.info() | super().info() | {"classes": self._class_count}

    def score_batch(self, batch: Batch) -> Scores:
        self.check_unchanged()
        tokens, oov = self.vocabulary.encode(batch)
        if self._certain:
            classes = self.members.classes[tokens.ids]
            log10 = self.over_classes.lookup.score(classes, tokens.offsets[:-1])
            log10 += log10_of(self.members.probs[tokens.ids])
        else:
            log10 = self._forward.score(tokens)
        return scores_for(batch, log10[tokens.predicted], oov)

    def next_log10(self, history: list[str], candidates: Candidates) -> Float64s:
        self.check_unchanged()
        ids = self.vocabulary.encode(Batch.of_words([history]))[0].ids[:-1]
        if not self._certain:
            return self._forward.next_log10(ids[1:])[candidates.ids]
        classes, within = self.members.classes, log10_of(self.members.probs[candidates.ids])
        return self.over_classes.lookup.next_log10(classes[ids])[classes[candidates.ids]] + within

    def compacted(self) -> "ClassNgramModel":
        compact = self.over_classes.compacted()
        return ClassNgramModel(self.vocabulary, compact, self.members, self._class_count)

    def to_stored(self) -> Stored:
        vocabulary, inner = self.vocabulary.store(), self.over_classes.to_stored()
        header = {"kind": self.kind, "classes": self._class_count, "ngram": inner.header}
        arrays = {f"ngram/{name}": array for name, array in inner.arrays.items()}
        arrays |= {f"members/{name}": array for name, array in self.members._asdict().items()}
        return Stored(header | vocabulary.header, vocabulary.arrays | arrays)

    @classmethod
    def restore(cls, stored: Stored, device: str) -> "ClassNgramModel":
        vocabulary = Vocabulary.restore(stored)
        inner = NgramModel.restore(stored.part("ngram"))
        m = Members(*(stored.vector(f"members/{name}", kind) for name, kind in _ARRAYS.items()))
        require(
            len(m.classes) == len(m.probs) == len(m.starts) - 1 > 0
            and (m.starts[0], m.starts[-1]) == (0, len(m.words))
            and (m.starts[:-1] < m.starts[1:]).all()
            and m.words.view(np.uint32).max() < vocabulary.id_count
            and m.classes.view(np.uint32).max() < inner.vocabulary.id_count
            and ((m.probs >= 0) & (m.probs <= 1)).all(),
            "the classes are malformed",
        )
        return cls(vocabulary, inner, m, stored.header["classes"])
