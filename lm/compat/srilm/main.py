"""Run SRILM's command lines, with its defaults and reports.

  lm srilm ngram-count|ngram|ngram-merge|compute-best-mix|compute-oov-rate ARGUMENTS...
  lm srilm TOOL -help      lists the flags that a tool supports
  lm srilm install DIR     writes wrappers with the bare names, for existing scripts

Example: lm srilm ngram-count -text train.txt -lm model.arpa
"""

import shlex
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from lm.compat.srilm.flags import HelpWanted, parse
from lm.errors import LMError, suggest
from lm.io.files import write_text

TOOLS = ("ngram-count", "ngram", "ngram-merge", "compute-best-mix", "compute-oov-rate")

_WRAPPER_HEAD = "#!/bin/sh\n# Written by `lm srilm install`.\n"


def run(arguments: Sequence[str]) -> None:
    name, *rest = arguments or ["-help"]
    manual = __doc__
    try:
        if name in TOOLS:
            tool = import_module(f"{__package__}.{name.replace('-', '_')}")
            manual = tool.__doc__ or ""
            tool.run(rest)
        elif name == "install":
            install(parse("install", rest, {})[1])
        elif name in ("-help", "--help", "-h"):
            raise HelpWanted
        else:
            raise LMError(f"srilm: no tool is named '{name}'; {suggest(name, [*TOOLS, 'install'])}")
    except HelpWanted:
        print(manual, end="")


def install(arguments: Sequence[str]) -> None:
    if len(arguments) != 1:
        raise LMError("install: name one folder, as in `lm srilm install ~/bin`")
    folder = Path(arguments[0])
    for file in (folder / tool for tool in TOOLS):
        if file.exists() and not file.read_bytes().startswith(_WRAPPER_HEAD.encode()):
            raise LMError(f"{file}: this is not one of our wrappers; choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for tool in TOOLS:
        # -P keeps a script's own lm.py or lm/ from being imported in our place.
        command = f'exec {shlex.quote(sys.executable)} -P -m lm srilm {tool} "$@"\n'
        write_text(folder / tool, _WRAPPER_HEAD + command)
        (folder / tool).chmod(0o755)
    print(f"wrote {', '.join(TOOLS)} to {folder}; put it first on PATH", file=sys.stderr)
