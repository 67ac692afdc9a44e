"""Our scoring rule, as the arrays that the search adds up.

    score = acoustic + lm_weight × ln P(text) + word_bonus × words + the hotwords' weights
            − for each unknown word: oov_penalty + lm_weight × a cost for each of its characters

That cost stands for the probability of its spelling, which `<unk>` leaves out. Without it, one
unknown word would be a cheap way to cover several real ones.
"""

import copy
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from lm.asr.ctc.delayed_fusion import DelayedFusion, stand_in_for
from lm.asr.ctc.final_scores import FinalScorer, needs_final_scores
from lm.asr.ctc.hypothesis import NONE, Scoring, WordScores
from lm.asr.ctc.inputs.lexicon_files import AllowedWords
from lm.asr.ctc.labels import ENDS_UNSPACED, RUNS_ON, LabelBytes, Labels
from lm.asr.ctc.models.form import LabelForm
from lm.asr.ctc.models.parts import (
    UNKNOWN_ROW,
    commonest_words,
    is_searchable,
    members_of,
    parts_of,
    words_of,
)
from lm.asr.ctc.models.tables import LN_ZERO, Models, TablePart
from lm.asr.ctc.search import Result, Search
from lm.asr.ctc.units import SmallUnits, check_spelling, small_units_of, symbols_of
from lm.asr.hotwords.automaton import Patterns
from lm.asr.hotwords.bonuses import AutomaticBonus
from lm.asr.hotwords.phrases import fold_piece
from lm.asr.prefix_tree import Lexicon, best_below, joined
from lm.asr.weights import CHARACTER_COST, SearchWeights
from lm.core.model import LanguageModel
from lm.core.scoring import normalizer_of
from lm.core.units.piece_model import PieceModel
from lm.core.user_models import vocabulary_of
from lm.errors import LMError, warn
from lm.runtime.kernels import UInt32s
from lm.text.chinese import UNSPACED
from lm.text.spans import Spans
from lm.text.vocabulary import Vocabulary


