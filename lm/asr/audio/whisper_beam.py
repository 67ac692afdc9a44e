"""The beam of one segment in Whisper's search, and the ranking of what it finds.

Without a model or hotwords it is the beam search of transformers, with its default settings.

Whisper compares texts by their mean log probability, so that a short one has no advantage. A
model's score must be treated likewise, or a model that suits the speech badly would delete words.
So each token is credited with the mean score of a token in Whisper's own choice, and each word with
the models' mean score of a word there:

    score = acoustic − mean × tokens + weighted models − their mean × words + bonuses
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lm.asr.fusion.biasing import FoldedTokens, followed
from lm.asr.fusion.models import Prefixes
from lm.asr.hotwords.automaton import Automaton
from lm.asr.pool import Parts, Terms
from lm.asr.weights import SearchWeights
from lm.runtime.kernels import Float32s, Int64s

_USUAL_WORD_LN, _USUAL_WORDS = -6.0, 2  # The mean of a short text is drawn towards this.
_MOST_CANDIDATES = 6  # Times the beam.
_REACH = 8.0  # The models score no further candidate that is so far below the best.
_LONGEST_PERIOD, _LOOP_TOKENS, _LOOP_REPEATS = 24, 24, 4
_MERGE = True


def mean_word_score(terms: Terms, weights: SearchWeights) -> float:
    usual = (weights.lm_weight - weights.subtract_weight) * _USUAL_WORD_LN
    return (terms.weighted(weights) + _USUAL_WORDS * usual) / (terms.length + _USUAL_WORDS)


def final_scores(texts: Sequence[Parts], weights: SearchWeights, scale: float) -> list[float]:
    """The credits count from the length of Whisper's own choice, which so gets none."""
    own = max(texts, key=lambda text: text.acoustic / text.tokens)
    per_token, per_word = own.acoustic / own.tokens, mean_word_score(own.terms, weights)
    return [
        text.total(weights, scale)
        - per_token * (text.tokens - own.tokens)
        - per_word * (text.terms.length - own.terms.length)
        for text in texts
    ]


@dataclass(slots=True)
class Hypothesis:
    parent: "Hypothesis | None"
    token: int
    row: int
    """Its parent's place in the beam."""
    tokens: tuple[int, ...]
    acoustic: float
    prefixes: Prefixes
    terms: Terms
    node: int
    """In the hotwords' automaton."""
    bonus: float
    """Of the hotwords, with that of a partial match."""
    attention: Float32s | None = None
    """To the sound, when its last token was chosen."""

    def path(self) -> list["Hypothesis"]:
        """From its first token to its last."""
        path, hypothesis = [], self
        while hypothesis.parent:
            path.append(hypothesis)
            hypothesis = hypothesis.parent
        return path[::-1]


