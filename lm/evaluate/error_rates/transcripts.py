"""Files of references or of best hypotheses, in each of their forms."""

import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PureWindowsPath

from lm.errors import LMError, option, suggest
from lm.evaluate.error_rates import columns, subtitles, timed_transcripts
from lm.evaluate.error_rates.columns import Transcript, id_share
from lm.evaluate.error_rates.timed_transcripts import Recordings
from lm.io import json_lines
from lm.io.files import write_text
from lm.io.line_reader import TO_ASCII_SPACES, read_lines
from lm.io.paths import FilePath, display_name
from lm.io.record_reader import RecordFile, first_lines
from lm.io.suffixes import check_suffix, format_suffix
from lm.io.table_reader import TEXT, Column, Lines, column_names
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

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Utterances:
    name: str
    """Of their file."""
    texts: list[str]
    namings: Sequence[list[str]] = ()
    """Each way to give every text a distinct id: a manifest has its paths, and their stems."""
    has_ids: bool = False
    """False if the texts are meant to go by their order."""
    form: str = ""
    recordings: Recordings = field(default_factory=dict)
    """The segments behind each text of CTM and STM."""

    def named(self, ids: Sequence[str]) -> dict[str, str]:
        return dict(zip(ids, self.texts, strict=True))


class TranscriptFile:
    """`side` is `ref` or `hyp`, for a file that holds both."""

    seems_to_have_ids = False
    """Whether `recognise` took the first words for ids, clearly or not."""

    def __init__(self, path: FilePath, side: str) -> None:
        self.name, self.side, self._suffix = display_name(path), side, format_suffix(path)
        lines = [(where, line.translate(TO_ASCII_SPACES)) for where, line in read_lines(path)]
        is_json = json_lines.is_json_lines(first_lines(line for _, line in lines))
        self._keep(lines if is_json else [(where, unescaped(line)) for where, line in lines])

    def _keep(self, lines: Lines) -> None:
        self._raw = lines
        self._file = RecordFile(self.name, [line for line in lines if line[1].strip()])
        self._all = [(where, b" ".join(line.encode().split()).decode()) for where, line in lines]
        self._lines = [(where, line) for where, line in self._all if line]
        if not lines or (not self._lines and self.side == "ref"):
            raise LMError(f"{self.name}: empty; give a line for each utterance")
        if self._lines and _is_header(self._lines[0][1]):
            self._all.remove(self._lines.pop(0))
        self.texts = [line for _, line in self._lines]  # With any ids.
        self.first_words = [text.partition(" ")[0] for text in self.texts]

    @property
    def line_starts(self) -> list[str]:
        """The first words, with an empty one for each blank line before the last."""
        return "\n".join(line.partition(" ")[0] for _, line in self._all).rstrip().split("\n")

    @property
    def other_words(self) -> set[str]:
        return {word for text in self.texts for word in text.split(" ")[1:]}

    def recognise(self) -> Utterances | None:
        """Read the form that this file shows by itself. None if its first words may be ids."""
        if self._file.is_json:
            return self._manifest()
        json_lines.refuse_document(start := self._file.start, self.name)
        if subtitles.are_subtitles(self.texts):
            return self.read("subtitles")
        for sign, what in _UNREAD.items():
            if self.texts and re.match(sign, self.texts[0]):
                raise LMError(f"{self.name}: this is {what}; save it as SRT, STM or plain text")
        if totals := columns.total_row(self._file.lines):
            self._keep([line for line in self._raw if line != totals])
        if (table := self._table()) is not None:
            return self._by_id(table)
        rows = columns.tabbed_rows(self._file.lines)
        if names := rows[0] if rows and columns.has_header(rows) else column_names(start):
            raise LMError(
                f"{self.name}: this looks like a table with the columns {', '.join(names)}; "
                "name two of them utt and text"
            )
        if form := timed_transcripts.timed_form(self.texts[:_SAMPLED_TIMED_LINES], self._suffix):
            return self.read(form)
        if self._is_trn():
            return self.read("trn")
        if not rows:
            return self._kaldi_or_lines()
        if table := self._tabbed_table(rows):
            return self._by_id(table)
        text = columns.text_column(rows, None, self.name)
        self._keep([(at, "".join(line.split("\t")[text : text + 1])) for at, line in self._raw])
        return self.recognise()

    def _is_trn(self) -> bool:
        last = [match[2] for line in self.texts if (match := _trn_row(line))]
        if 2 * len(last) <= len(self.texts):
            return False
        is_distinct = len(set(last)) == len(last) and id_share(self.first_words) < 0.5
        return self._suffix == ".trn" or id_share(last) > 0.5 or is_distinct

    def _kaldi_or_lines(self) -> Utterances | None:
        self.seems_to_have_ids, is_clear = self._judge_first_words()
        if extra := columns.extra_field(self.texts, self.seems_to_have_ids):
            form = option(f"{self.side}_format", "kaldi" if self.seems_to_have_ids else "lines")
            raise LMError(
                f"{self.name}: every line has a field such as '{extra}' beside its words; separate "
                f"the columns with tabs, or if it is spoken, give {form}"
            )
        if not is_clear:
            return None
        return self.read("kaldi") if self.seems_to_have_ids else self.read_without_ids()

    def _judge_first_words(self) -> tuple[bool, bool]:
        """Whether they seem to be ids, and whether that answer is clear."""
        words, share, start = self.first_words, id_share(self.first_words), self._file.start
        repeats = len(set(words)) < len(words)
        if words and all(word.isdigit() for word in words):
            if repeats or all(map(str.isdigit, self.other_words)):  # Strings of digits.
                return False, False
            first = int(words[0][:99])
            counts_up = all(int(word[:99]) == first + i for i, word in enumerate(words))
            is_code = all(len(word) > _YEAR_DIGITS or re.match(r"0\d", word) for word in words)
            is_sure = len(words) >= _ENOUGH_IDS or (counts_up and (len(words) > 1 or first < 2))
            return True, is_sure or is_code
        tabs_follow = all(re.fullmatch(r"\S+(?:\t[^\t]*)?", line.strip()) for line in start)
        has_tabs = tabs_follow and not repeats and any("\t" in line.strip() for line in start)
        if share > 0.5 or has_tabs:
            return True, share > 0.8 or has_tabs
        return False, repeats or not words

    def read_without_ids(self) -> Utterances:
        """For a form that the user did not name, and so is told about."""
        log.info(f"lm: {self.name} has no utterance ids, so its lines go by order")
        return self.read("lines")

    def read(self, form: str) -> Utterances:
        match form:
            case "kaldi":
                return self._by_id([(at, *line.partition(" ")[::2]) for at, line in self._lines])
            case "trn":
                return self._by_id([_trn_transcript(*line) for line in self._lines])
            case "lines":
                return Utterances(self.name, tidy(line for _, line in self._all))
            case "manifest":
                return self._manifest()
            case "table":
                if (table := self._table()) is not None:
                    return self._by_id(table)
                if table := self._tabbed_table(columns.tabbed_rows(self._file.lines)):
                    return self._by_id(table)
                raise LMError(f"{self.name}: expected a header that names the columns utt and text")
            case "subtitles":
                return Utterances(self.name, tidy(subtitles.cues(self._all)), form=form)
            case "stm" | "ctm":
                timed = timed_transcripts.read_recordings(self._lines, form)
                texts = tidy(map(timed_transcripts.text_of, timed.values()))
                return Utterances(self.name, texts, _namings(list(timed)), True, form, timed)
        raise LMError(f"unknown form of transcripts '{form}'; {suggest(form, FORMS)}")

    def _by_id(self, rows: list[Transcript]) -> Utterances:
        if not rows and self.side == "ref":
            raise LMError(f"{self.name}: only a header; give a line for each utterance")
        texts: dict[str, str] = {}
        for where, utt, text in rows:
            if utt in texts:
                raise LMError(
                    f"{where}: the utterance '{utt}' appears twice; give each line a different "
                    f"id, or if there are no ids, give {option(f'{self.side}_format', 'lines')}"
                )
            texts[utt] = text
        return Utterances(self.name, tidy(texts.values()), _namings(list(texts)), True)

    def _table(self) -> list[Transcript] | None:
        """A table with a header, or with another separator than tabs."""
        header = self._file.header(UTT, _TEXTS[self.side])
        if not header or header.separator == " ":
            return columns.bare_table(self._lines, self.name)
        rows = self._file.rows(header)
        return [(at, unguarded(row["utt"]).strip(), unguarded(row["text"])) for at, row in rows]

    def _tabbed_table(self, rows: columns.Rows) -> list[Transcript]:
        """Empty if no column has ids."""
        if (utt := columns.id_column(rows)) is None:
            return []
        text = columns.text_column(rows, utt, self.name)
        return [(at, row[utt], row[text]) for (at, _), row in zip(self._lines, rows, strict=False)]

    def _manifest(self) -> Utterances:
        records = list(self._file.objects())
        first = records[0][1] if records else {}
        # A field that the first object lacks, or has as null, is still the one with the words.
        strings = {key: "" for _, r in records for key, v in r.items() if isinstance(v, str | None)}
        name = json_lines.text_field(self.name, first | strings, _TEXTS[self.side])
        texts = tidy(json_lines.text_of(where, record, name) for where, record in records)
        key = UTT.find(first)
        namings = _namings([str(record.get(key, "")) for _, record in records]) if key else []
        return Utterances(self.name, texts, namings, bool(key and namings and _ID.find([key])))


