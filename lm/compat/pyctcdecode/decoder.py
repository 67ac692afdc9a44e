"""pyctcdecode's decoder. A pool is never used: a batch is spread over threads."""

import math
import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice, takewhile
from pathlib import Path
from typing import Any, ClassVar
from weakref import WeakValueDictionary

from lm.asr.ctc.beam import Pruning
from lm.asr.ctc.emissions import LabelLimits, as_frames, utterances_of
from lm.asr.ctc.inputs.columns import ColumnLayout, ColumnMatcher, WinCounts
from lm.asr.ctc.search import WIDEST_BEAM, Result, Search
from lm.asr.lists import Word
from lm.compat import kenlm
from lm.compat.pyctcdecode.alphabet import Alphabet, search_labels
from lm.compat.pyctcdecode.constants import (
    DEFAULT_ALPHA,
    DEFAULT_BEAM_WIDTH,
    DEFAULT_BETA,
    DEFAULT_HOTWORD_WEIGHT,
    DEFAULT_MIN_TOKEN_LOGP,
    DEFAULT_PRUNE_BEAMS,
    DEFAULT_PRUNE_LOGP,
    DEFAULT_SCORE_LM_BOUNDARY,
    DEFAULT_UNK_LOGP_OFFSET,
    MIN_TOKEN_CLIP_P,
)
from lm.compat.pyctcdecode.errors import InputError, as_value_errors
from lm.compat.pyctcdecode.language_model import HotwordScorer, LanguageModel, MultiLanguageModel
from lm.compat.pyctcdecode.scoring_rule import PyctcdecodeRule
from lm.io.files import write_text
from lm.io.paths import FilePath
from lm.runtime.threads import threaded_map

WordFrames = list[tuple[str, tuple[int, int]]]
OutputBeam = tuple[str, Any, WordFrames, float, float]
"""The text, the LM state, the words' frames, the acoustic score and the total score."""


class Beam:
    """A hypothesis between two chunks. Its words are spelt only if they are asked for."""

    def __init__(
        self, result: Result | None = None, search: Search | None = None, siblings: int = 1
    ) -> None:
        self._result, self.search, self.siblings = result, search, siblings
        self.logit_score = result.acoustic if result else 0.0
        self.lm_score = result.score if result else 0.0
        """The total."""

    @property
    def text(self) -> str:
        if not self._result:
            return ""
        return self._result.text.removesuffix(self.partial_word).rstrip(" ")

    @property
    def partial_word(self) -> str:
        return self._result.words[-1].text if self._result and self._result.is_open else ""

    @property
    def text_frames(self) -> list[tuple[int, int]]:
        words: list[Word] = self._result.words if self._result else []
        return [(word.start, word.end) for word in words[: len(words) - bool(self.partial_word)]]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Beam) and self._fields() == other._fields()

    def __repr__(self) -> str:
        return f"Beam{self._fields()}"

    def _fields(self) -> tuple[Any, ...]:
        return self.text, self.partial_word, self.text_frames, self.logit_score, self.lm_score