class ScoringRule:
    """All of the scoring that does not depend on the weights.

    The `lexicon` is the only words allowed, or True for the model's, or False to allow any.
    """

    def __init__(
        self,
        labels: Labels,
        model: LanguageModel | None = None,
        unit: str | None = None,
        lexicon: AllowedWords | bool = False,
        subtracted: LanguageModel | None = None,
    ) -> None:
        self.normalizer = normalizer_of(model) if model else None
        self._delayed = model if model and (subtracted or not is_searchable(model)) else None
        self._subtracted = subtracted
        if model and self._delayed:
            model = stand_in_for(model, labels)
            unit = unit or ("word" if vocabulary_of(self._delayed).scores_unlisted else None)
        self.labels, self.is_closed = labels, lexicon is not False
        by_sound = {} if isinstance(lexicon, bool) else lexicon.by_sound(labels)
        self.written = {said: word for said, word in by_sound.items() if said != word}
        listed = [*by_sound]
        form, formed, tokens = _fit(labels, model, unit, listed) if model else (None, labels, None)
        if self._delayed and tokens:
            raise LMError(
                "a model over the recogniser's labels must be an n-gram model, with nothing "
                "subtracted; give one of words or characters, or rescore the n-best lists with it"
            )
        self._reading, token_strings = symbols_of(formed, tokens)
        if self._reading.cuts_are_gaps:  # Then any run of characters may be a word.
            spelt = [
                label._replace(flags=label.flags | RUNS_ON * bool(label.flags & ENDS_UNSPACED))
                for label in labels.spelt
            ]
            self.labels = replace(labels, spelt=spelt)
        self._model, self._form, self._formed = model, form, formed
        self._reads_words, self._tokens = model is not None and tokens is None, token_strings
        scores_text = self._reads_words or (model and model.vocabulary.alphabet)
        self.automatic_bonus = AutomaticBonus(model if scores_text else None)
        self._is_estimate = model and needs_final_scores(model, labels, tokens, bool(self.written))

        self._listed = self._spellable(listed, "lexicon word")
        self._words = Spans.of(self._listed)
        if model and isinstance(lexicon, bool) and (self._reads_words or lexicon):
            self._words = words_of(model.vocabulary)
        if not len(self._words) and (self.is_closed or self._reads_words):
            raise LMError("there is no list of words to decode with; give one as the lexicon")
        self._list_words([])

    def knowing(self, words: Iterable[str]) -> "ScoringRule":
        """A rule that also allows these words, and never charges them as unknown."""
        if not len(self._words):
            return self
        spelt = " ".join(self._spellable(words)).split()
        known = self._model.vocabulary if self._model and not self._listed else ()
        if not (added := sorted({word for word in spelt if word not in known})):
            return self
        other = copy.copy(self)
        other._list_words(added)  # noqa: SLF001
        return other

    def _spellable(self, words: Iterable[str], kind: str | None = None) -> list[str]:
        """Each as the search reads it. Those that cannot occur are left out, with a warning if
        their `kind` is given.
        """
        found, left_out = dict[str, None](), []
        for word in words:
            spellings = (
                " ".join(self._form.read(spelling).split()) if self._form else spelling
                for spelling in (word, word.lower(), word.upper())
            )
            if spelling := next(filter(self._formed.can_spell, spellings), None):
                found[spelling] = None
            else:
                left_out.append(word)
        if left_out and kind:
            warn(f"the labels cannot spell {len(left_out):,} {kind}(s), such as '{left_out[0]}'")
        return [*found]

    def _list_words(self, added: list[str]) -> None:
        """Make the tree of words, with the models' rows for it."""
        model, form, words = self._model, self._form, joined(self._words, Spans.of(added))
        self._parts: list[TablePart] = []
        self._shift = self._unknown = 0.0
        if model and form and self._reads_words:
            self._read_words(model, form, words, bool(self._listed))
        else:
            self._lexicon = Lexicon.of(words)
            self._rows = np.full(len(self._lexicon.tree.edges) + 1, NONE, np.int32)
            self._unigrams, self._shifts = self._by_node(0.0, -np.inf), self._by_node(0.0, 0.0)
            if model:
                are_pieces = np.ones(len(self._tokens), bool)
                self._parts = parts_of(model, Spans.of(self._tokens), are_pieces).parts
        self._best = best_below(self._lexicon.tree, self._unigrams)
        self._final_scorer, self.fusion = None, None
        if model and form and (self._is_estimate or self._delayed):
            written = map(form.cased, self.written.values())
            wanted = frozenset(" ".join([*self._listed, *written, *added]).split())
            if self._delayed:
                self.fusion = DelayedFusion(
                    self._delayed, self._subtracted, wanted, form.is_caseless
                )
            else:
                self._final_scorer = FinalScorer(model, form, wanted, self._shift)

    def _read_words(
        self, model: LanguageModel, form: LabelForm, words: Spans, is_listed: bool
    ) -> None:
        """Words that the model lacks are as likely as its `<unk>`, or without that, its rarest."""
        aliases = form.aliases
        if is_listed and aliases:
            aliases = {word: aliases[word] for word in words if word in aliases}
        aliases = aliases | {
            said: form.cased(word)
            for sound, word in self.written.items()
            if len((said := form.read(sound)).split()) == 1
        }
        pieces = Spans.of([] if is_listed else _unspaced_pieces(model))
        self._lexicon = Lexicon.of(words, Spans.of(aliases), pieces)
        meant = joined(words, Spans.of(aliases.values()), pieces)
        found = parts_of(model, meant, np.arange(len(meant)) >= len(meant) - len(pieces))
        ln, is_unknown = found.unigram_ln(), found.unknown[:UNKNOWN_ROW]
        ln, self._unknown = ln[:UNKNOWN_ROW], ln[UNKNOWN_ROW].item()
        if self._unknown <= LN_ZERO:
            rarest = ln.min(initial=0, where=ln > LN_ZERO).item()
            self._shift, self._unknown = rarest - self._unknown, rarest
        self._parts, self._rows = found.parts, self._lexicon.rows()
        self._unigrams = self._by_node(np.where(is_unknown, self._unknown, ln), -np.inf)
        self._shifts = self._by_node(is_unknown * self._shift, 0.0)

    def _by_node(self, by_word: object, otherwise: float) -> np.ndarray:
        values = np.full(len(self._lexicon.tree.edges), otherwise)
        values[self._lexicon.nodes] = by_word
        return values

    def scoring(self, weights: SearchWeights) -> Scoring:
        """With no hotwords."""
        models = Models.of(self._parts, weights.lm_weight, are_mixed=True)
        words, nothing = self._word_scores(weights), Patterns.of_words([]).weighted(np.empty(0))
        return Scoring(self.labels.spelling, self._reading, words, models, nothing, self._folded)

    @cached_property
    def _folded(self) -> LabelBytes:
        return self.labels.for_hotwords(fold_piece)

    def _word_scores(self, weights: SearchWeights) -> WordScores:
        """An unfinished word expects the best unigram that it can become, or to be unknown."""
        tree, weight, bonus = self._lexicon.tree, weights.lm_weight, weights.word_bonus
        constant, each = (
            (-weights.oov_penalty, -weight * CHARACTER_COST) if self._reads_words else (0.0, 0.0)
        )
        constant = -math.inf if self.is_closed else constant
        off_ending = weight * self._shift + constant, each
        off_ahead = bonus + weight * self._unknown + constant, each
        unknown = each * tree.characters
        is_word = self._unigrams > -np.inf
        ending = np.where(is_word, weight * self._shifts, off_ending[0] + unknown)
        ahead = np.maximum(bonus + weight * self._best.clip(LN_ZERO), off_ahead[0] + unknown)
        joins = self._reading.cuts_are_gaps or bool((tree.edges > 0x7F).any())
        return WordScores(
            tree, self._rows, bonus, ahead, ending, (*off_ahead, 0), off_ending, joins
        )

    def best(
        self, search: Search, count: int, weights: SearchWeights, before: Result | None
    ) -> list[Result]:
        """Up to `count` results, as if the utterance ended here."""
        results = search.results(self.written)
        if self._final_scorer:
            return self._final_scorer.best(results, count, weights, before)
        return list(islice(results, count))

    def check_unchanged(self) -> None:
        """The search reads a large model straight from its file."""
        for part in self._parts:
            part.ngrams.check_unchanged()

    def start(self, scoring: Scoring) -> UInt32s:
        return scoring.models.joined([part.ngrams.stepper.start for part in self._parts])


def _fit(
    labels: Labels, model: LanguageModel, unit: str | None, lexicon: Sequence[str]
) -> tuple[LabelForm, Labels, SmallUnits | None]:
    """The model's form, the labels in that, and its tokens unless it reads words."""
    vocabulary = model.vocabulary if model.vocabulary.has_list else Vocabulary(lexicon)
    words, form = commonest_words(model), LabelForm(labels, vocabulary)
    formed = labels.respelt(form.read)
    tokens = small_units_of(labels, formed, model, words, unit)
    if tokens is None or tokens.by_label is None:
        check_spelling(formed, [*map(form.read, words or vocabulary.alphabet)])
    if tokens is None and not vocabulary.alphabet:
        formed = formed.respelt(form.segmented)
    return form, formed, tokens


def _unspaced_pieces(model: LanguageModel) -> Iterable[str]:
    """In a script without spaces, the search takes a model's pieces for its words."""
    members = list(members_of(model))
    if all(isinstance(member, PieceModel) for member in members):
        pieces = words_of(members[0].tokenizer.pieces)  # type: ignore[attr-defined]
        yield from filter(re.compile(f"{UNSPACED}+").fullmatch, pieces)
