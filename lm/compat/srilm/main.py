"""Run SRILM's command lines, with its defaults and reports.

  lm srilm TOOL ARGUMENTS...
  lm srilm TOOL -help      lists the flags that a tool supports
  lm srilm install DIR     writes wrappers with the bare names, for existing scripts

Tools: ngram-count, ngram, ngram-merge, ngram-class, disambig, change-lm-vocab, make-big-lm,
make-batch-counts, merge-batch-counts, compute-best-mix, compute-oov-rate

Example: lm srilm ngram-count -text train.txt -lm model.arpa
"""

from collections.abc import Sequence
from importlib import import_module

import lm
from lm.compat.installing import install_wrappers
from lm.compat.srilm.flags import HELP, HelpWanted, parse
from lm.errors import LMError, suggest
from lm.io.kept_bytes import keeping_bytes

_SCRIPTS = (
    *("change-lm-vocab", "make-big-lm", "make-batch-counts", "merge-batch-counts"),
    *("compute-best-mix", "compute-oov-rate"),
)
TOOLS = "ngram-count", "ngram", "ngram-merge", "ngram-class", "disambig", *_SCRIPTS


def run(arguments: Sequence[str]) -> None:
    name, *rest = arguments or ["-help"]
    manual = __doc__
    try:
        if name in TOOLS:
            package = f"{__package__}.scripts" if name in _SCRIPTS else __package__
            tool = import_module(f"{package}.{name.replace('-', '_')}")
            manual = tool.__doc__ or ""
            with keeping_bytes():
                tool.run(rest)
        elif name == "install":
            install_wrappers("srilm", TOOLS, parse("install", rest, {})[1])
        elif name in HELP:
            print(manual, end="")
        else:
            raise LMError(f"srilm: no tool is named '{name}'; {suggest(name, [*TOOLS, 'install'])}")
    except HelpWanted as wanted:
        version = f"{name} of wordodds {lm.__version__}, which takes SRILM's command lines\n"
        print(version if "-version" in wanted.args else manual, end="")
