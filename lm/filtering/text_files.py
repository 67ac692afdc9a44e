"""Plain text and JSON lines, as records that keep their bytes."""

import codecs
import json
import math
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass

from lm.errors import LMError
from lm.filtering.fields import Record, texts_at
from lm.filtering.records import Chunk, Parsed, Source
from lm.io import json_lines, line_reader
from lm.runtime.kernels import Float64s, Int64s
from lm.runtime.memory import MB

_MOST_PARAGRAPH_BYTES = 64 * MB

Lines = tuple[list[bytes], Sequence[int]]
"""Records with their line ends, and the number of each one's first line."""


@dataclass(frozen=True)
class TextChunk:
    source: Source
    records: list[bytes]
    lines: Sequence[int]

    def parse(self) -> Parsed:
        parsed = Parsed(decoded(self.source, self.records, self.lines), {})
        if self.source.format != "JSON lines":
            return parsed
        for i, line in enumerate(parsed.texts):
            record = {}
            try:
                where = f"{self.source.name}, line {self.lines[i]}"
                record = json_lines.parse_object(where, line)
                parsed.texts[i] = _text_of(where, record, self.source.fields)
            except LMError as error:
                parsed.texts[i] = ""
                parsed.problems[i] = str(error)
            self.source.refuse_score_field(record)
        return parsed

    def take(self, kept: Int64s, scores: Float64s | None) -> bytes:
        records = [self.records[i] for i in kept.tolist()]
        if scores is None or self.source.format != "JSON lines":
            return _joined(records, scores)
        key = json.dumps(self.source.layout.score_field).encode()
        parts = []
        for record, score in zip(records, scores.tolist(), strict=True):
            end = record.rindex(b"}")
            parts += [record[:end], b", %s: %s" % (key, _written(score) or b"null"), record[end:]]
        return b"".join(parts)


class LinesOfDocuments:
    """Each line of a document's text that is not blank, as a record of plain text."""

    def __init__(self, documents: Chunk) -> None:
        self._parsed, self.lines = Parsed([], {}), list[int]()
        texts, problems = documents.parse()
        for i, (text, number) in enumerate(zip(texts, documents.lines, strict=True)):
            if i in problems:
                self._parsed.problems[len(self.lines)] = problems[i]
            lines = [line.decode() for line in text.encode().splitlines() if line.strip()] or [""]
            self._parsed.texts.extend(lines)
            self.lines += [number] * len(lines)

    def parse(self) -> Parsed:
        return self._parsed

    def take(self, kept: Int64s, scores: Float64s | None) -> bytes:
        return _joined([f"{self._parsed.texts[i]}\n".encode() for i in kept.tolist()], scores)


def read_lines(source: Source) -> Generator[Lines]:
    """In the source's `record_encoding`, and without byte-order marks."""
    encoding, first = source.layout.encoding, 1
    # The line reader passes on unchanged what it takes for UTF-8.
    reading = encoding._replace(name="utf-8") if encoding.extends_ascii else encoding
    chunks = line_reader.read_chunks(source.path, False, False, source.name, reading)
    for block in line_reader.whole_lines(chunks, source.name, cut=False):
        lines = block.splitlines(keepends=True)
        if source.record_encoding.name != "utf-8":
            if first == 1 and block.startswith(codecs.BOM_UTF8):
                where = f"{source.name}, line 1, which has the byte-order mark of UTF-8"
                raise encoding.error(where)
        elif codecs.BOM_UTF8[:1] in block:
            lines = [line.removeprefix(codecs.BOM_UTF8) for line in lines]
        yield lines, range(first, first + len(lines))
        first += len(lines)


def read_chunks(source: Source) -> Iterator[TextChunk]:
    blocks: Iterator[Lines] = read_lines(source)
    if source.format in ("JSON lines", "blank"):
        blocks = map(_without_blanks, blocks)
    elif source.layout.split == "paragraphs":
        blocks = _paragraphs(blocks, source.name)
    return (TextChunk(source, records, lines) for records, lines in blocks if records)


def decoded(source: Source, records: Sequence[bytes], lines: Sequence[int]) -> list[str]:
    encoding, texts = source.record_encoding, []
    try:
        for record in records:
            texts.append(record.decode(encoding.name))
    except UnicodeDecodeError as error:
        line = lines[len(texts)] + len((error.object[: error.start] + b".").splitlines()) - 1
        raise encoding.error(f"{source.name}, line {line}") from None
    return texts


def _text_of(where: str, record: Record, fields: Sequence[str]) -> str:
    """Each field starts a new line, and so a new sentence."""
    name = ",".join(fields)
    if len(fields) > 1 or not isinstance(record.get(name), str):
        texts = texts_at(record, fields)
        record = {name: "\n".join(texts) if texts else None}
    return json_lines.text_of(where, record, name)


def _without_blanks(block: Lines) -> Lines:
    records, lines = block
    filled = [i for i, record in enumerate(records) if not record.isspace()]
    return [records[i] for i in filled], [lines[i] for i in filled]


def _paragraphs(blocks: Iterable[Lines], name: str) -> Iterator[Lines]:
    """A paragraph ends with one blank line, which the last of a file is given if it has none."""
    held, start = bytearray(), 0
    for lines, numbers in blocks:
        records, starts = [], []
        for line, number in zip(lines, numbers, strict=True):
            if not line.isspace():
                start = start if held else number
                held += line
            elif held:
                records.append(bytes(held + line))
                starts.append(start)
                held.clear()
        if len(held) > _MOST_PARAGRAPH_BYTES:
            raise LMError(
                f"{name}, line {start}: this paragraph is over {_MOST_PARAGRAPH_BYTES // MB} MiB "
                "long; put blank lines between paragraphs, or leave out --split"
            )
        yield records, starts
    if held:
        yield [bytes(held) + (b"\r\n" if held.endswith(b"\r\n") else b"\n")], [start]


def _joined(records: list[bytes], scores: Float64s | None) -> bytes:
    if scores is None:
        return b"".join(records)
    pairs = zip(map(_written, scores.tolist()), records, strict=True)
    return b"".join(map(b"\t".join, pairs))


def _written(score: float) -> bytes:
    """In full, so that a threshold picks the same records from these as it did here."""
    return repr(score).encode() if math.isfinite(score) else b""
