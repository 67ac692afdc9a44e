"""Word scores from a model of a recogniser's own tokens.

Such tokens do not say that a word has ended: after `▁cat` may come `fish`. The next token says so.
With M(h) for the probability that a new word or the sentence's end follows the tokens h,

    P(word | h) = P(its tokens | h) · M(h, word) / M(h)

So a sentence's scores add up to that of its tokens. Where the tokens do not mark the starts of
words, as with Chinese characters, each token starts one with some chance, which is charged too.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from lm.core import saving
from lm.core.choosing.sampling import Sampler
from lm.core.context import BatchInContext, score_each
from lm.core.model import LanguageModel
from lm.core.model_kinds import restore_model
from lm.core.scores import Scorer, Scores, Steps, scores_for
from lm.core.scoring import shared_normalizer, stepped, with_normalizer
from lm.errors import LMError
from lm.io.native_file import Stored, require
from lm.io.paths import FilePath
from lm.runtime.kernels import Bools, Float64s, Int32s, Int64s
from lm.text.batch import Batch
from lm.text.spans import Spans
from lm.text.tokenizers.tokens import TokenSplitter, first_words
from lm.text.vocabulary import EOS, UNK, Candidates, Vocabulary

_STORED_KIND = "tokens"
_MOST_DRAWN_TOKENS = 200  # For one word, which in unsegmented text is a line.


class _TokenState(NamedTuple):
    inner: Hashable
    is_first: bool
    """Whether the next word starts its sentence."""


class TokenModel(LanguageModel):
    """`of_tokens` is an n-gram model or a network. Its `masses` is a model whose score for any word
    is log10 M of the history, and whose `after` gives that for states.
    """

    vocabulary: Vocabulary

    def __init__(self, tokenizer: TokenSplitter, of_tokens: Any) -> None:
        self.kind, self.context = of_tokens.kind, of_tokens.context
        self.normalised, self.vocabulary = of_tokens.normalised, tokenizer.words
        self.tokenizer, self.of_tokens = tokenizer, of_tokens

    @cached_property
    def _masses(self) -> Any:
        return self.of_tokens.masses(self.tokenizer.start_chances)

    def info(self) -> dict[str, Any]:
        encoder = self.tokenizer.encoder
        units = {"unit": "token", "tokenizer": encoder.form, "tokens": len(encoder.names)}
        return self.of_tokens.info() | super().info() | units

    def score_batch(self, batch: Batch) -> Scores:
        return self._by_word(self.of_tokens.score_batch, self._masses.score_batch, batch)

    def document_scorer(self) -> Scorer:
        scorers = self.of_tokens.document_scorer(), self._masses.document_scorer()
        return partial(self._by_word, *scorers)

    def score_in_context(self, batch: BatchInContext) -> Scores:
        def split(sentence: str) -> str:
            return next(iter(self.tokenizer.split(Batch.from_sentences([sentence]))))

        def score(model: LanguageModel, tokens: Batch) -> Scores:
            return score_each(model, batch.with_words(tokens, split))

        return self._by_word(partial(score, self.of_tokens), partial(score, self._masses), batch)

    def _by_word(self, score: Scorer, weigh: Scorer, batch: Batch) -> Scores:
        spelling = self.tokenizer.encode(batch.words, first_words(batch))
        tokens, ends = self.tokenizer.as_batch(spelling, batch.offsets), batch.offsets[1:]
        ids = np.insert(spelling.ids, spelling.offsets[ends], EOS)
        lengths = np.insert(np.diff(spelling.offsets), ends, 1)
        starts, is_first = lengths.cumsum() - lengths, np.zeros(len(lengths), bool)
        is_first[batch.offsets[:-1] + np.arange(len(batch))] = True
        before = weigh(tokens).word_log10[starts] * ~is_first
        masses = np.diff(before, append=0)
        return scores_for(
            batch, *self._summed(ids, starts, is_first, score(tokens).word_log10, masses)
        )

    def _summed(
        self, ids: Int32s, starts: Int64s, is_first: Bools, log10: Float64s, masses: Float64s
    ) -> tuple[Float64s, Bools]:
        """Each word's score and OOV flag, from its tokens' scores and its ratio of `masses`."""
        chances = 1 - self.tokenizer.start_chances[ids]
        chances[starts] = np.where(is_first, 1, self.tokenizer.start_chances[ids[starts]])
        log10 = log10 + np.log10(chances) + (ids == UNK) * self.tokenizer.log10_unseen_share
        words = np.add.reduceat(log10, starts) + masses * self.normalised
        return np.minimum(words, 0), np.logical_or.reduceat(ids == UNK, starts)

    def start_state(self) -> Hashable:
        return _TokenState(self.of_tokens.start_state(), True)

    def owns_states(self, states: Sequence[Any]) -> bool:
        are_ours = all(isinstance(state, _TokenState) for state in states)
        return are_ours and self.of_tokens.owns_states([state.inner for state in states])

    def advance(self, states: Sequence[_TokenState], words: Spans) -> Steps:
        inner, is_first = [s.inner for s in states], np.array([s.is_first for s in states])
        spelling, ends = self.tokenizer.encode(words, is_first), self.vocabulary.find(words) == EOS
        lengths = np.where(ends, 1, np.diff(spelling.offsets))
        starts, masses = lengths.cumsum() - lengths, -self._masses.after(inner) * ~is_first
        ids, log10 = np.empty(lengths.sum(), np.int32), np.empty(lengths.sum())
        for depth in range(lengths.max()):
            going = np.flatnonzero(lengths > depth)
            tokens = np.where(ends[going], EOS, spelling.ids[spelling.offsets[going] + depth])
            spans = self.tokenizer.pieces.spans.take(tokens)
            step = stepped(self.of_tokens, [inner[i] for i in going], spans)
            ids[starts[going] + depth], log10[starts[going] + depth] = tokens, step.log10
            for i, state in zip(going, step.states, strict=True):
                inner[i] = state
        masses += self._masses.after(inner) * ~ends
        following = list(map(_TokenState, inner, ends.tolist()))
        return Steps(*self._summed(ids, starts, is_first, log10, masses), following)

    def draw_word(self, history: list[str], sampler: Sampler) -> str:
        """A token at a time, so it may be a word that training never saw."""
        splitter, drawn, word = self.tokenizer, list[int](), ""
        before, pieces = splitter.split(Batch.of_words([history])).words.strings(), splitter.pieces
        candidates, chances = Candidates(pieces, np.arange(pieces.id_count)), splitter.start_chances
        for _ in range(_MOST_DRAWN_TOKENS):
            tokens = [*before, *(pieces.words[piece] for piece in drawn)]
            log10 = self.of_tokens.next_log10(tokens, candidates)
            log10[splitter.piece_ids[[*splitter.encoder.special]]] = -np.inf
            piece = sampler.word(log10 + np.log10(chances) * bool(history and not drawn))
            if piece == EOS or (word and sampler.random.random() < chances[piece]):
                break
            drawn.append(piece)
            word = "".join(splitter.text_of(drawn).split())
        return word or "</s>"

    def torch_module(self) -> Any:
        if not hasattr(self.of_tokens, "predictor"):
            return super().torch_module()
        return self.of_tokens.torch_module().numbered(self.tokenizer.piece_ids[:-1])

    def compacted(self) -> LanguageModel | None:
        compact = saving.compacted(self.of_tokens)
        return None if compact is None else TokenModel(self.tokenizer, compact)

    def write_arpa(self, path: FilePath) -> None:
        raise cannot_hold_tokenizer(path)

    def to_stored(self) -> Stored:
        return saving.stored_with_tokenizer(_STORED_KIND, self.tokenizer.store(), self.of_tokens)

    @staticmethod
    def holds(stored: Stored) -> bool:
        return bool(stored.header["kind"] == _STORED_KIND)

    @classmethod
    def restore(cls, stored: Stored, device: str) -> "TokenModel":
        tokenizer = TokenSplitter.restore(stored)
        inner = restore_model(stored.part("model"), device)
        is_sound = hasattr(inner, "masses") and inner.vocabulary.words == tokenizer.pieces.words
        require(is_sound, "the tokens are malformed")
        return cls(tokenizer, inner)


def cannot_hold_tokenizer(path: FilePath) -> LMError:
    return LMError(
        f"{path}: this format cannot hold the model's tokenizer; end the name with .safetensors, "
        "from which `lm export` writes a recogniser's file"
    )


class OverTokens(NamedTuple):
    """Models for a job that works on their tokens as it does on words."""

    models: list[Any]
    tokenizer: TokenSplitter | None
    as_given: Callable[[LanguageModel], LanguageModel]
    """Turns the job's result into a model of words again."""


def share_a_tokenizer(models: Sequence[LanguageModel]) -> bool:
    data = {m.tokenizer.encoder.data if isinstance(m, TokenModel) else None for m in models}
    return len(data) == 1 and None not in data


def over_tokens(models: Sequence[LanguageModel]) -> OverTokens:
    """Models of words stay as they are."""
    splitters = [model.tokenizer for model in models if isinstance(model, TokenModel)]
    if not splitters:
        return OverTokens(list(models), None, lambda model: model)
    if not share_a_tokenizer(models):
        raise LMError("the models must all have the same tokenizer, or none; train them alike")
    first, normalizer = splitters[0].words, shared_normalizer(models)
    alphabet = "".join(each.words.alphabet for each in splitters)
    listed = chain.from_iterable(each.words for each in splitters)
    rates = tuple(np.mean([each.start_rates for each in splitters], axis=0).tolist())
    words = Vocabulary(listed, alphabet=alphabet, any_word=first.any_word)
    splitter = replace(splitters[0], words=words, start_rates=rates)
    inner = [model.of_tokens for model in models if isinstance(model, TokenModel)]
    return OverTokens(
        inner, splitter, lambda m: with_normalizer(TokenModel(splitter, m), normalizer)
    )
