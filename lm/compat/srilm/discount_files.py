"""The files of `-knN` and `-gtN`: an order's cut-off and discounts, as lines of a name and a value.

Where several orders share a file, each one's lines follow a line such as `order 2`.
"""

from collections.abc import Mapping
from dataclasses import replace

from lm.errors import LMError
from lm.io.encodings import ALWAYS_UTF8
from lm.io.files import write_text
from lm.io.line_reader import read_lines
from lm.ngram.estimation.discounts import Parameters
from lm.ngram.estimation.options import MAX_GTMAX, Step

_NAMES = {"kneser-ney": ["discount1"], "modified-kn": ["discount1", "discount2", "discount3+"]}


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
