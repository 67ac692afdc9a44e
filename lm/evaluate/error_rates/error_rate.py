"""Errors: the fewest substitutions, deletions and insertions that turn a reference into a text."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from lm.core.forms.conversions import has_pieces, join_pieces
from lm.errors import LMError, option
from lm.evaluate.error_rates.metric import Metric
from lm.evaluate.error_rates.pairing import warn_about_ids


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

    def as_json(self) -> dict[str, Any]:
        return {"wer": self.wer, "errors": self.errors} | asdict(self)

    def counts(self, metric: str) -> str:
        """The counts in words, for a report. `metric` is `WER` or `CER`."""
        units = "characters" if metric == "CER" else "words"
        return (
            f"{self.errors:,} errors in {self.words:,} {units}: {self.substitutions:,} "
            f"substitutions, {self.deletions:,} deletions, {self.insertions:,} insertions"
        )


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
            "the references have no words; if their lines have no ids, give "
            f"{option('ref_format', 'lines')}"
        )
    extra = [utt for utt in hypotheses if utt not in references]
    warn_about_ids(extra, "have no reference and are left out of the error rate")
