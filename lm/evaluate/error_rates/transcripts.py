"""Files of references or of best hypotheses, in each of their forms."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PureWindowsPath
from typing import NamedTuple

from lm.errors import LMError, option, suggest
from lm.evaluate.error_rates import columns, subtitles, timed_transcripts
from lm.evaluate.error_rates.timed_transcripts import Recordings
from lm.io import json_lines
from lm.io.file_types import is_id
from lm.io.files import write_text
from lm.io.line_reader import TO_ASCII_SPACES, read_lines
from lm.io.paths import FilePath, display_name
from lm.io.record_reader import RecordFile, first_lines
from lm.io.suffixes import check_suffix, format_suffix
from lm.io.table_reader import TEXT, Column, Header, bare_rows, column_names, without_header
from lm.io.table_writer import escaped, table_text, unescaped, unguarded
from lm.text.file_names import unless_file_names
from lm.text.reading import in_batches

Transcripts = FilePath | Mapping[str, str] | Sequence[str]
"""A file, each utterance's text by its id, or the texts in order."""

FORMS = ("kaldi", "trn", "lines", "manifest", "table", "subtitles", "stm", "ctm")
WRITTEN_FORMATS = ("text", "trn", "TSV", "CSV", "JSON lines")

UTT = Column(
    "utt",
    (
        *("utt", "utt_id", "uttid", "utterance_id", "utterance", "id", "key"),
        *("audio_filepath", "audio", "path", "file", "filename", "file_name"),
    ),
)
"""What names an utterance: its id, or else its audio file."""

_TRN_WITH_ANY_ID = re.compile(r"(|.* )\(((?!\S*\)\()\S+)(?: [-+]?\d[\d.]*)?\)", re.ASCII)
_TRN = re.compile(r"(.*)\( ?([^\s()]+)(?: [-+]?\d[\d.]*)? ?\)", re.ASCII)
_BARE_ROW = re.compile(r'"?([^\s,;|"]+)"?(?: (?=.\w))?([,;|]).*')
_UNREAD = {
    r"<\?xml|<tt[ >]|<(?i:sami|!doctype|html)": "XML, as TTML subtitles are",
    r'File type = "ooTextFile': "a Praat TextGrid",
    r"(?:SPEAKER|LEXEME|SPKR-INFO) \S+ \d+ .*<NA>": "RTTM",
    r"Scenarist_SCC": "SCC subtitles",
}
_ID_NAMES = "utt", "utt_id", "uttid", "utterance_id", "id"
_ID = Column("utt", (*_ID_NAMES, "key"))
_TEXTS = {
    "ref": TEXT.preferring("text", "ref", "reference"),
    "hyp": TEXT.preferring("pred_text", "hyp", "hypothesis", "prediction"),
}
_SAMPLED_TIMED_LINES = 300
_ENOUGH_IDS = 10
_YEAR_DIGITS = 4


@dataclass(frozen=True)
class Utterances:
    name: str
    """Of their file."""
    texts: list[str]
    namings: list[list[str]]
    """Each way to give every text a distinct id: a manifest has its paths, and their stems."""
    has_ids: bool
    """False if the texts are meant to go by their order."""
    form: str = ""
    recordings: Recordings = field(default_factory=dict)
    """The segments behind each text of CTM and STM."""


class Guess(NamedTuple):
    form: str
    is_clear: bool


