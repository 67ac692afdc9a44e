"""The flags of `ngram-count` that say how each order is estimated, and their files of discounts.

A file of `-knN` or `-gtN` has an order's cut-off and discounts, as lines of a name and a value.
Where several orders share a file, each one's lines follow a line such as `order 2`.
"""

from collections.abc import Mapping
from dataclasses import replace

from lm.compat.srilm.flags import Flags, Kinds, real, whole
from lm.errors import LMError
from lm.io.encodings import ALWAYS_UTF8
from lm.io.files import write_text
from lm.io.line_reader import read_lines
from lm.ngram.estimation.discounts import Parameters
from lm.ngram.estimation.options import MAX_GTMAX, Step
from lm.ngram.estimation.smoothing import INTERPOLATED, METHODS

_DISCOUNTS = {
    "wbdiscount": ("witten-bell", None),
    "kndiscount": ("modified-kn", None),
    "ukndiscount": ("kneser-ney", None),
    "cdiscount": ("absolute", real),
    "addsmooth": ("additive", real),
}
_SUFFIXES = ["", *"123456789"]
FLAGS: Kinds = {
    **{f"{name}{n}": value for name, (_, value) in _DISCOUNTS.items() for n in _SUFFIXES},
    **{f"interpolate{n}": None for n in _SUFFIXES},
    **{f"gt{n}{limit}": whole for n in _SUFFIXES for limit in ("min", "max")},
    **{f"{name}{n}": str for name in ("kn", "gt") for n in _SUFFIXES},
    "kn-modify-counts-at-end": None,
}
_NAMES = {"kneser-ney": ["discount1"], "modified-kn": ["discount1", "discount2", "discount3+"]}


def step_of(flags: Flags, n: int) -> Step:
    """A flag for this order beats one for all orders. `-gtmin` and `-gtmax` are for 10 and up."""
    digit = str(n) if n < 10 else ""
    cutoff = max(1, flags.get(f"gt{digit}min", 1 if n <= 2 else 2))
    wanted = "interpolate" in flags or f"interpolate{digit}" in flags
    for suffix in digit, "":
        chosen = [name for name in _DISCOUNTS if name + suffix in flags]
        if len(chosen) > 1:
            raise LMError(f"ngram-count: -{chosen[0]}{suffix} and -{chosen[1]}{suffix} conflict")
        if chosen:
            smoothing, takes_value = _DISCOUNTS[chosen[0]]
            value = flags[chosen[0] + suffix] if takes_value else None
            if smoothing == "additive" and not value:
                return Step("mle", False, cutoff)
            return Step(
                smoothing, wanted and INTERPOLATED in METHODS[smoothing].forms, cutoff, value
            )
    if flags.keys() & {"kn", f"kn{digit}"}:
        return Step("modified-kn", wanted, cutoff)
    highest = flags.get(f"gt{digit}max", 1 if n == 1 else 7)
    return Step("good-turing", False, cutoff, min(highest, MAX_GTMAX))


def discount_file(flags: Flags, n: int, step: Step) -> str | None:
    """The file that the flags name for this order and its smoothing method."""
    name = {"good-turing": "gt", "kneser-ney": "kn", "modified-kn": "kn"}.get(step.smoothing)
    return name and flags.get(f"{name}{n}", flags.get(name))


def write_discounts(path: str, orders: Mapping[int, tuple[Step, Parameters]]) -> None:
    lines = []
    for n, (step, values) in orders.items():
        lines += [f"order {n}"] * (len(orders) > 1) + [f"mincount {step.cutoff}"]
        lines += [f"maxcount {len(values)}"] * (step.smoothing == "good-turing")
        lines += map("{} {!r}".format, _names(step, len(values)), values)
    write_text(path, "".join(f"{line}\n" for line in lines))


def read_discounts(path: str, n: int, step: Step) -> tuple[Step, Parameters]:
    """The step with the file's cut-off, and the discounts."""
    values, order = {}, float(n)
    for where, line in read_lines(path, ALWAYS_UTF8):
        if (fields := line.split()) and not line.startswith("#"):
            try:
                name, value = " ".join(fields[:-1]), float(fields[-1])
            except ValueError:
                value = -1
            if not 0 <= value < 1e18:
                raise LMError(f"{where}: expected a name and a number, such as `discount1 0.7`")
            if name == "order":
                order = value
            elif order == n:
                values[name] = value
    names = _names(step, int(min(values.get("maxcount", 1), MAX_GTMAX)))
    if missing := [name for name in names if name not in values]:
        raise LMError(f"{path} has no {missing[0]} for order {n}; write it first, without -lm")
    cutoff = max(1, int(values.get("mincount", step.cutoff)))
    return replace(step, cutoff=cutoff), tuple(values[name] for name in names)


def _names(step: Step, count: int) -> list[str]:
    return _NAMES.get(step.smoothing) or [f"discount {r}" for r in range(1, count + 1)]
