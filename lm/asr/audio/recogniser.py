"""What transcribing asks of a recogniser with its search, and what that gives."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

from lm.asr.hotwords.entries import Hotwords
from lm.asr.lists import Word
from lm.asr.pool import Ranking, Subscores
from lm.asr.weights import SearchWeights
from lm.runtime.kernels import Float32s


class Heard(NamedTuple):
    """A hypothesis for a segment."""

    text: str
    said: str
    """The text before any hotwords were respelt."""
    words: list[Word]
    """Their times are milliseconds from the start of the segment."""
    scores: dict[str, float]
    """For an n-best list: its `score`, and the parts of that."""
    parts: Subscores | None = None
    """For trying other weights, where the search is slow."""


@dataclass
class Listener:
    """The search of one recording, which goes on from segment to segment."""

    weights: SearchWeights
    nbest: int
    hotwords: Hotwords = ()
    hotword_scale: float = 1.0
    is_alone: bool = False
    """Whether it is the baseline's, which has no lexicon either."""
    memory: Any = None
    """What the recogniser keeps of the earlier segments."""

    @property
    def key(self) -> object:
        """It is the same for two that give the same results."""
        return self.weights, self.nbest, _digest(self.hotwords), self.hotword_scale, self.is_alone


@lru_cache(2)
def _digest(hotwords: Hotwords) -> bytes:
    return hashlib.sha256(ascii(hotwords).encode()).digest()


class SearchTurn(NamedTuple):
    """A recording's next segment."""

    listener: Listener
    output: Float32s
    """The network's."""
    seconds: float
    is_last: bool
    is_cut: bool
    """Whether it was cut from a longer recording. Its speech then lasts until its end."""


class Recogniser(Protocol):
    kind: str
    """As in `Weights.recogniser`."""
    defaults: SearchWeights
    ranking: Ranking | None
    """How it ranks finished texts, if it is too slow to search again for each trial of tuning."""
    longest: int
    """The most samples in a segment."""

    def listen(self, segments: Sequence[Float32s]) -> list[Float32s]:
        """The network's output for each, which depends on no weight."""

    def search(self, turns: Sequence[SearchTurn]) -> list[list[Heard]]:
        """Each turn's distinct hypotheses, the best first. No two have the same listener."""
