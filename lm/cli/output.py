"""Results go to stdout; progress, warnings and errors go to stderr."""

import io
import json
import logging
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from lm.io.table_writer import Table, printable


def write_utf8() -> None:
    """Whatever the locale. A file name that the locale could not decode keeps its bytes."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="surrogateescape")


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def print_json(result: object) -> None:
    print(json.dumps(result, indent=2, ensure_ascii=False, allow_nan=False))


def show(result: object, text: str, json: bool, *, aside: bool = False) -> None:
    """The result as JSON, or else its text. That goes `aside`, to stderr, if stdout is taken."""
    if json:
        print_json(result)
    elif text:
        print(text, file=sys.stderr if aside else sys.stdout)


def tell(result: object, message: str, json: bool) -> None:
    """Like `show`, for a command whose text only says what it has written."""
    show(result, printable(message), json, aside=True)


def number(value: float | None, form: str = ".3f") -> str:
    return "undefined" if value is None else format(value, form)


def table(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    return Table(rows, left).render()


class _Say(logging.Handler):
    """Progress is always shown. A note, which starts with `lm:`, is shown once."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        self.show(record.getMessage())

    def show(self, message: str) -> None:
        if message not in self._shown:
            say(message)
        if message.startswith("lm: "):
            self._shown.add(message)


@contextmanager
def messages_to_stderr() -> Iterator[None]:
    """Show the library's log, and each distinct warning once, as plain lines."""
    logger, handler = logging.getLogger("lm"), _Say()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        handler.show(f"lm: warning: {message}")

    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float, str], None]]:
    """A bar for whichever model is training, where stderr is a terminal."""
    from rich.console import Console
    from rich.progress import Progress, TextColumn

    if not (console := Console(stderr=True)).is_terminal:
        yield lambda *_: None  # In older releases of rich, even a disabled bar prints a line.
        return
    columns = *Progress.get_default_columns(), TextColumn("{task.fields[status]}")
    with Progress(*columns, console=console, transient=True) as bar:

        def update(name: str, spent: float, status: str) -> None:
            task = bar.task_ids[0] if bar.task_ids else bar.add_task(name, total=1, status=status)
            bar.update(task, completed=spent, status=status)
            if spent >= 1:
                bar.remove_task(task)

        yield update
