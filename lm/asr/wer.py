"""`lm.wer`: the error rate of transcripts, with its alignments and its errors on hotwords."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np

from lm.asr.hotwords.entries import HotwordLists
from lm.asr.hotwords.figures import HotwordErrors
from lm.asr.hotwords.files import HotwordSource, read_hotwords
from lm.evaluate.error_rates.alignment import Pair, align, count_edits, pairs
from lm.evaluate.error_rates.alternatives import closest_reading
from lm.evaluate.error_rates.error_rate import ErrorRate, check_pairing, in_units_of
from lm.evaluate.error_rates.metric import Metric
from lm.evaluate.error_rates.mismatch import suggest_options
from lm.evaluate.error_rates.pairing import Side, pair, warn_about_ids
from lm.evaluate.error_rates.transcripts import Transcripts
from lm.runtime.kernels import Bytes
from lm.text.normalizing.options import Normalize


@dataclass(frozen=True)
class Confusion:
    """An error, and how often it was made."""

    ref: str | None
    """None for an insertion."""
    hyp: str | None
    """None for a deletion."""
    count: int


class AlignedErrorRate(ErrorRate):
    """An error rate with the alignments behind it. It equals any other of the same counts."""

    metric: str
    """`WER` or `CER`."""
    unit: str
    """What was counted: `word`, `char` or `mixed`."""
    hotwords: HotwordErrors | None
    """None unless hotwords were given."""

    def __init__(
        self,
        utterances: Mapping[str, tuple[list[str], list[str], Bytes]],
        metric: Metric,
        hotwords: HotwordLists | None,
    ) -> None:
        """Each utterance has its two texts as the metric splits them, and the steps between."""
        steps = np.concatenate([steps for _, _, steps in utterances.values()])
        substitutions, deletions, insertions = count_edits(steps)
        super().__init__(substitutions, deletions, insertions, len(steps) - insertions)
        self._utterances, self.metric, self.unit = utterances, metric.name, metric.unit
        self.hotwords = HotwordErrors.of(self.alignments, hotwords, metric) if hotwords else None

    def __eq__(self, other: object) -> bool:
        return astuple(self) == astuple(other) if isinstance(other, ErrorRate) else NotImplemented

    __hash__ = ErrorRate.__hash__

    @cached_property
    def alignments(self) -> dict[str, list[Pair]]:
        """By utterance id, each reference word with its hypothesis word. A gap is None."""
        return {utt: list(pairs(*aligned)) for utt, aligned in self._utterances.items()}

    @cached_property
    def confusions(self) -> list[Confusion]:
        """Every error, the commonest first, and then in alphabetical order."""
        aligned = (pairs(*utterance) for utterance in self._utterances.values())
        counts = Counter((ref, hyp) for words in aligned for ref, hyp in words if ref != hyp)
        errors = [Confusion(ref, hyp, count) for (ref, hyp), count in counts.items()]
        return sorted(errors, key=lambda error: (-error.count, error.ref or "", error.hyp or ""))


def wer(
    ref: Transcripts,
    hyp: Transcripts,
    *,
    cer: bool = False,
    ignore_case: bool = False,
    unit: str | None = None,
    normalize: Normalize = None,
    ignore_tags: bool = False,
    ref_format: str | None = None,
    hyp_format: str | None = None,
    hotwords: HotwordSource | None = None,
) -> AlignedErrorRate:
    """The error rate over all the references, with its alignments and confusions.

    Each side is a file, a mapping from utterance ids to texts, or a list, which pairs by position.
    A reference without a hypothesis counts as deleted.

    Args:
        cer: Count characters. Among Chinese and the scripts like it, other words stay whole.
        unit: `word`; `char` for every character and space; or `mixed` for what `cer` does there.
        normalize: A language or options, as for `lm.normalize`, for both sides.
        ignore_tags: Leave out the likes of `[noise]` and `<sil>`.
        ref_format: A file's form: `kaldi`, `trn`, `lines`, `manifest`, `table`, `subtitles`,
            `stm` or `ctm`. So is `hyp_format`. By default it is recognised.
        hotwords: Words and phrases whose errors are also counted apart from the others.
    """
    metric = Metric.of(cer, unit, ignore_case, normalize, ignore_tags)
    lists = None if hotwords is None else read_hotwords(hotwords)
    references, hypotheses = pair(Side(ref, "ref", ref_format), Side(hyp, "hyp", hyp_format))
    texts = in_units_of(references.values(), hypotheses.values())
    hypotheses = dict(zip(hypotheses, texts, strict=True))
    metric = metric.suited_to(references.values())
    check_pairing(references, hypotheses, metric)
    suggest_options(references, hypotheses, metric)
    missing = [utt for utt in references if utt not in hypotheses]
    warn_about_ids(missing, "have no hypothesis and count as deleted")
    if lists:
        lists.check_ids(references)
    utterances = {}
    for utt, text in references.items():
        heard = hypotheses.get(utt, "")
        reference, hypothesis = map(metric.split, (closest_reading(text, heard, metric), heard))
        utterances[utt] = reference, hypothesis, align(reference, hypothesis)
    return AlignedErrorRate(utterances, metric, lists)
