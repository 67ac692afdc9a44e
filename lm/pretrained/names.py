"""How a pretrained model is named: `hf:NAME[@REVISION][,OPTION=VALUE...]`, or its folder."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from lm.errors import LMError, check_choice
from lm.io.paths import HUB_PREFIX, FilePath, is_file, is_hub_name
from lm.text.commas import split_options

CHOICES = {
    "case": ("auto", "keep", "lower", "sentence"),
    "end": ("eos", "punctuation"),
    "start": ("auto", "chat", "bos"),
    "precision": ("auto", "float32", "bfloat16", "float16"),
}
OPTIONS = (*CHOICES, "window", "prompt")
LEAST_WINDOW = 8
FINE_TUNED = "fine-tuned "
"""It stands before the name of a model that we have fine-tuned."""


class Name(NamedTuple):
    place: str
    """A name on the hub, or a folder."""
    revision: str | None
    options: dict[str, str]


def is_pretrained(path: FilePath) -> bool:
    return is_hub_name(path) or is_file(Path(path, "config.json"))


def parse_name(path: FilePath) -> Name:
    if not is_hub_name(path):
        return Name(os.fspath(path), None, {})
    text = os.fspath(path).removeprefix(HUB_PREFIX)
    place, *rest = re.split(r",(?=\w+=)", text, maxsplit=1)
    place, revision = os.path.expanduser(place), ""  # noqa: PTH111 (Path's drops a leading ./)
    if not is_pretrained(place):
        place, _, revision = place.partition("@")
    if not place:
        raise LMError(f"{path}: name a model after {HUB_PREFIX}, as in hf:openai-community/gpt2")
    return Name(place, revision or None, parse_options("".join(rest)))


def parse_options(text: str) -> dict[str, str]:
    """`prompt` comes last, since it may hold commas. `\\n` in it is a line feed."""
    names, options = split_options(text, free_text="prompt")
    options = dict.fromkeys(filter(None, names), "") | options
    if "prompt" in options:
        options["prompt"] = options["prompt"].replace("\\n", "\n")
    return checked_options(options)


def checked_options(options: dict[str, str]) -> dict[str, str]:
    for key, value in options.items():
        check_choice("option of a pretrained model", key, OPTIONS)
        check_choice(key, value, CHOICES.get(key, [value]))
        if key == "window" and not (re.fullmatch(r"\d{1,9}", value) and int(value) >= LEAST_WINDOW):
            raise LMError(f"window must be {LEAST_WINDOW} or more tokens; got '{value}'")
    return options
