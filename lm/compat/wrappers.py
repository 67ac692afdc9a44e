"""Shell scripts with another toolkit's bare names, so that existing recipes run ours."""

import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from lm.errors import LMError
from lm.io.files import write_text


def install(toolkit: str, tools: Sequence[str], arguments: Sequence[str]) -> None:
    if len(arguments) != 1:
        raise LMError(f"install: name one folder, as in `lm {toolkit} install ~/bin`")
    folder, head = Path(arguments[0]), f"#!/bin/sh\n# Written by `lm {toolkit} install`.\n"
    for file in (folder / tool for tool in tools):
        if file.exists() and not file.read_bytes().startswith(head.encode()):
            raise LMError(f"{file}: this is not one of our wrappers; choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for tool in tools:
        # -P keeps a script's own lm.py or lm/ from being imported in our place.
        command = f'exec {shlex.quote(sys.executable)} -P -m lm {toolkit} {tool} "$@"\n'
        write_text(folder / tool, head + command)
        (folder / tool).chmod(0o755)
    print(f"wrote {', '.join(tools)} to {folder}; put it first on PATH", file=sys.stderr)
