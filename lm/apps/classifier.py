"""A model for each label, and Bayes' rule: P(label | text) ∝ P(label) · P(text | label)."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any, Self

import numpy as np

from lm.apps.labelled_text import Accuracy, Labelled, listed_texts, read_labelled, texts_by_file
from lm.core import saving
from lm.core.choosing.ranking import shares
from lm.core.loading import Models, named_models, open_as
from lm.core.mixture import Mixture
from lm.core.model import LanguageModel
from lm.core.model_kinds import restore_model
from lm.core.scores import LOG10_ZERO, Scorer
from lm.core.user_models import vocabulary_of
from lm.errors import LMError, option, suggest
from lm.io import native_file
from lm.io.paths import FilePath
from lm.ngram.build import build
from lm.runtime.kernels import Float64s
from lm.text.commas import split_commas
from lm.text.coverage import vocab
from lm.text.normalizing.normalizer import Normalizer, normalized
from lm.text.normalizing.options import Normalize
from lm.text.reading import in_batches
from lm.text.tokenizers.tokenizer import check_unit

Priors = Mapping[str, float] | str | None
"""By label, in any scale, or as the string `spam=1,ham=9`; or `equal`."""

_KIND = "classifier"
_DEFAULTS = {"char": (5, "witten-bell"), "subword": (2, "absolute"), "word": (2, "absolute")}


@dataclass(frozen=True)
class Classification:
    label: str
    posteriors: dict[str, float]
    """Of every label, the most probable first."""


class Classifier:
    """Gives a text the most probable label. `models` has a model or its file for each label."""

    def __init__(self, models: Models, priors: Priors = None, *, device: str = "auto") -> None:
        self.models: dict[str, LanguageModel] = named_models(models, device)
        if len(self.models) < 2:
            raise LMError(f"a classifier needs two or more labels; got only '{min(self.models)}'")
        self.priors = _normalised(priors, list(self.models))
        self._joint = Mixture.unchecked(self.models.values())  # It gives them one vocabulary.
        self._spells = all(vocabulary_of(model).alphabet for model in self.models.values())
        self._unseen = re.compile(rf"[^\s{re.escape(self._joint.vocabulary.alphabet)}]")

    @classmethod
    def train(
        cls,
        data: Labelled,
        order: int | None = None,
        *,
        unit: str = "word",
        smoothing: str | None = None,
        priors: Priors = None,
        normalize: Normalize = None,
        per_file: bool = False,
    ) -> Self:
        """Build an n-gram model for each label. Word models share one vocabulary.

        Args:
            order: By default 5 for the unit `char`, and 2 for `word` and `subword`.
            smoothing: By default `witten-bell` for `char`, and otherwise `absolute`.
            priors: By default, each label's share of the examples.
            per_file: An example is a whole file, not a line.
        """
        check_unit(unit, None)
        order = _DEFAULTS[unit][0] if order is None else order
        smoothing = smoothing or _DEFAULTS[unit][1]
        examples = read_labelled(data, per_file)
        if priors is None:
            priors = {label: len(texts) for label, texts in examples.items()}
        priors = _normalised(priors, list(examples))
        lines = {label: "\n".join(texts).split("\n") for label, texts in examples.items()}
        options: dict[str, Any] = {"unit": unit, "smoothing": smoothing, "normalize": normalize}
        if unit == "word":
            options["vocab"] = vocab(normalized(chain(*lines.values()), Normalizer.of(normalize)))
        return cls({label: build(text, order, **options) for label, text in lines.items()}, priors)

    def label(self, texts: Iterable[str]) -> list[Classification]:
        """A text may have several lines. What none of the models knows counts for no label."""
        labels = list(self.models)
        with np.errstate(divide="ignore"):
            log10 = self._log10(listed_texts(texts)) + np.log10(list(self.priors.values()))
        ranked = (
            sorted(zip(labels, row, strict=True), key=lambda pair: -pair[1])
            for row in shares(log10).tolist()
        )
        return [Classification(pairs[0][0], dict(pairs)) for pairs in ranked]

    def label_files(
        self, files: FilePath | Iterable[FilePath], *, per_file: bool = False
    ) -> Iterator[tuple[str, list[Classification]]]:
        """Label the lines of files, folders or patterns, or with `per_file`, each whole file.

        It yields a file's name with the results for each batch of its lines, as they are read.
        """
        for name, texts in texts_by_file(files, per_file):
            yield name, self.label(texts)

    def test(self, data: Labelled, *, per_file: bool = False) -> Accuracy:
        examples = read_labelled(data, per_file)
        _check_labels(examples, list(self.models))
        return Accuracy.of(examples, [*self.models], lambda t: [c.label for c in self.label(t)])

    def info(self) -> dict[str, Any]:
        models = {label: model.info() for label, model in self.models.items()}
        return {"kind": _KIND, "priors": self.priors, "models": models}

    def save(self, path: FilePath) -> None:
        """Write one native file."""
        header = {"kind": _KIND, "labels": list(self.models), "priors": [*self.priors.values()]}
        parts = map(saving.stored, self.models.values())
        native_file.write(path, native_file.Stored.of_models(header, parts))

    @classmethod
    def read(cls, path: FilePath, *, priors: Priors = None, device: str = "auto") -> "Classifier":
        """Open a file from `save`. Any `priors` replace the saved ones."""

        def restore(stored: native_file.Stored) -> "Classifier":
            labels, priors = stored.labels(), stored.header["priors"]
            models = (restore_model(part, device) for part in stored.models())
            return cls(
                dict(zip(labels, models, strict=True)), dict(zip(labels, priors, strict=True))
            )

        saved = open_as(path, _KIND, restore)
        return saved if priors is None else cls(saved.models, priors)

    def _log10(self, texts: list[str]) -> Float64s:
        """Log10 P(text | label), with a row for each text."""
        sentences = [self._sentences(text) for text in texts]
        scorers: list[Scorer] = [model.score_batch for model in self.models.values()]
        totals = [np.zeros((len(scorers), 0))]
        for batch in in_batches(chain.from_iterable(sentences)):
            log10, unknown = self._joint.score_components(scorers, batch)
            log10[:, unknown & (not self._spells)] = 0
            starts = batch.offsets[:-1] + np.arange(len(batch))
            # With finite scores, a text that every label rules out still gets a label.
            totals.append(np.add.reduceat(np.nan_to_num(log10, neginf=LOG10_ZERO), starts, axis=1))
        by_text = np.zeros((len(texts), len(scorers)))
        owners = np.repeat(np.arange(len(texts)), list(map(len, sentences)))
        np.add.at(by_text, owners, np.concatenate(totals, axis=1).T)
        return by_text

    def _sentences(self, text: str) -> list[str]:
        """Without the characters, or the whole sentences, that tell none of the models anything."""
        lines, known = text.split("\n"), self._joint.vocabulary
        if normalizer := self._joint.normalizer:
            lines = [sentence for line in lines for sentence in normalizer(line)]
        if self._spells:  # Skipping the word would skip a whole line of unsegmented Chinese.
            kept = (self._unseen.sub("", line) for line in lines)
            return [line for line in kept if line.strip()]
        if known.scores_unlisted:
            return lines
        return [line for line in lines if any(word in known for word in line.split())]


def _normalised(priors: Priors, labels: list[str]) -> dict[str, float]:
    if priors is None or priors == "equal":
        priors = dict.fromkeys(labels, 1.0)
    if not isinstance(priors, Mapping):
        priors = _parse_priors(str(priors))
    _check_labels(priors, labels)
    if missing := [label for label in labels if label not in priors]:
        raise LMError(f"the label '{missing[0]}' has no prior; give one for each label")
    total = math.fsum(priors.values())
    if not (min(priors.values()) >= 0 and 0 < total < math.inf):
        raise LMError(f"{option('priors')} must be 0 or more, and not all 0; got {dict(priors)}")
    # Dividing by a sum that is 1 but for rounding would change saved priors on every load.
    return {label: priors[label] / (1.0 if math.isclose(total, 1) else total) for label in labels}


def _parse_priors(text: str) -> dict[str, float]:
    """A label may have `=` in it, as the folder `lang=en` does, so the last one counts."""
    try:
        pairs = (part.rsplit("=", 1) for part in split_commas(text))
        return {label.strip(): float(prior) for label, prior in pairs}
    except ValueError:
        raise LMError(
            f"{option('priors', text)}: expected equal, or a number for each label, as in "
            "spam=1,ham=9"
        ) from None


def _check_labels(names: Iterable[str], labels: list[str]) -> None:
    for label in names:
        if label not in labels:
            raise LMError(f"the classifier has no label '{label}'; {suggest(label, labels)}")
