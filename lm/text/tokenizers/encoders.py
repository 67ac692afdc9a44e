"""A recogniser's tokenizer, from the bytes that a model file keeps: text to ids, and back."""

import json
from collections.abc import Sequence
from typing import Any, ClassVar

from lm.errors import LMError
from lm.io.native_file import require

NO_TOKEN = -1
"""The id of an unknown character, where the tokenizer has no token for those."""

SEPARATORS = " ", "<space>", "<sp>", "[space]", "▁", "|"

_MOST_TOKENS = 1 << 22


class Encoder:
    """Making one raises ValueError if the bytes are malformed."""

    form: ClassVar[str]
    names: list[str]
    """By id."""
    unk: int
    special: set[int]
    """The tokens that stand for no text, such as the blank."""
    separator: int = NO_TOKEN
    """A token that stands between words, and for nothing else."""

    def __init__(self, data: bytes) -> None:
        self.data = data

    def encode(self, texts: list[str]) -> list[list[int]]:
        raise NotImplementedError

    def decode(self, ids: Sequence[int]) -> str:
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.data,)


class SentencepieceEncoder(Encoder):
    form = "sentencepiece"

    def __init__(self, data: bytes) -> None:
        from sentencepiece import SentencePieceProcessor

        super().__init__(data)
        try:
            self._model = model = SentencePieceProcessor(model_proto=data)
            self.names = model.id_to_piece(list(range(len(model)))) if data else []
        except RuntimeError as error:
            raise ValueError("this is no sentencepiece model") from error
        require(self.names, "this is no sentencepiece model")
        self.unk = model.unk_id()
        self.special = {i for i, name in enumerate(self.names) if model.is_control(i)}
        self.special |= {i for i, name in enumerate(self.names) if is_tag(name)} | {self.unk}

    def encode(self, texts: list[str]) -> list[list[int]]:
        return self._model.encode(texts, num_threads=1)

    def decode(self, ids: Sequence[int]) -> str:
        return self._model.decode(list(ids))


class JsonEncoder(Encoder):
    """Hugging Face's `tokenizer.json`."""

    form = "tokenizer.json"

    def __init__(self, data: bytes) -> None:
        try:
            from tokenizers import Tokenizer
        except ImportError:
            raise LMError(
                "a tokenizer.json needs an extra; run `pip install 'wordodds[export]'`"
            ) from None

        super().__init__(data)
        content = json.loads(data)
        content |= {"truncation": None, "padding": None}
        content["model"].pop("dropout", None)
        try:
            self._model = model = Tokenizer.from_str(json.dumps(content))
        except Exception as error:  # It raises nothing more specific.
            raise ValueError(f"this is no valid tokenizer.json: {error}") from error
        model.encode_special_tokens = True  # A text that spells one is only text.
        ids: dict[str, int] = model.get_vocab()
        require(0 <= max(ids.values(), default=-1) < _MOST_TOKENS, "its ids are out of range")
        self.names = [model.id_to_token(i) or "" for i in range(max(ids.values()) + 1)]
        unk = content["model"].get("unk_id")
        self.unk = ids.get(content["model"].get("unk_token"), NO_TOKEN) if unk is None else unk
        added = model.get_added_tokens_decoder().items()
        self.special = {i for i, token in added if token.special} | {self.unk}

    def encode(self, texts: list[str]) -> list[list[int]]:
        try:
            return [self._model.encode(text, add_special_tokens=False).ids for text in texts]
        except Exception as error:
            raise LMError(f"the tokenizer cannot split this text: {error}") from error

    def decode(self, ids: Sequence[int]) -> str:
        return self._model.decode(list(ids))


class CharacterEncoder(Encoder):
    """The bytes are a JSON list of the tokens. Without a separator among them, spaces are lost."""

    form = "characters"

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        self.names = list(json.loads(data))
        require(all(isinstance(name, str) for name in self.names), "a token is no string")
        folded = {name.lower(): i for i, name in reversed([*enumerate(self.names)])}
        self.unk = folded.get("<unk>", folded.get("[unk]", NO_TOKEN))
        self.separator = next((folded[name] for name in SEPARATORS if name in folded), NO_TOKEN)
        self.special = {i for i, name in enumerate(self.names) if len(name) != 1} - {self.separator}
        self._ids = {name: i for i, name in enumerate(self.names) if i != self.separator}

    def encode(self, texts: list[str]) -> list[list[int]]:
        ids, space = self._ids | {" ": self.separator}, " " * (self.separator != NO_TOKEN)
        return [[ids.get(letter, self.unk) for letter in t.replace(" ", space)] for t in texts]

    def decode(self, ids: Sequence[int]) -> str:
        return "".join(" " if i == self.separator else self.names[i] for i in ids)


ENCODERS = {each.form: each for each in (SentencepieceEncoder, JsonEncoder, CharacterEncoder)}


def is_tag(name: str) -> bool:
    """Such as `<blk>` or `[PAD]`, but not the byte `<0xE4>`."""
    return len(name) > 2 and name[0] + name[-1] in ("<>", "[]") and not name.startswith("<0x")
