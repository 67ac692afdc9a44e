"""Several models on the same texts, over the words that all of them know."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from lm.core import saving
from lm.core.forms.compatibility import read_for_ranking, require_compatible
from lm.core.model import LanguageModel
from lm.core.score_once import SharedScorers
from lm.core.segmenting import Resegmented, comparable
from lm.core.user_models import vocabulary_of
from lm.errors import LMError, collecting_warnings
from lm.evaluate.comparison_table import comparison_table
from lm.evaluate.perplexity import Mean, Tally
from lm.evaluate.significance import Interval, across_seeds, bootstrap, summarised
from lm.runtime.kernels import Float64s
from lm.text.batch import Batch
from lm.text.chinese import is_unsegmented
from lm.text.reading import Text


@dataclass(frozen=True)
class Comparison:
    results: dict[str, Any]
    """What `lm compare --json` prints."""

    def table(self, format: str = "text") -> str:
        """The table, as `text`, `md`, `csv`, `latex` or `html`."""
        return comparison_table(self.results, plain=format == "csv").render(format)

    @property
    def notes(self) -> list[str]:
        """The remarks below the table, for which CSV has no place."""
        return list(comparison_table(self.results).notes)


def compare_on(
    models: Mapping[str, LanguageModel],
    dev: Text | None,
    tests: Mapping[str, Text],
    repeats: Sequence[Mapping[str, LanguageModel]] = (),
) -> dict[str, Any]:
    """The texts' keys are `dev`, `test`, `test2` and so on.

    A model whose scores are not probabilities has a row without figures. `repeats` has, for each
    further seed, the models that depend on the seed.
    """
    keyed = {"dev": ("dev", dev)} if dev is not None else {}
    keyed |= {f"test{n if n > 1 else ''}": pair for n, pair in enumerate(tests.items(), 1)}
    proper = {name: model for name, model in models.items() if model.normalised}
    proper, *repeats = comparable(proper, *repeats)
    require_compatible(proper)
    rows = {n: proper.get(n, m).info() | {"bytes": _bytes(m)} for n, m in models.items()}
    texts: dict[str, dict[str, Any]] = {}
    seconds = dict.fromkeys(proper, 0.0)
    for key, (title, text) in keyed.items():
        for row in rows.values():
            row |= dict.fromkeys([key, f"{key}_ppl", f"{key}_char_ppl", f"{key}_interval"])
        if proper:
            contest = _Contest(proper, repeats)
            for batch in read_for_ranking(proper, text):
                contest.add(batch)
            contest.check(title)
            texts[key] = {"name": title} | contest.facts()
            for name, model in proper.items():
                rows[name] |= {key + suffix: value for suffix, value in contest.row(name).items()}
                seconds[name] += contest.scorers.seconds(model)
    words = sum(text["words"] for text in texts.values())
    for name, row in rows.items():
        row["words_per_second"] = round(words / seconds[name]) if seconds.get(name) else None
    same_vocabulary = len({vocabulary_of(model).digest for model in proper.values()}) <= 1
    return {"models": rows, "texts": texts, "same_vocabulary": same_vocabulary}


def _bytes(model: LanguageModel) -> int | None:
    """The model's size as a native file. None if it cannot be saved."""
    try:
        return sum(array.nbytes for array in saving.stored(model).arrays.values())
    except saving.UnstorableError:
        return None


