"""Keeping a network's scores on disk, so that tuning again does not score again."""

import hashlib
import sqlite3
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from lm.core.adapters import are_scores_kept
from lm.errors import warn
from lm.neural.torch_state import torch_lock
from lm.pretrained.inputs.frame import Ids
from lm.runtime.cache_folders import results_cache
from lm.runtime.kernels import Float32s

_FILE = "scores-v2.sqlite"


class ScoreCache:
    """With no connection it keeps nothing. Any trouble with the file costs only time."""

    def __init__(self, digest: Callable[[], str]) -> None:
        """`digest` gives what tells one network from another."""
        self._connection: sqlite3.Connection | None = None
        if are_scores_kept() and (home := results_cache()):
            with self._guarded():
                home.mkdir(parents=True, exist_ok=True)
                self._digest = digest().encode()
                self._connection = sqlite3.connect(home / _FILE, timeout=60)
                self._connection.execute(
                    "CREATE TABLE IF NOT EXISTS scores (key BLOB PRIMARY KEY, value BLOB)"
                )

    def get(self, sequences: set[Ids]) -> dict[Ids, Float32s]:
        cached: dict[Ids, Float32s] = {}
        if self._connection is None:
            return cached
        with self._guarded():
            for ids in sequences:
                query = "SELECT value FROM scores WHERE key = ?"
                for (value,) in self._connection.execute(query, [key := self._key(ids)]):
                    if isinstance(value, bytes) and value[:8] == _checksum(key + value[8:]):
                        cached[ids] = np.frombuffer(value[8:], np.float32).reshape(len(ids), -1)
        return cached

    def put(self, scored: Mapping[Ids, Float32s]) -> None:
        if self._connection:
            values = ((self._key(ids), table.tobytes()) for ids, table in scored.items())
            with self._guarded(), self._connection as connection:
                rows = ((key, _checksum(key + data) + data) for key, data in values)
                connection.executemany("INSERT OR REPLACE INTO scores VALUES (?, ?)", rows)

    def close(self) -> None:
        if self._connection:
            with torch_lock:
                self._connection.close()
        self._connection = None

    def _key(self, ids: Ids) -> bytes:
        return hashlib.sha256(self._digest + np.array(ids, np.int32).tobytes()).digest()[:16]

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """A fork must not find SQLite's locks held. Damage can show as any of these errors."""
        try:
            with torch_lock:
                yield
        except (MemoryError, OSError, UnicodeDecodeError, sqlite3.Error) as error:
            self.close()
            cause = error if isinstance(error, OSError | sqlite3.Error) else "it is damaged"
            warn(
                f"{results_cache()}: scores cannot be kept there ({cause}), so they are "
                f"computed afresh; delete {_FILE}, or set LM_CACHE_DIR"
            )


def _checksum(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()[:8]
