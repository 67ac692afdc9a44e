"""Texts with labels, from folders, files or tables, and how well they are told apart."""

import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

from lm.errors import LMError
from lm.io.paths import FilePath, display_name, expand, is_folder, stem
from lm.io.record_reader import RecordFile
from lm.io.table_reader import TEXT, Column, Lines, column_names, without_header
from lm.text.batch import Batch
from lm.text.file_names import with_files
from lm.text.reading import Text, read_batches

Labelled = FilePath | Iterable[FilePath] | Mapping[str, Text]
"""A folder, a table, a file for each label, or each label's text."""

_Examples = Iterator[tuple[str, list[str]]]
"""Labels, each with some of its texts. A label may come again."""

_LABEL = Column(
    "label",
    (
        *("label", "category", "class", "topic", "intent", "sentiment", "lang", "language"),
        *("labels", "target", "tag", "标签", "类别"),
    ),
)
_FASTTEXT_ROW = re.compile(r"__label__(\S+)\s+(?!__label__)(.*)")
_TAB_ROW = re.compile(r"([^\t]{1,100})\t(.*)")
_MORE_COLUMNS = re.compile(r"^\S+\t\S|\S\t\S+$")  # A word or a number beside the text.


@dataclass(frozen=True)
class Accuracy:
    accuracy: float
    """In percent."""
    correct: int
    examples: int
    confusion: dict[str, dict[str, int]]
    """By true label, and then by the label that was chosen."""

    @classmethod
    def of(
        cls,
        examples: Mapping[str, list[str]],
        answers: Sequence[str],
        label: Callable[[list[str]], list[str]],
        otherwise: str | None = None,
    ) -> "Accuracy":
        """For a true label that is not among the `answers`, `otherwise` is the right one."""
        chosen = {true: Counter(label(texts)) for true, texts in examples.items()}
        correct = sum(
            chosen[true][true if true in answers else otherwise or true] for true in chosen
        )
        total = sum(counts.total() for counts in chosen.values())
        confusion = {true: {name: chosen[true][name] for name in answers} for true in chosen}
        return cls(100 * correct / total, correct, total, confusion)


def read_labelled(data: Labelled, per_file: bool = False) -> dict[str, list[str]]:
    """Each label's examples: its lines, or with `per_file`, its files."""
    examples = defaultdict(list)
    if isinstance(data, Mapping):
        for label, text in data.items():
            if not isinstance(label, str) or not label:
                raise LMError(f"a label must be a string that is not empty; got {label!r}")
            examples[label] = _examples(with_files(text), per_file)
    else:
        paths = [data] if isinstance(data, str | os.PathLike) else list(data)
        if not all(isinstance(path, str | os.PathLike) for path in paths):
            raise LMError("give a folder, a table, files, or a mapping from labels to texts")
        for path in paths:
            for label, texts in _in_path(path, per_file, alone=len(paths) == 1):
                examples[label] += texts
        _refuse_alike(examples)
    if empty := [label for label, texts in examples.items() if not texts]:
        raise LMError(f"the label '{empty[0]}' has no text; add some, or leave it out")
    if not examples:
        raise LMError("no labelled text found; give a folder or a table")
    return dict(sorted(examples.items()))


def _refuse_alike(labels: Iterable[str]) -> None:
    seen: dict[str, str] = {}
    for label in labels:
        plain = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
        if (other := seen.setdefault(plain, label)) != label:
            raise LMError(
                f"the labels '{other}' and '{label}' differ only in spelling; spell them alike if "
                "they are one label, and otherwise rename one"
            )


def listed_texts(texts: Iterable[str]) -> list[str]:
    if isinstance(texts, str):
        raise LMError("label() takes several texts; for one, write label([text])")
    listed = list(texts)
    if not all(isinstance(text, str) for text in listed):
        raise LMError("each text must be a string")
    return listed


def texts_by_file(
    files: FilePath | Iterable[FilePath], per_file: bool
) -> Iterator[tuple[str, list[str]]]:
    """A file's name with each batch of its lines, or with `per_file`, with its whole text."""
    for path in [files] if isinstance(files, str | os.PathLike) else files:
        for file in expand(path):
            batches = (batch.texts() for batch in read_batches(file, live=not per_file) if batch)
            for texts in [["\n".join(chain.from_iterable(batches))]] if per_file else batches:
                yield display_name(file), texts


