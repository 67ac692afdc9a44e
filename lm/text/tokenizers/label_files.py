"""Reading the labels of a recogniser, in the files that its toolkit writes."""

import ast
import json
import os
import re
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise, takewhile
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from lm.errors import LMError
from lm.io.encodings import ALWAYS_UTF8
from lm.io.line_reader import read_lines
from lm.io.paths import FilePath, check_input, display_name

LabelList = FilePath | Iterable[str] | Mapping[str, int]
"""A file, the labels in order, or each label's column."""

_NUMBERED = re.compile(
    r" *?([^ \t]+| ?)(?:[ \t]+|[,;])(-?[\d.]+(?:e-?\d+)?)(?: #fairseq:overwrite)?\s*"
)
_ENCODED = re.compile(r"""('.*'|".*"|\d+) => (\d+)\s*""")


class ListedLabels(NamedTuple):
    names: list[str]
    blank: int | None = None
    """Its column, if the format fixes that."""


def listed_labels(labels: LabelList) -> ListedLabels:
    if not isinstance(labels, str | os.PathLike):
        return ListedLabels(_names(labels))
    try:
        found = _read(labels)
        return found._replace(names=_names(found.names))
    except LMError as error:
        name = display_name(labels)
        raise LMError(error if str(error).startswith(name) else f"{name}: {error}") from None


def _names(labels: Any) -> list[str]:
    if isinstance(labels, set | frozenset):
        raise LMError("a set of labels has no order; give a list, or each label's column")
    if isinstance(labels, Mapping):
        labels = by_column(labels.items())
    names = list(labels) if isinstance(labels, Iterable) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise LMError("the labels must be strings, one for each column of the emissions")
    if spaced := next((name for name in names if name[1:] and re.search("[ \t]", name)), None):
        raise LMError(f"the label {spaced!r} has white space in it; give one label a line")
    if broken := next((name for name in names if re.search("[\ud800-\udfff]", name)), None):
        raise LMError(f"the label {broken!r} is not valid Unicode; write a byte as in <0xE4>")
    return names


def by_column(pairs: Iterable[tuple[Any, Any]]) -> list[str]:
    """The names of `(name, column)` pairs, in the order of the columns."""
    numbered = [(_column(name, number), name) for name, number in pairs]
    numbered.sort(key=lambda pair: pair[0])
    for expected, (column, name) in enumerate(numbered):
        if column != expected:
            raise LMError(
                f"the labels' numbers must run from 0, with no gap and no repeat, but {name!r} has "
                f"{column} where {expected} is due"
            )
    return [name for _, name in numbered]


def _column(name: Any, number: Any) -> int:
    is_digits = isinstance(number, str) and number.isdecimal() and len(number) < 10
    if is_digits or (isinstance(number, Real) and number % 1 == 0):
        return int(number)
    raise LMError(f"the label {name!r} has {number!r} for its column; give a whole number")


def _read(path: FilePath) -> ListedLabels:
    suffix = Path(path).suffix.lower()
    if suffix == ".model":
        return _sentencepiece_model(path)
    lines = [line for _, line in read_lines(path, ALWAYS_UTF8 if suffix == ".json" else None)]
    if suffix == ".json" or re.match(r'\s*(\{\s*["}]|\[\s*("[^"]*"|\d+)\s*[],])', "".join(lines)):
        return _from_json(_parsed("\n".join(lines)), Path(path))
    while lines and not lines[-1]:
        lines.pop()
    return next(found for read in FORMATS if (found := read(lines)))


def _sentencepiece_model(path: FilePath) -> ListedLabels:
    from sentencepiece import SentencePieceProcessor

    check_input(path)
    try:
        model = SentencePieceProcessor(model_proto=Path(path).read_bytes())
        return ListedLabels(model.id_to_piece(list(range(len(model)))))
    except (RuntimeError, OSError, UnicodeError):
        raise LMError("this is no sentencepiece model; give the recogniser's labels") from None


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise LMError(f"this is not valid JSON ({error}); correct it, or save it again") from None


