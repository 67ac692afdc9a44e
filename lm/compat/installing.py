"""Installing our code under other toolkits' names, so that existing scripts run it unedited."""

import shlex
import sys
import sysconfig
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from lm.errors import LMError
from lm.io.files import write_text

MODULES = "kenlm", "pyctcdecode"

_NAME = "wordodds_kenlm"
_MODULE = """\
# Written by `lm kenlm install --module`. It gives way to a real {name}, wherever that is.
import os
import sys

from lm.compat.kenlm import install

sys.path[:] = [entry for entry in sys.path if entry != os.path.dirname(__file__)]
del sys.modules["{name}"]
install()
import {name}
"""


def install_wrappers(toolkit: str, tools: Sequence[str], arguments: Sequence[str]) -> None:
    """Write a shell script with each tool's bare name, in the folder that the arguments name."""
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


def install_modules() -> None:
    """Make `import kenlm` and `import pyctcdecode` give our modules.

    They have a folder of their own, so that pip can still install the real ones.
    """
    packages = Path(sysconfig.get_path("purelib"))
    folder, link = packages / _NAME, packages / f"{_NAME}.pth"
    folder.mkdir(exist_ok=True)
    for name in MODULES:
        write_text(folder / f"{name}.py", _MODULE.format(name=name))
        spec = find_spec(name)
        is_real = spec and spec.origin and Path(spec.origin).parent != folder
        result = (
            "still gives the real one, while that is installed" if is_real else "now gives ours"
        )
        print(f"`import {name}` {result}", file=sys.stderr)
    link.write_text(f"{_NAME}\n")  # `write_text` refuses this suffix, as PyTorch's.
    print(f"to undo, delete {link}", file=sys.stderr)