class TranscriptFile:
    """`side` is `ref` or `hyp`, for a file that holds both."""

    def __init__(self, path: FilePath, side: str) -> None:
        self.name, self._side = display_name(path), side
        self._suffix = format_suffix(path)
        lines = [(where, line.translate(TO_ASCII_SPACES)) for where, line in read_lines(path)]
        is_json = json_lines.is_json_lines(first_lines(line for _, line in lines))
        self._keep(lines if is_json else [(where, unescaped(line)) for where, line in lines])

    def _keep(self, lines: list[tuple[str, str]]) -> None:
        self._raw = lines
        self._file = RecordFile(self.name, [line for line in lines if line[1].strip()])
        self._all = [(where, _single_spaced(line)) for where, line in self._raw]
        self._lines = [(where, line) for where, line in self._all if line]
        if not self._raw or (not self._lines and self._side == "ref"):
            raise LMError(f"{self.name}: empty; give a line for each utterance")
        if _is_header(self._lines[0][1] if self._lines else ""):
            self._all.remove(self._lines.pop(0))
        self.first_words = [line.partition(" ")[0] for _, line in self._lines]

    @property
    def line_starts(self) -> list[str]:
        """The first words, with an empty one for each blank line before the last."""
        return "\n".join(line.partition(" ")[0] for _, line in self._all).rstrip().split("\n")

    @property
    def texts(self) -> list[str]:
        """The lines that are not blank, with any ids."""
        return [line for _, line in self._lines]

    @property
    def other_words(self) -> set[str]:
        return {word for _, line in self._lines for word in line.split(" ")[1:]}

    def guess(self) -> Guess:
        """Guess the form from this file alone. What is not clear is `kaldi` or `lines`."""
        if self._file.is_json:
            return Guess("manifest", True)
        json_lines.refuse_document(start := self._file.start, self.name)
        if subtitles.are_subtitles(self.texts):
            return Guess("subtitles", True)
        for sign, what in _UNREAD.items():
            if start and re.match(sign, self.texts[0] if self.texts else ""):
                raise LMError(f"{self.name}: this is {what}; save it as SRT, STM or plain text")
        if self._header() or self._bare_separator():
            return Guess("table", True)
        rows = self._tabbed_rows()
        names = rows[0] if rows and columns.has_header(rows) else column_names(start)
        if names:
            raise LMError(
                f"{self.name}: this looks like a table with the columns {', '.join(names)}; "
                "name two of them utt and text"
            )
        if form := timed_transcripts.timed_form(self.texts[:_SAMPLED_TIMED_LINES], self._suffix):
            return Guess(form, True)
        if rows and not self._is_trn():
            if columns.id_column(rows) is not None:
                return Guess("table", True)
            text = columns.text_column(rows, None, self.name)
            self._keep([(where, _cell(line, text)) for where, line in self._raw])
            return self.guess()
        if self._is_trn():
            return Guess("trn", True)
        guess = self._guess_by_first_words(start)
        if extra := columns.extra_field(self.texts, has_ids=guess.form == "kaldi"):
            raise LMError(
                f"{self.name}: every line has a field such as '{extra}' beside its words; separate "
                "the columns with tabs, or if it is spoken, give "
                f"{format_option(self._side, guess.form)}"
            )
        return guess

    def _is_trn(self) -> bool:
        last = [match[2] for line in self.texts if (match := _trn_row(line))]
        if 2 * len(last) <= len(self._lines):
            return False
        is_distinct = len(set(last)) == len(last) and _id_share(self.first_words) < 0.5
        return self._suffix == ".trn" or _id_share(last) > 0.5 or is_distinct

    def _tabbed_rows(self) -> list[list[str]] | None:
        """The cells, unless tabs only separate an id from its text, or one word from the next."""
        table = without_header(self._file.lines, "\t")
        lines = (line.rstrip() for _, line in self._file.lines)
        rows = [table.cells(line) or line.split("\t") for line in lines]
        width = max(map(len, rows), default=0)
        if width < 2 or 2 * sum(len(row) > 1 for row in rows) <= len(rows):
            return None
        firsts = [row[0] for row in rows]
        may_be_ids = len(set(firsts)) == len(firsts) or _id_share(firsts) > 0.5
        if width == 2 and may_be_ids and not any(" " in cell for cell in firsts):
            return None
        rows = [row + [""] * (width - len(row)) for row in rows]
        has_spaces = any(" " in cell for row in rows for cell in row)
        has_extras = len(columns.word_columns(rows, 0)) < width - 1
        return rows if has_spaces or has_extras or all(map(all, rows)) else None

    def _guess_by_first_words(self, start: list[str]) -> Guess:
        words, share = self.first_words, _id_share(self.first_words)
        repeats = len(set(words)) < len(words)
        if words and all(word.isdigit() for word in words):
            if repeats or all(map(str.isdigit, self.other_words)):  # Strings of digits.
                return Guess("lines", False)
            first = int(words[0][:99])
            counts_up = all(int(word[:99]) == first + i for i, word in enumerate(words))
            is_code = all(len(word) > _YEAR_DIGITS or re.match(r"0\d", word) for word in words)
            is_sure = len(words) >= _ENOUGH_IDS or (counts_up and (len(words) > 1 or first < 2))
            return Guess("kaldi", is_sure or is_code)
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
        if form == "subtitles":
            return Utterances(self.name, tidy(subtitles.cues(self._all)), [], False, form)
        if form in ("stm", "ctm"):
            recordings = timed_transcripts.read_recordings(self._lines, form)
            texts = tidy(map(timed_transcripts.text_of, recordings.values()))
            return Utterances(self.name, texts, _namings(list(recordings)), True, form, recordings)
        rows = {"kaldi": self._kaldi, "trn": self._trn, "table": self._table}[form]()
        if not rows and self._side == "ref":
            raise LMError(f"{self.name}: only a header; give a line for each utterance")
        seen: set[str] = set()
        for where, utt, _ in rows:
            if utt in seen:
                raise LMError(
                    f"{where}: the utterance '{utt}' appears twice; give each line a different "
                    f"id, or if there are no ids, give {format_option(self._side, 'lines')}"
                )
            seen.add(utt)
        ids, texts = [utt for _, utt, _ in rows], tidy(text for _, _, text in rows)
        return Utterances(self.name, texts, _namings(ids), True)

    def _kaldi(self) -> list[tuple[str, str, str]]:
        return [(where, *line.partition(" ")[::2]) for where, line in self._lines]

    def _trn(self) -> list[tuple[str, str, str]]:
        """Sphinx puts a score after the id."""
        rows = []
        for where, line in self._lines:
            if not (match := _trn_row(line)):
                raise LMError(f"{where}: expected the words and then (ID), as on the other lines")
            rows.append((where, match[2], match[1]))
        return rows

    def _header(self) -> Header | None:
        header = self._file.header(UTT, _TEXTS[self._side])
        return header if header and header.separator != " " else None

    def _bare_separator(self) -> str | None:
        """The separator of a table with no header, as in `u1,the cat sat`."""
        ids, marks = [], set()
        for _, line in bare_rows(self._lines):
            if not (match := _BARE_ROW.fullmatch(line)):
                return None
            ids.append(match[1])
            marks.add(match[2])
        is_table = len(set(ids)) == len(ids) and len(marks) == 1 and _id_share(ids) == 1
        return marks.pop() if is_table else None

    def _table(self) -> list[tuple[str, str, str]]:
        if header := self._header():
            return [
                (where, unguarded(row["utt"]).strip(), unguarded(row["text"]))
                for where, row in self._file.rows(header)
            ]
        if separator := self._bare_separator():
            places, lines = zip(*bare_rows(self._lines), strict=True)
            ids, texts = columns.split_bare_rows(lines, separator, self.name)
            return list(zip(places, ids, texts, strict=True))
        rows = self._tabbed_rows()
        if not rows or (utt := columns.id_column(rows)) is None:
            raise LMError(f"{self.name}: expected a header that names the columns utt and text")
        text = columns.text_column(rows, utt, self.name)
        return [
            (where, row[utt], row[text]) for (where, _), row in zip(self._lines, rows, strict=False)
        ]

    def _manifest(self) -> Utterances:
        records = list(self._file.objects())
        first = records[0][1] if records else {}
        # A field that the first object lacks, or has as null, is still the one with the words.
        strings = {key: "" for _, r in records for key, v in r.items() if isinstance(v, str | None)}
        name = json_lines.text_field(self.name, first | strings, _TEXTS[self._side])
        texts = tidy(json_lines.text_of(where, record, name) for where, record in records)
        key = UTT.find(first)
        namings = _namings([str(record.get(key, "")) for _, record in records]) if key else []
        return Utterances(self.name, texts, namings, bool(key and namings and _ID.find([key])))


