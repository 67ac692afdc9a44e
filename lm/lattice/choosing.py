"""`lm.choose`: the best text, given the candidates for each position."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real

from lm.core.loading import Models, named_models
from lm.core.scores import LOG10_ZERO
from lm.errors import LMError, check_whole
from lm.io.line_reader import split_words
from lm.lattice.candidates import CandidateTable, CandidateText, Lattice
from lm.lattice.panel import Panel
from lm.lattice.search import BeamLimits

_BEAM = 256


@dataclass(frozen=True)
class Candidate:
    text: str
    """Any number of words. It may be empty."""
    log10: float = 0.0
    """Its own score, which is added to that of the models."""
    span: int = 1
    """How many positions it covers, from the one at which it is listed."""


@dataclass(frozen=True)
class Choice:
    text: str
    log10: float
    """The weighted scores of the models, plus the candidates' own."""
    nbest: list[tuple[str, float]]
    """The best different texts with their scores, starting with `text`."""
    posteriors: list[dict[str, float]]
    """For each position, the probability of each candidate that covers it, likeliest first."""


def choose(
    model: Models,
    alternatives: Iterable[Iterable[str | Candidate | tuple[str, float] | tuple[str, float, int]]],
    *,
    nbest: int = 10,
    weights: Iterable[float] | None = None,
    beam: int | None = None,
    device: str = "auto",
) -> Choice:
    """The best sentence that takes one candidate at each position.

    Args:
        model: A model or its file, or several.
        alternatives: For each position, its candidates: strings, `Candidate`s, or tuples of their
            fields.
        nbest: The most texts to list.
        weights: One for each model. By default they are equal, and add up to one.
        beam: The most hypotheses at a position. By default, the search is exact for n-gram models,
            and keeps 256 for others.
    """
    check_whole("nbest", nbest)
    check_whole("beam", beam)
    table = CandidateTable()
    lattice = _lattice(alternatives, table)
    panel = Panel(named_models(model, device), weights, table)
    if len(words := {text.shown for text in table.texts} - {""}) > 1:
        panel.check_knows_any(words)
    panel.pruning = None if panel.all_ngrams and not beam else BeamLimits(beam or _BEAM)
    trellis = panel.search([lattice], all_edges=True)
    ranked = [(text, log10) for text, log10, _ in panel.readings(lattice, trellis, 0, nbest)]
    for reader in panel.readers.values():
        ranked = [(reader.spacing.for_reader(text), log10) for text, log10 in ranked]
    different: dict[str, float] = {}
    for text, log10 in ranked:
        different.setdefault(text, log10)
    return Choice(*ranked[0], list(different.items()), panel.posteriors([lattice], trellis)[0])


def _lattice(alternatives: Iterable[Iterable[object]], table: CandidateTable) -> Lattice:
    positions = list(alternatives)
    if any(isinstance(each, str) or not isinstance(each, Iterable) for each in positions):
        raise LMError("give a list of candidates for each position, as in [['to', 'too'], ['be']]")
    lattice, reached = Lattice([" "] * len(positions)), {0}
    for start, position in enumerate(positions):
        candidates = dict.fromkeys(map(_checked, position))
        for span in sorted({candidate.span for candidate in candidates}):
            if start + span > len(positions):
                raise LMError(f"a candidate at position {start} spans past the last position")
            texts = (CandidateText(c.text, c.text, c.log10) for c in candidates if c.span == span)
            lattice.add(start, start + span, table.add(texts))
            reached |= {start + span} if start in reached else set()
    if len(positions) not in reached:
        raise LMError(f"position {max(reached)} has no candidate; for no word there, give ''")
    return lattice


def _checked(given: object) -> Candidate:
    fields = (given,) if isinstance(given, str) else given
    candidate = Candidate(*fields) if isinstance(fields, tuple) and 0 < len(fields) < 4 else given
    if not (isinstance(candidate, Candidate) and isinstance(candidate.text, str)):
        raise LMError(f"a candidate is a string, or an lm.Candidate; got {given!r:.40}")
    if not (isinstance(candidate.log10, Real) and candidate.log10 < math.inf):
        raise LMError(f"a candidate's score is a log10, below infinity; got {given!r:.40}")
    check_whole("span", candidate.span)
    log10 = float(candidate.log10) if candidate.log10 > -math.inf else LOG10_ZERO
    return Candidate(" ".join(split_words(candidate.text)), log10, candidate.span)
