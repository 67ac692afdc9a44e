"""The models of one search: one that is added, and perhaps one that is subtracted."""

from collections.abc import Collection, Sequence

from lm.asr.fusion.scorer import Prefix, PrefixScorer, Total
from lm.asr.pool import Terms
from lm.asr.weights import SearchWeights
from lm.core.model import LanguageModel

Prefixes = tuple[Prefix, ...]
"""One hypothesis, for each of the models."""

_WEIGHTS = {"en": SearchWeights(0.1, 0.25), "zh": SearchWeights(0.35, 0.5)}
_OTHER_WEIGHTS = SearchWeights(0.2, 0.25)


def default_weights(language: str | None) -> SearchWeights:
    """For Whisper, which needs less help in a language that it knows well."""
    return _WEIGHTS.get(language or "", _OTHER_WEIGHTS)


class FusedModels:
    """The arguments after the models are those of `PrefixScorer`."""

    def __init__(
        self,
        model: LanguageModel,
        subtracted: LanguageModel | None,
        letter_cost: float = 0.0,
        wanted: Collection[str] = (),
        is_caseless: bool = False,
        looks_ahead: bool = True,
    ) -> None:
        self._scorers = [PrefixScorer(model, letter_cost, wanted, is_caseless, looks_ahead)]
        if subtracted:  # With a cost for their letters, unknown words would gain from it.
            self._scorers.append(PrefixScorer(subtracted, 0.0, (), is_caseless, looks_ahead))
        reader = self._scorers[0].reader
        self.script, self.language = reader.script, reader.language

    def start(self, context: str = "") -> Prefixes:
        return tuple(scorer.start(context) for scorer in self._scorers)

    def extended(self, prefixes: Sequence[Prefixes], tokens: Sequence[bytes]) -> list[Prefixes]:
        columns = zip(self._scorers, zip(*prefixes, strict=True), strict=bool(prefixes))
        return list(zip(*(s.extended(column, tokens) for s, column in columns), strict=True))

    @staticmethod
    def estimate(prefixes: Prefixes) -> Terms:
        added, subtracted = prefixes[0], prefixes[1].guide if prefixes[1:] else 0.0
        return Terms(added.read.ln, added.guide, subtracted, added.unknown, added.length)

    def totals(
        self, starts: Sequence[Prefixes], texts: Sequence[str], ends: Sequence[bool]
    ) -> list[Terms]:
        """Of whole texts. `ends` marks those that end their sentence."""
        columns = zip(self._scorers, zip(*starts, strict=True), strict=bool(starts))
        totals = [scorer.totals(column, texts, ends) for scorer, column in columns]
        return [_terms(*row) for row in zip(*totals, strict=True)]


def _terms(added: Total, subtracted: Total | None = None) -> Terms:
    taken = subtracted.guide if subtracted else 0.0
    return Terms(added.ln, added.guide, taken, added.unknown, added.length)
