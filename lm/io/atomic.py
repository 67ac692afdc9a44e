"""Replacing a file in one step, so that a failure leaves the old one whole."""

import errno
import os
import re
import shutil
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from lm.errors import LMError
from lm.io.locks import lock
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
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """Yield a new file that takes the place of `path` only if the block succeeds."""
    with ExitStack() as locks, replacing_by_name(path) as temporary:
        mode = 0o600 if exists(path) else 0o666  # Until it gets the old file's permissions.
        unnamed = _unnamed_file(temporary.parent, mode)
        with unnamed or _named_file(temporary, mode) as file:
            _hold(file, locks)
            yield file
            if unnamed and not _link(unnamed, temporary):
                with _named_file(temporary, mode) as copy:
                    _hold(copy, locks)
                    file.seek(0)
                    shutil.copyfileobj(file, copy)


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


def _unnamed_file(folder: Path, mode: int) -> IO[bytes] | None:
    """One that not even a kill leaves behind, where Linux and the file system allow that."""
    with suppress(AttributeError, OSError):
        return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_RDWR, mode), "w+b")
    return None


def _named_file(name: Path, mode: int) -> IO[bytes]:
    return open(name, "xb", opener=lambda path, flags: os.open(path, flags, mode))


def _link(file: IO[bytes], name: Path) -> bool:
    file.flush()
    try:  # With a src_dir_fd, which an absolute path overrides, Python follows the link in /proc.
        os.link(f"/proc/self/fd/{file.fileno()}", name, src_dir_fd=file.fileno())
    except OSError:
        return False
    return True


def _hold(file: IO[bytes], locks: ExitStack) -> None:
    """Show that its writer is alive. Windows needs no lock, since it never removes an open file."""
    if sys.platform != "win32":
        locks.callback(os.close, descriptor := os.dup(file.fileno()))
        with suppress(OSError):
            lock(descriptor)


def _remove_leftovers(target: Path) -> None:
    """The unfinished files of writers that were killed. Another machine's lock may not show here,
    so those of other outputs must also be old.
    """
    names: list[str] = []
    if (folder := target.parent) not in _crowded:
        with suppress(OSError):
            names = os.listdir(folder)  # noqa: PTH208
    if len(names) > _MANY_FILES:
        _crowded.add(folder)
    for found in filter(None, map(_PARTIAL.fullmatch, names)):
        with suppress(OSError), ExitStack() as stack:
            status = (leftover := folder / found[0]).lstat()
            is_old = time.time() - status.st_mtime > _ABANDONED_SECONDS
            if is_file(leftover) and (is_old or found[1] == _short_name(target)):
                if sys.platform != "win32":
                    lock(stack.enter_context(leftover.open("r+b")).fileno())
                leftover.unlink()
