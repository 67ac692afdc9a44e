"""From words to a tokenizer's ids, and which of its tokens end a word or a sentence."""

import string
from functools import cached_property
from typing import Any

import numpy as np

from lm.errors import LMError
from lm.runtime.kernels import Bools

Ids = tuple[int, ...]

_ANCHOR = "a"
_UNSEEN_WORD = " ᚠ"
_CLOSING_MARKS = (".", "?", "!", "。", "？", "！")
_SPACES = tuple(string.whitespace)  # Only these part words.
_MOST_REMEMBERED = 200_000


class Tokens:
    """Each word is split on its own, so that its tokens never depend on later words."""

    def __init__(self, tokenizer: Any, id_count: int) -> None:
        self.tokenizer, self.id_count = tokenizer, id_count
        self.unk: int | None = tokenizer.unk_token_id
        self._anchor = self.encode([_ANCHOR])[0]
        self._words: dict[str, Ids] = {}
        self._dropped: dict[str, bool] = {}
        own = (tokenizer.eos_token_id, tokenizer.sep_token_id)
        self.eos: int | None = next((token for token in own if token is not None), None)

    def encode(self, texts: list[str]) -> list[Ids]:
        """A text that spells a special token, such as `</s>`, is only text."""
        options = {"add_special_tokens": False, "split_special_tokens": True, "verbose": False}
        found = self.tokenizer(texts, **options)["input_ids"] if texts else []
        if max((max(ids, default=0) for ids in found), default=0) >= self.id_count:
            raise LMError("the tokenizer has ids that the network lacks; use the model's own")
        return list(map(tuple, found))

    @cached_property
    def start(self) -> Ids:
        """What stands before a text. With no start token, that is whatever ends the text before."""
        for token in self.tokenizer.bos_token_id, self.tokenizer.cls_token_id, self.eos:
            if token is not None:
                return (token,)
        if not (line_feed := self.encode(["\n"])[0]):
            raise LMError("this tokenizer has no start token, end token or line feed to start from")
        return line_feed

    def split(self, spellings: set[str]) -> dict[str, Ids]:
        """The tokens of each word. A space before it says that it follows another."""
        if len(self._words) > _MOST_REMEMBERED:
            self._words = {}
        new = list(spellings - self._words.keys())
        # Given a leading space, sentencepiece would add a second one.
        texts = [_ANCHOR + word if word[0] == " " else word for word in new]
        for word, ids in zip(new, self.encode(texts), strict=True):
            if word[0] == " ":
                is_apart = ids[: len(self._anchor)] == self._anchor
                ids = ids[len(self._anchor) :] if is_apart else self.encode([word])[0]
            self._words[word] = ids
        return self._words

    @cached_property
    def spellings(self) -> list[str]:
        """What each token adds to a text when it follows a word. A special token adds nothing."""
        size, decode = min(len(self.tokenizer), self.id_count), self.tokenizer.batch_decode
        options = {"clean_up_tokenization_spaces": False}
        texts = decode([[*self._anchor, token] for token in range(size)], **options)
        skipped = len(decode([self._anchor], **options)[0].rstrip())
        found = [text[skipped:] for text in texts]
        pieces = self.tokenizer.convert_ids_to_tokens(list(range(size)))
        if 10 * sum(str(piece).startswith("##") for piece in pieces) > size:
            # WordPiece's decoder drops the space before a punctuation mark.
            found = [piece[2:] if piece.startswith("##") else f" {piece}" for piece in pieces]
        for token in self.tokenizer.all_special_ids:
            found[token : token + 1] = [""] * (token < size)
        return found + [""] * (self.id_count - size)

    @cached_property
    def groups(self) -> Bools:
        """Rows that mark the tokens which start a word, end a text, or close a sentence.

        No token is in two. With no end token, a line feed ends a text.
        """
        spellings = self.spellings
        ends = np.array([self.eos is None and text[:1] == "\n" for text in spellings])
        if self.eos is not None:
            ends[self.eos] = True
        starts = np.array([text.startswith(_SPACES) for text in spellings]) & ~ends
        closes = np.array([text.startswith(_CLOSING_MARKS) for text in spellings])
        if not closes.any():  # The tokenizer sets the marks apart, as words.
            closes = np.array([text[1:] in _CLOSING_MARKS for text in spellings]) & starts
        if self.unk is not None and self.split({_UNSEEN_WORD})[_UNSEEN_WORD] == (self.unk,):
            starts[self.unk] = self.unk != self.eos
        return np.array([starts & ~closes, ends, closes])

    def unknown(self, word: str, ids: Ids) -> int:
        """How much of the word the tokens fail to spell. Some tokenizers drop what they lack."""
        if not word.isascii() and (
            new := [c for c in set(word) - self._dropped.keys() if c.isalnum()]
        ):
            found = self.encode([_ANCHOR + character for character in new])
            self._dropped |= {c: own == self._anchor for c, own in zip(new, found, strict=True)}
        dropped = 0 if word.isascii() else sum(self._dropped.get(c, False) for c in word)
        return dropped + (0 if self.unk is None else ids.count(self.unk)) or int(not ids)

    def whole_words(self) -> list[str]:
        """Those that are one token of letters."""
        return [text[1:] for text in self.spellings if text[:1] == " " and text[1:].isalpha()]
