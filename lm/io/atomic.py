"""Writing to a temporary file and renaming it, so that a failure leaves the old file whole.

A lock, which the system frees when its holder dies, tells a live writer from a dead one.
"""

import errno
import os
import re
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO

from lm.errors import LMError
from lm.io.paths import FilePath, check_output, exists, is_file

_DISK_FULL = errno.ENOSPC, errno.EDQUOT
_PARTIAL = re.compile(r"\.(.*)\.[0-9a-f]{8}\.partial", re.DOTALL)
_NAME_LENGTH = 50
_ABANDONED_SECONDS = 24 * 3600
_MANY_FILES = 1000
_ACL = "system.posix_acl_access"
_GROUP_BITS = 0o070
_crowded: set[Path] = set()
"""Folders that take too long to list for every output."""


@contextmanager
def replacing(path: FilePath, mode: int = 0o666) -> Iterator[IO[bytes]]:
    """Yield a new file that takes the place of `path` only if the block succeeds.

    It gets the old file's permissions or, if there is none, `mode` under the umask.
    """
    mode = 0o600 if exists(path) else mode  # The old file may be private.
    with (
        ExitStack() as locks,
        replacing_by_name(path) as temporary,
        open(temporary, "xb", opener=partial(os.open, mode=mode)) as file,
    ):
        # The lock shows that the writer is alive, so it must last until after the rename. Windows
        # needs none, since it never removes an open file.
        if sys.platform != "win32":
            locks.callback(os.close, descriptor := os.dup(file.fileno()))
            with suppress(OSError):
                lock(descriptor)
        yield file


@contextmanager
def replacing_by_name(path: FilePath) -> Iterator[Path]:
    """Likewise, but the block moves a finished file to the name that is yielded."""
    check_output(path)
    target = Path(path).resolve()
    if exists(target) and not is_file(target):
        raise LMError(f"{path}: this output must be a regular file; choose another name")
    _remove_leftovers(target)
    temporary = target.with_name(f".{_short_name(target)}.{os.urandom(4).hex()}.partial")
    try:
        yield temporary
        if target.exists():
            copy_permissions(target, temporary)
        temporary.replace(target)
    except OSError as error:
        remedy = "; free some space, or write elsewhere" if error.errno in _DISK_FULL else ""
        if sys.platform == "win32" and isinstance(error, PermissionError) and exists(target):
            remedy = "; Windows cannot replace a file that is open or loaded, so use another name"
        raise LMError(f"{path}: cannot be written: {error.strerror or error}{remedy}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def _short_name(file: Path) -> str:
    if len(file.name) <= _NAME_LENGTH:
        return file.name
    return f"{file.name[:_NAME_LENGTH]}-{zlib.crc32(os.fsencode(file.name)):08x}"


def copy_permissions(old: Path, new: Path) -> None:
    """Nobody may read the new file who could not read the old one."""
    status = old.stat()
    mode = status.st_mode
    if sys.platform != "win32":
        for owner in status.st_uid, -1:  # Only root may give a file away.
            with suppress(OSError):
                os.chown(new, owner, status.st_gid)
                break
        else:
            mode &= ~_GROUP_BITS | (mode << 3)  # Another group gets only what everyone had.
    if sys.platform == "linux":
        with suppress(OSError):
            os.removexattr(new, _ACL)
        with suppress(OSError):
            os.setxattr(new, _ACL, os.getxattr(old, _ACL))
    new.chmod(mode)


def _remove_leftovers(target: Path) -> None:
    """Remove the temporary files of writers that were killed, which nobody has locked.

    Another machine's lock may not be visible here, so the files of other outputs must also be old.
    """
    names: list[str] = []
    if (folder := target.parent) not in _crowded:
        with suppress(OSError):
            names = os.listdir(folder)  # noqa: PTH208
    if len(names) > _MANY_FILES:
        _crowded.add(folder)
    for match in filter(None, map(_PARTIAL.fullmatch, names)):
        with suppress(OSError), ExitStack() as stack:
            status = (leftover := folder / match[0]).lstat()
            is_old = time.time() - status.st_mtime > _ABANDONED_SECONDS
            if is_file(leftover) and (is_old or match[1] == _short_name(target)):
                if sys.platform != "win32":
                    lock(stack.enter_context(leftover.open("r+b")).fileno())
                leftover.unlink()


def lock(descriptor: int) -> None:
    """Raise BlockingIOError if another process holds it. Windows has no such lock."""
    import fcntl

    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def holding(folder: Path, if_held: str) -> Iterator[None]:
    """`if_held` is the error for a second holder. Where folders cannot be locked, none comes."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
                try:
                    lock(descriptor)
                except BlockingIOError:
                    raise LMError(f"{folder}: {if_held}") from None
                stack.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)  # A fork may share it.
        yield
