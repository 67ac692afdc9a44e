"""Which recordings a job has, and their ids: from files, folders, manifests or Kaldi's wav.scp."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from lm.asr.audio.sound import Recording
from lm.errors import LMError
from lm.io.paths import FilePath, check_file, display_name, exists, expand, is_standard_stream
from lm.io.record_reader import RecordFile
from lm.io.suffixes import format_suffix
from lm.io.table_reader import Column, Row
from lm.io.table_writer import printable

Audio = FilePath | Iterable[FilePath] | Mapping[str, FilePath]
"""Sound files, folders, patterns or lists of files; or each recording's file by its id."""

SOUND_SUFFIXES = (
    *(".wav", ".flac", ".mp3", ".m4a", ".ogg", ".opus", ".oga", ".aac", ".aif", ".aiff", ".amr"),
    *(".au", ".caf", ".sph", ".w64", ".wma", ".m4b", ".mka", ".mkv", ".mov", ".mp4", ".webm"),
)
_LIST_SUFFIXES = ".scp", ".jsonl", ".ndjson", ".json", ".csv", ".tsv", ".txt", ".lst", ".list"

_PATH = Column(
    "path",
    (
        *("audio_?(file_?)?path", "audio(_file)?", "wav(_?path|_?file(name)?)?", "(file_?)?path"),
        *("file(_?name)?", "source"),
    ),
)
_ID = Column("id", ("utt", "utt_?id", "utterance(_id)?", "id", "key"), is_required=False)
_START = Column("start", ("offset", "start(_time)?"), is_required=False)
_END = Column("end", ("end(_time)?",), is_required=False)
_DURATION = Column("duration", ("duration",), is_required=False)


class _Entry(NamedTuple):
    recording: Recording
    id: str | None = None


def recordings_of(audio: Audio) -> dict[str, Recording]:
    """By id. Without one of its own, a file has its stem, or as much of its path as is needed."""
    if isinstance(audio, Mapping):
        entries = [_Entry(Recording(_name_of(path)), str(utt)) for utt, path in audio.items()]
    else:
        is_one = isinstance(audio, str | os.PathLike) or not isinstance(audio, Iterable)
        names = map(_name_of, [audio] if is_one else audio)  # type: ignore[arg-type]
        entries = [entry for name in names for entry in _entries(name)]
    if not entries:
        raise LMError("no recordings were given; name sound files, a folder or a manifest")
    unnamed = iter(_ids([entry.recording for entry in entries if entry.id is None]))
    found: dict[str, Recording] = {}
    for recording, given in entries:
        utt = printable("_".join((next(unnamed) if given is None else given).split()))
        if not utt or utt in found:
            problem = f"the id {utt} of another recording" if utt else "an empty id"
            raise LMError(f"{recording.path} has {problem}; list each once, with its own id")
        found[utt] = recording
    return found


def _name_of(path: object) -> str:
    if not isinstance(path, str | os.PathLike):
        raise LMError(f"a recording is the name of a file, not {type(path).__name__}")
    return os.fspath(path)


def _entries(name: str) -> Iterator[_Entry]:
    if (files := expand(name)) != [name]:
        sounds = [os.fspath(file) for file in files if format_suffix(file) in SOUND_SUFFIXES]
        if not sounds:
            raise LMError(f"{name}: no sound files found there, such as *.wav, *.flac or *.mp3")
        yield from (_Entry(Recording(file)) for file in sounds)
        return
    if format_suffix(name) in _LIST_SUFFIXES or is_standard_stream(name):
        yield from _listed(name)
    else:
        check_file(name)
        yield _Entry(Recording(name))


def _listed(name: str) -> list[_Entry]:
    file, folder = RecordFile.read(name), Path(name).parent
    if not file.lines:
        raise LMError(f"{display_name(name)}: this list of recordings is empty")
    is_kaldi = format_suffix(name) == ".scp"
    records = None if is_kaldi else file.records(_PATH, _ID, _START, _END, _DURATION)
    if records is not None:
        return [_from_record(row, folder) for row in records]
    return [_from_line(where, line.strip(), folder, is_kaldi) for where, line in file.lines]


def _from_line(where: str, line: str, folder: Path, is_kaldi: bool) -> _Entry:
    """A path, or an id and a path. Kaldi's paths start from the working folder."""
    utt, *rest = line.split(maxsplit=1)
    path = _located(line, folder)
    if not rest or (not is_kaldi and (exists(path) or "/" in utt)):
        return _Entry(Recording(path))
    if rest[0].endswith("|"):
        problem = f"{where}: this is a command, and those are never run; give the path of a file"
        return _Entry(Recording(rest[0], problem=problem), utt)
    if not (is_kaldi or format_suffix(rest[0]) in SOUND_SUFFIXES):
        raise LMError(
            f"{where}: expected the path of a sound file, or an id and a path; a table needs a "
            "header with a column such as audio_filepath"
        )
    return _Entry(Recording(rest[0] if exists(rest[0]) else _located(rest[0], folder)), utt)


def _from_record(row: Row, folder: Path) -> _Entry:
    """A duration is often rounded, so it selects a stretch only beside a start."""
    where, values = row
    if not (isinstance(path := values.get("path"), str) and path.strip()):
        raise LMError(
            f"{where}: expected the path of a sound file, in a field such as audio_filepath"
        )
    start, end, duration = (_seconds(where, values.get(k)) for k in ("start", "end", "duration"))
    if end is not None:
        duration = end - (start or 0)
    elif start is None:
        duration = None
    if duration is not None and duration <= 0:
        raise LMError(f"{where}: this stretch ends before it starts")
    utt = values.get("id")
    recording = Recording(_located(path.strip(), folder), start or 0.0, duration)
    return _Entry(recording, None if utt in (None, "") else str(utt))


def _seconds(where: str, value: Any) -> float | None:
    if value is None or value == "":
        return None
    try:
        seconds = float(value.replace(",", ".") if isinstance(value, str) else value)
    except (OverflowError, TypeError, ValueError):
        seconds = math.nan
    if not 0 <= seconds < 1e9:
        raise LMError(f"{where}: expected a time in seconds, not {value!r:.40}")
    return seconds


def _located(path: str, folder: Path) -> str:
    """Beside the list, or else from the working folder."""
    return path if exists(path) and not exists(folder / path) else str(folder / path)


def _ids(recordings: list[Recording]) -> list[str]:
    paths = [Path(os.path.abspath(recording.path)) for recording in recordings]  # noqa: PTH100
    if not paths:
        return []
    top = os.path.commonpath([path.parent for path in paths])
    files = list(dict.fromkeys(paths))
    namings = (
        [file.stem for file in files],
        [file.relative_to(top).with_name(file.stem).as_posix() for file in files],
        [file.relative_to(top).as_posix() for file in files],
    )
    names = dict(zip(files, next(n for n in namings if len(set(n)) == len(n)), strict=True))
    uses = Counter(paths)
    return [
        names[path] if uses[path] == 1 else f"{names[path]}_{round(1000 * recording.start):08d}"
        for path, recording in zip(paths, recordings, strict=True)
    ]
