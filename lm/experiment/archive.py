"""Keeping what a run replaces, in `previous/N/`."""

import logging
import os
import shutil
from collections.abc import Iterable
from itertools import count
from pathlib import Path

from lm.io.atomic import copy_permissions

log = logging.getLogger(__name__)


def set_aside(folder: Path, files: Iterable[Path]) -> dict[Path, Path]:
    """Move those of a run's files that exist, and return where each went."""
    present = list(dict.fromkeys(filter(os.path.lexists, files)))
    if not present:
        return {}
    archive = next(p for n in count(1) if not (p := folder / "previous" / str(n)).exists())
    archive.mkdir(parents=True)
    moved = {file: archive / file.relative_to(folder) for file in present}
    for file, target in moved.items():
        for inner in reversed(file.relative_to(folder).parents[:-1]):
            if not (archive / inner).exists():  # A private folder may be all that hides the file.
                (archive / inner).mkdir()
                copy_permissions(folder / inner, archive / inner)
        if file.is_symlink():  # A relative link would dangle in another folder.
            target.symlink_to(file.resolve())
            file.unlink()
        else:
            shutil.move(file, target)
    log.info("moved what this run replaces to %s", archive)
    return moved