def _from_json(content: Any, path: Path) -> ListedLabels:
    """A list, pyctcdecode's `alphabet.json`, or Hugging Face's `vocab.json` or `tokenizer.json`."""
    if not isinstance(content, dict):
        return ListedLabels(content if isinstance(content, list) else [])
    if isinstance(content.get("labels"), list):
        return ListedLabels(content["labels"])
    if isinstance(content.get("model"), dict) and "added_tokens" in content:
        return _from_tokenizer(content)
    if content and all(isinstance(value, dict) for value in content.values()):  # By language.
        if len(content) > 1:
            raise LMError(
                f"this holds more than one list of labels ({', '.join([*content][:3])}, ...); "
                "give a file with just the one of your language"
            )
        (content,) = content.values()
    names, beside = by_column(content.items()), path.with_name("added_tokens.json")
    if path.name == "vocab.json" and beside.is_file():
        added = _parsed("\n".join(line for _, line in read_lines(beside, ALWAYS_UTF8)))
        names = by_column((added | content).items()) if isinstance(added, dict) else names
    return ListedLabels(names)


def _from_tokenizer(content: dict[str, Any]) -> ListedLabels:
    try:
        columns = content["model"]["vocab"]
        if isinstance(columns, list):  # A unigram model's pieces, each with its score.
            columns = {piece: column for column, (piece, _) in enumerate(columns)}
        columns |= {token["content"]: token["id"] for token in content["added_tokens"]}
    except (KeyError, TypeError, ValueError):
        raise LMError("this tokenizer lists no labels; give the recogniser's vocab.json") from None
    return ListedLabels(by_column(columns.items()))


def _speechbrain(lines: list[str]) -> ListedLabels | None:
    """`'a' => 3`. Its settings follow a line of equals signs."""
    rows = [_ENCODED.fullmatch(line) for line in takewhile(lambda s: s[:3] != "===", lines) if line]
    if not rows or not all(rows):
        return None
    try:
        pairs = [(str(ast.literal_eval(row[1])), row[2]) for row in rows if row]
    except (ValueError, SyntaxError, TypeError):
        return None
    return ListedLabels(by_column(pairs))


def _deepspeech(lines: list[str]) -> ListedLabels | None:
    """An alphabet with comments, in which `\\#` is the label `#`. The blank follows it."""
    if not any(re.match(r"#.* \S", line) and not _NUMBERED.fullmatch(line) for line in lines):
        return None
    names = [line.replace("\\#", "#") for line in lines if line and not line.startswith("#")]
    return ListedLabels([*names, ""], len(names))


def _numbered(lines: list[str]) -> ListedLabels | None:
    """A label and a number on each line. The numbers tell which toolkit wrote them."""
    rows = [_NUMBERED.fullmatch(line) for line in lines if line.strip(" \t")]
    if not rows or not all(rows):
        return None
    names = [row[1] or " " for row in rows if row]
    try:
        numbers = [float(row[2]) for row in rows if row]
    except ValueError:
        return None
    if numbers == list(range(1, len(names) + 1)):  # ESPnet 1 adds the blank and <eos>.
        return ListedLabels(["<blank>", *names, "<eos>"], 0)
    if _are_counts(numbers):  # fairseq adds four labels, of which the first is the blank.
        return ListedLabels(["<s>", "<pad>", "</s>", "<unk>", *names], 0)
    if max(numbers) <= 0:  # sentencepiece writes log probabilities, or ranks below zero.
        return ListedLabels(names)
    return ListedLabels(by_column(zip(names, numbers, strict=True)))  # icefall, WeNet, sherpa-onnx.


def _are_counts(numbers: list[float]) -> bool:
    if numbers[0] < 1 or sorted(numbers) == list(range(len(numbers))):
        return False
    return max(numbers) > 2 * len(numbers) or all(a >= b for a, b in pairwise(numbers))


def _one_a_line(lines: list[str]) -> ListedLabels:
    """As NeMo, ESPnet 2 and PaddleOCR write them."""
    return ListedLabels([line.strip(" \t") or " " * bool(line) for line in lines])


FORMATS: tuple[Callable[[list[str]], ListedLabels | None], ...] = (
    _speechbrain,
    _deepspeech,
    _numbered,
    _one_a_line,
)
"""The files that are not JSON. The first that recognises the lines reads them."""
