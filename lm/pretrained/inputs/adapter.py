"""Making a sentence look like a model's training text: its case, its end, and what precedes it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from lm.pretrained.inputs.frame import Ids
from lm.pretrained.inputs.tokens import ANCHOR, WordTokenizer
from lm.text.chinese import HAN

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


def closed(words: list[str]) -> list[str]:
    """A sentence with a full stop, if it ends with no mark, so that another can follow it."""
    if not (last := words[-1])[-1].isalnum():
        return words
    return [*words[:-1], last + ("。" if re.match(f"[{HAN}]", last[-1]) else ".")]


def upper_case_run(words: Sequence[str]) -> int:
    """How many words at the start have only upper-case letters. Tags like `<unk>` may have any."""
    for count, word in enumerate(words):
        letters = (c for c in word if c.isalpha() and c != "ß")
        if not (all(map(str.isupper, letters)) or _TAG.fullmatch(word)):
            return count
    return len(words)


class Opening(NamedTuple):
    start: Ids
    """It is read again before each later window of a long text."""
    ids: Ids
    """All that comes before the first word."""
    gap: str
    """The space before the first word, if there is one."""
    lead: str
    """Otherwise, a text that ends as `ids` do. A word's tokens depend on what it touches."""


def causal_opening(tokens: WordTokenizer, prompt: str) -> Opening:
    if not (turn := tokens.frame.turn):
        start, opened = tokens.frame.before, prompt_opening(tokens, prompt)
        is_given = tokens.markers.match(prompt) and opened.ids[: len(start)] == start
        return opened._replace(start=start, ids=opened.ids if is_given else start + opened.ids)
    prompt = prompt.removeprefix(turn.head)
    if tokens.markers.match(prompt):  # The user has written the opening.
        opened = prompt_opening(tokens, turn.head + prompt)
        return opened._replace(start=opened.ids)
    role = turn.opening[marker.end() if (marker := tokens.markers.match(turn.opening)) else 0 :]
    opening = turn.head + turn.opening
    opened = prompt_opening(tokens, opening + prompt.removeprefix(role))
    return opened._replace(start=prompt_opening(tokens, opening).ids)


def prompt_opening(tokens: WordTokenizer, prompt: str) -> Opening:
    """A space follows the prompt, unless that ends with a line feed or a special token."""
    text = prompt.rstrip(" ")
    if not text:
        return Opening((), (), "", "")
    markers = (match[0] for match in tokens.markers.finditer(text) if match.end() == len(text))
    lead = next(markers, ANCHOR + "\n" if text.endswith("\n") else "")
    (ids,) = tokens.encode([text], markup=True)
    if text != prompt or not lead:
        return Opening((), ids, " ", "")
    # GPT-2 makes one token of two line feeds at the end of a text, but two before a word.
    (whole,), word = tokens.encode([text + ANCHOR], markup=True), tokens.split({ANCHOR}, lead)
    size = len(whole) - len(word[ANCHOR])
    return Opening((), whole[:size] if whole[size:] == word[ANCHOR] else ids, "", lead)
