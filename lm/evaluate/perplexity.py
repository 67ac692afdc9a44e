"""Scoring a text with one model: its perplexity, or the score of each line."""

import hashlib
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from lm.core.adaptation.options import check_adapting, methods_of
from lm.core.forms.oov_diagnosis import UnknownWords
from lm.core.loading import ModelOrPath, as_model
from lm.core.model import LanguageModel
from lm.core.scores import Scores
from lm.core.scoring import normalizer_of, require_probabilities, scored_batches, scored_lines
from lm.core.user_models import vocabulary_of
from lm.errors import by_interface, warn
from lm.io.paths import FilePath
from lm.runtime.kernels import Bools, Float64s
from lm.text.batch import Batch
from lm.text.chinese import is_unsegmented
from lm.text.file_names import with_files
from lm.text.normalizing.given_text import read_normalized
from lm.text.reading import Text, read_batches
from lm.text.spans import starts_character

_ENOUGH_SENTENCES = 100  # To tell whether a text is segmented.
_LEAST_EVENTS = 1e-3  # Shares of characters may not cancel exactly.
_LOG10_NO_UNK = -99  # A model without <unk> gives an unknown word -100, as in KenLM.


@dataclass(frozen=True)
class Perplexity:
    """How well a model predicts a text. A figure with nothing to average over is None."""

    sentences: int
    words: int
    oovs: int
    zeroprobs: int
    """Known words and sentence ends with probability zero. No figure includes them."""
    log10_prob: float
    """The total over known words and sentence ends."""
    ppl: float | None
    """Per known word and sentence end, as SRILM reports it."""
    ppl1: float | None
    """The same total, per known word only."""
    ppl_with_oovs: float | None
    """With OOV words scored as `<unk>`, as KenLM reports it."""
    bits_per_char: float | None
    """The total of `ppl_with_oovs`, per character of the text as it was given, with one for each
    word's end. None if the model has no probability for an OOV word.
    """
    signature: str
    """Two perplexities can be compared if their signatures are equal."""
    char_ppl: float | None = None
    """Per character, with one for each word's end. A word model's OOVs are skipped."""
    unsegmented: bool = False
    """The text has few spaces, so a word is a whole phrase, and only `char_ppl` means much."""


@dataclass
class Mean:
    """A running total of log10 probabilities."""

    log10: float = 0.0
    events: float = 0

    def add(self, log10: Float64s) -> float:
        """Returns their sum."""
        self.log10 += (total := float(log10.sum()))
        self.events += len(log10)
        return total

    @property
    def ppl(self) -> float | None:
        if self.events < _LEAST_EVENTS:
            return None
        exponent = -self.log10 / self.events
        return 10**exponent if exponent < 308 else None


class Tally:
    """One model's statistics, added up batch by batch."""

    def __init__(self, model: LanguageModel, name: str = "the model") -> None:
        uses = by_interface(python="lm.score or lm.rerank", command="`lm score` or `lm rescore`")
        require_probabilities(model, f"they have no perplexity; use them with {uses}")
        self._vocabulary = vocabulary_of(model)
        self._model, self.unknown = model, UnknownWords(model, name)
        self._text = hashlib.sha256()
        self._sentences = self._words = self._oovs = self._zeroprobs = 0
        self._characters, self._scores_all_oovs = 0.0, True
        self._known, self._all, self._by_character = Mean(), Mean(), Mean()
        self._unsegmented, self._judged_on = False, 0

    def add(self, batch: Batch, scores: Scores) -> None:
        self.unknown.add(batch, scores)
        text = batch.canonical()
        self._text.update(text.data)
        shares = batch.given_characters
        characters = float(
            np.count_nonzero(starts_character(text)) if shares is None else shares.sum()
        )
        self._characters += characters
        if self._judged_on < min(len(batch), _ENOUGH_SENTENCES):
            self._unsegmented, self._judged_on = is_unsegmented(batch), len(batch)
        self._sentences += len(batch)
        self._words += len(batch.words)
        log10, possible = scores.word_log10, np.isfinite(scores.word_log10)
        known, oovs = possible & ~scores.oov, int(np.count_nonzero(scores.oov))
        self._oovs += oovs
        if self._vocabulary.closed:
            self._scores_all_oovs &= bool((log10[scores.oov] > _LOG10_NO_UNK).all())
        self._zeroprobs += len(known) - int(np.count_nonzero(known)) - oovs
        of_known = self._known.add(log10 if known.all() else log10[known])
        of_all = self._all.add(log10 if possible.all() else log10[possible])
        # A model that spells gives even its OOVs a true probability.
        spelt, total = (possible, of_all) if self._vocabulary.scores_unlisted else (known, of_known)
        self._by_character.log10 += total
        self._by_character.events += characters - _characters_of(batch, scores, ~spelt)

    def result(self) -> Perplexity:
        self.unknown.warn()
        methods = "+".join(methods_of(self._model.info()))
        bits_per_char = -self._all.log10 * math.log2(10) / self._characters
        return Perplexity(
            sentences=self._sentences,
            words=self._words,
            oovs=self._oovs,
            zeroprobs=self._zeroprobs,
            log10_prob=self._known.log10,
            ppl=self._known.ppl,
            ppl1=Mean(self._known.log10, self._known.events - self._sentences).ppl,
            ppl_with_oovs=self._all.ppl,
            bits_per_char=bits_per_char if self._scores_all_oovs else None,
            signature=(
                f"vocab:{self._vocabulary.digest}|oov:skip|context:{self._model.context}"
                f"{f'|adapt:{methods}' * bool(methods)}|text:{self._text.hexdigest()[:12]}"
            ),
            char_ppl=self._by_character.ppl,
            unsegmented=self._unsegmented,
        )


