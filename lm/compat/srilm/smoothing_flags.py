"""The flags of `ngram-count` that say how each order is estimated."""

from lm.compat.srilm.flags import Flags, Kinds, real, whole
from lm.errors import LMError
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
    """The one that is named for this order and its method."""
    name = {"good-turing": "gt", "kneser-ney": "kn", "modified-kn": "kn"}.get(step.smoothing)
    return name and flags.get(f"{name}{n}", flags.get(name))
