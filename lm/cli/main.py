"""The `lm` command: its subcommands, and how a failure reaches the user."""

import atexit
import gc
import os
import signal
import sys
import warnings
from pkgutil import resolve_name
from typing import TYPE_CHECKING, NoReturn

import lm
from lm.cli.output import messages_to_stderr, say, write_utf8
from lm.errors import called_from, explaining_missing_packages, is_out_of_memory
from lm.runtime import compiling_ahead
from lm.runtime.allocator import allow_tuning, keep_freed_blocks

if TYPE_CHECKING:
    from cyclopts import App

_FAILED, _MISUSED, _INTERRUPTED, _PIPE_CLOSED, _TERMINATED = 1, 2, 130, 141, 143
_STREAMING = "build", "convert", "count", "distill", "filter", "kenlm", "ppl", "score", "srilm"

_COMMANDS = {
    "Train models": "experiments:demo experiments:train building:build",
    "Recognise speech": "recognition:transcribe recognition:decode recognition:rescore "
    "error_rates:wer",
    "Evaluate models": "scoring:ppl scoring:score scoring:compare scoring:pairs",
    "Edit and inspect models": "models:mix pruning:prune models:convert models:info models:check",
    "Deploy models": "deploying:distill deploying:export",
    "Prepare text": "preparing:normalize filtering:filter preparing:vocab preparing:oov "
    "building:count building:cluster",
    "Use models on text": "predicting:choose predicting:predict predicting:generate "
    "labelling:classify labelling:langid predicting:similar",
    "Run other toolkits' command lines": "main:srilm main:kenlm",
    "Check the installation": "experiments:check_device",
}
"""By job, in the order of the help. Each is a module of this package and a name in it."""


def srilm(*arguments: str) -> None:
    """Run SRILM's command lines: ngram-count, ngram and others."""
    from lm.compat.srilm.main import run

    run(arguments)


def kenlm(*arguments: str) -> None:
    """Run KenLM's command lines: lmplz, build_binary, query and filter."""
    from lm.compat.kenlm_tools.main import run

    run(arguments)


def application(wanted: str = "") -> "App":
    """With the wanted command alone, which starts sooner, or else with all."""
    from cyclopts import App, Group, Parameter

    app = App(
        name="lm",
        help="Train, compare, mix and rescore with n-gram and neural language models.\n\n"
        "Try: lm demo",
        help_epilogue="Any command takes --encoding NAME, for text files that are not UTF-8.",
        version=lm.__version__,
        help_format="plaintext",
        default_parameter=Parameter(negative=()),
        result_action="return_none",
        suppress_keyboard_interrupt=False,
    )
    groups = [Group(job, sort_key=position) for position, job in enumerate(_COMMANDS)]
    named = [(name, group) for group in groups for name in _COMMANDS[group.name].split()]
    chosen = [(name, group) for name, group in named if name.endswith(f":{wanted}")] or named
    for position, (name, group) in enumerate(chosen):
        if isinstance(command := resolve_name(f"{__package__}.{name}"), App):
            command.sort_key, command.group = position, group
            app.command(command)
        else:
            app.command(command, sort_key=position, group=group)
    for flag in "--help", "--version":
        app[flag].group, app[flag].sort_key = groups[-1], len(named)
    return app


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        arguments = sys.argv[1:]
        # Searching the libraries' many objects for cycles takes a fifth of a short command.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        # A job that is killed removes its temporary files, as after Ctrl-C. Under torchrun, a
        # process that waits for the others would not hear the signal.
        if "TORCHELASTIC_RUN_ID" not in os.environ:
            signal.signal(signal.SIGTERM, lambda *_: sys.exit(_TERMINATED))
        allow_tuning()
        if arguments[:1] and arguments[0] in _STREAMING:
            keep_freed_blocks()
            # numpy's matrix threads would spin on every core for a tenth of a second.
            os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
        # A second process would not keep to a memory budget.
        if arguments[:1] == ["build"] and not any(a.startswith("--memory") for a in arguments):
            compiling_ahead.plan("lm.cli.warm_up")
    write_utf8()
    try:
        with messages_to_stderr():
            warnings.simplefilter("default", lm.LMWarning)
            _run(arguments)
            sys.stdout.flush()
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
    arguments, encoding = _take_encoding(arguments)
    with called_from("command"), lm.assume_encoding(encoding), explaining_missing_packages():
        if arguments[:1] in (["srilm"], ["kenlm"]):  # Their flags are not ours to parse.
            (srilm if arguments[0] == "srilm" else kenlm)(*arguments[1:])
        else:
            _parse_and_run(arguments)


def _parse_and_run(arguments: list[str]) -> None:
    from cyclopts import CycloptsError, MissingArgumentError

    from lm.cli.options import hide_dashes

    app = application("".join(arguments[:1]))
    try:
        app(hide_dashes(arguments), exit_on_error=False, print_error=False)
    except CycloptsError as error:
        names, commands, _ = app.parse_commands(arguments)
        problem = " ".join(str(error).replace("\0", "").split())
        missing = error.argument if isinstance(error, MissingArgumentError) else None
        if missing and missing.is_positional_only():
            options = commands[-1].assemble_argument_collection()
            lists = [
                o.name for o in options if o.parameter.consume_multiple and o.name in arguments
            ]
            problem += f" Put it before {lists[0]}, which takes several values." if lists else ""
        _fail(f"{problem} See `{' '.join(['lm', *names])} --help`.", _MISUSED)


def _take_encoding(arguments: list[str]) -> tuple[list[str], str | None]:
    """Every command takes `--encoding`, before or after its name."""
    for i, argument in enumerate(arguments):
        if argument.startswith("--encoding="):
            return [*arguments[:i], *arguments[i + 1 :]], argument.partition("=")[2]
        if argument == "--encoding":
            return [*arguments[:i], *arguments[i + 2 :]], "".join(arguments[i + 1 : i + 2])
    return arguments, None


def _fail(message: str, status: int) -> NoReturn:
    say(f"lm: error: {message}")
    sys.exit(status)
