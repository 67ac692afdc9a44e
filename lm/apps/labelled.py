"""Texts with labels, from folders, files or tables, and how well they are told apart."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from lm.errors import LMError
from lm.paths import FilePath, display_name, expand, is_folder, stem
from lm.text.batch import Text, read_batches
from lm.text.reader import read_lines
from lm.text.table import Lines, find_header, rows

Labelled = FilePath | Iterable[FilePath] | Mapping[str, Text]
"""A folder, a table, a file for each label, or each label's text."""

_FASTTEXT_ROW = re.compile(r"__label__(\S+)\s+(?!__label__)(.*)")
_TAB_ROW = re.compile(r"([^\t]{1,100})\t(.*)")


@dataclass(frozen=True)
class Accuracy:
    accuracy: float
    """In percent."""
    correct: int
    examples: int
    confusion: dict[str, dict[str, int]]
    """By true label, and then by the label that was given."""

    @classmethod
    def of(
        cls,
        examples: Mapping[str, list[str]],
        answers: Sequence[str],
        label: Callable[[list[str]], list[str]],
        otherwise: str | None = None,
    ) -> "Accuracy":
        """For a true label that is not among the `answers`, `otherwise` is the right one."""
        given = {true: Counter(label(texts)) for true, texts in examples.items()}
        correct = sum(own[t if t in answers else otherwise or t] for t, own in given.items())
        total = sum(own.total() for own in given.values())
        confusion = {true: {name: own[name] for name in answers} for true, own in given.items()}
        return cls(100 * correct / total, correct, total, confusion)


def read_labelled(data: Labelled, per_file: bool = False) -> dict[str, list[str]]:
    """Each label's examples: its lines, or with `per_file`, its files."""
    examples = defaultdict(list)
    if isinstance(data, Mapping):
        for label, text in data.items():
            if not isinstance(label, str) or not label:
                raise LMError(f"a label must be a string that is not empty; got {label!r}")
            examples[label] = _examples(text, per_file)
    else:
        paths = [data] if isinstance(data, str | os.PathLike) else list(data)
        if not all(isinstance(path, str | os.PathLike) for path in paths):
            raise LMError("give a folder, a table, files, or a mapping from labels to texts")
        for path in paths:
            for label, texts in _in_path(path, per_file, alone=len(paths) == 1):
                examples[label] += texts
    if empty := [label for label, texts in examples.items() if not texts]:
        raise LMError(f"the label '{empty[0]}' has no text; add some, or leave it out")
    if not examples:
        raise LMError("no labelled text found; give a folder or a table")
    return dict(sorted(examples.items()))


def listed_texts(texts: Iterable[str]) -> list[str]:
    if isinstance(texts, str):
        raise LMError("label() takes several texts; for one, write label([text])")
    listed = list(texts)
    if not all(isinstance(text, str) for text in listed):
        raise LMError("each text must be a string")
    return listed


def _in_path(path: FilePath, per_file: bool, alone: bool) -> Iterator[tuple[str, list[str]]]:
    if (files := expand(path)) != [path]:
        for file in map(Path, files):
            if is_folder(path):
                first, *inner = file.relative_to(path).parts
                label = (first if inner else stem(file)) if alone else Path(path).resolve().name
            else:
                label = stem(file)
            yield label, _examples(file, per_file)
        return
    lines = [(where, line) for where, line in read_lines(path) if line.strip()]
    if header := find_header(lines, "label"):
        for where, row in rows(lines, header):
            if not (label := row["label"].strip()):
                raise LMError(f"{where}: this row has no label; give it one, or remove it")
            yield label, [row["text"]] if row["text"].strip() else []
    elif lines and (alone or _FASTTEXT_ROW.match(lines[0][1])):
        yield from _bare_rows(lines, display_name(path))
    else:
        texts = [line for _, line in lines]
        yield stem(path), ["\n".join(texts)] if per_file and texts else texts


def _bare_rows(lines: Lines, name: str) -> Iterator[tuple[str, list[str]]]:
    """A table with no header: `LABEL<tab>text`, or fastText's `__label__LABEL text`."""
    form = _FASTTEXT_ROW if lines[0][1].startswith("__label__") else _TAB_ROW
    found = []
    for where, line in lines:
        if not (row := form.match(line)):
            raise LMError(
                f"{where}: expected one label and then a text; give a table with the columns "
                "label and text, or a folder with a file for each label"
            )
        found.append((row[1].strip(), [row[2]] if row[2].strip() else []))
    labels, texts = {label for label, _ in found}, {"".join(text) for _, text in found}
    if len(labels) > 2 * len(texts):
        raise LMError(f"{name}: the labels seem to come last; add the header line text<tab>label")
    yield from found


def _examples(text: Text, per_file: bool) -> list[str]:
    items = expand(text) if isinstance(text, str | os.PathLike) else text
    found = []
    for item in items:
        if isinstance(item, os.PathLike) or isinstance(text, str):
            lines = [line for batch in read_batches(item) for line in batch if line]
            found += ["\n".join(lines)] if per_file else lines
        else:
            found += listed_texts([item])
    return [example for example in found if example.strip()]
