"""Scoring sentences that each follow some given ones, such as hypotheses after earlier speech."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from lm.core.model import LanguageModel
from lm.core.scores import Scores, concatenate
from lm.text.batch import Batch

Context = tuple[str, ...]
"""The sentences before one that is scored, the earliest first. They are in the model's form."""


@dataclass(frozen=True, eq=False, kw_only=True)
class BatchInContext(Batch):
    contexts: Sequence[Context]
    """One for each sentence. The sentences do not follow each other."""

    @classmethod
    def of(cls, batch: Batch, contexts: Sequence[Context]) -> "BatchInContext":
        return cls(batch.words, batch.offsets, contexts=contexts)

    def with_words(self, batch: Batch, rewrite: Callable[[str], str]) -> "BatchInContext":
        """The same sentences in another form. `rewrite` puts a sentence of a context in it."""
        rewritten = {context: tuple(map(rewrite, context)) for context in set(self.contexts)}
        return self.of(batch, [rewritten[context] for context in self.contexts])


@runtime_checkable
class ContextReader(Protocol):
    def score_in_context(self, batch: BatchInContext) -> Scores:
        """A context that several sentences share is read once."""


def reads_context(model: LanguageModel) -> bool:
    """Whether earlier sentences can change its scores."""
    if model.kind == "mixture":
        return any(map(reads_context, getattr(model, "models", ())))
    return model.context == "document" or model.kind == "pretrained"


def score_each(model: LanguageModel, batch: Batch) -> Scores:
    """Score each sentence after its context, or on its own if the batch has no contexts."""
    if not (isinstance(batch, BatchInContext) and reads_context(model)):
        return model.score_batch(batch)
    if isinstance(model, ContextReader):
        return model.score_in_context(batch)
    # A document scorer cannot be copied, so each sentence needs a new one.
    scores = []
    for words, context in zip(batch.word_lists(), batch.contexts, strict=True):
        read = model.document_scorer()
        if context:
            read(Batch.from_sentences(context))
        scores.append(read(Batch.of_words([words])))
    return concatenate(scores)
