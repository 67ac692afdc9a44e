"""Errors: the fewest substitutions, deletions and insertions that turn a reference into a text."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from lm.core.forms.conversions import has_pieces, join_pieces
from lm.errors import LMError, warn
from lm.evaluate.error_rates.alignment import Pair, align, count_edits, pairs
from lm.evaluate.error_rates.alternatives import closest_reading
from lm.evaluate.error_rates.metric import Metric
from lm.evaluate.error_rates.mismatch import count_errors, sample_pairs
from lm.evaluate.error_rates.pairing import Side, pair, warn_about_ids
from lm.evaluate.error_rates.transcripts import Transcripts
from lm.runtime.kernels import Bytes
from lm.text.chinese import is_unsegmented
from lm.text.normalizing.normalizer import Normalize, Normalizer


@dataclass(frozen=True)
class ErrorRate:
    substitutions: int
    deletions: int
    insertions: int
    words: int
    """In the references. For a character error rate, their characters."""

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def wer(self) -> float:
        """The error rate, in percent."""
        return 100 * self.errors / self.words


@dataclass(frozen=True)
class Aligned:
    """Every reference with its hypothesis."""

    metric: Metric
    utterances: dict[str, tuple[list[str], list[str], Bytes]]
    """The two texts as the metric splits them, and the steps from one to the other."""

    @property
    def rate(self) -> ErrorRate:
        steps = np.concatenate([steps for _, _, steps in self.utterances.values()])
        substitutions, deletions, insertions = count_edits(steps)
        return ErrorRate(substitutions, deletions, insertions, len(steps) - insertions)

    def pairs(self) -> Iterator[tuple[str, list[Pair]]]:
        return ((utt, list(pairs(*own))) for utt, own in self.utterances.items())

    def confusions(self) -> list[tuple[Pair, int]]:
        """Each error and how often it was made, the commonest first."""
        errors = Counter(pair for _, own in self.pairs() for pair in own if pair[0] != pair[1])
        return sorted(errors.items(), key=lambda item: (-item[1], [w or "" for w in item[0]]))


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
) -> ErrorRate:
    """The error rate over all the references. One without a hypothesis counts as deleted.

    Each side is a file, a mapping from utterance ids to texts, or a list, which pairs by position.

    Args:
        cer: Count characters. Among Chinese and the scripts like it, other words stay whole.
        unit: `word`; `char` for every character and space; or `mixed` for what `cer` does there.
        normalize: A language or options, as for `lm.normalize`, for both sides.
        ignore_tags: Leave out the likes of `[noise]` and `<sil>`.
        ref_format: A file's form: `kaldi`, `trn`, `lines`, `manifest`, `table`, `subtitles`,
            `stm` or `ctm`. So is `hyp_format`. By default it is recognised.
    """
    metric = Metric.of(cer, unit, ignore_case, normalize, ignore_tags)
    return align_all(Side(ref, "ref", ref_format), Side(hyp, "hyp", hyp_format), metric).rate


def align_all(ref: Side, hyp: Side, metric: Metric) -> Aligned:
    references, given = pair(ref, hyp)
    hypotheses = dict(zip(given, in_units_of(references.values(), given.values()), strict=True))
    metric = metric.suited_to(references.values())
    check_pairing(references, hypotheses, metric)
    suggest_options(references, hypotheses, metric)
    missing = [utt for utt in references if utt not in hypotheses]
    warn_about_ids(missing, "have no hypothesis and count as deleted")
    utterances = {}
    for utt, text in references.items():
        heard = hypotheses.get(utt, "")
        reference, hypothesis = map(metric.split, (closest_reading(text, heard, metric), heard))
        utterances[utt] = reference, hypothesis, align(reference, hypothesis)
    return Aligned(metric, utterances)


def in_units_of(references: Iterable[str], hypotheses: Iterable[str]) -> list[str]:
    """Subword pieces are counted as the words that they spell, unless the references have them."""
    if any(map(has_pieces, references)):
        return list(hypotheses)
    return [join_pieces(text) if has_pieces(text) else text for text in hypotheses]


def check_pairing(
    references: Mapping[str, str], hypotheses: Mapping[str, str], metric: Metric
) -> None:
    both = [(references[utt], text) for utt, text in hypotheses.items() if utt in references]
    if not any(metric.split(reference) for reference, _ in both):
        raise LMError(
            "the references have no words; if their lines have no ids, give --ref-format lines"
        )
    extra = [utt for utt in hypotheses if utt not in references]
    warn_about_ids(extra, "have no reference and are left out of the error rate")


def suggest_options(
    references: Mapping[str, str], hypotheses: Mapping[str, str], metric: Metric
) -> None:
    """Where most errors are only differences in how the two sides are written."""
    sample = sample_pairs(references, hypotheses)
    plain = metric.normalizer or Normalizer.of("any")
    others = {
        "letter case; --ignore-case": replace(metric, ignore_case=True),
        "tags; --ignore-tags": replace(metric, ignore_tags=True),
        "punctuation and letter case; --normalize": replace(metric, normalizer=plain),
    }
    errors = 0 if metric.brackets_are_letters else count_errors(sample, metric)
    for why, other in others.items():
        if 2 * count_errors(sample, other) < errors:
            warn(f"most errors are only in {why} would not count those")
            break
    sides = [
        " ".join(w for text in side for w in metric.split(text))
        for side in zip(*sample, strict=True)
    ]
    if metric.unit == "word" and any(map(is_unsegmented, sides)):
        warn("this text is unsegmented, so a whole phrase is one word; use --cer")