class BeamSearchDecoderCTC:
    # transformers reaches these by name.
    model_container: ClassVar[WeakValueDictionary[bytes, Any]] = WeakValueDictionary()
    _ALPHABET_SERIALIZED_FILENAME = "alphabet.json"
    _LANGUAGE_MODEL_SERIALIZED_DIRECTORY = "language_model"

    @as_value_errors()
    def __init__(
        self, alphabet: Alphabet, language_model: LanguageModel | MultiLanguageModel | None = None
    ) -> None:
        if not isinstance(language_model, LanguageModel | MultiLanguageModel | None):
            raise InputError("the search reads n-gram tables; rescore its lists with other models")
        self._alphabet, self._language_model = alphabet, language_model
        self._model_key = os.urandom(16)
        if language_model:
            self.model_container[self._model_key] = language_model
        members = language_model.members if language_model else []
        labels = search_labels(alphabet)
        self._rule: PyctcdecodeRule | None = PyctcdecodeRule(labels, members)
        layout = ColumnLayout(tuple(labels.names), labels.blank)
        self._columns = ColumnMatcher([layout], len(labels), alphabet.is_blank_told)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process opens the model again, by its path."""
        return type(self), (self._alphabet, self._language_model)

    def cleanup(self) -> None:
        self.model_container.pop(self._model_key, None)
        self._language_model = self._rule = None

    def reset_params(
        self,
        alpha: float | None = None,
        beta: float | None = None,
        unk_score_offset: float | None = None,
        lm_score_boundary: bool | None = None,
    ) -> None:
        """None keeps a value."""
        if self._language_model:
            self._language_model.reset_params(
                alpha=alpha,
                beta=beta,
                unk_score_offset=unk_score_offset,
                score_boundary=lm_score_boundary,
            )

    def decode_beams(
        self,
        logits: Any,
        beam_width: int = DEFAULT_BEAM_WIDTH,
        beam_prune_logp: float = DEFAULT_PRUNE_LOGP,
        token_min_logp: float = DEFAULT_MIN_TOKEN_LOGP,
        prune_history: bool = DEFAULT_PRUNE_BEAMS,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = DEFAULT_HOTWORD_WEIGHT,
        lm_start_state: Any = None,
    ) -> list[OutputBeam]:
        limits = beam_width, beam_prune_logp, token_min_logp, prune_history
        scorer = HotwordScorer.build_scorer(hotwords, hotword_weight)
        search = self._searched(logits, *limits, scorer, lm_start_state)
        return [
            (
                beam.text,
                self._live.states(beam.state),
                _word_frames(beam),
                beam.acoustic,
                beam.score,
            )
            for beam in self._results(search)
        ]

    def decode(
        self,
        logits: Any,
        beam_width: int = DEFAULT_BEAM_WIDTH,
        beam_prune_logp: float = DEFAULT_PRUNE_LOGP,
        token_min_logp: float = DEFAULT_MIN_TOKEN_LOGP,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = DEFAULT_HOTWORD_WEIGHT,
        lm_start_state: Any = None,
    ) -> str:
        limits = beam_width, beam_prune_logp, token_min_logp, True
        scorer = HotwordScorer.build_scorer(hotwords, hotword_weight)
        search = self._searched(logits, *limits, scorer, lm_start_state)
        return next(search.results()).text

    def decode_beams_batch(
        self,
        pool: Any,
        logits_list: Iterable[Any],
        beam_width: int = DEFAULT_BEAM_WIDTH,
        beam_prune_logp: float = DEFAULT_PRUNE_LOGP,
        token_min_logp: float = DEFAULT_MIN_TOKEN_LOGP,
        prune_history: bool = DEFAULT_PRUNE_BEAMS,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = DEFAULT_HOTWORD_WEIGHT,
    ) -> list[list[tuple[str, WordFrames, float, float]]]:
        limits, words = (
            (beam_width, beam_prune_logp, token_min_logp, prune_history),
            _listed(hotwords),
        )
        decoded = threaded_map(
            lambda logits: self.decode_beams(logits, *limits, words, hotword_weight),
            _utterances(logits_list),
        )
        return [[(beam[0], *beam[2:]) for beam in beams] for beams in decoded]

    def decode_batch(
        self,
        pool: Any,
        logits_list: Iterable[Any],
        beam_width: int = DEFAULT_BEAM_WIDTH,
        beam_prune_logp: float = DEFAULT_PRUNE_LOGP,
        token_min_logp: float = DEFAULT_MIN_TOKEN_LOGP,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = DEFAULT_HOTWORD_WEIGHT,
    ) -> list[str]:
        options = beam_width, beam_prune_logp, token_min_logp, _listed(hotwords), hotword_weight
        return list(
            threaded_map(lambda logits: self.decode(logits, *options), _utterances(logits_list))
        )

    def get_starting_state(self) -> tuple[list[Beam], dict[Any, Any], dict[Any, Any]]:
        """The first beams, and two caches that stay empty."""
        return [Beam()], {}, {}

    def partial_decode_beams(
        self,
        logits: Any,
        cached_lm_scores: Any,
        cached_p_lm_scores: Any,
        beams: Sequence[Beam],
        processed_frames: int,
        beam_width: int = DEFAULT_BEAM_WIDTH,
        beam_prune_logp: float = DEFAULT_PRUNE_LOGP,
        token_min_logp: float = DEFAULT_MIN_TOKEN_LOGP,
        prune_history: bool = DEFAULT_PRUNE_BEAMS,
        hotword_scorer: HotwordScorer | None = None,
        force_next_word: bool = False,
        is_end: bool = False,
    ) -> list[Beam]:
        """Go on from the beams of the last chunk, which stay as they are."""
        if not beams or len(beams) != beams[0].siblings:
            raise InputError("give all the beams that the last call returned")
        limits = beam_width, beam_prune_logp, token_min_logp, prune_history
        scorer = hotword_scorer or HotwordScorer.build_scorer()
        search = self._searched(logits, *limits, scorer, None, beams[0].search, processed_frames)
        if force_next_word:
            search.end_word()
        results = list(self._results(search) if is_end else search.unfinished())
        return [Beam(result, search, len(results)) for result in results]

    @property
    def _live(self) -> PyctcdecodeRule:
        if self._rule is None:
            raise InputError("this decoder's model has been freed by cleanup(); make another")
        return self._rule

    @as_value_errors()
    def _searched(
        self,
        logits: Any,
        width: int,
        prune_logp: float,
        min_logp: float,
        prune_history: bool,
        scorer: HotwordScorer,
        state: Any,
        earlier: Search | None = None,
        time: int = 0,
    ) -> Search:
        if not (1 <= width <= WIDEST_BEAM and prune_logp <= 0):
            raise InputError(
                f"beam_width must be 1 to {WIDEST_BEAM:,}, and beam_prune_logp 0 or less"
            )
        rule, width = self._live, int(width)
        scoring, count = rule.scoring(scorer.hotwords), len(rule.labels)
        pruning = Pruning(width, -float(prune_logp), 0 if prune_history else width)
        most = min(count, int(math.exp(min(max(-min_logp, 0), math.log(count)))) + 1)
        limits = LabelLimits(float(min_logp), most, -1, math.log(MIN_TOKEN_CLIP_P))
        frames = as_frames(logits, [count], int(time), doubts_logits=False)
        self._columns.layout_for(WinCounts.of(frames.winners, frames.width))
        start = rule.start(state)
        search = earlier.successor() if earlier else Search(scoring, pruning, limits, start)
        search.use(scoring)
        search.pruning, search.limits, search.time = pruning, limits, int(time)
        search.feed(frames)
        return search

    def _results(self, search: Search) -> Iterator[Result]:
        results = search.results()
        yield (best := next(results))
        least = best.score - search.pruning.threshold
        yield from islice(
            takewhile(lambda result: result.score >= least, results), search.pruning.beam - 1
        )

    @as_value_errors()
    def save_to_dir(self, filepath: FilePath) -> None:
        (folder := Path(filepath)).mkdir(parents=True, exist_ok=True)
        if self._language_model:
            (inner := folder / self._LANGUAGE_MODEL_SERIALIZED_DIRECTORY).mkdir(exist_ok=True)
            self._language_model.save_to_dir(inner)
        write_text(folder / self._ALPHABET_SERIALIZED_FILENAME, self._alphabet.dumps())

    @classmethod
    def load_from_dir(
        cls, filepath: FilePath, unigram_encoding: str | None = None
    ) -> "BeamSearchDecoderCTC":
        if not (file := Path(filepath, cls._ALPHABET_SERIALIZED_FILENAME)).is_file():
            raise InputError(f"{filepath}: this folder has no {file.name}, so it holds no decoder")
        inner = Path(filepath, cls._LANGUAGE_MODEL_SERIALIZED_DIRECTORY)
        model = LanguageModel.load_from_dir(inner, unigram_encoding) if inner.exists() else None
        return cls(Alphabet.loads(file.read_text("utf-8-sig")), model)

    @classmethod
    def load_from_hf_hub(cls, model_id: str, **options: Any) -> "BeamSearchDecoderCTC":
        """The options are those of `huggingface_hub.snapshot_download`."""
        try:
            from huggingface_hub import snapshot_download
        except ImportError:
            raise InputError("the hub needs an extra; run `pip install 'wordodds[hf]'`") from None
        wanted = [
            cls._ALPHABET_SERIALIZED_FILENAME,
            f"{cls._LANGUAGE_MODEL_SERIALIZED_DIRECTORY}/*",
        ]
        return cls.load_from_dir(
            snapshot_download(model_id, **{"allow_patterns": wanted} | options)
        )


def build_ctcdecoder(
    labels: Iterable[str],
    kenlm_model_path: FilePath | None = None,
    unigrams: Collection[str] | None = None,
    alpha: float = DEFAULT_ALPHA,
    beta: float = DEFAULT_BETA,
    unk_score_offset: float = DEFAULT_UNK_LOGP_OFFSET,
    lm_score_boundary: bool = DEFAULT_SCORE_LM_BOUNDARY,
    *,
    blank: int | None = None,
) -> BeamSearchDecoderCTC:
    """The model is an ARPA file, a KenLM binary or a native file. `blank` is ours."""
    alphabet = Alphabet.build_alphabet(labels, blank)
    if kenlm_model_path is None:
        return BeamSearchDecoderCTC(alphabet)
    weights = alpha, beta, unk_score_offset, lm_score_boundary
    model = LanguageModel(kenlm.Model(kenlm_model_path), unigrams, *weights)
    return BeamSearchDecoderCTC(alphabet, model)


@as_value_errors()
def _utterances(batch: Iterable[Any]) -> list[Any]:
    return list(utterances_of(batch, None))


def _listed(hotwords: Iterable[str] | None) -> Iterable[str] | None:
    """So that an iterator serves every utterance."""
    return list(hotwords) if isinstance(hotwords, Iterator) else hotwords


def _word_frames(result: Result) -> WordFrames:
    return [(word.text, (word.start, word.end)) for word in result.words]
