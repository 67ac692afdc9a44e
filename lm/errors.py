"""What the library raises and warns with, and how its messages name an option."""

import difflib
import json
import math
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from numbers import Integral
from typing import Literal, TypeVar

T = TypeVar("T")
Interface = Literal["python", "command", "config"]

_OTHER_NAMES = {
    "size": "hiddensize hidden hiddendim hiddenunits nhid dmodel nembd dim units width",
    "embedding_size": "emsize embdim embeddim embeddingdim",
    "layers": "depth numhiddenlayers",
    "heads": "nhead numattentionheads",
    "window": "blocksize contextlength contextsize nctx npositions maxseqlen",
    "order": "n ngram ngrams",
    "cutoffs": "gtmin mincount mincounts",
    "learning_rate": "lr",
    "batch_tokens": "batchsize batch bs",
    "bptt": "seqlen sequencelength",
    "max_grad_norm": "clip gradclip clipnorm",
    "dev": "valid validation val heldout",
    "good-turing": "katz katzbackoff gt",
    "additive": "laplace lidstone addone add1 addk addalpha adddelta addsmooth",
    "modified-kn": "mkn modifiedkneserney kndiscount",
    "kneser-ney": "kn ukndiscount",
    "witten-bell": "wb wbdiscount",
    "jelinek-mercer": "jm interpolation linear deletedinterpolation",
    "absolute": "absolutediscounting cdiscount",
    "mle": "none ml maximumlikelihood unsmoothed",
    "transformer": "gpt",
    "rnn": "elman",
    "feedforward": "mlp ffnn nnlm",
    "subword": "bpe sentencepiece wordpiece",
}
"""By our name, in lower case and without separators."""

_NEEDED_FOR = {
    "torch": "neural models need",
    "tensorboard": "training a neural model needs",
    "matplotlib": "plots need",
}
"""The packages that a light install leaves out."""


class LMError(Exception):
    """A problem with the user's input. The message is one line and names the remedy."""


class LMWarning(UserWarning):
    """The result is right, but may be surprising."""


@contextmanager
def setting(variable: ContextVar[T], value: T) -> Iterator[None]:
    """Give a context variable a value within this block."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


_COLLECTED: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


def warn(message: str) -> None:
    if (collected := _COLLECTED.get()) is None:
        warnings.warn(message, LMWarning, stacklevel=3)
    else:
        collected.append(message)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Hold back this thread's warnings, as a worker must, for the user's own process to give."""
    collected: list[str] = []
    with setting(_COLLECTED, collected):
        yield collected


_INTERFACE: ContextVar[Interface] = ContextVar("interface", default="python")


def called_from(interface: Interface) -> AbstractContextManager[None]:
    """Within this block, messages name options as the users of this interface write them."""
    return setting(_INTERFACE, interface)


def current_interface() -> Interface:
    return _INTERFACE.get()


def by_interface(*, python: str, command: str, config: str | None = None) -> str:
    """The words for the caller's interface. By default, a config's are those of Python."""
    return {"python": python, "command": command, "config": config or python}[_INTERFACE.get()]


def option(keyword: str, value: object = None, *, flag: str | None = None) -> str:
    """An option, with any value, as the caller writes it.

    `option("ref_format", "lines")` is `ref_format="lines"` in Python, `--ref-format lines` on the
    command line and `ref_format = "lines"` in a config. `flag` is for one with another name.
    """
    flag = flag or f"--{keyword.replace('_', '-')}"
    if value is None:
        return by_interface(python=keyword, command=flag)
    literal = json.dumps(value, ensure_ascii=False, default=str)
    typed = ",".join(map(str, value)) if isinstance(value, list | tuple) else value
    return by_interface(
        python=f"{keyword}={value if isinstance(value, bool) else literal}",
        command=flag if value is True else f"{flag} {typed}",
        config=f"{keyword} = {literal}",
    )


def check_choice(what: str, given: object, choices: Collection[str]) -> None:
    if given not in choices:
        raise LMError(f"unknown {what} '{given}'; {suggest(str(given), choices)}")


def check_whole(keyword: str, given: object, least: int = 1, most: int | None = None) -> None:
    """Refuse an option that is not a whole number in this range. None means that it is not set."""
    if given is None or (isinstance(given, Integral) and least <= int(given) <= (most or math.inf)):
        return
    allowed = f"{least} or more" if most is None else f"from {least} to {most:,}"
    kind = "" if isinstance(given, Integral) else "a whole number, "
    raise LMError(f"{option(keyword)} must be {kind}{allowed}; got {given!r}")


def suggest(wrong: str, valid: Iterable[str]) -> str:
    """Name the valid choice that is meant or is spelt most alike, or else all of them."""
    choices = list(valid)
    nearest = meant_by(wrong, choices) or difflib.get_close_matches(wrong.lower(), choices, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(choices)}"


def meant_by(wrong: str, valid: Iterable[str]) -> list[str]:
    """The valid choices that other toolkits and textbooks call by this name."""
    name = wrong.lower().replace("-", "").replace("_", "").replace(" ", "")
    return [choice for choice in valid if name in _OTHER_NAMES.get(choice, "").split()]


@contextmanager
def explaining_missing_packages() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        if (package := (error.name or "").partition(".")[0]) not in _NEEDED_FOR:
            raise
        raise LMError(
            f"{_NEEDED_FOR[package]} {package}, which is not installed; run `pip install {package}`"
        ) from None


def is_out_of_memory(error: Exception) -> bool:
    """torch says so with a RuntimeError."""
    signs = "can't allocate memory", "out of memory"
    said = isinstance(error, RuntimeError) and any(sign in str(error) for sign in signs)
    return said or isinstance(error, MemoryError)


@contextmanager
def errors_in(where: str) -> Iterator[None]:
    """Errors in this block begin with the key, the file or the line that they are about."""
    try:
        yield
    except LMError as error:
        raise LMError(f"{where}: {error}") from None
