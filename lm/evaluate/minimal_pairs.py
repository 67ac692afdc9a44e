"""Minimal pairs: how often a model prefers a good sentence to a bad one that is nearly the same."""

import logging
import math
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from lm.core.adapters import keeping_scores
from lm.core.forms.oov_diagnosis import UnknownWords
from lm.core.forms.text_form import TextForm
from lm.core.loading import Models, named_models, with_folders_opened
from lm.core.model import LanguageModel
from lm.core.scoring import scored_lines
from lm.core.user_models import vocabulary_of
from lm.errors import LMError, warn
from lm.evaluate.comparison_table import adapter_notes
from lm.evaluate.pair_files import Pair, read_pairs
from lm.evaluate.significance import Interval
from lm.io.paths import FilePath, expand
from lm.io.table_writer import Table
from lm.runtime.kernels import Float64s
from lm.text.batch import Batch
from lm.text.normalizing.normalizer import Normalizer
from lm.text.normalizing.options import Normalize
from lm.text.reading import in_batches

Pairs = FilePath | Iterable[FilePath] | Iterable[Pair] | Mapping[str, Iterable[Pair]]
"""Files, folders or patterns; `(good, bad)` sentences; or such pairs for each named set."""

_TIE = 1e-5  # In log10. Equal sums can differ this much by rounding.
_Z = 1.959964

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PairComparison:
    results: dict[str, Any]
    """What `lm pairs --json` prints."""

    def table(self, format: str = "text") -> str:
        """A column for each model, as `text`, `md`, `csv`, `latex` or `html`."""
        models, sizes = self.results["models"], self.results["sets"]
        rows = [["set", "pairs", *models]]
        for name, size in sizes.items() if len(sizes) > 1 else ():
            cells = (f"{model['sets'][name]['accuracy']:.1f}" for model in models.values())
            rows.append([name, str(size), *cells])
        total = str(sum(sizes.values()))
        intervals = ("{:.1f} to {:.1f}".format(*model["interval"]) for model in models.values())
        rows += [
            ["all", total, *(f"{model['accuracy']:.1f}" for model in models.values())],
            ["95% interval", "", *intervals],
            ["ties", "", *(str(model["ties"]) for model in models.values())],
        ]
        note = "The percentage of pairs in which the good sentence scores higher. A tie is no win."
        return Table(rows, 1, [note, *adapter_notes(models)]).render(format)


def pairs(
    models: Models, test: Pairs, *, normalize: Normalize = None, device: str = "auto"
) -> PairComparison:
    """The share of minimal pairs in which each model scores the good sentence higher.

    Args:
        test: BLiMP's JSON lines or tables of two columns, as files or a folder; or `(good, bad)`
            pairs, alone or by the name of their set.
        normalize: A language or options, as for `lm.normalize`, for every sentence.
    """
    sets, normalizer = _named_sets(test), Normalizer.of(normalize)
    sentences = [sentence for pair in chain(*sets.values()) for sentence in pair]
    if normalizer:
        sentences = [" ".join(normalizer(sentence)) for sentence in sentences]
    if same := sum(map(str.__eq__, sentences[::2], sentences[1::2])):
        warn(f"in {same:,} pair(s) the two sentences are the same, so every model ties")
    sizes = {name: len(members) for name, members in sets.items()}
    ends, rows = np.cumsum([*sizes.values()]), {}
    for name, model in named_models(with_folders_opened(models), device).items():
        good, bad = _sentence_log10(name, model, sentences).reshape(-1, 2).T
        with np.errstate(invalid="ignore"):  # Two impossible sentences tie.
            margins = np.nan_to_num(good - bad)
        by_set = dict(zip(sets, map(_figures, np.split(margins, ends[:-1])), strict=True))
        rows[name] = model.info() | _figures(margins) | {"sets": by_set}
    return PairComparison({"models": rows, "sets": sizes})


def _named_sets(test: Pairs) -> dict[str, list[Pair]]:
    sets: dict[str, list[Pair]] = defaultdict(list)
    for name, pair in _named_pairs(test):
        is_pair = isinstance(pair, tuple | list) and len(pair) == 2
        if not (is_pair and all(isinstance(sentence, str) for sentence in pair)):
            raise LMError(f"expected a file, or a good sentence and a bad one; got {pair!r}")
        sets[name].append(pair)
    if not sets:
        raise LMError("no pairs found; give a good sentence and a bad one on each line")
    return sets


def _named_pairs(test: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(test, Mapping):
        yield from ((name, pair) for name, members in test.items() for pair in members)
        return
    for item in [test] if isinstance(test, str | os.PathLike) else test:
        if isinstance(item, str | os.PathLike):
            yield from chain.from_iterable(map(read_pairs, expand(item)))
        else:
            yield "pairs", item


def _sentence_log10(name: str, model: LanguageModel, sentences: list[str]) -> Float64s:
    """A model sees the sentences in its own letter case, punctuation and segmentation."""
    written, sentences = sentences, TextForm(model).texts(sentences)
    if sentences != written:
        oov = vocabulary_of(model).encode(batch := Batch.from_sentences(written))[1]
        log.info(
            f"lm: as written, {oov.sum() / max(1, len(batch.words)):.0%} of the words are unknown "
            f"to {name}, so it scores them in the form of its training text"
        )
    unknown, parts = UnknownWords(model, name), []
    with keeping_scores():
        for batch, scores in scored_lines(model, in_batches(sentences), independent=True):
            parts.append(scores.sentence_log10)
            unknown.add(batch, scores)
    unknown.check()
    return np.concatenate(parts)


def _figures(margins: Float64s) -> dict[str, Any]:
    wins, count = int((margins > _TIE).sum()), len(margins)
    figures = {"accuracy": 100 * wins / count, "interval": _wilson(wins, count), "pairs": count}
    return figures | {"wins": wins, "ties": int((abs(margins) <= _TIE).sum())}


def _wilson(wins: int, count: int) -> Interval:
    """Wilson's score interval, in percent. Unlike the bootstrap's, it has width at 0 and 100."""
    middle = wins + _Z**2 / 2
    half = _Z * math.sqrt(wins * (count - wins) / count + _Z**2 / 4)
    low, high = (100 * (middle + sign * half) / (count + _Z**2) for sign in (-1, 1))
    return Interval(max(low, 0), min(high, 100))
