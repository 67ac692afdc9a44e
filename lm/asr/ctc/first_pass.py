"""The first pass of a CTC model: beam search over the emissions of many utterances."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from typing import Any, Self, TypeVar

from lm.asr.ctc.decoder import Decoder
from lm.asr.ctc.inputs.emission_files import Emissions, EmissionSet
from lm.asr.first_pass import Progress
from lm.asr.hotwords.entries import HotwordLists
from lm.asr.lists import NBest
from lm.asr.pool import Pool, plain_totals
from lm.asr.references import References
from lm.asr.weights import Weights
from lm.errors import LMError
from lm.evaluate.error_rates.metric import Metric
from lm.evaluate.error_rates.pairing import Side, references_for
from lm.evaluate.error_rates.transcripts import tidy
from lm.runtime.threads import threaded_map

T = TypeVar("T")


class BeamSearch:
    """A `FirstPass`. Its baseline is greedy decoding, and its lists have up to `nbest` texts."""

    source = "emissions"
    row_names = "greedy", "decoded"
    has_control = True

    def __init__(
        self,
        emissions: Emissions,
        decoder: Decoder,
        nbest: int,
        metric: Metric,
        progress: Progress | None,
    ) -> None:
        self.emissions, self._decoder = EmissionSet(emissions), decoder
        self._nbest, self.metric, self._progress = nbest, metric, progress
        self.references: References | None = None
        self.hotwords: HotwordLists | None = None
        self.baseline: Mapping[str, str] = {}
        self.pool = Pool(plain_totals) if decoder.is_delayed else None
        decoder.find_blank(self.emissions.values())

    def use_references(self, ref: Side, tunes: bool) -> None:
        """Find what would spoil the error rates now, and not after the search."""
        texts = references_for(ref, list(self.emissions), from_zero=False)
        self.baseline = self._each(lambda _, frames: self._decoder.greedy(frames), "greedy")
        self.references = References(texts, self.baseline, self.metric)
        self.references.check(f"the references of {self.emissions.name}" if tunes else None)

    def use_hotwords(self, hotwords: HotwordLists | None) -> None:
        self.hotwords = hotwords
        self._decoder = self._decoder.with_hotwords(hotwords.shared if hotwords else ())

    def without_hotwords(self) -> Self:
        (other := copy.copy(self)).use_hotwords(None)
        return other

    def lists(self, weights: Weights, job: str, size: int | None = None) -> NBest:
        assert weights.search
        scale = self.hotwords.scale(weights) if self.hotwords else 1.0
        decoder = self._decoder.with_weights(**asdict(weights.search), hotword_scale=scale)
        count = self._nbest if size is None else size
        listed = self.hotwords.by_utterance if self.hotwords else {}
        best = self._each(lambda utt, x: decoder.decode(x, count, hotwords=listed.get(utt)), job)
        for utt, first in best.items() if self.pool else ():
            assert self.pool
            self.pool.add(utt, ((each.text, each.parts) for each in (first, *first.alternatives)))
        heard = [each for first in best.values() for each in (first, *first.alternatives)]
        lists = NBest.from_lists({utt: transcript.nbest for utt, transcript in best.items()})
        said = tidy(transcript.said for transcript in heard)
        return replace(lists, words=[transcript.words for transcript in heard], said=said)

    def _each(self, decode: Callable[[str, Any], T], job: str) -> dict[str, T]:
        def decode_one(utt: str) -> tuple[str, T]:
            frames = self.emissions[utt]
            try:
                return utt, decode(utt, frames)
            except LMError as error:
                raise LMError(f"{self.emissions.name}, utterance {utt}: {error}") from None

        results, count = {}, len(self.emissions)
        for done, (utt, result) in enumerate(threaded_map(decode_one, self.emissions), 1):
            results[utt] = result
            if self._progress:
                self._progress(job, done / count, f"{done:,} of {count:,}")
        return results
