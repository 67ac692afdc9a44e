"""Scoring the hypotheses with each model, in that model's form of the text."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from lm.asr.lists import NBest
from lm.asr.second_pass.features import Features, Interpolation, sentence_ln
from lm.core.adapters import Adaptable, keeping_scores
from lm.core.context import BatchInContext
from lm.core.forms.conversions import converted, has_pieces, join_pieces
from lm.core.forms.oov_diagnosis import is_mostly_unknown
from lm.core.forms.text_form import TextForm
from lm.core.mixture import Mixture
from lm.core.model import LanguageModel
from lm.core.score_once import SharedScorers
from lm.core.scores import Scorer, Scores
from lm.core.scoring import normalizer_of, shared_normalizer
from lm.core.user_models import vocabulary_of
from lm.errors import LMError, warn
from lm.runtime.kernels import Bools, Float64s, Int64s
from lm.text.batch import Batch
from lm.text.normalizing.normalizer import Normalizer
from lm.text.spans import Spans

_USELESS_RATE, _FEWEST_WORDS = 0.95, 100
_OTHER_UNITS_RATE = 0.25  # How many more of the words a model lacks in another's units.


@dataclass(frozen=True, eq=False)
class _Shown:
    """The distinct hypotheses as a model sees them. A normalizer may cut one into sentences."""

    batch: Batch
    lines: Int64s
    """Hypothesis `i` has the sentences `lines[i]:lines[i + 1]`."""

    @classmethod
    def of(cls, texts: Sequence[str], normalizer: Normalizer | None) -> "_Shown":
        batch = Batch.from_sentences(texts)
        batch = normalizer.by_line(batch) if normalizer else batch
        return cls(batch, np.arange(len(texts) + 1) if batch.records is None else batch.records)

    def after(self, previous: Sequence[tuple[int, ...]]) -> "_Shown":
        """With each hypothesis in the context of those that `previous` gives for it."""
        sentences, lines = list(self.batch), self.lines.tolist()
        contexts = {
            rows: tuple(text for row in rows for text in sentences[lines[row] : lines[row + 1]])
            for rows in set(previous)
        }
        counts = zip(previous, np.diff(self.lines), strict=True)
        each = [contexts[rows] for rows, count in counts for _ in range(count)]
        return _Shown(BatchInContext.of(self.batch, each), self.lines)

    @property
    def word_counts(self) -> Int64s:
        return np.diff(self.batch.offsets[self.lines])

    @property
    def offsets(self) -> Int64s:
        """Where each hypothesis's scores start, and where the last ones end."""
        return self.batch.offsets[self.lines] + self.lines


