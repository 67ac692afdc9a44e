"""Which of the six kinds of binary file, as a user names it: `probing`, or `trie,q=8,a=22`."""

import math
from dataclasses import dataclass
from typing import Any

from lm.errors import LMError, suggest
from lm.text.commas import split_options

MOST_QUANTISED_BITS = 25

_LETTERS: dict[str, dict[str, str]] = {
    "probing": {"p": "multiplier"},
    "trie": {"q": "prob_bits", "b": "backoff_bits", "a": "pointer_limit"},
}
"""Those of `build_binary`'s flags."""


@dataclass(frozen=True)
class Structure:
    is_trie: bool = False
    multiplier: float = 1.5
    """Buckets for each entry of a hash table."""
    has_rest_costs: bool = False
    prob_bits: int = 0
    """0 if values are not quantised."""
    backoff_bits: int = 0
    pointer_limit: int | None = None
    """The most bits of a pointer that may move to an array. None if pointers are whole."""
    has_strings: bool = True

    @classmethod
    def parse(cls, text: str) -> "Structure":
        names, options = split_options(text.replace(" ", ""))
        if (name := names[0] if names else text) not in _LETTERS:
            raise LMError(f"KenLM has no structure '{name}'; {suggest(name, _LETTERS)}")
        try:
            (letters,) = (_LETTERS[name] for name in names)
            fields = {letters[k]: float(v) if k == "p" else int(v) for k, v in options.items()}
        except (KeyError, ValueError):
            raise LMError(
                f"'{text}': expected a structure such as probing,p=1.5 or trie,q=8,b=8,a=22"
            ) from None
        return cls.checked(is_trie=name == "trie", **fields)

    @classmethod
    def checked(cls, **fields: Any) -> "Structure":
        if "prob_bits" in fields:
            fields.setdefault("backoff_bits", fields["prob_bits"])
            most = MOST_QUANTISED_BITS
            if not (1 <= fields["prob_bits"] <= most and 2 <= fields["backoff_bits"] <= most):
                raise LMError(f"quantising takes 1 to {most} bits for q, and 2 to {most} for b")
        elif "backoff_bits" in fields:
            raise LMError("backoffs (b) are quantised only if probabilities (q) are; give both")
        structure = cls(**fields)
        if not (structure.is_trie or (1 < structure.multiplier < 100)):
            raise LMError("the probing multiplier (p) must be above 1 and below 100")
        if not 0 <= (structure.pointer_limit or 0) <= 255 or math.isnan(structure.multiplier):
            raise LMError("pointer compression (a) takes 0 to 255 bits")
        return structure

    @property
    def type(self) -> int:
        """Its number in the header."""
        if not self.is_trie:
            return int(self.has_rest_costs)
        return 2 + bool(self.prob_bits) + 2 * (self.pointer_limit is not None)

    def __str__(self) -> str:
        if not self.is_trie:
            return "probing" + " with rest costs" * self.has_rest_costs
        quantised = f",q={self.prob_bits},b={self.backoff_bits}" * bool(self.prob_bits)
        return f"trie{quantised}" + f",a={self.pointer_limit}" * (self.pointer_limit is not None)
