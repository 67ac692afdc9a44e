"""The beam of one segment in Whisper's search, and the ranking of what it finds.

Without a model or hotwords it is the beam search of transformers with its default settings, which
compares texts by their mean log probability.

A model must not make Whisper skip words that are hard, or go on with words that are easy. So a
search with a model or hotwords always keeps Whisper's greedy text, and measures the others by it. A
shorter text is charged that text's mean score for each token and each word that it lacks. A longer
one pays for all that it adds, and is rewarded for only a few more words.

Whisper often ends its text after the first of several sentences. Where the speech is known to go
on, ending costs more the further Whisper's attention is from the end of the speech.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lm.asr.fusion.biasing import Match, Matcher
from lm.asr.fusion.models import Prefixes
from lm.asr.pool import Subscores, Terms
from lm.asr.weights import SearchWeights
from lm.runtime.kernels import Float32s, Int64s

_USUAL_WORD_LN, _USUAL_WORDS = -6.0, 2  # The mean of a short text is drawn towards this.
_MOST_CANDIDATES = 6  # Times the beam.
_REACH = 8.0  # The models score no further candidate that is so far below the best.
_LONGEST_PERIOD, _LOOP_TOKENS, _LOOP_REPEATS = 24, 24, 4
_LONGER_SHARE, _LONGER_TOKENS = 1.25, 8  # Than the greedy text, at most.
_REWARDED_SHARE, _REWARDED_WORDS = 1.1, 1  # The same, for the words that earn a bonus.
_FREE_FRAMES, _COST_A_FRAME, _MOST_COST = 125, 0.04, 6.0  # Of ending early. A second has 50.


def mean_word_score(terms: Terms, weights: SearchWeights) -> float:
    usual = (weights.lm_weight - weights.subtract_weight) * _USUAL_WORD_LN
    return (terms.weighted(weights) + _USUAL_WORDS * usual) / (terms.length + _USUAL_WORDS)


def final_scores(texts: Sequence[Subscores], weights: SearchWeights, scale: float) -> list[float]:
    """Without a greedy text, the one with the best mean takes its place. With no weights, that one
    then wins, as in transformers.
    """
    own = max(texts, key=lambda text: (text.is_greedy, text.acoustic / text.tokens))
    return [text.total(weights, scale) + _for_length(text, own, weights) for text in texts]


def _for_length(text: Subscores, own: Subscores, weights: SearchWeights) -> float:
    """What a text is charged for being shorter or longer than Whisper's `own`."""
    terms, per_word = text.terms, min(mean_word_score(own.terms, weights), 0)
    charge = own.acoustic / own.tokens * max(own.tokens - text.tokens, 0)
    charge += per_word * max(own.terms.length - terms.length, 0)
    if terms.length > (most := _REWARDED_SHARE * own.terms.length + _REWARDED_WORDS):
        reward = weights.word_bonus * terms.length - weights.subtract_weight * terms.subtracted
        charge -= max(reward, 0) * (1 - most / terms.length)
    return charge


@dataclass(slots=True)
class TokenPath:
    parent: "TokenPath | None"
    token: int
    row: int
    """Its parent's place in the beam."""
    tokens: tuple[int, ...]
    acoustic: float
    prefixes: Prefixes
    terms: Terms
    match: Match
    is_greedy: bool
    attention: Float32s | None = None
    """To the sound, when its last token was chosen."""
    frame: int = 0
    """The peak of that attention."""
    reached: int = 0
    """The furthest frame that its text has come to."""

    def path(self) -> list["TokenPath"]:
        """From its first token to its last."""
        path, hypothesis = [], self
        while hypothesis.parent:
            path.append(hypothesis)
            hypothesis = hypothesis.parent
        return path[::-1]

    def follow(self, attention: Float32s) -> None:
        """The attention for a single token may stray, so two in a row must have come as far."""
        assert self.parent
        self.attention, self.frame = attention, int(attention.sum(0).argmax())
        self.reached = max(self.parent.reached, min(self.parent.frame, self.frame))


