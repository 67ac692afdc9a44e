"""The second pass: first-pass score + weight × LM score + word bonus − OOV penalty."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from lm.asr.nbest.adapter_tuning import choose_adapters, with_adapters
from lm.asr.nbest.features import Features
from lm.asr.nbest.first_pass import settled, with_order_checked
from lm.asr.nbest.formats import read_nbest
from lm.asr.nbest.hypothesis_errors import Graded, grade
from lm.asr.nbest.list_scoring import ListScorer
from lm.asr.nbest.nbest import TOTAL, Lists, NBest
from lm.asr.nbest.weights import Weights, check_choices
from lm.core.forms.conversions import JOIN_PIECES, converted
from lm.core.loading import Models, named_models
from lm.errors import LMError, warn
from lm.evaluate.error_rates.metric import Metric
from lm.evaluate.error_rates.pairing import Side, references_alone, references_for
from lm.evaluate.error_rates.transcripts import Transcripts
from lm.evaluate.error_rates.wer import ErrorRate
from lm.evaluate.significance import Interval
from lm.io.paths import FilePath
from lm.runtime.kernels import Int64s
from lm.text.normalizing.options import Normalize

_UNTUNED_LM_WEIGHT = 0.3
_FEWEST_MENDED = 20
_DEV_NAME, _TEST_NAME = "the tuning references", "the test references"


@dataclass(frozen=True)
class Reranked:
    """The error rates and the interval are None without references."""

    weights: Weights
    features: Features
    graded: Graded | None
    weights_without_models: Weights | None = None
    """What tuning chose with the models left out. None if the weights were given."""

    @cached_property
    def winners(self) -> Int64s:
        return self._winners(self.weights)

    def _winners(self, weights: Weights) -> Int64s:
        return self.features.lists.winners(self.features.total(self.features.vector(weights)))

    @property
    def best(self) -> dict[str, str]:
        """Each utterance's new best text."""
        return self.features.lists.transcripts(self.winners)

    @property
    def lists(self) -> dict[str, list[tuple[str, dict[str, float]]]]:
        """Best first, each text with its new `score`, its old scores, and each model's."""
        features, lists = self.features, self.features.lists
        total = features.total(features.vector(self.weights))
        columns = {TOTAL: total, "first_pass": lists.first_pass}
        others = [(name, column) for name, column in lists.scores.items() if name != TOTAL]
        others += zip(features.models, features.columns.T, strict=False)
        others += zip(
            features.subtracted, -features.columns.T[len(features.models) :], strict=False
        )
        for name, column in others:
            while name in columns or name in ("utt", "text"):
                name += "_"
            columns[name] = column
        rows = np.column_stack(list(columns.values())).tolist()
        return {
            utt: [
                (lists.texts[row], dict(zip(columns, rows[row], strict=True)))
                for row in start + np.argsort(-total[start:end], kind="stable")
            ]
            for utt, start, end in zip(
                lists.utterances, lists.offsets, lists.offsets[1:], strict=False
            )
        }

    @property
    def first_pass(self) -> ErrorRate | None:
        return self.graded.first_pass if self.graded else None

    @property
    def without_models(self) -> ErrorRate | None:
        """With everything tuned but the models. None without tuning."""
        if not (self.graded and self.weights_without_models):
            return None
        return self.graded.rate(self._winners(self.weights_without_models))

    @property
    def rescored(self) -> ErrorRate | None:
        return self.graded.rate(self.winners) if self.graded else None

    @property
    def oracle(self) -> ErrorRate | None:
        return self.graded.oracle if self.graded else None

    @property
    def interval(self) -> Interval | None:
        """The 95% interval of the rescored error rate less that of the first pass, in points."""
        return self.graded.change(self.winners) if self.graded else None

    @property
    def model_interval(self) -> Interval | None:
        """Like `interval`, but from `without_models`: what the models themselves change."""
        if not (self.graded and self.weights_without_models):
            return None
        return self.graded.change(self.winners, self._winners(self.weights_without_models))


