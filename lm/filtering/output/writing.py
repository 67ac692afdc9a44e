"""The second pass, which copies the kept records."""

from collections.abc import Collection, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from lm.filtering import parquet
from lm.filtering.score_files import ScoredFile
from lm.filtering.selection import Band
from lm.io.files import open_output

_EXCERPT_CHARACTERS = 200

Excerpts = dict[int, dict[str, Any]]
"""By the number of a record, its `file`, its `line` and the start of its `text`."""


@dataclass(frozen=True)
class Writing:
    """Some inputs, and the file that each band of them goes to."""

    files: Sequence[ScoredFile]
    targets: dict[Band, Path]
    wanted: Collection[int]
    """The records to bring back an excerpt of."""

    def run(self) -> Excerpts:
        excerpts = {}
        sources = [file.source for file in self.files]
        template = next((source for source in sources if source.format != "blank"), sources[0])
        with ExitStack() as stack:
            writers: dict[Band, Any] = {}
            for band, path in self.targets.items():
                writers[band] = (stream := stack.enter_context(open_output(path))).write
                if template.output_format == "Parquet":
                    writers[band] = stack.enter_context(parquet.writing(stream, template))
            for first, chunk, scores in chain.from_iterable(file.chunks() for file in self.files):
                for band, write in writers.items():
                    kept = np.flatnonzero(band.holds(scores, first))
                    write(chunk.take(kept, scores[kept] if template.options.score_field else None))
                if wanted := [i - first for i in self.wanted if 0 <= i - first < len(scores)]:
                    name, lines, texts = chunk.source.name, chunk.lines, chunk.parse().texts
                    for i in wanted:
                        text = _start(texts[i])
                        excerpts[first + i] = {"file": name, "line": lines[i], "text": text}
        return excerpts


def _start(text: str) -> str:
    return " ".join(text.strip()[: 2 * _EXCERPT_CHARACTERS].split())[:_EXCERPT_CHARACTERS]
