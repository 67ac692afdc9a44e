"""Several weighted models that search together."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from lm.asr.weights import check_weight
from lm.core.model import LanguageModel
from lm.errors import LMError, option
from lm.lattice.candidates import Arcs, CandidateTable, Lattice
from lm.lattice.paths import best_arcs, posteriors, ranked_paths
from lm.lattice.readers import CandidateReader, is_ngram
from lm.lattice.search import BeamLimits, Trellis, search
from lm.runtime.kernels import Float64s

_EXTENSIONS_AT_ONCE = 2_000_000
_STATES_AT_ONCE = 256  # Of a network, at one position.
_PATHS_FOR_A_TEXT = 50  # Many paths may spell one text, as its segmentations do.


class ScoredText(NamedTuple):
    """One path through a lattice."""

    text: str
    log10: float
    model_log10: Float64s


class Panel:
    def __init__(
        self,
        models: Mapping[str, LanguageModel],
        weights: Iterable[float] | None,
        table: CandidateTable,
    ) -> None:
        given = [1 / len(models)] * len(models) if weights is None else list(weights)
        if len(given) != len(models):
            raise LMError(f"got {len(given)} weight(s) for {len(models)} model(s); give one each")
        for weight in given:
            check_weight(option("weights"), weight)
            if weight < 0:
                raise LMError(f"{option('weights')} must be 0 or more; got {weight}")
        self.weights = dict(zip(models, map(float, given), strict=True))
        self.table = table
        self.pruning: BeamLimits | None = None
        self.all_ngrams = all(map(is_ngram, models.values()))
        # The quick models go first, so that a network reads only what they have not ruled out.
        names = sorted(models, key=lambda name: not is_ngram(models[name]))
        self.readers = {name: CandidateReader(models[name], table) for name in names}

    def check_knows_any(self, texts: Iterable[str]) -> None:
        """Otherwise the choice would be arbitrary."""
        readers = self.readers.values()
        if not any(reader.knows(text) for text in texts for reader in readers):
            raise LMError("the model knows none of the candidates; check their case and encoding")

    def best_texts(self, lattices: Sequence[Lattice], *, context: bool = True) -> list[str]:
        """Without `context`, each candidate is scored alone by the first model."""
        texts = []
        alone = None if context else next(iter(self.readers.values())).without_context()
        for batch in self._batches(lattices):
            if alone is None:
                trellis = self.search(batch, all_edges=False)
            else:
                arcs, log10 = Arcs.of(batch, self.table), self.table.log10 + alone
                trellis = search(arcs, log10, [], [], None, all_edges=False)
            paths = zip(batch, best_arcs(trellis), strict=True)
            texts += [self._text(lattice, trellis, path) for lattice, path in paths]
        return texts

    def searches(self, lattices: Sequence[Lattice]) -> Iterator[tuple[Sequence[Lattice], Trellis]]:
        return ((batch, self.search(batch, all_edges=True)) for batch in self._batches(lattices))

    def search(self, lattices: Sequence[Lattice], *, all_edges: bool) -> Trellis:
        arcs, weights = Arcs.of(lattices, self.table), [self.weights[n] for n in self.readers]
        readers = list(self.readers.values())
        return search(arcs, self.table.log10, readers, weights, self.pruning, all_edges=all_edges)

    def readings(
        self, lattice: Lattice, trellis: Trellis, line: int, most: int
    ) -> list[ScoredText]:
        """The best different texts of a line, each by its best path."""
        found: dict[str, ScoredText] = {}
        for log10, path in islice(ranked_paths(trellis, line), most * _PATHS_FOR_A_TEXT):
            text = self._text(lattice, trellis, trellis.edges.arc[path].tolist())
            found.setdefault(text, ScoredText(text, log10, trellis.edges.model_log10[path].sum(0)))
            if len(found) == most:
                break
        return list(found.values())

    def posteriors(
        self, lattices: Sequence[Lattice], trellis: Trellis
    ) -> list[list[dict[str, float]]]:
        """For each position of each line, the candidates that cover it, likeliest first."""
        shares: list[list[dict[str, float]]] = [[{} for _ in each.spaces] for each in lattices]
        arcs = zip(*(column.tolist() for column in trellis.arcs), strict=True)
        for (line, start, end, candidate), share in zip(arcs, posteriors(trellis), strict=True):
            text = self.table.texts[candidate].shown
            for position in shares[line][start:end]:
                position[text] = position.get(text, 0) + float(share)
        return [[dict(sorted(at.items(), key=lambda x: -x[1])) for at in line] for line in shares]

    def _text(self, lattice: Lattice, trellis: Trellis, path: list[int]) -> str:
        starts, candidates = trellis.arcs.start[path[:-1]], trellis.arcs.candidate[path[:-1]]
        shown = (self.table.texts[candidate].shown for candidate in candidates.tolist())
        pairs = zip(starts.tolist(), shown, strict=True)
        return "".join(lattice.spaces[start] + text for start, text in pairs if text).lstrip(" ")

    def _batches(self, lattices: Sequence[Lattice]) -> Iterator[Sequence[Lattice]]:
        """As many lines as fit in a bounded memory."""
        beam, first, work = self.pruning.beam if self.pruning else None, 0, 0
        most = math.inf if self.all_ngrams else _STATES_AT_ONCE / (beam or _STATES_AT_ONCE)
        for end, lattice in enumerate(lattices, 1):
            sizes = np.array([1, *(len(ids) for _, _, ids in lattice.groups)])
            work += beam * sizes.sum() if beam else sizes @ sizes
            if work >= _EXTENSIONS_AT_ONCE or end - first >= most or end == len(lattices):
                yield lattices[first:end]
                first, work = end, 0
