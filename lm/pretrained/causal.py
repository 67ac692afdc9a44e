"""True word probabilities from a causal model whose tokens mark where words start.

A word's own tokens do not say that it has ended: after ` cat` may come `fish`. The next token says
so, by being a boundary: the start of a word, or the end of the sentence. With B for that event,

    P(word | history) = P(its tokens | history) · P(B | history, word) / P(B | history)
    P(</s> | history) = P(end | history) / P(B | history)

as in Oh and Schuler (2024) and Pimentel and Meister (2024). The first word has no boundary before
it to divide by. So a sentence's scores add up to the model's own for its tokens and its end.
"""

import math
from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from lm.core.choosing.sampling import Sampler
from lm.core.scores import Scores
from lm.errors import LMError
from lm.neural.torch_state import torch_lock
from lm.pretrained.causal_network import CLOSING_MARK, NEXT, TEXT_END, WORD_START, CausalNetwork
from lm.pretrained.inputs.adapter import causal_opening, sentence_case, upper_case_run
from lm.pretrained.inputs.frame import Ids
from lm.pretrained.model import LN_UNSEEN_SHARE, PretrainedModel
from lm.runtime.kernels import Bools, Float32s, Float64s
from lm.text.batch import Batch
from lm.text.vocabulary import EOS, RESERVED, Candidates, Vocabulary

_MOST_DRAWN_TOKENS = 100  # For one word, which in unsegmented text is a line.
_MOST_ACRONYMS = 3  # So many words that start an upper-case sentence are also read as written.


