"""Whisper as a `Recogniser`: the beams of several segments, which take each step together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from lm.asr.audio.recogniser import Heard, SearchTurn
from lm.asr.audio.sound import RATE
from lm.asr.audio.whisper.beam import TokenPath, WhisperBeam, final_scores
from lm.asr.audio.whisper.network import FRAME_SAMPLES, Decoding, WhisperNetwork
from lm.asr.audio.whisper.word_times import timed_words
from lm.asr.fusion.biasing import FoldedTokens, Matcher, TokenBiasing
from lm.asr.fusion.models import FusedModels, Prefixes, default_weights
from lm.asr.fusion.tokens import token_bytes
from lm.asr.hotwords.respelling import spans_of
from lm.asr.lists import Word
from lm.asr.pool import Ranking, Subscores
from lm.asr.weights import NO_MODEL
from lm.core.model import LanguageModel
from lm.core.scores import LOG10_ZERO
from lm.errors import check_whole
from lm.pretrained.speech import SpeechModel
from lm.runtime.kernels import Float32s
from lm.text.han_scripts import in_script

_DEFAULT_BEAM, _WIDEST_BEAM = 5, 100
_TOKENS_TRIED, _TRIED_FOR_HOTWORDS = 16, 200
_TOKENS_A_SECOND, _FEWEST_TOKENS = 30, 24  # Far more than anyone says, in any script.
_CONTEXT_CHARACTERS = 200
_FRAME_MS = 1000 * FRAME_SAMPLES // RATE
_LN_ZERO = math.log(10) * LOG10_ZERO
_CHINESE = "zh", "yue"


@dataclass
class _Memory:
    language: str
    context: str = ""
    """The end of the text so far."""


@dataclass
class _Search:
    turn: SearchTurn
    beam: WhisperBeam
    start: Prefixes
    biasing: TokenBiasing | None
    is_fused: bool
    candidates: list[TokenPath] = field(default_factory=list)


class WhisperSearch:
    """Without a `language`, that of each recording is detected from its first segment."""

    kind = "whisper"

    def __init__(
        self,
        speech: SpeechModel,
        model: LanguageModel | None,
        subtracted: LanguageModel | None,
        language: str | None,
        beam: int | None,
        respell: bool,
    ) -> None:
        check_whole("beam", beam, 1, _WIDEST_BEAM)
        self._network = network = WhisperNetwork(speech)
        self._tokens, self._beam = token_bytes(speech.tokenizer), beam or _DEFAULT_BEAM
        self._models = FusedModels(model, subtracted) if model else None
        language = language or getattr(speech.generation, "language", None)
        self._language = language and network.checked_language(language)
        self._expected = self._models.language if self._models else None
        self.defaults = default_weights(self._language or self._expected)
        self.ranking: Ranking | None = final_scores
        self._script = self._models.script if self._models else None
        self._biasing = lru_cache(2)(partial(TokenBiasing, respell=respell, script=self._script))
        self.longest = network.longest

    @cached_property
    def _folded(self) -> FoldedTokens:
        return FoldedTokens.of(self._tokens, self._network.end)

    def listen(self, segments: Sequence[Float32s]) -> list[Float32s]:
        return self._network.listen(segments)

    def search(self, turns: Sequence[SearchTurn]) -> list[list[Heard]]:
        frames = max(map(_frames_of, turns))
        decoding = self._network.decoding([turn.output for turn in turns], frames)
        self._choose_languages(turns, decoding)
        prompts = np.array([self._network.prompt(turn.listener.memory.language) for turn in turns])
        searches = [self._started(turn, prompts.shape[1]) for turn in turns]
        for column in prompts.T[:-1]:
            decoding.read(column[:, None].copy())
        self._run(searches, decoding, prompts[:, -1:].copy())
        return list(map(self._results, searches))

    def _choose_languages(self, turns: Sequence[SearchTurn], decoding: Decoding) -> None:
        if all(turn.listener.memory for turn in turns):
            return
        languages = [self._language or ""] * len(turns)
        if not self._language:
            languages = self._network.likeliest_languages(decoding, self._expected)
        for turn, language in zip(turns, languages, strict=True):
            turn.listener.memory = turn.listener.memory or _Memory(language)

    def _started(self, turn: SearchTurn, prompt_tokens: int) -> _Search:
        listener, network = turn.listener, self._network
        start = self._models.start(listener.memory.context) if self._models else ()
        biasing = self._biasing(listener.hotwords) if listener.hotwords else None
        scale = listener.hotword_scale
        hotwords = Matcher(biasing.automaton(scale), self._folded) if biasing else None
        most = _FEWEST_TOKENS + math.ceil(_TOKENS_A_SECOND * turn.seconds)
        most = min(most, network.most_tokens - prompt_tokens)
        is_fused = bool(self._models) and listener.weights != NO_MODEL
        speech = _frames_of(turn) if turn.is_cut else 0
        beam = WhisperBeam(
            self._beam, most, network.end, start, listener.weights, is_fused, hotwords, speech
        )
        return _Search(turn, beam, start, biasing, is_fused)

    def _run(self, searches: list[_Search], decoding: Decoding, tokens: Any) -> None:
        tried = _TRIED_FOR_HOTWORDS if any(search.biasing for search in searches) else _TOKENS_TRIED
        tried, is_first = max(tried, 2 * self._beam), True
        while searches:
            log_probs, best, attention = decoding.best_tokens(tokens, tried, is_first)
            for place, search in enumerate(searches):
                count = tried if search.biasing else max(_TOKENS_TRIED, 2 * self._beam)
                own = log_probs[place, :, :count], best[place, :, :count]
                search.candidates = search.beam.candidates(*own)
            self._score([search for search in searches if search.is_fused])
            for place, search in enumerate(searches):
                heard = attention[place, ..., : _frames_of(search.turn)].copy()
                search.beam.advance(search.candidates, heard)
            places = _closing_gaps([bool(search.beam.running) for search in searches])
            if searches := [searches[place] for place in places]:
                beams = [(s.beam.running * self._beam)[: self._beam] for s in searches]
                decoding.keep(places, np.array([[each.row for each in beam] for beam in beams]))
                tokens = np.array([[each.token for each in beam] for beam in beams])
            is_first = False

    def _score(self, searches: list[_Search]) -> None:
        """Let the models read the candidates of all the beams, in two batches."""
        if not (self._models and searches):
            return
        end = self._network.end
        going = [each for search in searches for each in search.candidates if each.token != end]
        spelt = [self._spelling(each.token) for each in going]
        extended = self._models.extended([each.prefixes for each in going], spelt)
        for hypothesis, prefixes in zip(going, extended, strict=True):
            hypothesis.prefixes, hypothesis.terms = prefixes, self._models.estimate(prefixes)
        self._total([(s, each) for s in searches for each in s.candidates if each.token == end])

    def _total(self, ended: list[tuple[_Search, TokenPath]]) -> None:
        if self._models and ended:
            starts, ends = [s.start for s, _ in ended], [s.turn.is_last for s, _ in ended]
            totals = self._models.totals(starts, [self._text(each) for _, each in ended], ends)
            for (_, hypothesis), terms in zip(ended, totals, strict=True):
                hypothesis.terms = terms

    def _spelling(self, token: int) -> bytes:
        return self._tokens[token] if token < len(self._tokens) else b""

    def _text(self, hypothesis: TokenPath) -> str:
        data = b"".join(map(self._spelling, hypothesis.tokens))
        return " ".join(data.decode(errors="ignore").split())

    def _results(self, search: _Search) -> list[Heard]:
        listener, biasing = search.turn.listener, search.biasing
        finished = search.beam.finished
        self._total([(search, hypothesis) for hypothesis in finished])
        script = self._script if listener.memory.language in _CHINESE else None
        texts = [in_script(self._text(hypothesis), script) for hypothesis in finished]
        parts = [
            Subscores(
                each.acoustic,
                each.terms,
                *_bonuses(biasing, text),
                len(each.tokens) or 1,
                each.is_greedy,
            )
            for each, text in zip(finished, texts, strict=True)
        ]
        scores = final_scores(parts, listener.weights, listener.hotword_scale)
        found: dict[str, Heard] = {}
        for row in sorted(range(len(finished)), key=lambda row: -scores[row]):
            text = said = texts[row]
            text = biasing.respeller.text(said) if biasing else said
            if text not in found and len(found) < listener.nbest:
                words = self._words(finished[row], said)
                words = biasing.respeller.words(said, words) if biasing else words
                named = {"score": scores[row], "acoustic": parts[row].acoustic}
                if self._models:
                    named["lm"] = lm if (lm := parts[row].terms.lm) > -math.inf else _LN_ZERO
                found[text] = Heard(text, said, words, named, parts[row])
        best = next(iter(found.values())).said
        listener.memory.context = _end_of(f"{listener.memory.context} {best}")
        return list(found.values())

    def _words(self, hypothesis: TokenPath, text: str) -> list[Word]:
        """Of its `text`, which may be in another script than its tokens."""
        if not text:
            return []
        path = hypothesis.path()
        attention = [each.attention for each in path]
        if hypothesis.token != self._network.end:  # It was cut off.
            attention.append(attention[-1])
        log_probs = np.diff([0, *(each.acoustic for each in path)]).tolist()
        spelt = [self._spelling(each.token) for each in path]
        words = timed_words(spelt, log_probs, np.array(attention))
        spans = spans_of(self._text(hypothesis), words)
        return [
            Word(text[first:end], _FRAME_MS * word.start, _FRAME_MS * word.end, word.confidence)
            for word, (first, end) in zip(words, spans, strict=True)
        ]


def _bonuses(biasing: TokenBiasing | None, text: str) -> tuple[float, float]:
    return biasing.bonuses(text) if biasing else (0.0, 0.0)


def _frames_of(turn: SearchTurn) -> int:
    return max(1, round(turn.seconds * RATE) // FRAME_SAMPLES)


def _end_of(text: str) -> str:
    """It starts with a whole word."""
    if len(text) <= _CONTEXT_CHARACTERS:
        return text.strip()
    end = text[-_CONTEXT_CHARACTERS:]
    return end.partition(" ")[2] if " " in end[: _CONTEXT_CHARACTERS // 4] else end


def _closing_gaps(are_kept: list[bool]) -> list[int]:
    """The places of the kept items, in a new order: the last ones fill the gaps."""
    count = sum(are_kept)
    movers = (place for place in range(count, len(are_kept)) if are_kept[place])
    return [place if are_kept[place] else next(movers) for place in range(count)]
