"""All the hypotheses that a slow search has found so far, for trying other weights without it."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from lm.asr.weights import SearchWeights


class Terms(NamedTuple):
    """What the models of a search say about a text. The scores are natural logs."""

    lm: float = 0.0
    """The added model's own score. That of an unfinished text is an estimate."""
    guide: float = 0.0
    """The same, but finite, and with the cost of spelling its unknown words."""
    subtracted: float = 0.0
    unknown: int = 0
    length: int = 0
    """In words."""

    def weighted(self, weights: SearchWeights) -> float:
        """Without the word bonus."""
        added = weights.lm_weight * self.guide - weights.oov_penalty * self.unknown
        return added - weights.subtract_weight * self.subtracted


class Subscores(NamedTuple):
    """All that a finished text is ranked by."""

    acoustic: float
    terms: Terms
    given_bonus: float = 0.0
    automatic_bonus: float = 0.0
    """Of its hotwords, at a scale of 1."""
    tokens: int = 1
    is_greedy: bool = False
    """Whether each of its tokens was the recogniser's first choice."""

    def total(self, weights: SearchWeights, scale: float) -> float:
        models = self.terms.weighted(weights) + weights.word_bonus * self.terms.length
        return self.acoustic + models + self.given_bonus + scale * self.automatic_bonus


Ranking = Callable[[Sequence[Subscores], SearchWeights, float], list[float]]
"""The scores of one utterance's texts, from the weights and the hotwords' scale."""


def plain_totals(texts: Sequence[Subscores], weights: SearchWeights, scale: float) -> list[float]:
    return [text.total(weights, scale) for text in texts]


class Pool:
    def __init__(self, ranking: Ranking) -> None:
        self._ranking, self._found = ranking, dict[str, dict[str, Subscores]]()

    def add(self, utt: str, texts: Iterable[tuple[str, Subscores | None]]) -> None:
        self._found.setdefault(utt, {}).update((text, parts) for text, parts in texts if parts)

    def best(self, weights: SearchWeights, scale: float) -> dict[str, str]:
        """What a search with these weights would give, if it found nothing new."""
        best = {}
        for utt, found in self._found.items():
            scores = self._ranking(list(found.values()), weights, scale) if found else [0.0]
            best[utt] = [*found, ""][scores.index(max(scores))]
        return best
