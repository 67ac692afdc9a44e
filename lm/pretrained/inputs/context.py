"""What a model reads before a sentence: its start, any opening of a chat's turn, and the prompt."""

from typing import NamedTuple

from lm.pretrained.inputs.frame import Ids
from lm.pretrained.inputs.tokens import ANCHOR, WordTokenizer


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
