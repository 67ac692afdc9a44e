"""Word scores from any model of characters or subwords."""

from collections.abc import Hashable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from lm.core import saving
from lm.core.choosing.sampling import Sampler
from lm.core.context import BatchInContext, score_each
from lm.core.model import LanguageModel
from lm.core.model_kinds import restore_model
from lm.core.scores import Scorer, Scores, Steps, scores_for
from lm.core.scoring import stepped
from lm.errors import LMError
from lm.io.native_file import Stored, require
from lm.io.paths import FilePath
from lm.runtime.kernels import Float64s
from lm.text.batch import Batch
from lm.text.spans import Spans
from lm.text.tokenizers.tokenizer import Tokenizer
from lm.text.vocabulary import EOS, UNK, Vocabulary

_STORED_KIND = "spelt"
_MOST_DRAWN_PIECES = 200  # For one word, which in unsegmented text is a line.


class PieceModel(LanguageModel):
    """P(word | history) is the product over the word's pieces, the last of which ends it.

    Every word has a probability. One with a character that training never saw is also an OOV.
    """

    vocabulary: Vocabulary

    def __init__(self, tokenizer: Tokenizer, of_pieces: LanguageModel) -> None:
        self.kind, self.context = of_pieces.kind, of_pieces.context
        self.normalised = of_pieces.normalised
        self.vocabulary = tokenizer.words
        self.tokenizer, self.of_pieces = tokenizer, of_pieces

    def info(self) -> dict[str, Any]:
        units = {"unit": self.tokenizer.unit, "pieces": len(self.tokenizer.pieces)}
        return self.of_pieces.info() | super().info() | units

    def score_batch(self, batch: Batch) -> Scores:
        return self._sum_pieces(self.of_pieces.score_batch, batch)

    def document_scorer(self) -> Scorer:
        return partial(self._sum_pieces, self.of_pieces.document_scorer())

    def score_in_context(self, batch: BatchInContext) -> Scores:
        def split(sentence: str) -> str:
            return next(iter(self.tokenizer.split(Batch.from_sentences([sentence]))))

        def score(pieces: Batch) -> Scores:
            return score_each(self.of_pieces, batch.with_words(pieces, split))

        return self._sum_pieces(score, batch)

    def _sum_pieces(self, score: Scorer, batch: Batch) -> Scores:
        spelling = self.tokenizer.encode(batch.words)
        pieces = score(self.tokenizer.as_batch(spelling, batch.offsets))
        unseen = np.insert(spelling.ids == UNK, spelling.offsets[batch.offsets[1:]], False)
        log10 = pieces.word_log10 + unseen * self.tokenizer.log10_unseen_share
        lengths = np.insert(np.diff(spelling.offsets), batch.offsets[1:], 1)
        starts = lengths.cumsum() - lengths
        oov = np.logical_or.reduceat(unseen, starts)
        return scores_for(batch, np.add.reduceat(log10, starts), oov)

    def log10_of_starts(self, texts: Iterable[str]) -> Float64s:
        """The score of each text as the start of a line, so without the end of its last word."""
        lines = [" ".join(self.normalizer(text)) if self.normalizer else text for text in texts]
        pieces = self.tokenizer.split(Batch.from_sentences(lines)).word_lists()
        starts = [[*line[:-1], *filter(None, [self.tokenizer.join(line[-1:])])] for line in pieces]
        scores = self.of_pieces.score_batch(Batch.of_words(starts))
        return scores.sentence_log10 - scores.word_log10[scores.offsets[1:] - 1]

    def draw_word(self, history: list[str], sampler: Sampler) -> str:
        """A piece at a time, so it may be a word that training never saw."""
        return self.finish_word(history, "", sampler)

    def finish_word(self, history: list[str], start: str, sampler: Sampler) -> str:
        """Draw a word that begins with `start`."""
        before = self.tokenizer.split(Batch.of_words([history])).words.strings()
        pieces = list(start)  # Every character is a piece.
        for _ in range(_MOST_DRAWN_PIECES):
            if (piece := self.of_pieces.draw_word(before + pieces, sampler)) == "</s>":
                break
            pieces.append(piece)
            if piece.endswith(self.tokenizer.word_end):
                if self.tokenizer.join(pieces):
                    break
                pieces.clear()
        return self.tokenizer.join(pieces) or "</s>"

    def start_state(self) -> Hashable:
        return self.of_pieces.start_state()

    def owns_states(self, states: Sequence[Any]) -> bool:
        return self.of_pieces.owns_states(states)

    def advance(self, states: Sequence[Any], words: Spans) -> Steps:
        spelling = self.tokenizer.encode(words)
        ids, firsts, lengths = spelling.ids, spelling.offsets[:-1], np.diff(spelling.offsets)
        ends = self.vocabulary.find(words) == EOS
        ids[firsts[ends]], lengths[ends] = EOS, 1
        steps = Steps(np.zeros(len(words)), np.zeros(len(words), bool), list(states))
        for depth in range(lengths.max()):
            going = np.flatnonzero(lengths > depth)
            pieces, before = ids[firsts[going] + depth], [steps.states[i] for i in going]
            step = stepped(self.of_pieces, before, self.tokenizer.pieces.spans.take(pieces))
            steps.log10[going] += step.log10 + (pieces == UNK) * self.tokenizer.log10_unseen_share
            steps.oov[going] |= pieces == UNK
            for i, state in zip(going, step.states, strict=True):
                steps.states[i] = state
        return steps

    def torch_module(self) -> Any:
        return self.of_pieces.torch_module()

    def compacted(self) -> LanguageModel | None:
        compact = saving.compacted(self.of_pieces)
        return None if compact is None else PieceModel(self.tokenizer, compact)

    def write_arpa(self, path: FilePath) -> None:
        raise LMError(
            f"{path}: ARPA cannot say how a {self.tokenizer.unit} model splits words; "
            "end the name with .safetensors"
        )

    def to_stored(self) -> Stored:
        return saving.stored_with_tokenizer(_STORED_KIND, self.tokenizer.store(), self.of_pieces)

    @staticmethod
    def holds(stored: Stored) -> bool:
        return bool(stored.header["kind"] == _STORED_KIND)

    @staticmethod
    def unpack(stored: Stored) -> tuple[Tokenizer, Stored]:
        """The tokenizer, and the model of its pieces."""
        return Tokenizer.restore(stored), stored.part("model")

    @classmethod
    def restore(cls, stored: Stored, device: str) -> "PieceModel":
        tokenizer, inner = cls.unpack(stored)
        of_pieces = restore_model(inner, device)
        require(of_pieces.vocabulary.words == tokenizer.pieces.words, "the pieces are malformed")
        return cls(tokenizer, of_pieces)
