"""Stored n-best lists with their references, as the workflow takes them."""

import copy
import os
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Self

import numpy as np

from lm.asr.hotwords.entries import HotwordLists
from lm.asr.lists import Lists, NBest
from lm.asr.nbest.biasing import BiasedLists
from lm.asr.nbest.formats import read_nbest
from lm.asr.nbest.score_columns import settled, with_order_checked
from lm.asr.pool import Pool
from lm.asr.references import Graded, References
from lm.asr.weights import Weights
from lm.core.forms.conversions import JOIN_PIECES, converted
from lm.core.model import LanguageModel
from lm.errors import LMError, warn
from lm.evaluate.error_rates.metric import Metric
from lm.evaluate.error_rates.pairing import Side, references_alone, references_for
from lm.io.paths import FilePath

_FEWEST_CORRECTED = 20


class StoredLists:
    """A `FirstPass`. `tuning` is as for `References.check`."""

    source = "lists"
    row_names = "first_pass", "rescored"
    has_control = True
    pool: Pool | None = None

    def __init__(
        self,
        nbest: FilePath | Lists,
        ref: Side | None,
        metric: Metric,
        format: str | None = None,
        convert: tuple[str, ...] = (),
        tuning: str | None = None,
    ) -> None:
        lists = _read(nbest, format, ref)
        if JOIN_PIECES in convert:  # References and the output are words too.
            lists = lists.with_texts(converted(lists.texts, [JOIN_PIECES], []))
        texts = lists.references
        if ref and lists.format != "nemo":  # Those were cut to fit the references.
            texts = references_for(ref, lists.utterances, from_zero=lists.format == "moses")
        self.baseline: Mapping[str, str] = lists.transcripts(lists.first_winners)
        self.references = References(texts, self.baseline, metric) if texts else None
        if self.references:
            self.references.check(tuning, lists)
            lists = lists.sparing(_oracle_columns(self.references.grade(lists)))
        self.nbest, self.metric = lists, metric
        self.hotwords: HotwordLists | None = None
        self._biased: BiasedLists | None = None

    def with_hotwords(
        self, hotwords: HotwordLists | None, models: Iterable[LanguageModel] = ()
    ) -> Self:
        """The automatic bonuses go by one of the `models`."""
        other = copy.copy(self)
        biased = BiasedLists.of(self.nbest, hotwords, models) if hotwords else None
        vars(other).update(hotwords=hotwords, _biased=biased)
        return other

    def without_hotwords(self) -> Self:
        return self.with_hotwords(None)

    def lists(self, weights: Weights, job: str, size: int | None = None) -> NBest:
        if not (self._biased and self.hotwords):
            return self.nbest
        return self._biased.scaled(self.hotwords.scale(weights))


def _read(nbest: FilePath | Lists, format: str | None, ref: Side | None) -> NBest:
    if isinstance(nbest, str | os.PathLike):
        return read_nbest(nbest, format, partial(references_alone, ref) if ref else None)
    if not isinstance(nbest, Mapping):
        raise LMError("n-best lists must be a file, or a mapping from utterance ids to hypotheses")
    lists = settled(NBest.from_lists(nbest), "the lists")
    return with_order_checked(lists, "the lists", is_ranked=False)


def _oracle_columns(graded: Graded) -> list[str]:
    """A column that picks every list's best hypothesis was computed from the references."""
    lists, errors = graded.lists, graded.errors
    fewest = errors[lists.winners(-errors.astype(float))]
    if np.count_nonzero(errors[lists.first_winners] > fewest) < _FEWEST_CORRECTED:
        return []
    oracles = [
        name
        for name in lists.adjustable
        if any(
            (errors[lists.winners(sign * lists.scores[name])] == fewest).all() for sign in (1, -1)
        )
    ]
    for name in oracles:
        warn(
            f"not using the lists' {name}: it always picks the oracle, so it is from the references"
        )
    return oracles
