"""What the readers of n-best formats share."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from lm.errors import LMError
from lm.files import COMPRESSION
from lm.paths import FilePath, display_name, expand, is_file, is_folder
from lm.rescore.nbest import NBest
from lm.text.reader import read_lines, split_words

T = TypeVar("T")

UNREADABLE = OverflowError, RecursionError, ValueError

_SCALES = [1 + step / 2 for step in range(59)]
_FEWEST_LISTS = 20
_AGREEMENT = 0.95

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Source:
    """A file, which is read only once, a folder or a pattern."""

    path: FilePath
    ids: list[str] | None = None

    @property
    def name(self) -> str:
        return display_name(self.path)

    @property
    def is_folder(self) -> bool:
        return is_folder(self.path)

    @cached_property
    def lines(self) -> list[tuple[str, str]]:
        """Those that are not blank, with where they are."""
        return [(where, line) for where, line in read_lines(self.path) if line.strip()]

    @property
    def first_line(self) -> str:
        return self.lines[0][1] if self.lines else ""

    def parse(self, parse_line: Callable[[str], T]) -> list[T]:
        parsed = []
        for where, line in self.lines:
            try:
                parsed.append(parse_line(line))
            except UNREADABLE as error:
                raise LMError(f"{where}: {error}") from None
        return parsed

    def files(self) -> list["Source"]:
        found = expand(self.path)
        return [self] if found == [self.path] else [Source(path) for path in found]

    def keyed(self, parse_value: Callable[[str], T]) -> dict[str, T]:
        """For lines of a key and then a value."""
        values: dict[str, T] = {}

        def add(line: str) -> None:
            key, *rest = split_words(line)
            if key in values:
                raise ValueError(f"'{key}' appears twice")
            values[key] = parse_value(" ".join(rest))

        self.parse(add)
        return values

    def child(self, name: str) -> "Source | None":
        """A file in the folder, compressed or not."""
        paths = (Path(self.path, name + suffix) for suffix in ["", *COMPRESSION])
        return next((Source(path) for path in paths if is_file(path)), None)


def check_same_keys(
    first: Source, keys: Iterable[str], second: Source, other: Iterable[str]
) -> None:
    if unmatched := set(keys) ^ set(other):
        raise LMError(
            f"{second.name}: {len(unmatched):,} id(s), such as '{min(unmatched)}', are only here "
            f"or only in {first.name}; the two must list the same hypotheses"
        )


def utterance_id(value: object) -> str:
    if not isinstance(value, str | int) or len(words := split_words(str(value))) != 1:
        raise ValueError(f"the utterance id must be one word, not {value!r}")
    return words[0]


def with_decoders_scale(lists: NBest) -> NBest:
    """For ranked lists that do not say what the decoder multiplied its LM scores by: take the
    scale that puts the first hypotheses on top, if one clearly does.
    """
    firsts = lists.offsets[:-1]
    contested = lists.offsets[1:] - firsts > 1

    def agreement(candidate: NBest) -> float:
        return float((candidate.winners(candidate.first_pass) == firsts)[contested].mean())

    if contested.sum() < _FEWEST_LISTS:
        return lists
    scaled = (lists.scales | dict.fromkeys(lists.adjustable, scale) for scale in _SCALES)
    best = max((replace(lists, scales=scales) for scales in scaled), key=agreement)
    if best.scales == lists.scales or agreement(best) < _AGREEMENT:
        return lists
    terms = " + ".join(f"{scale:g} × {name}" for name, scale in best.scales.items())
    log.info("going by the order of the lists, the first pass is %s", terms)
    return best