class WhisperBeam:
    """`is_fused` says that models score its candidates. Speech is known to last `speech_frames`."""

    def __init__(
        self,
        size: int,
        most_tokens: int,
        end: int,
        start: Prefixes,
        weights: SearchWeights,
        is_fused: bool,
        hotwords: Matcher | None,
        speech_frames: int = 0,
    ) -> None:
        self._speech_frames = speech_frames
        self._size, self._most_tokens, self._end = size, most_tokens, end
        self._weights, self._is_fused, self._hotwords = weights, is_fused, hotwords
        match = hotwords.start if hotwords else Match()
        self._is_steered = is_fused or hotwords is not None
        self.running = [TokenPath(None, end, 0, (), 0.0, start, Terms(), match, self._is_steered)]
        self.finished: list[TokenPath] = []
        self._greedy: Subscores | None = None
        self._per_word = weights.word_bonus - mean_word_score(Terms(), weights)

    def score(self, hypothesis: TokenPath) -> float:
        """For hypotheses that have equally many tokens."""
        terms, score = hypothesis.terms, hypothesis.acoustic + hypothesis.match.bonus
        if self._is_fused:
            score += terms.weighted(self._weights) + self._per_word * terms.length
        return score

    def candidates(self, log_probs: Float32s, tokens: Int64s) -> list[TokenPath]:
        """The best of each hypothesis's `tokens`, before the models have scored them."""
        running, width = self.running, tokens.shape[1]
        log_probs, tokens = log_probs[: len(running)].copy(), tokens[: len(running)]
        if self._speech_frames > _FREE_FRAMES:
            for row, column in np.argwhere(tokens == self._end):
                unheard = self._speech_frames - running[row].reached - _FREE_FRAMES
                log_probs[row, column] -= np.clip(_COST_A_FRAME * unheard, 0, _MOST_COST)
        scores = np.array(list(map(self.score, running)))[:, None] + log_probs
        before = [hypothesis.match for hypothesis in running]
        if matches := self._hotwords and self._hotwords.followed(before, tokens):
            scores = scores + matches.bonuses - np.array([[match.bonus] for match in before])
        order = np.argsort(-scores, axis=None, kind="stable")
        order = order[: self._size * (_MOST_CANDIDATES if self._is_fused else 2)]
        near = np.count_nonzero(scores.flat[order] > scores.max() - _REACH)
        order = order[: max(near, 2 * self._size)]
        rows = [row for row, each in enumerate(running) if each.is_greedy]
        greedy = [row * width + int(log_probs[row].argmax()) for row in rows]
        order = np.append(order, np.setdiff1d(greedy, order).astype(int))
        order = order[log_probs.flat[order] > -np.inf]
        columns = (table.flat[order].tolist() for table in (tokens, log_probs))
        return [
            TokenPath(
                parent := running[place // width],
                token,
                place // width,
                (*parent.tokens, token),
                parent.acoustic + log_prob,
                parent.prefixes,
                parent.terms,
                matches.at(*divmod(place, width)) if matches else parent.match,
                place in greedy,
            )
            for place, token, log_prob in zip(order.tolist(), *columns, strict=True)
        ]

    def advance(self, candidates: list[TokenPath], attention: Float32s) -> None:
        """The best candidates go on or finish. When none is `running`, the search has ended."""
        ranked = sorted(candidates, key=self.score, reverse=True)
        ended = [
            each
            for place, each in enumerate(ranked)
            if each.token == self._end and (place < self._size or each.is_greedy)
        ]
        kept = self._survivors([each for each in ranked if each.token != self._end])
        for hypothesis in *ended, *kept:
            hypothesis.follow(attention[hypothesis.row])
        self.finished += ended
        if greedy := next((each for each in ended if each.is_greedy), None):
            self._greedy = _parts(greedy)
            most = round(_LONGER_SHARE * len(greedy.tokens)) + _LONGER_TOKENS
            self._most_tokens = min(self._most_tokens, most)
        if not kept or len(kept[0].tokens) >= self._most_tokens:
            self.finished, self.running = self.finished or kept or self.running, []
            return
        self._per_word = self._weights.word_bonus - mean_word_score(kept[0].terms, self._weights)
        self.running = kept if self._may_improve(kept) else []

    def _survivors(self, ranked: list[TokenPath]) -> list[TokenPath]:
        """The best few, and the greedy one. Texts that differ only in case, marks or script would
        fill the beam, so of those only the best stays.
        """
        kept: dict[object, TokenPath] = {}
        greedy = [each for each in ranked if each.is_greedy and not _is_looping(each.tokens)]
        for each in ranked:
            if len(kept) == self._size:
                break
            prefix = each.prefixes[0] if self._is_fused else None
            key = (prefix.read, prefix.unfinished) if prefix else id(each)
            if key not in kept and not _is_looping(each.tokens):
                kept[key] = each
        best = list(kept.values())
        if greedy and self._size > 1 and not any(each.is_greedy for each in best):
            return [*best[: self._size - 1], *greedy]
        return best

    def _may_improve(self, running: list[TokenPath]) -> bool:
        """Whether the best of them may still be among the best finished ones."""
        if any(each.is_greedy for each in running):
            return True
        value = self._beside_greedy if self._greedy else self._mean
        values = sorted(map(value, self.finished), reverse=True)
        least = values[self._size - 1] if len(values) >= self._size else -np.inf
        return value(running[0]) > (max(least, values[0] - _REACH) if self._greedy else least)

    def _beside_greedy(self, hypothesis: TokenPath) -> float:
        assert self._greedy
        parts = _parts(hypothesis)
        return parts.total(self._weights, 1) + _for_length(parts, self._greedy, self._weights)

    def _mean(self, hypothesis: TokenPath) -> float:
        return self.score(hypothesis) / len(hypothesis.tokens)


def _parts(hypothesis: TokenPath) -> Subscores:
    return Subscores(
        hypothesis.acoustic, hypothesis.terms, hypothesis.match.bonus, 0, len(hypothesis.tokens)
    )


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
