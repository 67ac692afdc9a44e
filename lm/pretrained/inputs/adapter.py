"""Making a recogniser's text look more like the text that a model was trained on."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

_PRONOUN = re.compile(r"i(?:['’](?:m|d|ll|ve))?")
_TAG = re.compile(r"<.+>|\[.+]|\{.+}")


@dataclass(frozen=True)
class Adapter:
    case: str = "auto"
    """`keep`; `lower`; `sentence`, which is lower case but for the first letter and the word `I`;
    or `auto`, which is `sentence` for an upper-case sentence, and `keep` for any other.
    """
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

    def cased(self, words: list[str]) -> list[str]:
        if self.case == "lower":
            return [word.lower() for word in words]
        is_recased = self.case == "auto" and upper_case_run(words) == len(words)
        return sentence_case(words) if is_recased or self.case == "sentence" else words


def sentence_case(words: Sequence[str]) -> list[str]:
    lowered = enumerate(word.lower() for word in words)
    return [w[:1].upper() + w[1:] if not i or _PRONOUN.fullmatch(w) else w for i, w in lowered]


def upper_case_run(words: Sequence[str]) -> int:
    """How many words at the start have only upper-case letters. Tags like `<unk>` may have any."""
    for count, word in enumerate(words):
        letters = (c for c in word if c.isalpha() and c != "ß")
        if not (all(map(str.isupper, letters)) or _TAG.fullmatch(word)):
            return count
    return len(words)
