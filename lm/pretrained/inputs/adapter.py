"""Making a sentence look like a model's training text: its case, its end, and what precedes it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from lm.pretrained.inputs.frame import Ids
from lm.pretrained.inputs.tokens import ANCHOR, WordTokenizer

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


class Context(NamedTuple):
    start: Ids
    """It is read again before each later window of a long text."""
    ids: Ids
    """All that comes before the first word."""
    gap: str
    """The space before the first word, if there is one."""
    lead: str
    """Otherwise, a text that ends as `ids` do. A word's tokens depend on what it touches."""


def causal_context(tokens: WordTokenizer, prompt: str) -> Context:
    if not (turn := tokens.frame.turn):
        start, context = tokens.frame.before, prompt_context(tokens, prompt)
        is_given = tokens.markers.match(prompt) and context.ids[: len(start)] == start
        return context._replace(start=start, ids=context.ids if is_given else start + context.ids)
    prompt = prompt.removeprefix(turn.head)
    if tokens.markers.match(prompt):  # The user has written the opening.
        context = prompt_context(tokens, turn.head + prompt)
        return context._replace(start=context.ids)
    role = turn.opening[marker.end() if (marker := tokens.markers.match(turn.opening)) else 0 :]
    opening = turn.head + turn.opening
    context = prompt_context(tokens, opening + prompt.removeprefix(role))
    return context._replace(start=prompt_context(tokens, opening).ids)


def prompt_context(tokens: WordTokenizer, prompt: str) -> Context:
    """A space follows the prompt, unless that ends with a line feed or a special token."""
    text = prompt.rstrip(" ")
    if not text:
        return Context((), (), "", "")
    markers = (match[0] for match in tokens.markers.finditer(text) if match.end() == len(text))
    lead = next(markers, ANCHOR + "\n" if text.endswith("\n") else "")
    (ids,) = tokens.encode([text], markup=True)
    if text != prompt or not lead:
        return Context((), ids, " ", "")
    # GPT-2 makes one token of two line feeds at the end of a text, but two before a word.
    (whole,), word = tokens.encode([text + ANCHOR], markup=True), tokens.split({ANCHOR}, lead)
    size = len(whole) - len(word[ANCHOR])
    return Context((), whole[:size] if whole[size:] == word[ANCHOR] else ids, "", lead)
