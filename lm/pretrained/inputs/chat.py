"""Reading from a chat model's template what stands around the text of a user's turn."""

import re
from collections.abc import Collection
from itertools import takewhile
from typing import Any, NamedTuple

from lm.errors import LMError

_MESSAGES = ("user", "Xfirstx"), ("assistant", "Xsecondx"), ("user", "Xthirdx")


class Turn(NamedTuple):
    """For Llama 3, `head` is `<|begin_of_text|>`, `opening` the user's header, and `closing`
    begins with `<|eot_id|>`.
    """

    head: str
    opening: str
    closing: str
    markup: str
    """All that the template writes around a short conversation."""


def user_turn(tokenizer: Any, markers: re.Pattern[str], starts: Collection[str]) -> Turn:
    """`markers` matches the tokenizer's added tokens, and `starts` are those that begin a text.

    A system message that the template adds by itself is left out. It makes plain sentences less
    likely, and may hold today's date. So the opening is what the first and a later turn share.
    """
    if not (alone := _around(tokenizer, 1)):
        raise LMError(
            "its chat template does not show a user's message; add the option start=bos, and give "
            "any opening of a turn as the prompt"
        )

    def pieces(text: str) -> list[str]:
        return re.findall(rf"{markers.pattern}|\w+|.", text, re.DOTALL)

    first = pieces(alone[0])
    longer = _around(tokenizer, 3) or []
    opening = _shared(first[::-1], pieces(longer[2])[::-1])[::-1] if longer else first
    if opening != first:  # They may also share the marker that ends the turn before.
        ending = (_around(tokenizer, 1, is_answered=False) or alone)[1]
        marker = re.match(rf"\s*(?:{markers.pattern})?\s*", ending)
        opening = opening[len(_shared(opening, pieces(marker[0] if marker else ""))) :]
    if not "".join(opening).strip():
        opening = first
    left_out = first[: len(first) - len(opening)]
    head = takewhile(lambda piece: piece in starts and [piece] != opening[:1], left_out)
    return Turn("".join(head), "".join(opening), alone[1], "".join(alone + longer))


def _around(tokenizer: Any, count: int, *, is_answered: bool = True) -> list[str] | None:
    """The markup before, between and after so many messages. None if the template fails."""
    said = _MESSAGES[:count]
    for in_parts in False, True:  # Multimodal templates want a list of parts.
        messages = [
            {"role": role, "content": [{"type": "text", "text": text}] if in_parts else text}
            for role, text in said
        ]
        try:
            text = tokenizer.apply_chat_template(
                messages, tokenize=False, add_generation_prompt=is_answered
            )
        except Exception:  # A template may raise anything.
            continue
        if len(markup := re.split("|".join(text for _, text in said), text)) == count + 1:
            return markup
    return None


def _shared(left: list[str], right: list[str]) -> list[str]:
    """The pieces that both begin with."""
    return [
        a for a, _ in takewhile(lambda pair: pair[0] == pair[1], zip(left, right, strict=False))
    ]
