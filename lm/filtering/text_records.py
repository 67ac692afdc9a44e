"""Plain text and JSON lines, as records that keep their bytes."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from lm.errors import LMError, option
from lm.filtering.fields import Record, texts_at
from lm.filtering.records import CorpusFile, Parsed
from lm.io import json_lines
from lm.io.encodings import ALWAYS_UTF8
from lm.io.line_reader import RawLines, decode_lines, read_raw_lines
from lm.runtime.kernels import Float64s, Int64s
from lm.runtime.memory import MB

_MOST_PARAGRAPH_BYTES = 64 * MB


@dataclass(frozen=True)
class TextChunk:
    source: CorpusFile
    records: list[bytes]
    lines: Sequence[int]
    """Where each record starts in its file."""
    problems: dict[int, str] = field(default_factory=dict)
    """Of the records that are already known to be bad."""

    def parse(self) -> Parsed:
        name, encoding = self.source.name, self.source.options.encoding
        parsed = Parsed(decode_lines(self.records, self.lines, name, encoding), {**self.problems})
        if self.source.format != "JSON lines":
            return parsed
        for i, line in enumerate(parsed.texts):
            record = {}
            try:
                where = f"{name}, line {self.lines[i]}"
                record = json_lines.parse_object(where, line)
                parsed.texts[i] = _text_of(where, record, self.source.fields)
            except LMError as error:
                parsed.texts[i] = ""
                parsed.problems[i] = str(error)
            self.source.refuse_score_field(record)
        return parsed

    def take(self, kept: Int64s, scores: Float64s | None) -> bytes:
        """These records as they are to be written, with any scores."""
        records = [self.records[i] for i in kept.tolist()]
        if scores is None:
            return b"".join(records)
        pairs = zip(map(_written, scores.tolist()), records, strict=True)
        if self.source.format != "JSON lines":
            return b"".join(map(b"\t".join, pairs))
        key = json.dumps(self.source.options.score_field).encode()
        parts = []
        for score, record in pairs:
            end = record.rindex(b"}")
            parts += [record[:end], b", %s: %s" % (key, score or b"null"), record[end:]]
        return b"".join(parts)


def split_lines(source: CorpusFile, documents: Parsed, starts: Sequence[int]) -> TextChunk:
    """Each line of a document's text that is not blank, as a record of plain text."""
    records, numbers, problems = list[bytes](), list[int](), {}
    for i, (text, number) in enumerate(zip(documents.texts, starts, strict=True)):
        if i in documents.problems:
            problems[len(records)] = documents.problems[i]
        lines = [line + b"\n" for line in text.encode().splitlines() if line.strip()] or [b"\n"]
        records += lines
        numbers += [number] * len(lines)
    options = replace(source.options, encoding=ALWAYS_UTF8)
    plain = replace(source, format="plain text", options=options)
    return TextChunk(plain, records, numbers, problems)


def read_chunks(source: CorpusFile) -> Iterator[TextChunk]:
    blocks: Iterator[RawLines] = read_raw_lines(source.path, source.name, source.options.encoding)
    if source.format in ("JSON lines", "blank"):
        blocks = map(_without_blanks, blocks)
    elif source.options.split == "paragraphs":
        blocks = _paragraphs(blocks, source.name)
    return (TextChunk(source, records, lines) for records, lines in blocks if records)


def _text_of(where: str, record: Record, fields: Sequence[str]) -> str:
    """Each field starts a new line, and so a new sentence."""
    name = ",".join(fields)
    if len(fields) > 1 or not isinstance(record.get(name), str):
        texts = texts_at(record, fields)
        record = {name: "\n".join(texts) if texts else None}
    return json_lines.text_of(where, record, name)


def _without_blanks(block: RawLines) -> RawLines:
    records, lines = block
    filled = [i for i, record in enumerate(records) if not record.isspace()]
    return RawLines([records[i] for i in filled], [lines[i] for i in filled])


def _paragraphs(blocks: Iterable[RawLines], name: str) -> Iterator[RawLines]:
    """Each paragraph ends with one blank line. That is added to a file's last one if need be."""
    paragraph, start = bytearray(), 0
    for lines, numbers in blocks:
        records, starts = [], []
        for line, number in zip(lines, numbers, strict=True):
            if not line.isspace():
                start = start if paragraph else number
                paragraph += line
            elif paragraph:
                records.append(bytes(paragraph + line))
                starts.append(start)
                paragraph.clear()
        if len(paragraph) > _MOST_PARAGRAPH_BYTES:
            raise LMError(
                f"{name}, line {start}: this paragraph is over {_MOST_PARAGRAPH_BYTES // MB} MiB "
                f"long; put blank lines between paragraphs, or leave out {option('split')}"
            )
        yield RawLines(records, starts)
    if paragraph:
        yield RawLines(
            [bytes(paragraph) + (b"\r\n" if paragraph.endswith(b"\r\n") else b"\n")], [start]
        )


def _written(score: float) -> bytes:
    """With all its digits, so that a threshold on the written scores picks the same records."""
    return repr(score).encode() if math.isfinite(score) else b""
