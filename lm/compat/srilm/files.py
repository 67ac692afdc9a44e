"""Checking a tool's files before it starts work."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from lm.compat.srilm.flags import Flags
from lm.errors import LMError
from lm.io.paths import check_input, check_output, exists, is_file, is_standard_stream


def given_files(flags: Flags, names: Iterable[str]) -> list[str]:
    """The values of those of the flags that were given."""
    return [flags[name] for name in names if name in flags]


def check_files(inputs: Sequence[str], outputs: Sequence[str] = ()) -> None:
    """No output, stdout included, may be an input or another output."""
    for path in inputs:
        check_input(path)
    for path in "-", *outputs:
        check_output(path, *inputs)
    files = [
        Path(path).resolve()
        for path in outputs
        if not is_standard_stream(path) and (is_file(path) or not exists(path))
    ]
    if len(set(files)) < len(files):
        raise LMError(
            f"{max(files, key=files.count)}: two outputs have this name; give each its own"
        )
