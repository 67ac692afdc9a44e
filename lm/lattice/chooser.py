"""`lm.Chooser`: one of the jobs, run on lines of text."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from rapidfuzz.distance import Levenshtein

from lm.core.loading import Models, named_models
from lm.errors import LMError, check_whole, option
from lm.io.files import open_output
from lm.io.paths import FilePath, refuse_corpus
from lm.io.suffixes import check_suffix
from lm.lattice.candidates import CandidateTable
from lm.lattice.jobs.correcting import CorrectingSource
from lm.lattice.jobs.map_file import MapSource, read_map
from lm.lattice.jobs.pinyin import PinyinSource
from lm.lattice.jobs.restoring import RestoringSource
from lm.lattice.jobs.source import UNIT, CandidateSource
from lm.lattice.panel import Panel
from lm.lattice.search import BeamLimits
from lm.lattice.tuning import tune
from lm.runtime.workspace import slices
from lm.text.commas import split_commas
from lm.text.reading import Text, describe, read_batches

_PRUNING = BeamLimits(beam=8, threshold=3.0)
_LINES_AT_ONCE = 1000


@dataclass(frozen=True)
class ChoiceErrors:
    """Rates are percentages. A unit is a word, a Chinese character or a punctuation mark."""

    units: int
    errors: int
    error_rate: float
    lines: int
    line_accuracy: float

    @classmethod
    def of(cls, texts: Sequence[str], references: Sequence[str]) -> "ChoiceErrors":
        counts = list(map(_errors, texts, references))
        units, lines = len(UNIT.findall(" ".join(references))), len(counts)
        return cls(
            units, sum(counts), 100 * sum(counts) / units, lines, 100 * counts.count(0) / lines
        )


@dataclass(frozen=True)
class ChoiceReport:
    texts: list[str]
    result: ChoiceErrors
    baseline: ChoiceErrors
    baseline_name: str


class Chooser:
    """Converts pinyin, applies a map, restores text or corrects it. Give exactly one of those jobs.

    Args:
        model: A model or its file, or several.
        map: A file that lists the candidates for each word, as for SRILM's `disambig`.
        restore: `case`, `accents` or `punctuation`, or several with commas.
        weights: One for each model. By default they are equal, and add up to one.
        beam: The most hypotheses at a position. By default, the search is exact for one n-gram
            model, and otherwise keeps 8.
    """

    def __init__(
        self,
        model: Models,
        *,
        pinyin: bool = False,
        map: FilePath | None = None,
        restore: str | None = None,
        correct: bool = False,
        weights: Iterable[float] | None = None,
        beam: int | None = None,
        device: str = "auto",
    ) -> None:
        if sum([bool(pinyin), map is not None, restore is not None, bool(correct)]) != 1:
            jobs = option("pinyin", True), option("map"), option("restore"), option("correct", True)
            raise LMError("give one job: {}, {}, {} or {}".format(*jobs))
        check_whole("beam", beam)
        words = None if map is None else read_map(map)
        self._panel = panel = Panel(named_models(model, device), weights, CandidateTable())
        if beam:
            panel.pruning = BeamLimits(beam)
        elif len(panel.readers) > 1 or not panel.all_ngrams:
            panel.pruning = _PRUNING
        self._source: CandidateSource
        if words is not None:
            self._source = MapSource(panel, words)
        elif restore is not None:
            self._source = RestoringSource(panel, list(split_commas(restore)))
        else:
            self._source = PinyinSource(panel) if pinyin else CorrectingSource(panel)

    @property
    def weights(self) -> dict[str, float]:
        """By the names of the models."""
        return dict(self._panel.weights)

    def __call__(self, line: str) -> str:
        """The best text for one line."""
        return next(self.texts([line]))

    def texts(self, text: Text) -> Iterator[str]:
        """The best text for each line of a file or a list. A pipe's lines are answered at once."""
        return (line for lines in self._answers(text) for line in lines)

    def write(self, text: Text, output: FilePath) -> None:
        """Write the best text for each line."""
        write_answers(self._answers(text), output)

    def tune(self, text: Text, ref: Text) -> None:
        """Set the weights that give the fewest errors on this text. `ref` has its correct lines."""
        lines, references = _paired(text, ref)
        lattices = [self._source.lattice(line) for line in lines]
        tune(self._panel, lattices, lambda line, text: _errors(text, references[line]))

    def test(self, text: Text, ref: Text) -> ChoiceReport:
        """The best texts, with their errors and those of the baseline."""
        lines, references = _paired(text, ref)
        texts, baseline = list(self.texts(lines)), self._source.baseline_texts(lines)
        errors = ChoiceErrors.of(texts, references), ChoiceErrors.of(baseline, references)
        return ChoiceReport(texts, *errors, self._source.baseline)

    def _answers(self, text: Text) -> Iterator[list[str]]:
        for batch in read_batches(text, live=True):
            lines = list(batch)
            for rows in slices(len(lines), _LINES_AT_ONCE):
                yield self._panel.best_texts([self._source.lattice(line) for line in lines[rows]])


def write_answers(answers: Iterable[Iterable[str]], output: FilePath) -> None:
    """Each group of lines is flushed, for a reader that waits for it."""
    check_suffix(output, "text")
    with open_output(output) as stream:
        for lines in answers:
            refuse_corpus(output)  # An input is known only once it is being read.
            stream.write("".join(f"{line}\n" for line in lines).encode())
            stream.flush()


def _errors(text: str, reference: str) -> int:
    return Levenshtein.distance(UNIT.findall(text), UNIT.findall(reference))


def _paired(text: Text, ref: Text) -> tuple[list[str], list[str]]:
    """Blank lines at the end of either are ignored."""
    lines, references = ([line for b in read_batches(each) for line in b] for each in (text, ref))
    for each in lines, references:
        while each and not each[-1]:
            each.pop()
    if len(lines) != len(references) or not lines:
        raise LMError(
            f"{describe(text)} has {len(lines):,} line(s), and {describe(ref)} has "
            f"{len(references):,}; give one correct line for each line of the input"
        )
    return lines, references
