"""The `lm` command: its subcommands, and how a failure reaches the user."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Callable
from typing import NoReturn

from cyclopts import App, CycloptsError, Parameter

import lm
from lm.cli import (
    building,
    experiments,
    labelling,
    models,
    predicting,
    preparing,
    pruning,
    recognition,
    scoring,
)
from lm.cli.options import hide_dashes, take_encoding
from lm.cli.output import messages_to_stderr, say, write_utf8
from lm.errors import explaining_missing_packages, is_out_of_memory
from lm.runtime.memory import keep_freed_blocks

_FAILED, _MISUSED, _INTERRUPTED, _PIPE_CLOSED = 1, 2, 130, 141
_STREAMING = "build", "convert", "count", "kenlm", "ppl", "score", "srilm"

app = App(
    name="lm",
    help="Train, compare, mix and rescore with n-gram and neural language models.\n\nTry: lm demo",
    help_epilogue="Any command takes --encoding NAME, for input whose encoding cannot be told.",
    version=lm.__version__,
    help_format="plaintext",
    default_parameter=Parameter(negative=()),
    result_action="return_none",
    suppress_keyboard_interrupt=False,
)


def srilm(*arguments: str) -> None:
    """Run SRILM's command lines: ngram-count, ngram and others."""
    from lm.compat.srilm.main import run

    run(arguments)


def kenlm(*arguments: str) -> None:
    """Run KenLM's command lines: lmplz, build_binary, query and filter."""
    from lm.compat.kenlm_tools.main import run

    run(arguments)


_COMMANDS: list[Callable[..., None] | App] = [
    experiments.demo,
    experiments.train,
    building.build,
    scoring.ppl,
    scoring.score,
    scoring.compare,
    scoring.pairs,
    models.mix,
    pruning.prune,
    models.convert,
    models.info,
    models.check,
    recognition.rescore,
    recognition.wer,
    predicting.predict,
    predicting.generate,
    labelling.classify,
    labelling.langid,
    predicting.similar,
    preparing.normalize,
    preparing.vocab,
    preparing.oov,
    building.count,
    building.cluster,
    srilm,
    kenlm,
]
for position, function in enumerate(_COMMANDS):
    if isinstance(function, App):
        function.sort_key = position
        app.command(function)
    else:
        app.command(function, sort_key=position)


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        arguments = sys.argv[1:]
        # Searching numba's and torch's many objects for cycles takes a fifth of a short command.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        if arguments[:1] and arguments[0] in _STREAMING:
            keep_freed_blocks()
    write_utf8()
    try:
        with messages_to_stderr():
            warnings.simplefilter("default", lm.LMWarning)
            _run(arguments)
            sys.stdout.flush()
    except CycloptsError as error:
        command = " ".join(["lm", *app.parse_commands(arguments)[0]])
        problem = " ".join(str(error).replace("\0", "").split())
        _fail(f"{problem} See `{command} --help`.", _MISUSED)
    except lm.LMError as error:
        _fail(str(error), _FAILED)
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # For the flush at exit.
        sys.exit(_PIPE_CLOSED)
    except OSError as error:
        _fail(f"{error.filename or 'output'}: {error.strerror or error}", _FAILED)
    except (MemoryError, RuntimeError) as error:
        if not is_out_of_memory(error):
            raise
        _fail("out of memory; use less text, a lower order or a smaller model", _FAILED)


def _run(arguments: list[str]) -> None:
    arguments, encoding = take_encoding(arguments)
    with lm.assume_encoding(encoding), explaining_missing_packages():
        if arguments[:1] in (["srilm"], ["kenlm"]):  # Their flags are not ours to parse.
            (srilm if arguments[0] == "srilm" else kenlm)(*arguments[1:])
        else:
            app(hide_dashes(arguments), exit_on_error=False, print_error=False)


def _fail(message: str, status: int) -> NoReturn:
    say(f"lm: error: {message}")
    sys.exit(status)
