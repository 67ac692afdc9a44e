"""Any kind of n-gram model as plain tables, each with the ids that it reads for a string.

The rows are the given strings, then an unknown word, and then the end of the sentence.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lm.asr.ctc.models.tables import LN10, LN_ZERO, TablePart
from lm.core.mixture import Mixture
from lm.core.model import LanguageModel
from lm.core.units.piece_model import PieceModel
from lm.ngram.class_based.model import ClassNgramModel
from lm.ngram.model import NgramModel
from lm.runtime.kernels import Bools, Float64s, Int32s
from lm.text.spans import Spans
from lm.text.vocabulary import EOS, RESERVED, UNK, Vocabulary

UNKNOWN_ROW = -2

_SAMPLED_WORDS = 2000


class Parts(NamedTuple):
    """The model's probability of a row is the sum of those of its parts."""

    parts: list[TablePart]
    unknown: Bools
    """Marks the rows that the model lacks."""

    def unigram_ln(self) -> Float64s:
        """Of each row, with no history."""
        each = [
            part.constants
            + LN10 * np.add.reduceat(part.ngrams.stepper.unigrams(part.ids), part.starts[:-1])
            for part in self.parts
        ]
        return np.nan_to_num(np.logaddexp.reduce(each), neginf=LN_ZERO)


def members_of(model: LanguageModel) -> Iterator[LanguageModel]:
    """The model itself, or all that are in a mixture."""
    if isinstance(model, Mixture):
        for member in model.models:
            yield from members_of(member)
    else:
        yield model


def is_searchable(model: LanguageModel) -> bool:
    return all(
        isinstance(m.of_pieces if isinstance(m, PieceModel) else m, NgramModel | ClassNgramModel)
        for m in members_of(model)
    )


def searchable_part(model: LanguageModel) -> LanguageModel | None:
    """The model if a search can read it, or else the n-gram models of a mixture."""
    if is_searchable(model):
        return model
    if not isinstance(model, Mixture):
        return None
    pairs = zip(map(searchable_part, model.models), model.weights, strict=True)
    kept = [(member, weight) for member, weight in pairs if member and weight]
    if len(kept) < 2:
        return kept[0][0] if kept else None
    total = sum(weight for _, weight in kept)
    return Mixture([member for member, _ in kept], [weight / total for _, weight in kept])


def unit_of(model: LanguageModel) -> str:
    return model.tokenizer.unit if isinstance(model, PieceModel) else "word"


def words_of(vocabulary: Vocabulary) -> Spans:
    """Without the markers. A binary file may list none."""
    if not vocabulary.has_list:
        return Spans.of([])
    return vocabulary.spans.take(np.arange(len(RESERVED), vocabulary.id_count))


def commonest_words(model: LanguageModel) -> list[str]:
    words = words_of(model.vocabulary)
    ln = parts_of(model, words).unigram_ln()[:UNKNOWN_ROW]
    return words.take(np.argsort(-ln, kind="stable")[:_SAMPLED_WORDS]).strings()


def parts_of(model: LanguageModel, strings: Spans, are_pieces: Bools | None = None) -> Parts:
    """A model of characters or subwords splits each string, unless that is marked as a piece."""
    if isinstance(model, Mixture):
        return _mixed(model, strings, are_pieces)
    if isinstance(model, PieceModel):
        return _spelt(model, strings, are_pieces)
    if isinstance(model, ClassNgramModel):
        return _by_class(model, strings)
    assert isinstance(model, NgramModel)
    ids = _ids(model.vocabulary, strings)
    return Parts([_one_id_each(model, ids, np.zeros(len(ids)))], ids == UNK)


def _ids(vocabulary: Vocabulary, strings: Spans) -> Int32s:
    found = vocabulary.find(strings)
    return np.append(np.where(found < len(RESERVED), UNK, found), [UNK, EOS]).astype(np.int32)


def _one_id_each(ngrams: NgramModel, ids: Int32s, constants: Float64s) -> TablePart:
    return TablePart(ngrams, ids, np.arange(len(ids) + 1, dtype=np.int32), constants)


def _mixed(mixture: Mixture, strings: Spans, are_pieces: Bools | None) -> Parts:
    """As in `Mixture`, a word model shares its `<unk>` among the words that it lacks."""
    parts, unknown = [], []
    for member, weight in zip(mixture.models, mixture.weights, strict=True):
        inner, words = parts_of(member, strings, are_pieces), member.vocabulary
        lacking = 0 if words.scores_unlisted else mixture.vocabulary.id_count - words.id_count
        with np.errstate(divide="ignore"):
            shares = np.log(weight) - inner.unknown * np.log1p(lacking)
        parts += [part._replace(constants=part.constants + shares) for part in inner.parts]
        unknown.append(inner.unknown)
    return Parts(parts, np.all(unknown, axis=0))


def _spelt(model: PieceModel, strings: Spans, are_pieces: Bools | None) -> Parts:
    tokenizer, ngrams = model.tokenizer, model.of_pieces
    assert isinstance(ngrams, NgramModel)
    is_whole = np.append(np.zeros(len(strings), bool) if are_pieces is None else are_pieces, [1, 1])
    split = tokenizer.encode(strings.take(np.flatnonzero(is_whole == 0)))
    sizes = np.ones(len(is_whole), np.int32)
    sizes[is_whole == 0] = np.diff(split.offsets)
    ids = _ids(ngrams.vocabulary, strings).repeat(sizes)
    ids[is_whole.repeat(sizes) == 0] = ngrams.vocabulary.find_or_unk(
        tokenizer.pieces.spans.take(split.ids)
    )
    starts = np.append(0, sizes.cumsum()).astype(np.int32)
    unseen = np.add.reduceat(ids == UNK, starts[:-1], dtype=np.int64)
    constants = LN10 * tokenizer.log10_unseen_share * unseen
    constants[UNKNOWN_ROW] = 0  # It stands for a word that is not listed, of any characters.
    return Parts([TablePart(ngrams, ids, starts, constants)], unseen > 0)


def _by_class(model: ClassNgramModel, strings: Spans) -> Parts:
    """A word is read as the class in which it is likeliest."""
    members, words = model.members, _ids(model.vocabulary, strings)
    alone = np.flatnonzero(np.diff(members.starts) == 1)
    alone = alone[np.argsort(members.probs[alone], kind="stable")]
    classes = np.full(model.vocabulary.id_count, UNK, np.int32)
    probs, listed = np.ones(len(classes)), members.words[members.starts[alone]]
    classes[listed], probs[listed] = members.classes[alone], members.probs[alone]
    with np.errstate(divide="ignore"):
        part = _one_id_each(model.over_classes, classes[words], np.log(probs[words]))
    return Parts([part], part.ids == UNK)
