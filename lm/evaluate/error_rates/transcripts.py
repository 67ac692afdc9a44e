"""Files of references or of best hypotheses, in each of their forms."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from lm.errors import LMError, suggest, warn
from lm.io import json_lines, table_reader
from lm.io.file_types import is_id, refuse_json_document
from lm.io.files import write_text
from lm.io.line_reader import read_lines
from lm.io.paths import FilePath, display_name
from lm.text.reading import in_batches, unless_file_names

Transcripts = FilePath | Mapping[str, str] | Sequence[str]
"""A file, each utterance's text by its id, or the texts in order."""

FORMS = ("kaldi", "trn", "lines", "manifest", "table")

_TRN = re.compile(r"(.*)\( ?([^\s()]+)(?: [-+]?\d[\d.]*)? ?\)", re.ASCII)
_BARE_ROW = re.compile(r'"?([^\s,;|"]+)"?([,;|]).*')
_TIMED = re.compile(r";;.*|\S+ \S+(?: \S+)? \d+\.\d+ \d+\.\d+(?: .*)?")
_ID_FIELDS = "utt", "utt_id", "uttid", "utterance_id", "id", "key"
_TEXT_FIELDS = {
    "ref": ("text", "ref", "reference", *json_lines.TEXT_FIELDS),
    "hyp": ("pred_text", "hyp", "hypothesis", "prediction", *json_lines.TEXT_FIELDS),
}
_SAMPLED_LINES = 30
_ENOUGH_IDS = 10


@dataclass(frozen=True)
class Utterances:
    name: str
    """Of their file."""
    texts: list[str]
    namings: list[list[str]]
    """Each way to give every text an id of its own: a manifest has its paths, and their stems."""
    has_ids: bool
    """False if the texts are meant to go by their order."""


class Guess(NamedTuple):
    form: str
    is_clear: bool


class TranscriptFile:
    """`side` is `ref` or `hyp`, for a file that holds both."""

    def __init__(self, path: FilePath, side: str) -> None:
        self.name, self._side = display_name(path), side
        self._raw = list(read_lines(path))
        self._all = [(where, _single_spaced(line)) for where, line in self._raw]
        self._lines = [(where, line) for where, line in self._all if line]
        if not self._raw or (not self._lines and side == "ref"):
            raise LMError(f"{self.name}: empty; give a line for each utterance")
        if _is_header(self._lines[0][1] if self._lines else ""):
            self._all.remove(self._lines.pop(0))
        self.first_words = [line.partition(" ")[0] for _, line in self._lines]

    @property
    def line_starts(self) -> list[str]:
        """The first words, with an empty one for each blank line before the last."""
        return "\n".join(line.partition(" ")[0] for _, line in self._all).rstrip().split("\n")

    @property
    def other_words(self) -> set[str]:
        return {word for _, line in self._lines for word in line.split(" ")[1:]}

    def guess(self) -> Guess:
        """Guess the form from this file alone. What is not clear is `kaldi` or `lines`."""
        start = [line for _, line in self._raw if line.strip()][:_SAMPLED_LINES]
        if json_lines.is_json_lines(start):
            return Guess("manifest", True)
        refuse_json_document(start, self.name)
        if self._header() or self._bare_separator():
            return Guess("table", True)
        if names := table_reader.column_names(start):
            raise LMError(
                f"{self.name}: this looks like a table with the columns {', '.join(names)}; "
                "name two of them utt and text"
            )
        if start and all(_TIMED.fullmatch(_single_spaced(line)) for line in start):
            raise LMError(
                f"{self.name}: this is CTM or STM; give a line for each utterance instead"
            )
        last = [m[2] for _, line in self._lines if (m := _TRN.fullmatch(line))]
        if 2 * len(last) > len(self._lines):
            is_distinct = len(set(last)) == len(last) and _id_share(self.first_words) < 0.5
            if _id_share(last) > 0.5 or is_distinct:
                return Guess("trn", True)
        return self._guess_by_first_words(start)

    def _guess_by_first_words(self, start: list[str]) -> Guess:
        words, share = self.first_words, _id_share(self.first_words)
        repeats = len(set(words)) < len(words)
        if words and all(word.isdigit() for word in words):
            if repeats or all(map(str.isdigit, self.other_words)):  # Strings of digits.
                return Guess("lines", False)
            counts_up = [int(word[:99]) - i for i, word in enumerate(words)].count(
                int(words[0][:99])
            )
            return Guess("kaldi", len(words) >= _ENOUGH_IDS or counts_up == len(words) > 1)
        has_tabs = all(re.fullmatch(r"\S+(?:\t[^\t]*)?", line.strip()) for line in start)
        if share > 0.8 or (
            has_tabs and not repeats and any("\t" in line.strip() for line in start)
        ):
            return Guess("kaldi", True)
        return Guess("kaldi", False) if share > 0.5 else Guess("lines", repeats or not words)

    def read(self, form: str) -> Utterances:
        if form not in FORMS:
            raise LMError(f"unknown form of transcripts '{form}'; {suggest(form, FORMS)}")
        if form == "lines":
            return Utterances(self.name, tidy(line for _, line in self._all), [], False)
        if form == "manifest":
            return self._manifest()
        rows = {"kaldi": self._kaldi, "trn": self._trn, "table": self._table}[form]()
        if not rows and self._side == "ref":
            raise LMError(f"{self.name}: only a header; give a line for each utterance")
        seen: set[str] = set()
        for where, utt, _ in rows:
            if utt in seen:
                raise LMError(
                    f"{where}: the utterance '{utt}' appears twice; give each line an id of its "
                    f"own, or if there are no ids, give --{self._side}-format lines"
                )
            seen.add(utt)
        ids, texts = [utt for _, utt, _ in rows], tidy(text for _, _, text in rows)
        if form == "trn" and any(re.search(r"\{ .* / .* \}", text) for text in texts):
            warn(f"{self.name}: sclite's alternatives, as in {{ a / b }}, are read as plain words")
        return Utterances(self.name, texts, _namings(ids), True)

    def _kaldi(self) -> list[tuple[str, str, str]]:
        return [(where, *line.partition(" ")[::2]) for where, line in self._lines]

    def _trn(self) -> list[tuple[str, str, str]]:
        """Sphinx puts a score after the id."""
        rows = []
        for where, line in self._lines:
            if not (match := _TRN.fullmatch(line)):
                raise LMError(f"{where}: expected the words and then (ID), as on the other lines")
            rows.append((where, match[2], match[1]))
        return rows

    def _header(self) -> table_reader.Header | None:
        header = table_reader.find_header(self._raw, "utt", _TEXT_FIELDS[self._side])
        return header if header and header.separator != " " else None

    def _bare_separator(self) -> str | None:
        """The separator of a table with no header, as in `u1,the cat sat`."""
        matches = [_BARE_ROW.fullmatch(line) for _, line in self._lines]
        ids, marks = [m[1] for m in matches if m], {m[2] for m in matches if m}
        is_table = len(set(ids)) == len(matches) and len(marks) == 1 and _id_share(ids) == 1
        return marks.pop() if is_table else None

    def _table(self) -> list[tuple[str, str, str]]:
        if header := self._header():
            rows = table_reader.rows([(where, line) for where, line in self._raw if line], header)
            return [(where, row["utt"].strip(), row["text"]) for where, row in rows]
        if not (separator := self._bare_separator()):
            raise LMError(f"{self.name}: expected a header that names the columns utt and text")
        found = []
        for where, line in self._lines:
            utt, *cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            if separator == "|" and len(cells) > 1:
                raise LMError(f"{where}: add a header that names the columns utt and text")
            found.append((where, utt, f"{separator} ".join(filter(None, cells))))
        return found

    def _manifest(self) -> Utterances:
        lines = [(where, line) for where, line in self._raw if line.strip()]
        records = [(where, json_lines.parse_object(where, line)) for where, line in lines]
        where, first = records[0] if records else (f"{self.name}, line 1", {})
        field = json_lines.text_field(where, first, _TEXT_FIELDS[self._side])
        texts = tidy(json_lines.text_of(where, record, field) for where, record in records)
        key = next((key for key in ("utt", *table_reader.OTHER_NAMES["utt"]) if key in first), "")
        namings = _namings([str(record.get(key, "")) for _, record in records]) if key else []
        return Utterances(self.name, texts, namings, key in _ID_FIELDS and bool(namings))


