"""Run SRILM's command lines, with its defaults and reports.

  lm srilm TOOL ARGUMENTS...
  lm srilm TOOL -help      lists the flags that a tool supports
  lm srilm install DIR     writes wrappers with the bare names, for existing scripts

Tools: ngram-count, ngram, ngram-merge, ngram-class, change-lm-vocab, make-big-lm,
make-batch-counts, merge-batch-counts, compute-best-mix, compute-oov-rate

Example: lm srilm ngram-count -text train.txt -lm model.arpa
"""

from collections.abc import Sequence
from importlib import import_module

import lm
from lm.compat.installing import install_wrappers
from lm.compat.srilm.flags import HelpWanted, VersionWanted, parse
from lm.errors import LMError, suggest, with_flags
from lm.io.kept_bytes import keeping_bytes

_SCRIPTS = (
    *("change-lm-vocab", "make-big-lm", "make-batch-counts", "merge-batch-counts"),
    *("compute-best-mix", "compute-oov-rate"),
)
TOOLS = "ngram-count", "ngram", "ngram-merge", "ngram-class", *_SCRIPTS
_FLAGS = {"order": "-order", "classes": "-numclasses", "threshold": "-prune", "vocab": "-vocab"}
"""SRILM's flag for each keyword that the library's messages may name."""


def run(arguments: Sequence[str]) -> None:
    name, *rest = arguments or ["-help"]
    manual = __doc__
    try:
        if name in TOOLS:
            package = f"{__package__}.scripts" if name in _SCRIPTS else __package__
            tool = import_module(f"{package}.{name.replace('-', '_')}")
            manual = tool.__doc__ or ""
            with keeping_bytes(), with_flags(_FLAGS):
                tool.run(rest)
        elif name == "install":
            install_wrappers("srilm", TOOLS, parse("install", rest, {})[1])
        elif name in ("-help", "--help", "-h"):
            raise HelpWanted
        else:
            raise LMError(f"srilm: no tool is named '{name}'; {suggest(name, [*TOOLS, 'install'])}")
    except HelpWanted:
        print(manual, end="")
    except VersionWanted:
        print(f"{name} of wordodds {lm.__version__}, which takes SRILM's command lines")
