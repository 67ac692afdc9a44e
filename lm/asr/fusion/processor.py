"""`lm.logits_processor`: shallow fusion in any `generate()` call of transformers."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lm.asr.fusion.biasing import FoldedTokens, Match, Matcher, TokenBiasing
from lm.asr.fusion.models import FusedModels, Prefixes, default_weights
from lm.asr.fusion.tokens import token_bytes
from lm.asr.hotwords.files import HotwordSource, read_shared_hotwords
from lm.asr.weights import SearchWeights, check_scale, subtracting
from lm.core.loading import ModelOrPath, as_model
from lm.errors import LMError, check_whole, option

Ids = tuple[int, ...]

_TRIED_FOR_HOTWORDS = 200
_WORD_COST = 4.0  # In nats. Without a bonus of about this much, a model shortens the text.


@dataclass
class _Sequence:
    """The tokens so far of one or more rows."""

    start: Prefixes
    prefixes: Prefixes
    match: Match
    text: bytes = b""
    paid: float = 0.0
    """The sum of all that was added to its tokens' scores."""
    added: dict[int, float] = field(default_factory=dict)
    """To the next token, if that was scored."""
    added_to_others: float = 0.0


class FusionProcessor:
    """It is not told how a beam is reordered, so it knows each sequence by its tokens."""

    def __init__(
        self,
        tokenizer: Any,
        models: FusedModels | None,
        weights: SearchWeights,
        biasing: TokenBiasing | None,
        scale: float,
        candidates: int,
    ) -> None:
        self._tokens, self._models, self._weights = token_bytes(tokenizer), models, weights
        tokenizer = getattr(tokenizer, "tokenizer", tokenizer)
        ends = tokenizer.eos_token_id, tokenizer.sep_token_id
        self._ends, self._candidates = [end for end in ends if end is not None][:1], candidates
        self._matcher = biasing and Matcher(
            biasing.automaton(scale), FoldedTokens.of(self._tokens, self._ends)
        )
        self._previous: dict[Ids, _Sequence] = {}

    def __call__(self, input_ids: Any, scores: Any) -> Any:
        """Tokens that are not scored get the lowest addition of those that are."""
        rows = list(map(tuple, input_ids.tolist()))
        sequences = self._previous = self._sequences(list(dict.fromkeys(rows)))
        tried = {ids: dict.fromkeys(self._ends) for ids in sequences}
        for ids, tokens in zip(rows, self._best_tokens(rows, scores), strict=True):
            tried[ids].update(dict.fromkeys(tokens))
        pairs = [(sequences[ids], token) for ids in sequences for token in tried[ids]]
        for (sequence, token), total in zip(pairs, self._totals(pairs), strict=True):
            sequence.added[token] = total - sequence.paid
        additions = np.empty(tuple(scores.shape), np.float32)
        for row, ids in zip(additions, rows, strict=True):
            added = (sequence := sequences[ids]).added
            row[:] = sequence.added_to_others = min(added.values(), default=0.0)
            row[list(added)] = list(added.values())
        return scores + scores.new_tensor(additions)

    def _best_tokens(self, rows: list[Ids], scores: Any) -> list[list[int]]:
        count = max(self._candidates, _TRIED_FOR_HOTWORDS * bool(self._matcher))
        best = scores.detach().float().topk(min(count, scores.shape[1]))
        values, tokens = (tensor.cpu().numpy() for tensor in best)
        if self._matcher:
            before = [self._previous[ids].match for ids in rows]
            values = values + self._matcher.followed(before, tokens).bonuses
        order = np.argsort(-values, axis=1, kind="stable")[:, : self._candidates]
        return np.take_along_axis(tokens, order, axis=1).tolist()

    def _sequences(self, rows: list[Ids]) -> dict[Ids, _Sequence]:
        known = [ids for ids in rows if ids[:-1] in self._previous]
        pairs = [(self._previous[ids[:-1]], ids[-1]) for ids in known]
        found = dict(zip(known, self._extended(pairs), strict=True))
        for (parent, token), sequence in zip(pairs, found.values(), strict=True):
            sequence.paid = parent.paid + parent.added.get(token, parent.added_to_others)
        return {ids: found.get(ids) or self._after_prompt(ids) for ids in rows}

    def _after_prompt(self, ids: Ids) -> _Sequence:
        """The text of a prompt begins after its last special token. Nothing is added for it."""
        start = self._models.start() if self._models else ()
        sequence = _Sequence(start, start, self._matcher.start if self._matcher else Match())
        first = max((i + 1 for i, token in enumerate(ids) if not self._spelling(token)), default=0)
        for token in ids[first:]:
            (sequence,) = self._extended([(sequence, token)])
        return replace(sequence, paid=self._estimate(sequence))

    def _spelling(self, token: int) -> bytes:
        return self._tokens[token] if 0 <= token < len(self._tokens) else b""

    def _extended(self, pairs: list[tuple[_Sequence, int]]) -> list[_Sequence]:
        spelt, prefixes = [self._spelling(t) for _, t in pairs], [s.prefixes for s, _ in pairs]
        prefixes = self._models.extended(prefixes, spelt) if self._models else prefixes
        matches = [sequence.match for sequence, _ in pairs]
        if self._matcher and pairs:
            after = self._matcher.followed(matches, np.array([[token] for _, token in pairs]))
            matches = [after.at(row, 0) for row in range(len(pairs))]
        rows = zip(pairs, prefixes, matches, spelt, strict=True)
        return [_Sequence(s.start, longer, m, s.text + data) for (s, _), longer, m, data in rows]

    def _estimate(self, sequence: _Sequence) -> float:
        if not self._models:
            return sequence.match.bonus
        terms, weights = self._models.estimate(sequence.prefixes), self._weights
        return sequence.match.bonus + terms.weighted(weights) + weights.word_bonus * terms.length

    def _totals(self, pairs: list[tuple[_Sequence, int]]) -> list[float]:
        """What all the additions to each sequence must come to, after one more token."""
        extended, weights = self._extended(pairs), self._weights
        totals = list(map(self._estimate, extended))
        ended = [row for row, (_, token) in enumerate(pairs) if token in self._ends]
        for row in ended:
            totals[row] = extended[row].match.earned
        if self._models:
            texts = [extended[row].text.decode(errors="replace") for row in ended]
            starts = [extended[row].start for row in ended]
            found = self._models.totals(starts, texts, [True] * len(ended))
            for row, terms in zip(ended, found, strict=True):
                totals[row] += terms.weighted(weights) + weights.word_bonus * terms.length
        return totals


