"""From files of emissions to transcripts: tuning, the first pass, any second, and error rates."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lm.asr.ctc import tuning
from lm.asr.ctc.decoder import Decoder, Transcript
from lm.asr.ctc.inputs.emission_files import EmissionFile
from lm.asr.ctc.weights import DecoderWeights
from lm.asr.nbest.hypothesis_errors import Graded, grade
from lm.asr.nbest.nbest import NBest
from lm.asr.nbest.rerank import rerank
from lm.asr.nbest.weights import Weights, read_weights, weights_from
from lm.core.model import LanguageModel
from lm.errors import LMError, warn
from lm.evaluate.error_rates.alignment import align, count_edits
from lm.evaluate.error_rates.alternatives import closest_reading
from lm.evaluate.error_rates.metric import Metric
from lm.evaluate.error_rates.pairing import Side, references_for
from lm.io.files import write_versioned_json
from lm.io.paths import FilePath
from lm.runtime.threads import threaded_map

FORMAT_VERSION = 1

T = TypeVar("T")
Progress = Callable[[str, float, str], None]
Lists = dict[str, list[tuple[str, dict[str, float]]]]

log = logging.getLogger(__name__)


class PassWeights(NamedTuple):
    first: DecoderWeights
    second: Weights | None = None

    def as_json(self) -> dict[str, Any]:
        return asdict(self.first) | ({"second_pass": asdict(self.second)} if self.second else {})

    def save(self, path: FilePath) -> None:
        write_versioned_json(path, FORMAT_VERSION, self.as_json())

    @classmethod
    def read(cls, path: FilePath) -> "PassWeights":
        def make(content: dict[str, Any]) -> "PassWeights":
            second = content.pop("second_pass", None)
            return cls(DecoderWeights(**content), second and weights_from(second))

        return read_weights(path, FORMAT_VERSION, "decode", make)


class Recordings:
    """Emissions, with their references if there are any."""

    def __init__(
        self, path: FilePath, ref: Side | None, decoder: Decoder, progress: Progress
    ) -> None:
        self._file, self._decoder, self._progress = EmissionFile(path), decoder, progress
        self.references = references_for(ref, list(self._file), False) if ref else {}
        decoder.find_blank(self._file.values())

    @property
    def utterances(self) -> list[str]:
        return list(self._file)

    @cached_property
    def greedy(self) -> dict[str, str]:
        return self._each(self._decoder.greedy, "greedy")

    def decoded(self, decoder: Decoder, nbest: int, job: str) -> dict[str, Transcript]:
        return self._each(lambda frames: decoder.decode(frames, nbest), job)

    def _each(self, decode: Callable[[Any], T], job: str) -> dict[str, T]:
        def one(utt: str) -> tuple[str, T]:
            frames = self._file[utt]
            try:
                return utt, decode(frames)
            except LMError as error:
                raise LMError(f"{self._file.name}, utterance {utt}: {error}") from None

        results, count = {}, len(self._file)
        for done, (utt, result) in enumerate(threaded_map(one, self._file), 1):
            results[utt] = result
            self._progress(job, done / count, f"{done:,} of {count:,}")
        return results

    def graded(self, metric: Metric, *systems: Mapping[str, str], tunes: bool = False) -> Graded:
        """Each utterance's list is its greedy text, as the first pass, and then each system's.

        In a run that `tunes`, references that do not match the greedy texts are an error.
        """
        texts = self.greedy, *systems
        lists = {utt: [(own[utt], -i) for i, own in enumerate(texts)] for utt in self._file}
        name = f"the references of {self._file.name}" if tunes else None
        return grade(NBest.from_lists(lists), self.references, metric, tuning=name)


@dataclass(frozen=True)
class Recognition:
    first_pass: dict[str, Transcript]
    lists: Lists
    """Best first, after any second pass."""
    weights: PassWeights

    @property
    def best(self) -> dict[str, Transcript]:
        return {
            utt: next(t for t in (own, *own.alternatives) if t.text == self.lists[utt][0][0])
            for utt, own in self.first_pass.items()
        }


def check_tuning(dev: Recordings, test: Recordings, metric: Metric) -> None:
    """Find what would spoil the result now, not after all the trials."""
    for recordings in dev, test:
        if recordings.references:
            recordings.graded(metric, tunes=True)
    if test.references and (shared := len(dev.greedy.items() & test.greedy.items())):
        warn(f"{shared:,} utterance(s) are also in the tuning set, so the WER is optimistic")


def tuned(decoder: Decoder, dev: Recordings, metric: Metric, uses_model: bool) -> Decoder:
    greedy = dev.graded(metric)
    metric, split = greedy.metric, cache(greedy.metric.split)
    references = {utt: text for utt, text in dev.references.items() if utt in dev.greedy}
    tried: dict[DecoderWeights, int] = {}

    def errors(trial: Decoder) -> int:
        found = dev.decoded(trial, 1, f"tuning, trial {len(tried) + 1}")
        pairs = ((reference, found[utt].text) for utt, reference in references.items())
        steps = [align(split(closest_reading(r, h, metric)), split(h)) for r, h in pairs]
        tried[trial.weights] = sum(count_edits(np.concatenate(steps)))
        return tried[trial.weights]

    best = tuning.tune(decoder, errors, uses_model)
    rate = 100 * tried[best.weights] / greedy.first_pass.words
    log.info(
        f"tuned {'' if uses_model else 'without a model '}in {len(tried)} trials: the dev "
        f"{metric.name} is {rate:.2f}%, and {greedy.first_pass.wer:.2f}% greedily"
    )
    return best


def recognise(
    decoder: Decoder,
    test: Recordings,
    dev: Recordings | None,
    nbest: int,
    rescorers: Mapping[str, LanguageModel],
    weights: Weights | None,
    metric_options: Mapping[str, Any],
) -> Recognition:
    """The second pass has these `weights`, or is tuned on `dev`."""
    found = test.decoded(decoder, nbest, "decoding")
    lists = {utt: own.nbest for utt, own in found.items()}
    if not rescorers:
        return Recognition(found, lists, PassWeights(decoder.weights))
    options: dict[str, Any] = dict(metric_options, weights=weights)
    if dev:
        on_dev = dev.decoded(decoder, nbest, "listing for the second pass")
        options |= {"tune": {utt: own.nbest for utt, own in on_dev.items()}}
        options |= {"tune_ref": dev.references}
    second = rerank(lists, rescorers, **options)
    return Recognition(found, second.lists, PassWeights(decoder.weights, second.weights))
