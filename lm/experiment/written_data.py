"""Data that we write into a run's folder: that given in memory, and the demo's."""

import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from lm.experiment.archive import set_aside
from lm.experiment.schema import Config
from lm.io.encodings import assume_encoding, written_by_us
from lm.io.files import write_text
from lm.io.paths import expand, is_file

DEMO_FOLDER = "demo-data"

_OURS = re.compile(
    rf"data/\w+-[0-9a-f]{{12}}\.txt|{DEMO_FOLDER}/(?:train|dev|test)\.(?:txt|tsv|ref)"
)


def data_file(folder: Path, key: str, text: str) -> Path:
    """It is named after its content, so a later run with other data replaces nothing."""
    return folder / "data" / f"{key}-{hashlib.sha256(text.encode()).hexdigest()[:12]}.txt"


def write_data(folder: Path, files: Mapping[Path, str], mode: int = 0o666) -> None:
    """Any other file that has one of the names is kept. `mode` limits who may read the new ones."""
    new = {
        path: text
        for path, text in files.items()
        if not (is_file(path) and path.read_bytes() == text.encode())
    }
    set_aside(folder, new)
    for path, text in new.items():
        path.parent.mkdir(exist_ok=True)
        path.touch(mode)  # Writing keeps the mode.
        write_text(path, text)


@contextmanager
def reading_texts_of(config: Config) -> Iterator[None]:
    """Within this block, `data.encoding` applies to the user's texts, and not to our own files."""
    ours: list[str | os.PathLike[str]] = []
    for key, path in config.files():
        if key.endswith(".counts"):
            ours += expand(path)
        elif _OURS.fullmatch("/".join(Path(path).absolute().parts[-2:])):
            ours.append(path)
    with assume_encoding(config.data.encoding), written_by_us(ours):
        yield