def in_memory(texts: Transcripts) -> Utterances:
    if isinstance(texts, Mapping) and texts:
        return Utterances("the mapping", tidy(texts.values()), [list(texts)], True)
    if isinstance(texts, Sequence) and texts and not isinstance(texts, str | bytes):
        return Utterances("the list", tidy(unless_file_names(texts)), [], False)
    raise LMError("transcripts must be a file, a list of texts, or a mapping from ids to texts")


def format_option(side: str, form: str) -> str:
    """How the caller names the form of a side's file."""
    return option(f"{side}_format", form)


def _trn_row(line: str) -> re.Match[str] | None:
    """An id may have brackets of its own, as in `the cat sat (take(2))`."""
    return _TRN_WITH_ANY_ID.fullmatch(line) or _TRN.fullmatch(line)


def _cell(line: str, column: int) -> str:
    return "".join(line.split("\t")[column : column + 1])


def _single_spaced(line: str) -> str:
    return b" ".join(line.encode().split()).decode()


def _is_header(line: str) -> bool:
    """Whether it names the columns, as `utt_id transcript` does."""
    key, _, rest = line.lower().partition(" ")
    return key in _ID_NAMES and rest in TEXT.names


def _id_share(words: Sequence[str]) -> float:
    return sum(map(is_id, words)) / max(len(words), 1)


def _namings(ids: list[str]) -> list[list[str]]:
    """The ids, and the stems of any that are names of audio files; each only if none repeats."""
    is_audio = all(re.search(r"\.[a-zA-Z][a-zA-Z\d]{1,3}$", utt) for utt in ids)
    namings = [ids, [PureWindowsPath(utt).stem for utt in ids]] if is_audio else [ids]
    return [naming for naming in namings if len(set(naming)) == len(naming)]


def write_transcripts(path: FilePath, texts: Mapping[str, str]) -> None:
    """Write Kaldi's `text`, or else what the name's suffix stands for."""
    check_suffix(path, *WRITTEN_FORMATS)
    if (suffix := format_suffix(path)) in (".tsv", ".csv", ".jsonl", ".ndjson"):
        write_text(path, table_text(["utt", "text"], texts.items(), suffix))
        return
    _check_ids(texts)
    layout = "{1} ({0})" if suffix == ".trn" else "{0} {1}"
    lines = (escaped(layout.format(*pair)).strip(" ") for pair in texts.items())
    write_text(path, "".join(f"{line}\n" for line in lines))


def _check_ids(ids: Iterable[str]) -> None:
    for utt in map(str, ids):
        if len(utt.encode(errors="replace").split()) != 1:
            raise LMError(
                f"the utterance id {utt!r} is not one word, so it cannot be told from the text; "
                "rename it, or end the output's name with .tsv or .jsonl"
            )


def tidy(texts: Iterable[str]) -> list[str]:
    """The words that a model would score: single spaces, and no sentence markers."""
    return [sentence for batch in in_batches(texts) for sentence in batch]


def tidy_transcripts(texts: Mapping[str, str]) -> dict[str, str]:
    return dict(zip(texts, tidy(texts.values()), strict=True))