class _Contest:
    """All the models on one text. Each sentence leaves a few totals, for the intervals."""

    def __init__(
        self, models: Mapping[str, LanguageModel], repeats: Sequence[Mapping[str, LanguageModel]]
    ) -> None:
        seeded = [pair for each in (models, *repeats) for pair in each.items() if pair[0] in models]
        self._models, self.scorers = (
            [model for _, model in seeded],
            SharedScorers(independent=False),
        )
        self._tallies = [Tally(model, name) for name, model in seeded]
        self._columns: dict[str, list[int]] = {name: [] for name in models}
        """Of each model's seeds."""
        for column, (name, _) in enumerate(seeded):
            self._columns[name].append(column)
        self._by_word: list[Float64s] = []
        self._by_character: list[Float64s] = []
        self._words = self._shared_words = 0
        self._characters, self._unsegmented = 0.0, False
        self._cuts_differ = any(isinstance(model, Resegmented) for model in self._models)
        is_chinese = any(m.normalizer and m.normalizer.segments_chinese for m in self._models)
        units = {model.info().get("unit", "word") for model in self._models}
        self._units_differ = self._cuts_differ or (is_chinese and len(units) > 1)
        for model in models.values():
            if isinstance(model, saving.Storable):  # Loading kernels must not count as scoring.
                model.score_batch(Batch.of_words([["a"]]))

    def add(self, batch: Batch) -> None:
        if not self._words:
            self._unsegmented = is_unsegmented(batch)
        scores = [self.scorers[model](batch) for model in self._models]
        for tally, of_model in zip(self._tallies, scores, strict=True):
            tally.add(batch, of_model)
        log10, oov = np.array([s.word_log10 for s in scores]), np.array([s.oov for s in scores])
        possible = np.isfinite(log10).all(axis=0)
        shared = possible & ~oov.any(axis=0)
        # A model that spells gives even its OOVs a true probability.
        listing = [not vocabulary_of(model).scores_unlisted for model in self._models]
        spelt = possible & ~oov[listing].any(axis=0)
        characters = np.insert(batch.word_characters(), batch.offsets[1:], 0)
        for totals, counted, events in (
            (self._by_word, shared, 1),
            (self._by_character, spelt, characters),
        ):
            columns = np.where(counted, np.vstack([log10, counted * events]), 0)
            totals.append(np.add.reduceat(columns, scores[0].offsets[:-1], axis=1).T)
        self._words += len(batch.words)
        self._characters += characters.sum()
        self._shared_words += int(np.count_nonzero(shared & (characters > 0)))

    def check(self, title: str) -> None:
        """Refuse to rank models on a text that one of them cannot read."""
        if len(self._columns) < 2:
            return
        with collecting_warnings():  # Each model's own figures give those.
            for tally in self._tallies:
                tally.unknown.check()
        counted = sum(totals[:, -1].sum() for totals in self._by_character)
        if self._unsegmented and counted < self._characters / 2:
            raise LMError(
                f"the text '{title}' is unsegmented, so a word model lacks most of its lines; "
                "segment it as the training text was, or compare character models"
            )

    def facts(self) -> dict[str, Any]:
        words = {"words": self._words, "shared_words": self._shared_words}
        return words | {"unsegmented": self._unsegmented, "per_character": self._per_character}

    @property
    def _per_character(self) -> bool:
        return self._unsegmented or self._units_differ

    def row(self, name: str) -> dict[str, Any]:
        columns = self._columns[name]
        by_word, by_character = map(np.concatenate, (self._by_word, self._by_character))
        # Sentence ends alone rank nothing, and nor do words whose ends only some models predict.
        if self._cuts_differ or (len(self._columns) > 1 and not self._shared_words):
            by_word = np.zeros_like(by_word)
        reports = [self._tallies[column].result() for column in columns]
        ranked = by_character if self._per_character else by_word
        return {
            "": asdict(reports[0]),
            **summarised("_ppl", [_ppl(by_word, column) for column in columns]),
            **summarised("_char_ppl", [_ppl(by_character, column) for column in columns]),
            **summarised("_bits_per_char", [report.bits_per_char for report in reports]),
            "_interval": _above_best(ranked, columns, list(self._columns.values())),
        }


def _ppl(totals: Float64s, column: int) -> float | None:
    """`totals` has a column of log10 probabilities for each model, and then one of events."""
    return Mean(float(totals[:, column].sum()), float(totals[:, -1].sum())).ppl


def _above_best(totals: Float64s, columns: list[int], models: list[list[int]]) -> Interval | None:
    """The interval of this model's perplexity less the best one's. None for the best itself."""
    ppls = [_ppl(totals, column) or math.inf for column in range(totals.shape[1] - 1)]
    best = min(models, key=lambda seeds: sum(ppls[column] for column in seeds) / len(seeds))
    if columns == best or _ppl(totals, columns[0]) is None:
        return None

    def difference(sums: Float64s) -> Float64s:
        exponents = np.minimum(-sums[:, :2] / np.maximum(sums[:, 2:], 1), 300)
        return 10 ** exponents[:, 0] - 10 ** exponents[:, 1]

    pairs = np.column_stack(np.broadcast_arrays(columns, best)).tolist()
    intervals = [bootstrap(totals[:, [*pair, -1]], difference) for pair in pairs]
    return across_seeds([ppls[column] - ppls[other] for column, other in pairs], intervals)