class HypothesisScorer:
    """Each model scores each distinct hypothesis once, however many combinations it is in.

    `previous` gives, for each of the texts, the rows of those that are its context.
    """

    def __init__(
        self,
        texts: Sequence[str],
        models: Mapping[str, LanguageModel],
        convert: tuple[str, ...],
        previous: Sequence[tuple[int, ...]] | None = None,
    ) -> None:
        self._models, self._convert = models, convert
        keys = list(zip(texts, previous or [()] * len(texts), strict=True))
        rows = {key: row for row, key in enumerate(dict.fromkeys(keys))}
        self._distinct = np.array([rows[key] for key in keys])
        self._texts = converted([text for text, _ in rows], convert, list(models.values()))
        self._previous = previous and [tuple(rows[keys[i]] for i in before) for _, before in rows]
        self._forms = {name: TextForm(model, convert) for name, model in models.items()}
        self._scorers = SharedScorers(independent=True)
        self._batched = cache(_Shown.of)  # Models of one form share a batch, and so their scores.
        self._shown = cache(self._in_form)
        self._in_context = cache(lambda shown: shown.after(self._previous))
        self._scores = cache(self._checked_scores)

    def scores(self, name: str, *, in_context: bool = True) -> Scores:
        return self._scores(name, in_context and bool(self._previous))

    def features(
        self, lists: NBest, names: list[str], subtracted: list[str], combine: str
    ) -> Features:
        """Of the `lists` that have these texts. A subtracted model stands for the recogniser, so it
        reads no context.
        """
        columns: list[Float64s | Int64s] = []
        for sign, group in (1, names), (-1, subtracted):
            for name in group:
                scores = self.scores(name, in_context=sign > 0)
                firsts = self._shown(name).offsets[:-1]
                columns.append(sign * sentence_ln(scores.word_log10, scores.oov, firsts))
        words = np.max([self._shown(name).word_counts for name in names], axis=0)
        columns += [-self._unknown_counts(names), words]
        adjustable = [lists.scores[name] for name in lists.adjustable]
        table = np.column_stack([*(column[self._distinct] for column in columns), *adjustable])
        is_mixed = combine == "interpolate" and len(names) > 1
        return Features(
            lists,
            names,
            subtracted,
            table,
            combine,
            self._convert,
            {
                name: self._models[name].info()["adapter"]
                for name in [*names, *subtracted]
                if isinstance(self._models[name], Adaptable)
            },
            self._interpolation(names) if is_mixed else None,
            self._distinct,
        )

    def _in_form(self, name: str) -> _Shown:
        model, texts = self._models[name], self._forms[name].texts(self._texts)
        if normalizer_of(model) or isinstance(model, Adaptable):  # These read whole words.
            texts = [join_pieces(text) if has_pieces(text) else text for text in texts]
        return self._batched(tuple(texts), normalizer_of(model))

    def _checked_scores(self, name: str, in_context: bool) -> Scores:
        shown = self._shown(name)
        batch = (self._in_context(shown) if in_context else shown).batch
        with keeping_scores():
            scores = self._scorers[self._models[name]](batch)
        oovs, words = int(scores.oov.sum()), len(batch.words)
        unknown = f"{name} does not know {oovs / max(words, 1):.0%} of the hypotheses' words"
        if words >= _FEWEST_WORDS and oovs >= _USELESS_RATE * words:
            raise LMError(f"{unknown}; use a model of their language, script and units")
        if is_mostly_unknown(oovs, words):
            warn(f"{unknown}, so it can say little about them")
        return scores

    def _unknown_counts(self, names: list[str]) -> Int64s:
        """How many words of each hypothesis no model knows. Where the models cut it into different
        numbers of words, it is the fewest that any of them does not know.
        """
        flags: list[Bools] = []
        for scores in map(self.scores, names):
            flags.append(scores.oov | ~np.isfinite(scores.word_log10))
        offsets = np.array([self._shown(name).offsets for name in names])
        pairs = zip(flags, offsets[:, :-1], strict=True)
        counts = np.min([np.add.reduceat(*pair, dtype=np.int64) for pair in pairs], axis=0)
        sizes = np.diff(offsets)
        if (alike := (sizes == sizes[0]).all(axis=0)).any():
            aligned = [row[np.repeat(alike, size)] for row, size in zip(flags, sizes, strict=True)]
            firsts = sizes[0, alike].cumsum() - sizes[0, alike]
            counts[alike] = np.add.reduceat(np.all(aligned, axis=0), firsts, dtype=np.int64)
        return counts

    def _interpolation(self, names: list[str]) -> Interpolation:
        models = [self._models[name] for name in names]
        shown = self._common_words(names)
        scorers: list[Scorer] = [self._scorers[model] for model in models]
        batch = (self._in_context(shown) if self._previous else shown).batch
        if any(self._shown(name) is not shown for name in names):
            batch, scorers = self._recased(names, batch)
        with keeping_scores():
            log10, oov = Mixture.unchecked(models).score_components(scorers, batch)
        best = np.nan_to_num(log10.max(axis=0), neginf=0)
        return Interpolation(10 ** (log10 - best), best, oov, shown.offsets[:-1])

    def _common_words(self, names: list[str]) -> _Shown:
        """To be mixed word by word, the models must see the same words: those of any normalizer,
        or else those of the form with the least punctuation.
        """
        normalizer = shared_normalizer(self._models[name] for name in names)
        if normalizer:
            return self._shown(next(n for n in names if self._models[n].normalizer == normalizer))

        def size(name: str) -> tuple[bool, int, str]:
            bounds = self._shown(name).batch.words.bounds
            return self._forms[name].is_identity, int(np.diff(bounds).sum()), name

        return self._shown(min(names, key=size))

    def _recased(self, names: list[str], common: Batch) -> tuple[Batch, list[Scorer]]:
        """The words as some model lists them, and scorers that read them in each model's case."""
        words, spellings, scorers = common.words.strings(), [], []
        for name in names:
            recased = cache(self._forms[name].recased)
            spellings.append(list(map(recased, words)))
            batch = _with_words(common, spellings[-1])
            if isinstance(common, BatchInContext):
                batch = common.with_words(batch, partial(_each_word, recased))
            scorers.append(partial(self._score_instead, name, batch))
        known = [vocabulary_of(self._models[name]) for name in names]
        listed = [
            next((word for word, among in zip(row, known, strict=True) if word in among), row[0])
            for row in zip(*spellings, strict=True)
        ]
        return _with_words(common, listed), list(scorers)

    def _score_instead(self, name: str, batch: Batch, _: Batch) -> Scores:
        scores = self._scorers[self._models[name]](batch)
        if scores.oov.mean() > self.scores(name).oov.mean() + _OTHER_UNITS_RATE:
            raise LMError(
                f"{name} has other units than the models beside it, so they cannot be "
                "interpolated word by word; combine them by their sum"
            )
        return scores


def _each_word(rewrite: Callable[[str], str], sentence: str) -> str:
    return " ".join(map(rewrite, sentence.split()))


def _with_words(batch: Batch, words: list[str]) -> Batch:
    return Batch(Spans.of_each(words), batch.offsets)