def in_memory(texts: Transcripts) -> Utterances:
    if isinstance(texts, Mapping) and texts:
        return Utterances("the mapping", tidy(texts.values()), [list(texts)], True)
    if isinstance(texts, Sequence) and texts and not isinstance(texts, str | bytes):
        return Utterances("the list", tidy(unless_file_names(texts)))
    raise LMError("transcripts must be a file, a list of texts, or a mapping from ids to texts")


def _trn_row(line: str) -> re.Match[str] | None:
    """An id may have brackets of its own, as in `a cat (take(2))`. Sphinx adds a score to it."""
    return _TRN_WITH_ANY_ID.fullmatch(line) or _TRN.fullmatch(line)


def _trn_transcript(where: str, line: str) -> Transcript:
    if not (match := _trn_row(line)):
        raise LMError(f"{where}: expected the words and then (ID), as on the other lines")
    return where, match[2], match[1]


def _is_header(line: str) -> bool:
    """Whether it names the columns, as `utt_id transcript` does."""
    key, _, rest = line.lower().partition(" ")
    return key in _ID_NAMES and rest in TEXT.names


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
    for utt in map(str, texts):
        if len(utt.encode(errors="replace").split()) != 1:
            raise LMError(
                f"the utterance id {utt!r} is not one word, so it cannot be told from the text; "
                "rename it, or end the output's name with .tsv or .jsonl"
            )
    layout = "{1} ({0})" if suffix == ".trn" else "{0} {1}"
    lines = (escaped(layout.format(*pair)).strip(" ") for pair in texts.items())
    write_text(path, "".join(f"{line}\n" for line in lines))


def tidy(texts: Iterable[str]) -> list[str]:
    """The words that a model would score: single spaces, and no sentence markers."""
    return [sentence for batch in in_batches(texts) for sentence in batch]
