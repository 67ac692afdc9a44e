"""Making a recogniser's text look more like the text that a model was trained on."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

_PRONOUN = re.compile(r"i(?:'(?:m|d|ll|ve))?")


@dataclass(frozen=True)
class Adapter:
    case: str = "keep"
    """`lower`; or `sentence`, which is lower case but for the first letter and the word `I`."""
    end: str = "eos"
    """What ends a sentence: the model's end token, or also any closing `punctuation`."""
    prompt: str = ""
    """Text that the model reads before each sentence."""

    @classmethod
    def of(cls, options: Mapping[str, str]) -> "Adapter":
        return cls(**{key: options[key] for key in ("case", "end", "prompt") if key in options})

    def __str__(self) -> str:
        """The form that `parse_options` reads."""
        prompt = ",prompt=" + self.prompt.replace("\n", "\\n") if self.prompt else ""
        return f"case={self.case},end={self.end}{prompt}"

    def cased(self, word: str, is_first: bool) -> str:
        if self.case == "keep":
            return word
        word = word.lower()
        is_capital = self.case == "sentence" and (is_first or _PRONOUN.fullmatch(word))
        return word[:1].upper() + word[1:] if is_capital else word
