"""The files that the workflow writes."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from lm.asr.nbest.formats import tsv
from lm.asr.result import Reranked
from lm.errors import LMError, option
from lm.evaluate.error_rates import transcripts
from lm.io.files import write_text
from lm.io.paths import FilePath, check_inputs, check_output
from lm.io.suffixes import check_suffix
from lm.pretrained.files.identity import files_behind

_MODELS = "a native model", "ARPA"


@dataclass(frozen=True)
class OutputFiles:
    best: FilePath | None = None
    lists: FilePath | None = None
    weights: FilePath | None = None
    ctm: FilePath | None = None
    frame_rate: float = 50.0
    model: FilePath | None = None
    """It is saved as soon as it is built, and not by `write`."""

    def check(
        self, inputs: list[object], read_too: Sequence[FilePath] = (), other: FilePath | None = None
    ) -> None:
        """Find a wrong file name now, not after minutes of work. Inputs may also be data.

        The files `read_too` need not exist. `other` is an output that its writer checks.
        """
        if not 0 < self.frame_rate < math.inf:
            rate = option("frame_rate")
            raise LMError(f"{rate} is frames a second, above 0; got {self.frame_rate}")
        formats = transcripts.WRITTEN_FORMATS, tsv.WRITTEN_FORMATS, ("JSON",), ("CTM",), _MODELS
        paths = self.best, self.lists, self.weights, self.ctm, self.model
        check_inputs(inputs)
        for path, allowed in zip(paths, formats, strict=True):
            if path:
                check_output(path, *files_behind(*inputs, list(read_too)))
                check_suffix(path, *allowed)
        resolved = [Path(path).resolve() for path in (*paths, other) if path]
        if len(set(resolved)) < len(resolved):
            raise LMError("two outputs have the same name; give each its own")

    def check_ids(self, utterances: Iterable[str]) -> None:
        if self.ctm and (comments := [utt for utt in utterances if utt.startswith(";;")]):
            raise LMError(f"in a CTM file, the id {comments[0]} would start a comment; rename it")

    def write(self, result: Reranked) -> None:
        if self.best:
            transcripts.write_transcripts(self.best, result.best)
        if self.lists:
            tsv.write(self.lists, result.lists)
        if self.weights:
            result.weights.save(self.weights)
        if self.ctm:
            rate = self.frame_rate
            lines = (
                f"{utt} 1 {start / rate:.3f} {(end - start) / rate:.3f} {text} {confidence:.3f}\n"
                for utt, words in (result.words or {}).items()
                for text, start, end, confidence in words
            )
            write_text(self.ctm, "".join(lines))
