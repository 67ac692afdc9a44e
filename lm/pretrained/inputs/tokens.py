"""From words to a tokenizer's ids, and which of its tokens end a word or a sentence."""

import string
from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from typing import Any, Self

import numpy as np

from lm.errors import LMError
from lm.neural.torch_state import torch_lock
from lm.pretrained.inputs.frame import Frame, Ids, causal_frame, marker_pattern, masked_frame
from lm.pretrained.loading import Pretrained
from lm.runtime.kernels import Bools

ANCHOR = "a"
"""Stands before a word that is split on its own, or sentencepiece would give that a space."""

_WORD_END, _WORD_GOES_ON = "</w>", "@@"
_UNSEEN_WORD = " ᚠ"
_CLOSING_MARKS = (".", "?", "!", "。", "？", "！")
_SPACES = tuple(string.whitespace)  # Only these part words.
_MOST_REMEMBERED = 200_000


class WordTokenizer:
    """Each word is split on its own, so that its tokens never depend on later words."""

    def __init__(self, tokenizer: Any, id_count: int, frame: Frame) -> None:
        self.tokenizer, self.id_count, self.frame = tokenizer, id_count, frame
        self.markers = marker_pattern(tokenizer)
        self.unk: int | None = tokenizer.unk_token_id
        self._check([frame.before, frame.after])
        added = tokenizer.added_tokens_decoder
        in_template = self.markers.findall(frame.turn.markup) if frame.turn else []
        self._special = {i for i, t in added.items() if t.special or t.content in in_template}
        self._special |= set(tokenizer.all_special_ids)
        self._anchor = self.encode([ANCHOR])[0]
        self._words: dict[tuple[str, str], Ids] = {}
        self._dropped: dict[str, bool] = {}

    @classmethod
    def of(cls, pretrained: Pretrained, start: str) -> Self:
        tokenizer, config = pretrained.tokenizer, pretrained.network.config.get_text_config()
        try:
            if pretrained.is_masked:
                return cls(tokenizer, config.vocab_size, masked_frame(tokenizer, config))
            return cls(tokenizer, config.vocab_size, causal_frame(tokenizer, config, start))
        except LMError as error:
            raise LMError(f"{pretrained.name}: {error}") from None

    def encode(self, texts: list[str], *, markup: bool = False) -> list[Ids]:
        """A spelling like `</s>` gives the special token only in `markup`, such as a prompt."""
        options = {"add_special_tokens": False, "split_special_tokens": not markup}
        with torch_lock:
            encoded = self.tokenizer(texts, verbose=False, **options)["input_ids"] if texts else []
        return self._check([tuple(ids) if markup else self._as_text(ids) for ids in encoded])

    def _check(self, sequences: list[Ids]) -> list[Ids]:
        if max(chain.from_iterable(sequences), default=0) >= self.id_count:
            raise LMError("the tokenizer has ids that the network lacks; use the model's own")
        return sequences

    def _as_text(self, ids: Ids) -> Ids:
        """Spell out the special tokens that a tokenizer gives although it was told not to."""
        if self._special.isdisjoint(ids):
            return tuple(ids)
        spelt: list[int | None] = []
        for token in ids:
            if token in self._special and token != self.unk:
                characters = list(self.tokenizer.convert_ids_to_tokens(token))
                spelt += self.tokenizer.convert_tokens_to_ids(characters)
            else:
                spelt.append(token)
        return tuple(token for token in spelt if token is not None)

    def split(self, spellings: set[str], lead: str = "") -> dict[str, Ids]:
        """The tokens of each word. A space before it says that it follows another.

        Otherwise it directly follows `lead`, which may be a special token.
        """
        with torch_lock:
            if len(self._words) > _MOST_REMEMBERED:
                self._words = {}
            leads = {word: ANCHOR if word[0] == " " else lead for word in spellings}
            for before in {*leads.values()}:
                new = [w for w, at in leads.items() if at == before and (at, w) not in self._words]
                for word, ids in zip(new, self._after(before, new), strict=True):
                    self._words[before, word] = ids
            return {word: self._words[before, word] for word, before in leads.items()}

    def _after(self, lead: str, words: list[str]) -> list[Ids]:
        if not words:
            return []
        is_marker = bool(self.markers.fullmatch(lead))
        start, *wholes = self.encode([lead + word for word in ["", *words]], markup=is_marker)
        return [
            self._as_text(ids[len(start) :]) if ids[: len(start)] == start else self.encode([w])[0]
            for w, ids in zip(words, wholes, strict=True)
        ]

    @cached_property
    def text_ends(self) -> Ids:
        """The end token, and for a chat model the first token that closes a turn."""
        if not self.frame.turn:
            return self.frame.after
        closing = self.frame.turn.closing
        if self.markers.match(closing.lstrip()):
            closing = closing.lstrip()
        whole = self.encode([ANCHOR + closing], markup=True)[0]
        return self.frame.after + whole[len(self._anchor) :][:1]

    @cached_property
    def _pieces(self) -> list[str]:
        """Each token as the tokenizer's vocabulary writes it."""
        size = min(len(self.tokenizer), self.id_count)
        return [piece or "" for piece in self.tokenizer.convert_ids_to_tokens(list(range(size)))]

    @cached_property
    def finishes(self) -> Bools | None:
        """Marks the tokens that finish a word. None if the tokenizer marks where words start."""
        for mark in _WORD_END, _WORD_GOES_ON:
            is_marked = np.array([piece.endswith(mark) for piece in self._pieces])
            if 10 * is_marked.sum() > len(is_marked):
                return np.pad(is_marked == (mark == _WORD_END), (0, self.id_count - len(is_marked)))
        return None

    @cached_property
    def spellings(self) -> list[str]:
        """What each token adds to a text when it follows a word. A special token adds nothing."""
        pieces, options = self._pieces, {"clean_up_tokenization_spaces": False}
        if self.finishes is not None:
            spellings = [
                " " + p.removesuffix(_WORD_END).removesuffix(_WORD_GOES_ON) for p in pieces
            ]
        elif 10 * sum(piece.startswith("##") for piece in pieces) > len(pieces):
            # WordPiece's decoder drops the space before a punctuation mark.
            spellings = [piece[2:] if piece.startswith("##") else f" {piece}" for piece in pieces]
        else:
            sequences = [self._anchor, *([*self._anchor, token] for token in range(len(pieces)))]
            with torch_lock:
                anchor, *texts = self.tokenizer.batch_decode(sequences, **options)
            spellings = [text[len(anchor.rstrip()) :] for text in texts]
        for token in self._special:
            spellings[token : token + 1] = [""] * (token < len(pieces))
        return spellings + [""] * (self.id_count - len(pieces))

    @cached_property
    def has_lower_case(self) -> bool:
        """Not so for a model of upper-case transcripts, or of proteins."""
        return sum(map(str.islower, self.spellings)) > sum(map(str.isupper, self.spellings))

    @cached_property
    def groups(self) -> Bools:
        """Rows that mark the tokens which start a word, end a text, or close a sentence.

        No token is in two. With no end token, a line feed ends a text.
        """
        spellings = self.spellings
        ends = np.array([not self.text_ends and text[:1] == "\n" for text in spellings])
        ends[list(self.text_ends)] = True
        starts = np.array([text.startswith(_SPACES) for text in spellings]) & ~ends
        closes = np.array([text.startswith(_CLOSING_MARKS) for text in spellings]) & ~ends
        if not closes.any():  # The tokenizer sets the marks apart, as words.
            closes = np.array([text[1:] in _CLOSING_MARKS for text in spellings]) & starts
        if self.unk is not None and self.split({_UNSEEN_WORD})[_UNSEEN_WORD] == (self.unk,):
            starts[self.unk] = not ends[self.unk]
        return np.array([starts & ~closes, ends, closes])

    def unknown(self, word: str, ids: Ids) -> int:
        """How much of the word the tokens fail to spell. Some tokenizers drop what they lack."""
        dropped = 0
        if not word.isascii():
            if new := [c for c in set(word) if c.isalnum() and c not in self._dropped]:
                encoded = self.encode([ANCHOR + character for character in new])
                self._dropped |= zip(new, [each == self._anchor for each in encoded], strict=True)
            dropped = sum(self._dropped.get(c, False) for c in word)
        return dropped + (0 if self.unk is None else ids.count(self.unk)) or int(not ids)

    def word_of(self, ids: Sequence[int]) -> str:
        with torch_lock:
            if self.finishes is None:
                return "".join(self.tokenizer.decode(list(ids)).split())
        return "".join(self.spellings[token].strip() for token in ids)

    def whole_words(self) -> list[str]:
        """Those that are one token of letters."""
        finishes = np.ones(self.id_count, bool) if self.finishes is None else self.finishes
        texts = (self.spellings[token] for token in np.flatnonzero(finishes))
        words = [text for text in texts if text[:1] == " " and text[1:].isalpha()]
        # GPT-1 has a token for `ï`, but strips the accent and gives that of `i`.
        split = self.split({word for word in words if not word.isascii()})
        return [w[1:] for w in words if w.isascii() or self.word_of(split[w]) == w[1:]]
