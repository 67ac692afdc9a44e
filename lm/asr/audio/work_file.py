"""What a job has computed so far, kept on disk: so that memory stays flat, and a killed job can go
on from where it was.
"""

import hashlib
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from lm.errors import LMError
from lm.io.paths import FilePath, is_stream


class WorkFile:
    """Values by a key, which is anything whose `repr` says all that the value depends on."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self.is_needed = False
        """Whether it should outlast a job that reaches its end."""
        database.execute("PRAGMA synchronous = NORMAL")
        database.execute("CREATE TABLE IF NOT EXISTS work (key BLOB PRIMARY KEY, value BLOB)")

    def get(self, key: object) -> bytes | None:
        row = self._database.execute("SELECT value FROM work WHERE key = ?", [_digest(key)])
        return next((value for (value,) in row.fetchall()), None)

    def put(self, key: object, value: bytes) -> None:
        self._database.execute("REPLACE INTO work VALUES (?, ?)", [_digest(key), value])

    def commit(self) -> None:
        self._database.commit()

    def is_empty(self) -> bool:
        return not self._database.execute("SELECT 1 FROM work LIMIT 1").fetchall()


def _digest(key: object) -> bytes:
    return hashlib.sha256(ascii(key).encode()).digest()


@contextmanager
def work_file(output: FilePath | None) -> Iterator[WorkFile]:
    """A hidden file beside the output, which stays if the job does not reach its end. Without an
    output file it is temporary. Only its owner can read it, since it holds transcripts.
    """
    with ExitStack() as stack:
        if output is None or is_stream(output):
            path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "work")
        else:
            path = Path(output).with_name(f".{Path(output).name[:60]}.work")
        path.touch(0o600)
        stays = True
        try:
            with closing(sqlite3.connect(path)) as database:
                work = WorkFile(database)
                try:
                    yield work
                except BaseException:
                    stays = not work.is_empty()
                    raise
                stays = work.is_needed
        except sqlite3.Error as error:
            raise LMError(
                f"{path}: this work file cannot be used ({error}); check the free disk space and "
                "that no other job has the same output, or delete it"
            ) from None
        finally:
            if not stays:
                path.unlink(missing_ok=True)
