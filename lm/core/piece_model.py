"""Word scores from any model of characters or subwords."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np

from lm.core.model import LanguageModel, Reader, Scores, Steps, scores_for
from lm.core.sampling import Sampler
from lm.errors import LMError
from lm.io.native_file import Stored, require
from lm.io.paths import FilePath
from lm.runtime.kernels import Float64s, Int64s
from lm.text.batch import Batch
from lm.text.reading import in_batches
from lm.text.spans import Spans
from lm.text.tokenizers.tokenizer import Tokenizer
from lm.text.vocabulary import BOS, EOS, UNK

_STORED_KIND = "spelt"
_MOST_DRAWN_PIECES = 200  # For one word, which in unsegmented text is a line.


class PieceModel(LanguageModel):
    """P(word | history) is the product over the word's pieces, the last of which ends it.

    Every word has a probability. One with a character that training never saw is also an OOV.
    """

    def __init__(self, tokenizer: Tokenizer, of_pieces: LanguageModel) -> None:
        self.kind, self.context = of_pieces.kind, of_pieces.context
        self.normalised = of_pieces.normalised
        self.vocabulary = tokenizer.words
        self._tokenizer, self.of_pieces = tokenizer, of_pieces

    def info(self) -> dict[str, Any]:
        units = {"unit": self._tokenizer.unit, "pieces": len(self._tokenizer.pieces)}
        return self.of_pieces.info() | super().info() | units

    def _score(self, batch: Batch) -> Scores:
        return self._sum_pieces(self.of_pieces._score, batch)

    def _reader(self) -> Reader:
        return partial(self._sum_pieces, self.of_pieces._reader())

    def _sum_pieces(self, score: Reader, batch: Batch) -> Scores:
        spelling = self._tokenizer.encode(batch.words)
        pieces = score(self._tokenizer.as_batch(spelling, batch.offsets))
        unseen = np.insert(spelling.ids == UNK, spelling.offsets[batch.offsets[1:]], False)
        log10 = pieces.word_log10 + unseen * self._tokenizer.log10_unseen_share
        lengths = np.insert(np.diff(spelling.offsets), batch.offsets[1:], 1)
        starts = lengths.cumsum() - lengths
        oov = np.logical_or.reduceat(unseen, starts)
        return scores_for(batch, np.add.reduceat(log10, starts), oov)

    def _next_log10(self, context: Batch) -> Float64s:
        return next_log10_by_scoring(self, context, np.arange(self.vocabulary.id_count))

    def _next_log10_of(self, context: Batch, ids: Int64s) -> Float64s:
        return next_log10_by_scoring(self, context, ids)

    def _draw(self, words: list[str], sampler: Sampler) -> str:
        """A piece at a time, so it may be a word that training never saw."""
        before = self._tokenizer.split(Batch.from_sentences([" ".join(words)])).words.strings()
        pieces: list[str] = []
        for _ in range(_MOST_DRAWN_PIECES):
            if (piece := self.of_pieces._draw(before + pieces, sampler)) == "</s>":
                break
            pieces.append(piece)
            if self._tokenizer.ends_word(piece):
                if self._tokenizer.join(pieces):
                    break
                pieces.clear()
        return self._tokenizer.join(pieces) or "</s>"

    def _first_state(self) -> Hashable:
        return self.of_pieces._start

    def _owns(self, states: Sequence[Any]) -> bool:
        return self.of_pieces._owns(states)

    def _advance(self, states: Sequence[Any], words: Spans) -> Steps:
        spelling = self._tokenizer.encode(words)
        ids, firsts, lengths = spelling.ids, spelling.offsets[:-1], np.diff(spelling.offsets)
        ends = self.vocabulary.find(words) == EOS
        ids[firsts[ends]], lengths[ends] = EOS, 1
        steps = Steps(np.zeros(len(words)), np.zeros(len(words), bool), list(states))
        for depth in range(lengths.max()):
            going = np.flatnonzero(lengths > depth)
            pieces, before = ids[firsts[going] + depth], [steps.states[i] for i in going]
            own = self.of_pieces._steps(before, self._tokenizer.pieces.spans.take(pieces))
            steps.log10[going] += own.log10 + (pieces == UNK) * self._tokenizer.log10_unseen_share
            steps.oov[going] |= pieces == UNK
            for i, state in zip(going, own.states, strict=True):
                steps.states[i] = state
        return steps

    def _compacted(self) -> LanguageModel | None:
        compact = self.of_pieces._compacted()
        return (
            None
            if compact is None
            else PieceModel(self._tokenizer, compact)._reading(self.normalizer)
        )

    def _save_arpa(self, path: FilePath) -> None:
        raise LMError(
            f"{path}: ARPA cannot say how a {self._tokenizer.unit} model splits words; "
            "end the name with .safetensors"
        )

    def _store(self) -> Stored:
        tokenizer, inner = self._tokenizer.store(), self.of_pieces._store()
        return Stored(
            {"kind": _STORED_KIND, "model": inner.header} | tokenizer.header,
            tokenizer.arrays | {f"model/{name}": array for name, array in inner.arrays.items()},
        )

    @staticmethod
    def holds(stored: Stored) -> bool:
        return bool(stored.header["kind"] == _STORED_KIND)

    @staticmethod
    def unpack(stored: Stored) -> tuple[Tokenizer, Stored]:
        """The tokenizer, and the model of its pieces."""
        return Tokenizer.restore(stored), Stored(stored.header["model"], stored.under("model/"))

    @classmethod
    def restore(cls, stored: Stored, restore: Callable[[Stored], LanguageModel]) -> "PieceModel":
        tokenizer, inner = cls.unpack(stored)
        of_pieces = restore(inner)
        require(of_pieces.vocabulary.words == tokenizer.pieces.words, "the pieces are malformed")
        return cls(tokenizer, of_pieces)


def next_log10_by_scoring(model: LanguageModel, context: Batch, ids: Int64s) -> Float64s:
    """For a model that spells: each listed word is tried in turn, and `<unk>` gets the rest."""
    (prefix,) = context
    log10 = np.full(len(ids), -np.inf)
    words = ("" if word == EOS else model.vocabulary.words[word] for word in ids[ids > BOS])
    # The markers shield any that the context itself has at its edges.
    parts = map(model._score, in_batches(f"<s> {prefix} {word} </s>" for word in words))
    scores = (own.word_log10[own.offsets[:-1] + len(context.words)] for own in parts)
    log10[ids > BOS] = np.concatenate([np.empty(0), *scores])
    log10[ids == UNK] = np.log10(max(1 - (10**log10).sum(), np.finfo(float).tiny))
    return log10
