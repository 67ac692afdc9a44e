"""Where caches are kept. Machine code goes only where no other user can put code of theirs."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent


def user_cache() -> Path:
    """Our folder among this user's caches, such as `~/.cache/wordodds`. It may not exist yet.

    It raises a RuntimeError for a user who has no home folder, as in some containers.
    """
    import platformdirs

    return platformdirs.user_cache_path("wordodds", appauthor=False)


def results_cache() -> Path | None:
    """For scores and measurements. An empty `LM_CACHE_DIR` turns it off."""
    if (chosen := os.environ.get("LM_CACHE_DIR")) is not None:
        return Path(chosen) if chosen else None
    with suppress(RuntimeError):  # The user has no home folder.
        return user_cache()
    return None


def kernel_folders(source: Path) -> Iterator[Path]:
    """The one that the user chose, or else the one beside the source; then the user's cache."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    yield Path(chosen, "wordodds") if chosen else source.with_name("__pycache__")
    with suppress(RuntimeError):
        yield user_cache() / "kernels"


def is_protected(path: Path) -> bool:
    """Whether no other user can change or replace this file, or the files in this folder.

    Whoever can write to a folder above our own source can change that too, so those do not count.
    """
    if sys.platform == "win32":  # Its files have no modes, and a user's folders are private.
        return True
    try:
        path = path.resolve(strict=True)
        above = (folder for folder in path.parents if not _PACKAGE.is_relative_to(folder))
        return _is_private(path.stat()) and all(_is_private(f.stat(), above=True) for f in above)
    except (OSError, RuntimeError):
        return False


def can_save_in(folder: Path) -> bool:
    """If the folder is missing, it is made, and others cannot write to it whatever the umask."""
    with suppress(OSError):
        for missing in reversed([each for each in (folder, *folder.parents) if not each.exists()]):
            missing.mkdir(0o755, exist_ok=True)
        return folder.is_dir() and os.access(folder, os.W_OK) and is_protected(folder)
    return False


def _is_private(status: os.stat_result, *, above: bool = False) -> bool:
    if status.st_uid not in (0, os.geteuid(), _PACKAGE.stat().st_uid):
        return False
    if above and status.st_mode & stat.S_ISVTX:  # As in /tmp, where only its owner moves a file.
        return True
    is_shared = status.st_mode & stat.S_IWGRP and not _is_personal_group(status.st_gid)
    return not (is_shared or status.st_mode & stat.S_IWOTH)


@cache
def _is_personal_group(group_id: int) -> bool:
    """Many systems give each user a group of their own, which may write to their files."""
    import grp
    import pwd

    with suppress(KeyError):
        user, group = pwd.getpwuid(os.geteuid()), grp.getgrgid(group_id)
        is_alone = set(group.gr_mem) <= {user.pw_name}
        return bool(group_id) and group.gr_name == user.pw_name and is_alone
    return False
