"""Which tokens a model expects before and after a text, or around a user's turn in a chat."""

import re
from collections.abc import Collection
from itertools import takewhile
from typing import Any, NamedTuple

from lm.errors import LMError

_MESSAGES = ("user", "Xfirstx"), ("assistant", "Xsecondx"), ("user", "Xthirdx")

Ids = tuple[int, ...]

_LINE_FEED_PIECE = "\n</w>"  # GPT-1 has it, though its tokenizer takes a line feed for a space.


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
    pairs = zip(left, right, strict=False)
    return [a for a, _ in takewhile(lambda pair: pair[0] == pair[1], pairs)]


class Frame(NamedTuple):
    before: Ids
    after: Ids
    turn: Turn | None = None
    """That of a chat model, which then stands in the place of `before`."""


def marker_pattern(tokenizer: Any) -> re.Pattern[str]:
    """Matches the spelling of any special or added token but those of white space."""
    spellings = {*tokenizer.all_special_tokens, *tokenizer.get_added_vocab()}
    longest_first = sorted(filter(str.strip, spellings), key=len, reverse=True)
    return re.compile("|".join(map(re.escape, longest_first)) or "(?!)")


def masked_frame(tokenizer: Any, config: Any) -> Frame:
    added = _added(tokenizer)
    return added if added.before or added.after else _named(tokenizer, config)


def causal_frame(tokenizer: Any, config: Any, start: str) -> Frame:
    """With no start token, a text follows whatever ends the text before."""
    added, named = Frame((), ()) if start == "bos" else _added(tokenizer), _named(tokenizer, config)
    after = added.after[:1] or named.after
    if not after and _LINE_FEED_PIECE in (pieces := tokenizer.get_vocab()):
        after = (pieces[_LINE_FEED_PIECE],)
    before = added.before or named.before or after or _ids(tokenizer, "\n")
    if not before:
        raise LMError(
            "its tokenizer has no start token, end token or line feed to start from; set "
            "eos_token in its tokenizer_config.json"
        )
    if start == "chat" and not tokenizer.chat_template:
        raise LMError("its tokenizer has no chat template; leave out start=chat")
    if start == "bos" or not tokenizer.chat_template:
        return Frame(before, after)
    starts = tokenizer.convert_ids_to_tokens([*added.before, *named.before])
    turn = user_turn(tokenizer, marker_pattern(tokenizer), starts)
    # Base models often come with their chat twin's template, which uses none of their own markers.
    ends = getattr(config, "eos_token_id", None)
    markers = {*before, *after, *(ends if isinstance(ends, list) else [ends])}
    is_chat = start == "chat" or not markers.isdisjoint(_ids(tokenizer, turn.markup))
    return Frame(before, after, turn if is_chat and turn.opening.strip() else None)


def _added(tokenizer: Any) -> Frame:
    """What the tokenizer itself puts around a text."""
    whole, bare = tuple(tokenizer("a")["input_ids"]), _ids(tokenizer, "a")
    places = (i for i in range(len(whole)) if bare and whole[i : i + len(bare)] == bare)
    first = next(places, None)
    return Frame((), ()) if first is None else Frame(whole[:first], whole[first + len(bare) :])


def _named(tokenizer: Any, config: Any) -> Frame:
    """A guess from the names of its special tokens. Mistral's tekken.json names none, and then
    the config's ids count. They are often mere defaults, so they must be those of added tokens.
    """

    def first(*names: str) -> Ids:
        ids = [getattr(tokenizer, f"{name}_token_id") for name in names]
        configured = getattr(config, f"{names[0]}_token_id", None)
        if isinstance(configured, int) and configured in tokenizer.added_tokens_decoder:
            ids += [configured] * (tokenizer.eos_token is None)
        return tuple(token for token in ids if token is not None)[:1]

    return Frame(first("bos", "cls"), first("eos", "sep"))


def _ids(tokenizer: Any, text: str) -> Ids:
    options = {"add_special_tokens": False, "split_special_tokens": False, "verbose": False}
    return tuple(tokenizer(text, **options)["input_ids"])
