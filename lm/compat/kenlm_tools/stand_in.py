"""Letting programs `import kenlm` and get ours, without being edited."""

import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

from lm.io.files import write_text

_NAME = "wordodds_kenlm"
_MODULE = """\
# Written by `lm kenlm install --module`. It gives way to a real kenlm, wherever that is.
import os
import sys

from lm.compat.kenlm import install

sys.path[:] = [entry for entry in sys.path if entry != os.path.dirname(__file__)]
del sys.modules["kenlm"]
install()
import kenlm
"""


def install() -> None:
    """The module has a folder of its own, so that pip can still install a real one."""
    packages = Path(sysconfig.get_path("purelib"))
    folder, link = packages / _NAME, packages / f"{_NAME}.pth"
    folder.mkdir(exist_ok=True)
    write_text(folder / "kenlm.py", _MODULE)
    write_text(link, f"{_NAME}\n")
    found = find_spec("kenlm")
    is_real = found and found.origin and Path(found.origin).parent != folder
    result = "still gives the real one, while that is installed" if is_real else "now gives ours"
    print(f"`import kenlm` {result}; to undo, delete {link}", file=sys.stderr)