def _in_path(path: FilePath, per_file: bool, alone: bool) -> _Examples:
    if (files := expand(path)) == [path]:
        yield from _in_file(path, None if alone else stem(path), per_file)
        return
    for file in map(Path, files):
        label, inner = stem(file), []
        if is_folder(path):
            first, *inner = file.relative_to(path).parts
            label = (first if inner else label) if alone else Path(path).resolve().name
        if per_file or inner or (is_folder(path) and not alone):
            yield label, _examples(file, per_file)
        else:
            yield from _in_file(file, label, per_file)


def _in_file(path: FilePath, label: str | None, per_file: bool) -> _Examples:
    """`label` is for a file that holds no labels. If it is None, the file must hold them."""
    file = RecordFile.read(path)
    if file.is_json and label is not None:
        # In a file for each label, a field such as `language` is not what tells them apart.
        columns = (_LABEL, TEXT) if "label" in next(file.objects())[1] else (TEXT,)
        for where, record in file.json_records(*columns):
            yield _row(where, record.get("label", label), record["text"])
    elif rows := file.records(_LABEL, TEXT):
        yield from (_row(where, row["label"], row["text"]) for where, row in rows)
    elif file.lines and _is_bare_table(file, needs_labels=label is None):
        yield from _bare_rows(file.lines, file.name)
    else:
        texts = list(Batch.from_sentences(line for _, line in file.lines))
        yield label or stem(path), ["\n".join(texts)] if per_file and texts else texts


def _row(where: str, label: object, text: str) -> tuple[str, list[str]]:
    if not (name := str(label).strip() if isinstance(label, (str, int)) else ""):
        raise LMError(f"{where}: this row has no label; give it one, or remove it")
    return name, [text] if text.strip() else []


def _is_bare_table(file: RecordFile, needs_labels: bool) -> bool:
    """It surely is if each line is a word, a tab and a text, and the words repeat as labels do."""
    rows = (_TAB_ROW.match(line) for _, line in file.lines)
    labels = [row[1] for row in rows if row and " " not in row[1]]
    if _FASTTEXT_ROW.match(file.start[0]) or len(labels) == len(file.lines) > len(set(labels)):
        return True
    is_named_table = Path(file.name).suffix.lower() in (".csv", ".tsv")
    names = column_names(file.start, with_text=not is_named_table)
    if names and not (needs_labels and len(names) == 2 and all("\t" in t for t in file.start)):
        raise LMError(
            f"{file.name}: this looks like a table with the columns {', '.join(names)}; name two "
            "of them label and text, or give a plain file for each label"
        )
    return needs_labels


def _bare_rows(lines: Lines, name: str) -> _Examples:
    """A table with no header: `LABEL<tab>text`, or fastText's `__label__LABEL text`."""
    form = _FASTTEXT_ROW if lines[0][1].startswith("__label__") else _TAB_ROW
    table, examples = without_header(lines, "\t"), []
    for where, line in lines:
        if not (row := form.match(line)):
            raise LMError(
                f"{where}: expected one label and then a text; give a table with the columns "
                "label and text, or a folder with a file for each label"
            )
        if table.quoted and (cells := table.cells(line)):
            examples.append(_row(where, cells[0], "\t".join(cells[1:])))
        else:
            examples.append(_row(where, row[1], row[2]))
    labels = Counter(label for label, _ in examples)
    texts = {"".join(text) for _, text in examples}
    are_phrases = 2 * sum(" " in label for label in labels) > len(labels) >= len(texts)
    if len(labels) > 2 * len(texts) or (are_phrases and " " not in "".join(texts)):
        raise LMError(f"{name}: the labels seem to come last; add the header line text<tab>label")
    if len(examples) > 1 and all(map(_MORE_COLUMNS.search, texts)):
        raise LMError(f"{name}: this has more than two columns; add a header with label and text")
    first_label, first_text = examples[0][0], "".join(examples[0][1])
    is_odd = labels[first_label] == 1 and re.fullmatch(r"[\w\t]+", first_text, re.ASCII)
    has_sentences = all(" " in "".join(text) for _, text in examples[1:4])
    if is_odd and has_sentences and form is _TAB_ROW and len(labels) > 2:
        raise LMError(
            f"{lines[0][0]}: this may be a header, or a text with the label '{first_label}'; "
            "start the file with the header line label<tab>text"
        )
    yield from examples


def _examples(text: Text, per_file: bool) -> list[str]:
    items: list[Any] = list(
        map(Path, expand(text)) if isinstance(text, str | os.PathLike) else text
    )
    examples = []
    for item in items:
        if isinstance(item, os.PathLike):
            lines = [line for batch in read_batches(item) for line in batch.texts() if line]
            examples += ["\n".join(lines)] if per_file else lines
        else:
            examples += listed_texts([item])
    return [example for example in examples if example.strip()]