def _characters_of(batch: Batch, scores: Scores, marked: Bools) -> float:
    """Count the characters of the words whose scores are marked, with one for each word's end."""
    entries = np.flatnonzero(marked)
    sentences = np.searchsorted(scores.offsets, entries, "right") - 1
    words = (entries - sentences)[entries + 1 < scores.offsets[sentences + 1]]
    if batch.given_characters is not None:
        return float(batch.given_characters[words].sum())
    return int(np.count_nonzero(starts_character(batch.words.take(words).joined())))


def perplexity(
    model: ModelOrPath,
    text: Text,
    *,
    per_word: Callable[[list[list[str]], Scores], object] | None = None,
    device: str = "auto",
) -> Perplexity:
    """Evaluate on a file, on several files, or on sentences. Blank lines are skipped.

    Args:
        per_word: Called for each batch, with the words of its sentences and their scores. The
            lines of a pipe are then scored as they arrive.
        device: As for `load`, if the model is a file.
    """
    model = as_model(model, device)
    tally = Tally(model)
    batches = read_normalized(with_files(text), normalizer_of(model), live=per_word is not None)
    for batch, scores in scored_batches(model, batches):
        tally.add(batch, scores)
        if per_word is not None:
            per_word(batch.word_lists(), scores)
    return tally.result()


def score(
    model: ModelOrPath, text: Text, *, independent: bool = False, device: str = "auto"
) -> Iterator[Scores]:
    """Score a text of any size, batch by batch, with one entry for each line, blank or not.

    The lines of a pipe are scored as they arrive. At the end, it warns if the text does not seem to
    suit the model. `independent` is as for `LanguageModel.score`.
    """
    opened, batches = as_model(model, device), read_batches(with_files(text), live=True)

    def scored() -> Iterator[Scores]:
        unknown = UnknownWords(opened)
        for batch, scores in scored_lines(opened, batches, independent):
            yield scores
            unknown.add(batch, scores)
        unknown.warn()

    return scored()


def open_to_measure(
    model: ModelOrPath,
    text: Text,
    *,
    how: str | None,
    tune: Text | None,
    save: FilePath | None,
    device: str,
) -> LanguageModel:
    """The model to measure on this text: as it is, or as `adapt` makes it and then saved."""
    check_adapting(how, tune=tune, save=save)
    if how is None:
        return as_model(model, device)
    from lm.core.adaptation.model import adapt  # A plain perplexity starts sooner without it.

    if tune is not None and is_same_text(tune, text):
        warn(f"{tune} is also the text that is tuned on, so its perplexity is optimistic")
    adapted = adapt(model, how, tune=tune, device=device)
    if save is not None:
        adapted.save(save)
    return adapted


def is_same_text(first: Text, second: Text) -> bool:
    if isinstance(first, str | os.PathLike) and isinstance(second, str | os.PathLike):
        return os.path.realpath(first) == os.path.realpath(second)
    return first is second