class CausalModel(PretrainedModel):
    network: CausalNetwork

    def __init__(self, network: CausalNetwork, options: Mapping[str, str]) -> None:
        super().__init__(network, options)
        words = network.tokens.whole_words()
        if self.adapter.case == "auto":
            words = _without_upper_case_twins(words)
        self.vocabulary = Vocabulary(list(map(self._listed, words)), any_word=True)
        self.before_text = causal_opening(network.tokens, self.adapter.prompt)
        self.prefix = self.before_text.ids
        if len(self.prefix) > network.window // 2:
            raise LMError(
                f"the prompt must fit half the window, {network.window // 2} tokens, and with the "
                f"model's start it has {len(self.prefix)}; shorten it, or raise the option window"
            )

    def _listed(self, word: str) -> str:
        return word if self.adapter.case in ("auto", "keep") else word.lower()

    def info(self) -> dict[str, Any]:
        with torch_lock:
            start = self.network.tokens.tokenizer.decode(self.before_text.start)
        return super().info() | {"start": start.replace("\n", "\\n")}

    @property
    def ends(self) -> Bools:
        """Marks the tokens that end a sentence."""
        _, text_ends, closing_marks = self.network.tokens.groups
        return text_ends | closing_marks if self.adapter.end == "punctuation" else text_ends

    @property
    def _boundaries(self) -> Bools:
        starts, _, closing_marks = self.network.tokens.groups
        return starts | self.ends | (closing_marks & self._marks_are_words)

    @property
    def _marks_are_words(self) -> bool:
        """With WordPiece, a closing mark starts a word of its own."""
        tokens = self.network.tokens
        return any(tokens.spellings[i][0] == " " for i in np.flatnonzero(tokens.groups[2])[:1])

    def score_batch(self, batch: Batch) -> Scores:
        sentences = batch.word_lists()
        if self.adapter.case == "auto":
            return self.scores_of(batch, self._in_either_case(sentences))
        return self.scores_of(batch, self.as_written(list(map(self.adapter.cased, sentences))))

    def _in_either_case(self, sentences: list[list[str]]) -> list[Float64s]:
        """`NASA` may begin an upper-case sentence or an ordinary one, and later words must not
        change its score. So each prefix has the probability of its likelier reading: as written, or
        in sentence case while all of it is upper case. A word scores the ratio of two prefixes.
        """
        runs = list(map(upper_case_run, sentences))
        recased = {i: sentence_case(sentences[i][:run]) for i, run in enumerate(runs) if run}
        recased = {i: words for i, words in recased.items() if words != sentences[i][: runs[i]]}
        written = [
            words[:_MOST_ACRONYMS] if i in recased and runs[i] == len(words) else words
            for i, words in enumerate(sentences)
        ]
        tables = self.as_written([*written, *recased.values()])
        for i, other in zip(recased, tables[len(sentences) :], strict=True):
            size = len(sentences[i]) + 1
            run = size if runs[i] == size - 1 else runs[i]  # With the end, if all is upper case.
            totals = np.full((2, size), -np.inf)
            totals[0, : tables[i].shape[1]] = tables[i][0].cumsum()
            totals[0, _MOST_ACRONYMS:run] = -np.inf
            totals[1, :run] = other[0, :run].cumsum()
            ln = np.minimum(np.diff(totals.max(0), prepend=0), 0)
            tables[i] = np.array([ln, np.append(other[1, :run], tables[i][1, run:])])
        return tables[: len(sentences)]

    def as_written(self, sentences: list[list[str]]) -> list[Float64s]:
        split, unknown = self.split_as_written(sentences)
        texts = [self.prefix + tuple(chain.from_iterable(words)) for words in split]
        read = self.network.read({ids for text in texts for ids, _ in self._windows(text)})
        is_closing = self.adapter.end == "punctuation"
        ends = [TEXT_END, *[CLOSING_MARK] * is_closing]
        boundaries = [WORD_START, TEXT_END, *[CLOSING_MARK] * (is_closing or self._marks_are_words)]
        tables, done = [], 0
        for words, text in zip(split, texts, strict=True):
            table = np.concatenate([read[ids][new] for ids, new in self._windows(text)])
            ln = _word_scores(table[len(self.prefix) - 1 :], words, boundaries, ends)
            counts = np.append(unknown[done : (done := done + len(words))], 0)
            tables.append(np.array([np.minimum(ln, 0) + counts * LN_UNSEEN_SHARE, counts]))
        return tables

    def _windows(self, text: Ids) -> Iterator[tuple[Ids, slice]]:
        """Sequences that fit the window, each with the positions that it is the first to score.

        A later one starts afresh, with half a window of context. The cuts depend on nothing but
        position, so later words change no earlier score.
        """
        size, start = self.network.window, self.before_text.start
        context, ids, first, done = (size - len(start)) // 2, text[:size], 0, 0
        while len(ids) == size:
            yield ids, slice(first, size - 1)  # What follows its last token is not in it.
            done += size - 1 - first
            ids = (start + text[done - context : done - context + size])[:size]
            first = len(start) + context
        yield ids, slice(first, None)

    def next_log10(self, history: list[str], candidates: Candidates) -> Float64s:
        if self._is_upper_case(history):  # The listed words suit a context in sentence case.
            return self._keeping_case().next_log10(sentence_case(history), candidates)
        return super().next_log10(history, candidates)

    def _is_upper_case(self, history: list[str]) -> bool:
        """Whether `auto` would change it, and it has more than acronyms."""
        if self.adapter.case != "auto":
            return False
        pairs = zip(history, self.adapter.cased(history), strict=True)
        return any(word != cased and word not in self.vocabulary.ids for word, cased in pairs)

    def _keeping_case(self) -> "CausalModel":
        """The model with `keep` in place of `auto`."""
        model = copy(self)
        model.adapter = replace(self.adapter, case=self.adapter.case.replace("auto", "keep"))
        return model

    def next_log10_bounds(self, history: list[str], candidates: Candidates) -> Float64s:
        """No word is likelier than its first token, which one pass gives for them all."""
        history = sentence_case(history) if self._is_upper_case(history) else history
        ln, boundary = self._next_tokens(self._ids_of(history), is_first=not history)
        pairs = Batch.of_words([[*history[-1:], word] for word in candidates])
        readings = (model.split(pairs)[0] for model in (self, self._keeping_case()))
        firsts = np.array([[words[-1][0] for words in split] for split in readings], int)
        bounds = (ln[firsts].max(0) - boundary) / math.log(10) + 0.01  # With room for rounding.
        return np.where(candidates.ids == EOS, 0, bounds)

    def draw_word(self, history: list[str], sampler: Sampler) -> str:
        """A token at a time, so it may be any word."""
        tokens, ids, drawn = self.network.tokens, self._ids_of(history), list[int]()
        boundaries, ends, finishes = self._boundaries, self.ends, tokens.finishes
        silent = ~np.array(list(map(bool, tokens.spellings))) & ~ends
        word = ""
        for _ in range(_MOST_DRAWN_TOKENS):
            ln = self._next_tokens(ids + tuple(drawn), is_first=True)[0]
            ln[silent | (~boundaries & bool(history) & (not drawn))] = -np.inf
            # The sampler keeps the first ids for the markers.
            padded = np.append([-np.inf] * len(RESERVED), ln / math.log(10))
            token = sampler.word(padded) - len(RESERVED)
            if token < 0 or ends[token] or (finishes is None and boundaries[token] and word):
                break
            drawn.append(token)
            word = tokens.word_of(drawn)
            if finishes is not None and finishes[token] and word:
                break
        return self._listed(word) or "</s>"

    def _ids_of(self, history: list[str]) -> Ids:
        (words,), _ = self._keeping_case().split(Batch.of_words([history]))
        return self.prefix + tuple(chain.from_iterable(words))

    def _next_tokens(self, ids: Ids, is_first: bool) -> tuple[Float64s, float]:
        """Ln P of every token, and of the boundary that a word's score is divided by."""
        *_, (last, _) = self._windows(ids)
        ln = self.network.next_log_probs(last).double().numpy()
        return ln, 0 if is_first else float(np.logaddexp.reduce(ln[self._boundaries]))


def _without_upper_case_twins(words: list[str]) -> list[str]:
    """Under `auto`, `THE` is a spelling of `The`, and to list both would count that twice.

    An acronym such as `US` stays: tokenizers number commoner tokens first, and it precedes `Us`.
    """
    ranks = {word: rank for rank, word in enumerate(words)}
    return [w for w in words if not w.isupper() or ranks[w] <= ranks.get(w.capitalize(), ranks[w])]


def _word_scores(
    table: Float32s, words: list[Ids], boundaries: list[int], ends: list[int]
) -> Float64s:
    """`table` has a row for the position before each token, and one for that after the last."""
    cuts = np.cumsum([0, *map(len, words)])
    tokens = np.add.reduceat(table[:-1, NEXT], cuts[:-1], dtype=float) if words else np.empty(0)
    boundary = np.logaddexp.reduce(table[cuts][:, boundaries].astype(float), axis=1)
    boundary[0] = 0
    end = np.logaddexp.reduce(table[-1, ends].astype(float))
    return np.append(tokens + boundary[1:], end) - boundary
