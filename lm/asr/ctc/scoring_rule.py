"""Our scoring rule, as the arrays that the search adds up.

    score = acoustic + lm_weight × ln P(text) + word_bonus × words + the hotwords' weights
            − for each unknown word: oov_penalty + lm_weight × a cost for each of its characters

That cost stands for the probability of its spelling, which `<unk>` leaves out. Without it, one
unknown word would be a cheap way to cover several real ones.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from lm.asr.ctc.final_scores import FinalScorer, needs_final_scores
from lm.asr.ctc.hotwords import Hotwords
from lm.asr.ctc.hypothesis import NONE, Scoring, WordScores
from lm.asr.ctc.inputs.lexicon_files import AllowedWords
from lm.asr.ctc.labels import ENDS_UNSPACED, IDEOGRAPHIC, RUNS_ON, UNSPACED, Labels
from lm.asr.ctc.models.form import LabelForm
from lm.asr.ctc.models.parts import (
    UNKNOWN_ROW,
    commonest_words,
    is_searchable,
    members_of,
    parts_of,
    words_of,
)
from lm.asr.ctc.models.tables import CHARACTER_COST, LN_ZERO, Models, TablePart
from lm.asr.ctc.prefix_tree import Lexicon, best_below, joined
from lm.asr.ctc.search import Result, Search
from lm.asr.ctc.units import SmallUnits, check_spelling, small_units_of, symbols_of
from lm.asr.weights import SearchWeights
from lm.core.model import LanguageModel
from lm.core.piece_model import PieceModel
from lm.errors import LMError, warn
from lm.runtime.kernels import UInt32s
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
        phrases: Mapping[str, float] | None = None,
        lexicon: AllowedWords | bool = False,
    ) -> None:
        self.labels, self._is_closed = labels, lexicon is not False
        by_sound = {} if isinstance(lexicon, bool) else lexicon.by_sound(labels)
        self._written = {said: word for said, word in by_sound.items() if said != word}
        listed = [*by_sound]
        form, formed, tokens = _fit(labels, model, unit, listed) if model else (None, labels, None)
        self._reading, token_strings = symbols_of(formed, tokens)
        if self._reading.cuts_are_gaps:  # Then any run of characters may be a word.
            spelt = [
                label._replace(flags=label.flags | RUNS_ON * bool(label.flags & ENDS_UNSPACED))
                for label in labels.spelt
            ]
            self.labels = replace(labels, spelt=spelt)
        phrases = _spellable(phrases or {}, formed, form, "hotword")
        self._hotwords, self.steers = Hotwords.of(phrases), self._is_closed or bool(phrases)

        self._reads_words = model is not None and tokens is None
        if isinstance(lexicon, bool):
            has_words = model is not None and (self._reads_words or lexicon is True)
            words = words_of(model.vocabulary) if model and has_words else Spans.of([])
        else:
            listed = [*_spellable(dict.fromkeys(listed, 0.0), formed, form, "lexicon word")]
            words = Spans.of(listed)
        if not len(words) and (self._is_closed or self._reads_words):
            raise LMError("there is no list of words to decode with; give one as the lexicon")
        favoured = [re.sub(f"{IDEOGRAPHIC}+", r" \g<0> ", p) for p, w in phrases.items() if w > 0]
        added = Spans.of(favoured if len(words) else [])
        self._parts: list[TablePart] = []
        self._shift = self._unknown = 0.0
        if model and form and self._reads_words:
            self._read_words(model, form, joined(words, added), bool(listed))
        else:
            self._lexicon = Lexicon.of(words, added)
            self._rows = np.full(len(self._lexicon.tree.edges) + 1, NONE, np.int32)
            self._unigrams, self._shifts = self._by_node(0.0, -np.inf), self._by_node(0.0, 0.0)
            if model:
                are_pieces = np.ones(len(token_strings), bool)
                self._parts = parts_of(model, Spans.of(token_strings), are_pieces).parts
        self._best = best_below(self._lexicon.tree, self._unigrams)
        self._final_scorer = None
        if model and form:
            written = map(form.cased, self._written.values())
            wanted = frozenset(" ".join([*listed, *written, *favoured]).split())
            if needs_final_scores(model, labels, tokens, respells=bool(self._written)):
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
            for sound, word in self._written.items()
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
        models = Models.of(self._parts, weights.lm_weight, are_mixed=True)
        words = self._word_scores(weights)
        return Scoring(self.labels.spelling, self._reading, words, models, self._hotwords)

    def _word_scores(self, weights: SearchWeights) -> WordScores:
        """An unfinished word expects the best unigram that it can become, or to be unknown."""
        tree, weight, bonus = self._lexicon.tree, weights.lm_weight, weights.word_bonus
        constant, each = (
            (-weights.oov_penalty, -weight * CHARACTER_COST) if self._reads_words else (0.0, 0.0)
        )
        constant = -math.inf if self._is_closed else constant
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

    def best(self, search: Search, count: int, weights: SearchWeights) -> list[Result]:
        """Up to `count` results, as if the utterance ended here."""
        results = search.results(self._written)
        if self._final_scorer:
            return self._final_scorer.best(results, count, weights)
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
    if not is_searchable(model):
        raise LMError(
            f"the first pass reads n-gram models and mixtures of them, and this {model.kind} model "
            "is neither; rescore the n-best lists with it"
        )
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


def _spellable(
    phrases: Mapping[str, float], labels: Labels, form: LabelForm | None, kind: str
) -> dict[str, float]:
    """Each as the search reads it. Those that cannot occur are left out, with a warning."""
    found, left_out = {}, []
    for phrase, weight in phrases.items():
        spellings = (
            " ".join(form.read(spelling).split()) if form else spelling
            for spelling in (phrase, phrase.lower(), phrase.upper())
        )
        if spelling := next(filter(labels.can_spell, spellings), None):
            found[spelling] = weight
        else:
            left_out.append(phrase)
    if left_out:
        warn(f"the labels cannot spell {len(left_out):,} {kind}(s), such as '{left_out[0]}'")
    return found
