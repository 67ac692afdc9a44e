"""Writing an ARPA file on the workers: a piece for each order of each partition."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lm.io.files import open_output
from lm.ngram.arpa.writer import WordBytes, format_order
from lm.ngram.cluster.cutting_off import Finished
from lm.ngram.cluster.reading import CountedVocabulary
from lm.ngram.trie.backoff_table import BackoffTable

_COPIED_BYTES = 1 << 30


@contextmanager
def folder_beside(path: Path) -> Iterator[Path]:
    """The workers may run as another user. So anyone who knows this folder's name may write in it,
    and no one else can list the folder that holds it.
    """
    with tempfile.TemporaryDirectory(prefix=".pieces-", dir=path.resolve().parent) as outer:
        (folder := Path(outer, secrets.token_hex(16))).mkdir()
        folder.chmod(0o777)
        Path(outer).chmod(0o711)
        yield folder


@contextmanager
def shared_file(path: Path) -> Iterator[Path]:
    """An empty file, to which the workers may write until the block ends."""
    path.touch()
    mode = path.stat().st_mode
    path.chmod(0o666)
    yield path
    path.chmod(mode)


def can_write_in(folder: Path) -> bool:
    """A worker may lack the folder, or the right to reach it. Only trying tells."""
    try:
        with tempfile.NamedTemporaryFile(dir=folder):
            return True
    except OSError:
        return False


def spelling(words: CountedVocabulary) -> WordBytes:
    return WordBytes.of(words.vocabulary.spans)


def write_piece(path: Path, texts: Iterable[bytes | memoryview]) -> Path:
    """The name's suffix chooses any compression. Such compressed files can be concatenated."""
    with open_output(path) as stream:
        stream.writelines(texts)
    path.chmod(0o644)
    return path


def write_unigrams(closed: bool, table: BackoffTable, path: Path, spelling: WordBytes) -> Path:
    return write_piece(path, format_order(spelling, table, 1, int(closed), threads=1))


def write_order(n: int, partition: Finished, path: Path, spelling: WordBytes) -> Path:
    lines = format_order(spelling, partition.table, n, partition.borrowed[n - 2], threads=1)
    return write_piece(path, lines)


def copy_into(whole: Path, piece: Path, offset: int) -> int:
    """Returns where the piece ends. It is idempotent, so dask may run it again."""
    with piece.open("rb") as file, whole.open("r+b") as target:
        target.seek(offset)
        with suppress(AttributeError, OSError):  # Where it can, the system or file server copies.
            while os.copy_file_range(file.fileno(), target.fileno(), _COPIED_BYTES):
                pass
        shutil.copyfileobj(file, target)
    return offset + piece.stat().st_size
