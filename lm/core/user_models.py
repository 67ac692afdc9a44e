"""Making a user's own model safe for the tools: its attributes checked, and its words indexed."""

from typing import Any

from lm.core.protocol import ModelLike
from lm.errors import LMError
from lm.text.normalizing.normalizer import Normalizer
from lm.text.vocabulary import Vocabulary
from lm.text.word_lists import read_words

_INDEXED = "_lm_indexed_vocabulary"


class ContractError(LMError):
    """A user's model gave an answer that no model may give."""


def vocabulary_of(model: ModelLike) -> Vocabulary:
    """The model's words, indexed. A user's list is read once, and their attribute is unchanged."""
    if _INDEXED not in vars(model):
        if isinstance(vocabulary := model.vocabulary, Vocabulary) and model.context == "sentence":
            return vocabulary
        _check_attributes(model)
        vars(model)[_INDEXED] = _indexed(model.kind, vocabulary)
    return vars(model)[_INDEXED]


def _check_attributes(model: ModelLike) -> None:
    """A subclass may have used one of our names for something else."""
    for name, is_sound, meaning in [
        ("kind", isinstance(model.kind, str), "a string"),
        ("context", model.context in ("sentence", "document"), "'sentence' or 'document'"),
        ("normalizer", isinstance(model.normalizer, Normalizer | None), "None or another model's"),
    ]:
        if not is_sound:
            raise LMError(
                f"{type(model).__name__}.{name} must be {meaning}; give your attribute another name"
            )


def _indexed(kind: str, vocabulary: Any) -> Vocabulary:
    if isinstance(vocabulary, Vocabulary):
        return vocabulary
    if vocabulary is None:
        return Vocabulary([], any_word=True)
    try:
        words = read_words(vocabulary)
    except TypeError:
        words = []
    if not words or not all(isinstance(word, str) for word in words):
        raise LMError(f"the vocabulary of {kind} must be None, or one or more words as strings")
    return Vocabulary(words, closed="<unk>" not in words)
