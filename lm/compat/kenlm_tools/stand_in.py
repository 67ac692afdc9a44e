"""Letting programs `import kenlm` or `import pyctcdecode` and get ours, without being edited."""

import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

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


def install() -> None:
    """The modules have a folder of their own, so that pip can still install real ones."""
    packages = Path(sysconfig.get_path("purelib"))
    folder, link = packages / _NAME, packages / f"{_NAME}.pth"
    folder.mkdir(exist_ok=True)
    for name in MODULES:
        write_text(folder / f"{name}.py", _MODULE.format(name=name))
        found = find_spec(name)
        is_real = found and found.origin and Path(found.origin).parent != folder
        result = (
            "still gives the real one, while that is installed" if is_real else "now gives ours"
        )
        print(f"`import {name}` {result}", file=sys.stderr)
    link.write_text(f"{_NAME}\n")  # Our writer takes this suffix for PyTorch's.
    print(f"to undo, delete {link}", file=sys.stderr)
