"""numba's cache on disk, made quicker to open and safe against its own accidents.

All use of numba's private classes is here. If this module fails, `kernels` does without it.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.runtime import rtsys

Announce = Callable[[str], None]


def with_quick_cache(compiled: Any, stamp: str, announce: Announce) -> Any:
    """Code that was cached under another `stamp` is never loaded."""
    if not isinstance(compiled._cache, NullCache):
        raise TypeError("numba keeps a function's cache elsewhere")
    try:  # Beside the source, or else in the user's cache.
        compiled._cache = _QuickCache(compiled.py_func, stamp, announce)
    except RuntimeError:
        compiled._cache = _NoCache(announce)
    return compiled


class _LabelledFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Each file of code says what it is. numba's index can name the wrong file after two processes
    have compiled at once, or after one was stopped between writing the index and the code.
    """

    def __init__(self, folder: str, name: str, stamp: str) -> None:
        super().__init__(folder, name, stamp)
        self._label = stamp

    def save(self, key: Any, data: Any) -> None:
        super().save(key, ((self._label, key), data))

    def load(self, key: Any) -> Any:
        found = super().load(key)
        return found[1] if found and found[0] == (self._label, key) else None


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """What `cache=True` does, except that loading does not import numba's whole compiler and
    scipy.linalg, which takes longer than most commands do.
    """

    def __init__(self, function: Callable[..., object], stamp: str, announce: Announce) -> None:
        super().__init__(function)
        has_methods = all(hasattr(FunctionCache, name) for name in ("_load_overload", "_index_key"))
        if not (has_methods and isinstance(vars(self).get("_cache_file"), IndexDataCacheFile)):
            raise TypeError("numba's cache has other parts than those that are replaced here")
        self._announce = announce
        self._cache_file = _LabelledFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            rtsys.initialize(target_context)
            loaded = self._load_overload(sig, target_context)
        except Exception:  # A damaged file, or one that names modules which have since moved.
            loaded = None
            with suppress(Exception):
                self.flush()
        if loaded is None:
            self._announce(
                "compiling for this machine, which takes some seconds, the first time only"
            )
        return loaded

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # A full disk costs only the time to compile again.
            super().save_overload(sig, data)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return *super()._index_key(sig, codegen), numba.config.BOUNDSCHECK


class _NoCache(NullCache):  # type: ignore[misc]
    def __init__(self, announce: Announce) -> None:
        self._announce = announce

    def load_overload(self, sig: Any, target_context: Any) -> None:
        self._announce(
            "compiling; to do so only once, set NUMBA_CACHE_DIR to a folder you can write in"
        )