def logits_processor(
    tokenizer: Any,
    model: ModelOrPath | None = None,
    lm_weight: float | None = None,
    word_bonus: float | None = None,
    *,
    oov_penalty: float = 0.0,
    subtract: ModelOrPath | None = None,
    subtract_weight: float | None = None,
    hotwords: HotwordSource | None = None,
    hotword_weight: float | None = None,
    hotword_scale: float = 1.0,
    candidates: int = 16,
) -> FusionProcessor:
    """For `generate(..., logits_processor=[processor])`. One call at a time may use it.

    When a sequence ends, what was added to its scores comes to `lm_weight` × the model's natural
    log of its text, plus `word_bonus` for each word and the bonuses of its hotwords.

    Args:
        tokenizer: That of the network which generates, or its processor.
        lm_weight: By default that of `lm transcribe` for the model's language.
        word_bonus: By default 4 × `lm_weight`.
        candidates: How many of each sequence's likeliest tokens the model scores.
    """
    check_whole("candidates", candidates)
    check_scale(hotword_scale)
    if model is None and (hotwords is None or subtract is not None):
        raise LMError(f"give a model, or only {option('hotwords')}")
    subtracted = None if subtract is None else as_model(subtract)
    models = None if model is None else FusedModels(as_model(model), subtracted)
    usual = default_weights(models.language if models else None)
    lm_weight = usual.lm_weight if lm_weight is None else lm_weight
    word_bonus = _WORD_COST * lm_weight if word_bonus is None else word_bonus
    weights = SearchWeights(lm_weight, word_bonus, oov_penalty)
    weights = subtracting(weights, subtract is not None, subtract_weight)
    listed = () if hotwords is None else read_shared_hotwords(hotwords, hotword_weight)
    biasing = TokenBiasing(listed, False, None) if listed else None
    return FusionProcessor(tokenizer, models, weights, biasing, hotword_scale, candidates)