def rerank(
    nbest: FilePath | Lists,
    models: Models,
    *,
    ref: Transcripts | None = None,
    tune: FilePath | Lists | None = None,
    tune_ref: Transcripts | None = None,
    weights: Weights | None = None,
    subtract: Models | None = None,
    combine: str | None = None,
    convert: str | Iterable[str] = (),
    format: str | None = None,
    cer: bool = False,
    ignore_case: bool = False,
    unit: str | None = None,
    normalize: Normalize = None,
    ignore_tags: bool = False,
    ref_format: str | None = None,
    device: str = "auto",
) -> Reranked:
    """Re-rank n-best lists, with weights that are given or tuned on the lists `tune`.

    Lists are a file or folder, or `{utterance: [(text, score), ...]}`. Scores are natural logs.
    The options from `cer` to `ref_format` say how errors are counted, as for `lm.wer`.
    """
    metric = Metric.of(cer, unit, ignore_case, normalize, ignore_tags)
    if tune is not None and weights is not None:
        raise LMError("tuning chooses the weights; give either those or lists to tune on")
    if tune is None and tune_ref is not None:
        raise LMError("--tune and --tune-ref go together; give both")
    combine = combine or (weights.combine if weights else "sum")
    convert = (convert,) if isinstance(convert, str) else tuple(convert)
    convert = convert or (weights.convert if weights else ())
    check_choices(combine, convert)

    options = format, convert, metric, ref_format
    dev = None if tune is None else read_lists(tune, tune_ref, *options, tuning=_DEV_NAME)[1]
    lists, test = read_lists(nbest, ref, *options, tuning=None if tune is None else _TEST_NAME)
    if tune is not None and dev is None:
        raise LMError("--tune and --tune-ref go together; give both")
    added = named_models(models, device)
    taken = named_models(subtract, device) if subtract else {}
    # In a list, the two may both be named by their kind.
    taken = {f"{name} subtracted" if name in added else name: m for name, m in taken.items()}

    every = added | taken

    def features_of(lists: NBest) -> Features:
        return ListScorer(lists, every, convert).features(list(added), list(taken), combine)

    without_models = None
    if dev:
        from lm.asr.nbest import weight_tuning  # scipy is slow to import.

        warn_if_tuned_on(dev.lists, lists)
        every = with_adapters(every, choose_adapters(every, dev, convert))
        weights, without_models = weight_tuning.tune(dev, features_of(dev.lists))
    weights = weights or Weights(guessed_weights(list(added)))
    names = _matched(weights.lm, list(added), "use") | _matched(
        weights.subtract, list(taken), "subtract"
    )
    every = with_adapters(every, {names.get(n, n): own for n, own in weights.adapters.items()})
    features = features_of(lists.using(weights.first_pass))
    weights = replace(
        weights,
        lm={names[name]: weight for name, weight in weights.lm.items()},
        subtract={names[name]: weight for name, weight in weights.subtract.items()},
        combine=combine,
        convert=convert,
        adapters=features.adapters,
    )
    features.vector(weights)  # Refuses weights that were tuned for other scores.
    return Reranked(weights, features, test, without_models)


def read_lists(
    nbest: FilePath | Lists,
    ref: Transcripts | None,
    format: str | None,
    convert: tuple[str, ...],
    metric: Metric,
    ref_format: str | None,
    *,
    tuning: str | None = None,
    in_config: bool = False,
) -> tuple[NBest, Graded | None]:
    """`tuning` and `in_config` are as for `grade`."""
    side = None if ref is None else Side(ref, "ref", ref_format)
    if isinstance(nbest, str | os.PathLike):
        lists = read_nbest(nbest, format, partial(references_alone, side) if side else None)
    elif isinstance(nbest, Mapping):
        lists = settled(NBest.from_lists(nbest), "the lists")
        lists = with_order_checked(lists, "the lists", is_ranked=False)
    else:
        raise LMError("n-best lists must be a file, or a mapping from utterance ids to hypotheses")
    if JOIN_PIECES in convert:  # References and the output are words too.
        lists = lists.with_texts(converted(lists.texts, [JOIN_PIECES], []))
    references = lists.references
    if side and lists.format != "nemo":  # Those were cut to fit the references.
        references = references_for(side, lists.utterances, from_zero=lists.format == "moses")
    if not references:
        return lists, None
    graded = _without_oracles(grade(lists, references, metric, tuning=tuning, in_config=in_config))
    return graded.lists, graded


def _without_oracles(graded: Graded) -> Graded:
    """A column that picks every list's best hypothesis was worked out from the references."""
    lists, errors = graded.lists, graded.errors
    fewest = errors[lists.winners(-errors.astype(float))]
    if np.count_nonzero(errors[graded.first_winners] > fewest) < _FEWEST_MENDED:
        return graded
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
    return replace(graded, lists=lists.sparing(oracles))


def guessed_weights(names: list[str]) -> dict[str, float]:
    warn("the LM weight is a guess; tune it with --tune and --tune-ref, or set --lm-weight")
    return dict.fromkeys(names, _UNTUNED_LM_WEIGHT / len(names))


def _matched(weights: dict[str, float], names: list[str], verb: str) -> dict[str, str]:
    """For each name in the weights, that of the model which gets its weight."""
    if set(weights) == set(names):
        return {name: name for name in weights}
    theirs, ours = (", ".join(group) or "no model" for group in (weights, names))
    if len(weights) != len(names):
        raise LMError(f"the weights {verb} {theirs}, not {ours}; give the same models, or tune")
    old, new = [n for n in weights if n not in names], [n for n in names if n not in weights]
    warn(f"the weights of {', '.join(old)} are used for {', '.join(new)}, in that order")
    return {name: name for name in weights} | dict(zip(old, new, strict=True))


def warn_if_tuned_on(dev: NBest, test: NBest) -> None:
    """Ids alone prove nothing: two sets may each number their utterances from 1."""

    def identities(lists: NBest) -> set[tuple[str, str]]:
        return set(lists.transcripts(lists.first_winners).items())

    if shared := len(identities(dev) & identities(test)):
        warn(f"{shared:,} utterance(s) are also in the tuning lists, so the WER is optimistic")