def in_memory(given: Transcripts) -> Utterances:
    if isinstance(given, Mapping) and given:
        return Utterances("the mapping", tidy(given.values()), [list(given)], True)
    if isinstance(given, Sequence) and given and not isinstance(given, str | bytes):
        return Utterances("the list", tidy(unless_file_names(given)), [], False)
    raise LMError("transcripts must be a file, a list of texts, or a mapping from ids to texts")


def _single_spaced(line: str) -> str:
    return b" ".join(line.replace("\u3000", " ").encode().split()).decode()


def _is_header(line: str) -> bool:
    """Whether it names the columns, as `utt_id transcript` does."""
    key, _, rest = line.lower().partition(" ")
    return key in _ID_FIELDS[:-1] and rest in ("text", *table_reader.OTHER_NAMES["text"])


def _id_share(words: Sequence[str]) -> float:
    return sum(map(is_id, words)) / max(len(words), 1)


def _namings(ids: list[str]) -> list[list[str]]:
    """The ids, and the stems of any that are names of audio files; each only if none repeats."""
    is_audio = all(re.search(r"\.[a-zA-Z][a-zA-Z\d]{1,3}$", utt) for utt in ids)
    found = [ids, [PureWindowsPath(utt).stem for utt in ids]] if is_audio else [ids]
    return [naming for naming in found if len(set(naming)) == len(naming)]


def write_transcripts(path: FilePath, texts: Mapping[str, str]) -> None:
    """Write Kaldi's `text`, or `trn` if the name has that suffix."""
    is_trn = ".trn" in Path(path).suffixes[-2:]
    lines = (f"{text} ({utt})" if is_trn else f"{utt} {text}" for utt, text in texts.items())
    write_text(path, "".join(f"{line.strip(' ')}\n" for line in lines))


def tidy(texts: Iterable[str]) -> list[str]:
    """The words that a model would score: single spaces, and no sentence markers."""
    return [sentence for batch in in_batches(texts) for sentence in batch]


def tidy_transcripts(texts: Mapping[str, str]) -> dict[str, str]:
    return dict(zip(texts, tidy(texts.values()), strict=True))