class Beam:
    """`is_fused` says that models score its candidates."""

    def __init__(
        self,
        size: int,
        most_tokens: int,
        end: int,
        start: Prefixes,
        weights: SearchWeights,
        is_fused: bool,
        hotwords: tuple[Automaton, FoldedTokens] | None,
    ) -> None:
        self._size, self._most_tokens, self._end = size, most_tokens, end
        self._weights, self._is_fused, self._hotwords = weights, is_fused, hotwords
        node = hotwords[0].start if hotwords else 0
        self.running = [Hypothesis(None, end, 0, (), 0.0, start, Terms(), node, 0.0)]
        self.finished: list[Hypothesis] = []
        self._per_word = weights.word_bonus - mean_word_score(Terms(), weights)

    def score(self, hypothesis: Hypothesis) -> float:
        """For hypotheses that have equally many tokens."""
        terms, score = hypothesis.terms, hypothesis.acoustic + hypothesis.bonus
        if self._is_fused:
            score += terms.weighted(self._weights) + self._per_word * terms.length
        return score

    def candidates(self, log_probs: Float32s, tokens: Int64s) -> list[Hypothesis]:
        """The best of each hypothesis's `tokens`, before the models have scored them."""
        running, width = self.running, tokens.shape[1]
        log_probs, tokens = log_probs[: len(running)], tokens[: len(running)]
        plain = scores = np.array(list(map(self.score, running)))[:, None] + log_probs
        nodes, gains = np.zeros(tokens.shape, np.int64), np.zeros(tokens.shape)
        if self._hotwords:
            before = np.array([hypothesis.node for hypothesis in running])
            nodes, gains = followed(*self._hotwords, before, tokens)
            scores = plain + gains
        order = np.argsort(-scores, axis=None, kind="stable")
        order = order[: self._size * (_MOST_CANDIDATES if self._is_fused else 2)]
        near = np.count_nonzero(scores.flat[order] > scores.max() - _REACH)
        order = order[: max(near, 2 * self._size)]
        if self._hotwords:
            partial = self._hotwords[0].partial_bonus[nodes]
            best_plain = np.argsort(partial - scores, axis=None, kind="stable")[: self._size]
            order = np.append(order, np.setdiff1d(best_plain, order))
        order = order[log_probs.flat[order] > -np.inf]
        columns = (table.flat[order].tolist() for table in (tokens, log_probs, nodes, gains))
        return [
            Hypothesis(
                parent := running[row],
                token,
                row,
                (*parent.tokens, token),
                parent.acoustic + log_prob,
                parent.prefixes,
                parent.terms,
                node,
                parent.bonus + gain,
            )
            for row, token, log_prob, node, gain in zip(
                (order // width).tolist(), *columns, strict=True
            )
        ]

    def advance(self, candidates: list[Hypothesis], attention: Float32s) -> None:
        """The best candidates go on or finish. When none is `running`, the search has ended."""
        ranked = sorted(candidates, key=self.score, reverse=True)
        ended = [each for each in ranked[: self._size] if each.token == self._end]
        going = self._varied([each for each in ranked if each.token != self._end])
        kept = self._with_plain_readings(going)
        for hypothesis in *ended, *kept:
            hypothesis.attention = attention[hypothesis.row]
        self.finished += ended
        if not kept or len(kept[0].tokens) >= self._most_tokens:
            self.finished, self.running = self.finished or kept or self.running, []
            return
        self._per_word = self._weights.word_bonus - mean_word_score(kept[0].terms, self._weights)
        means = sorted(map(self._mean, self.finished), reverse=True)[self._size - 1 :]
        self.running = [] if means and self._mean(kept[0]) <= means[0] else kept

    def _mean(self, hypothesis: Hypothesis) -> float:
        return self.score(hypothesis) / len(hypothesis.tokens)

    def _varied(self, ranked: list[Hypothesis]) -> list[Hypothesis]:
        """Texts that differ only in case, marks or script would fill the beam, so only the best
        of them stays.
        """
        if not (self._is_fused and _MERGE):
            return ranked
        firsts: dict[object, Hypothesis] = {}
        for hypothesis in ranked:
            prefix = hypothesis.prefixes[0]
            firsts.setdefault((prefix.read, prefix.unfinished), hypothesis)
        return list(firsts.values())

    def _with_plain_readings(self, ranked: list[Hypothesis]) -> list[Hypothesis]:
        """The best few. The bonus of partial hotword matches must not push out all the others."""
        kept: list[Hypothesis] = []
        for hypothesis in ranked:
            if len(kept) < self._size and not _is_looping(hypothesis.tokens):
                kept.append(hypothesis)
        if self._hotwords and len(kept) == self._size > 1:
            partial = self._hotwords[0].partial_bonus
            plain = max(ranked, key=lambda each: self.score(each) - partial[each.node])
            if not (any(plain is each for each in kept) or _is_looping(plain.tokens)):
                kept[-1] = plain
        return kept


def _is_looping(tokens: tuple[int, ...]) -> bool:
    """Whether it ends in many repeats of a few tokens. Whisper seldom finds its way out of that."""
    if len(tokens) < _LOOP_TOKENS:
        return False
    for period in range(1, min(_LONGEST_PERIOD, len(tokens) // _LOOP_REPEATS) + 1):
        if tokens[-1] == tokens[-1 - period]:
            size = max(_LOOP_TOKENS, _LOOP_REPEATS * period)
            if tokens[-size:-period] == tokens[period - size :]:
                return True
    return False
