"""Which tokens a model expects before and after a text."""

import re
from typing import Any, NamedTuple

from lm.errors import LMError
from lm.pretrained.inputs.chat import Turn, user_turn

Ids = tuple[int, ...]

_LINE_FEED_PIECE = "\n</w>"  # GPT-1 has it, though its tokenizer takes a line feed for a space.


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
