"""Run KenLM's command lines, with its defaults, reports and exit codes.

  lm kenlm lmplz|build_binary|query|filter ARGUMENTS...
  lm kenlm TOOL --help       lists a tool's flags
  lm kenlm install DIR       writes wrappers with the bare names, for existing scripts
  lm kenlm install --module  stands in for kenlm and pyctcdecode, where this Python lacks them

Example: lm kenlm lmplz -o 5 --text train.txt --arpa model.arpa
"""

import sys
from collections.abc import Sequence
from importlib import import_module

from lm.compat.installing import install_modules, install_wrappers
from lm.compat.kenlm_tools.flags import ABORTED, AbortError
from lm.errors import LMError, suggest
from lm.io.kept_bytes import keeping_bytes

TOOLS = ("lmplz", "build_binary", "query", "filter")

_HELP = "--help", "-h"


def run(arguments: Sequence[str]) -> None:
    name, *rest = arguments or _HELP[:1]
    if name in TOOLS:
        _run_tool(name, rest)
    elif {*_HELP} & {name, *rest}:
        print(__doc__, end="")
    elif name != "install":
        raise LMError(f"kenlm: no tool is named '{name}'; {suggest(name, [*TOOLS, 'install'])}")
    elif rest == ["--module"]:
        install_modules()
    else:
        install_wrappers("kenlm", TOOLS, rest)


def _run_tool(name: str, arguments: Sequence[str]) -> None:
    tool = import_module(f"{__package__}.{name}")
    if not arguments or {*_HELP} & {*arguments}:
        print(tool.__doc__, end="", file=sys.stderr)
        sys.exit(1)
    try:
        with keeping_bytes(also=b"\v\f"):  # Neither lmplz nor ARPA splits words at these.
            tool.run(arguments)
    except AbortError as error:
        print(f"lm: error: {error}", file=sys.stderr)
        sys.exit(ABORTED)
