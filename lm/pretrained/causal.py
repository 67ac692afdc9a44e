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
from itertools import chain

import numpy as np

from lm.core.sampling import Sampler
from lm.core.scores import Scores, scores_for
from lm.errors import LMError
from lm.pretrained.causal_network import CLOSING_MARK, NEXT, TEXT_END, WORD_START, CausalNetwork
from lm.pretrained.model import LN_UNSEEN_SHARE, PretrainedModel
from lm.pretrained.tokens import Ids
from lm.runtime.kernels import Bools, Float32s, Float64s
from lm.text.batch import Batch
from lm.text.vocabulary import EOS, RESERVED, Candidates, Vocabulary

_MOST_DRAWN_TOKENS = 100  # For one word, which in unsegmented text is a line.


class CausalModel(PretrainedModel):
    network: CausalNetwork

    def __init__(self, network: CausalNetwork, options: Mapping[str, str]) -> None:
        super().__init__(network, options)
        words = network.tokens.whole_words()
        words = words if self.adapter.case == "keep" else [word.lower() for word in words]
        self.vocabulary = Vocabulary(words, any_word=True)
        self.prefix = network.tokens.start + self.prompt_ids()
        if len(self.prefix) > network.window // 2:
            raise LMError(f"the prompt must fit half the window, {network.window // 2} tokens")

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
        split, unknown = self.split(batch)
        texts = [self.prefix + tuple(chain.from_iterable(words)) for words in split]
        read = self.network.read({ids for text in texts for ids, _ in self._windows(text)})
        is_closing = self.adapter.end == "punctuation"
        ends = [TEXT_END, *[CLOSING_MARK] * is_closing]
        boundaries = [WORD_START, TEXT_END, *[CLOSING_MARK] * (is_closing or self._marks_are_words)]
        parts = [np.empty(0)]
        for words, text in zip(split, texts, strict=True):
            table = np.concatenate([read[ids][new] for ids, new in self._windows(text)])
            parts.append(_word_scores(table[len(self.prefix) - 1 :], words, boundaries, ends))
        unknown = np.insert(unknown, batch.offsets[1:], 0)
        ln = np.minimum(np.concatenate(parts), 0) + unknown * LN_UNSEEN_SHARE
        return scores_for(batch, ln / math.log(10), unknown > 0)

    def _windows(self, text: Ids) -> Iterator[tuple[Ids, slice]]:
        """Sequences that fit the window, each with the positions that it is the first to score.

        A later one starts afresh, with half a window of context. The cuts depend on nothing but
        position, so later words change no earlier score.
        """
        size, start = self.network.window, self.network.tokens.start
        context, ids, first, done = (size - len(start)) // 2, text[:size], 0, 0
        while len(ids) == size:
            yield ids, slice(first, size - 1)  # What follows its last token is not in it.
            done += size - 1 - first
            ids, first = (
                (start + text[done - context : done - context + size])[:size],
                len(start) + context,
            )
        yield ids, slice(first, None)

    def next_log10_bounds(self, history: list[str], candidates: Candidates) -> Float64s:
        """No word is likelier than its first token, which one pass gives for them all."""
        ln, boundary = self._next_tokens(self._ids_of(history), is_first=not history)
        words = [[*history[-1:], word] for word in candidates]
        firsts = [own[-1][0] for own in self.split(Batch.of_words(words))[0]]
        bounds = (ln[firsts] - boundary) / math.log(10) + 0.01  # With room for rounding.
        return np.where(candidates.ids == EOS, 0, bounds)

    def draw_word(self, history: list[str], sampler: Sampler) -> str:
        """A token at a time, so it may be any word."""
        tokens, ids, drawn = self.network.tokens, self._ids_of(history), list[int]()
        boundaries, ends = self._boundaries, self.ends
        silent = ~np.array(list(map(bool, tokens.spellings))) & ~ends
        for _ in range(_MOST_DRAWN_TOKENS):
            ln = self._next_tokens(ids + tuple(drawn), is_first=True)[0]
            ln[silent | (~boundaries & bool(history) & (not drawn))] = -np.inf
            # The sampler keeps the first ids for the markers.
            padded = np.append([-np.inf] * len(RESERVED), ln / math.log(10))
            token = sampler.word(padded) - len(RESERVED)
            word = tokens.tokenizer.decode(drawn).split()
            if token < 0 or ends[token] or (boundaries[token] and word):
                break
            drawn.append(token)
        found = "".join(tokens.tokenizer.decode(drawn).split())
        return (found if self.adapter.case == "keep" else found.lower()) or "</s>"

    def _ids_of(self, history: list[str]) -> Ids:
        return self.prefix + tuple(chain.from_iterable(self.split(Batch.of_words([history]))[0][0]))

    def _next_tokens(self, ids: Ids, is_first: bool) -> tuple[Float64s, float]:
        """Ln P of every token, and of the boundary that a word's score is divided by."""
        *_, (last, _) = self._windows(ids)
        ln = self.network.next_log_probs(last).double().numpy()
        return ln, 0 if is_first else float(np.logaddexp.reduce(ln[self._boundaries]))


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
