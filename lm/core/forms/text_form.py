"""A model's form of a text: its letter case, its punctuation and its units.

The form is read from the model's vocabulary, so a text is rewritten in the same way wherever it
stands. A word that the model lists keeps its spelling.
"""

import unicodedata
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from itertools import chain, groupby

import numpy as np
import regex

from lm.core.forms.conversions import JOIN_PIECES, has_pieces, join_pieces
from lm.core.forms.vocabulary_style import MARK, VocabularyStyle
from lm.core.model import LanguageModel
from lm.core.scoring import normalizer_of
from lm.core.user_models import vocabulary_of
from lm.text.batch import Batch
from lm.text.chinese import HAN, PUNCTUATION, is_unsegmented, maximum_matching

_CASE_CONVERSIONS = {"lower", "upper"}
_UNIT_CONVERSIONS = {"segment", "split-chars", "join-chars"}
_CACHED_WORDS = 200_000
_LONGEST_EDGE = 6  # Marks on one side of a word that may belong to it.

_TAG = regex.compile(r"<[^\s<>]+>|\[[^\s\[\]]+\]|\{[^\s{}]+\}")
_EDGES = regex.compile(rf"({MARK}*)(.*?)({MARK}*)", regex.DOTALL)
_INNER_MARKS = regex.compile(rf"((?<!\d)(?:(?!'){MARK})+|(?:(?!'){MARK})++(?!\d))")
_LONG_RUN = regex.compile(rf"({MARK}{{20}}){MARK}+")  # A recogniser can get stuck on a mark.
_ONE_MARK = regex.compile(r"\.\.\.|--|.", regex.DOTALL)
_CLITIC = regex.compile(r"(?i)(.+?)(n't|'\w+)")
_ELISION = regex.compile(r"\w+'\w{3}")
_SENTENCE_END = regex.compile(rf"[.!?…]{MARK}*$")
_APOSTROPHES = str.maketrans("’‘ʼ‐‑", "'''--")
_UNSPACED = (
    rf"{HAN}\p{{Hiragana}}\p{{Katakana}}ー\p{{Thai}}\p{{Lao}}\p{{Khmer}}\p{{Myanmar}}\p{{Tibetan}}"
)
_RUN = regex.compile(f"([{_UNSPACED}]+)")
_GAP = regex.compile(f"(?<=[{_UNSPACED}{PUNCTUATION}]) +(?=[{_UNSPACED}{PUNCTUATION}])")
_HAN = regex.compile(f"[{HAN}]")
_HANGUL = regex.compile(r"\p{Hangul}")
_LONGEST_WORD = 24
_PROBED_WORDS = 20


def _lower(word: str) -> str:
    return word.lower().replace("i\u0307", "i")  # İ


def _turkish_lower(word: str) -> str:
    return _lower(word.replace("I", "ı"))


def _turkish_upper(word: str) -> str:
    return word.replace("i", "İ").upper()


_CASINGS: dict[str, Sequence[Callable[[str], str]]] = {
    "lower": (_lower, _turkish_lower, str.casefold, str.capitalize, str.upper),
    "upper": (str.upper, _turkish_upper, _lower),
    "keep": (str,),
}
"""The spellings to try for an unlisted word. If none is listed either, it gets the first."""


def _with_a_form(model: LanguageModel) -> LanguageModel:
    """If one member of a mixture knows every word, the form is that of another member."""
    if model.kind == "mixture" and vocabulary_of(model).any_word:
        members = map(_with_a_form, getattr(model, "models", ()))
        return next((member for member in members if not vocabulary_of(member).any_word), model)
    return model


class TextForm:
    """Rewrites a recogniser's text as the model's training text was written.

    It changes nothing for a model that has a normalizer or that knows every word. `explicit` names
    the conversions that the user chose, whose work is not undone.
    """

    def __init__(self, model: LanguageModel, explicit: Sequence[str] = ()) -> None:
        self._model = _with_a_form(model)
        self._known = vocabulary_of(self._model)
        self.is_identity = self._known.any_word or normalizer_of(model) is not None
        self._explicit = set(explicit)
        self._words = lru_cache(_CACHED_WORDS)(self._rewritten)

    @cached_property
    def style(self) -> VocabularyStyle:
        return VocabularyStyle(self._known)

    def texts(self, texts: Sequence[str]) -> list[str]:
        """For texts from one recogniser, which shows by them whether it writes letter case."""
        if self.is_identity:
            return list(texts)
        whole = _TAG.sub("", " ".join(texts))
        is_caseless = whole.islower() or whole.isupper()
        return [self.text(text, is_caseless=is_caseless) for text in texts]

    def text(self, text: str, *, is_caseless: bool = False) -> str:
        """`is_caseless` says that the recogniser writes every word in one case."""
        if self.is_identity:
            return text
        if has_pieces(text) and not self.style.has_pieces and JOIN_PIECES not in self._explicit:
            text = join_pieces(text)
        words: list[str] = []
        is_first = True
        for token in text.replace("\u3000", " ").split(" "):
            if token:
                words += self.words(token, is_caseless=is_caseless, is_first=is_first)
                is_first = bool(_SENTENCE_END.search(token[-_LONGEST_EDGE:]))
        text = " ".join(words)
        return text if text.isascii() or self._explicit & _UNIT_CONVERSIONS else self._segment(text)

    def words(
        self, token: str, *, is_caseless: bool = False, is_first: bool = False
    ) -> tuple[str, ...]:
        """The model's words for what stands between two spaces: `Shut.` may give `shut`, a dash
        nothing, and `well-known` two words. Chinese is not segmented.
        """
        return (token,) if self.is_identity else self._words(token, is_caseless, is_first)

    def recased(self, word: str) -> str:
        """The word in the model's letter case, whatever case it is in."""
        return word if self.is_identity else self._spelling(word, self._case(True))

    @cached_property
    def _segment(self) -> "_Segmenter":
        return _Segmenter(self._model, self.style)

    def _case(self, is_free: bool) -> str:
        """A model with both cases gets the recogniser's case, unless that is free to change."""
        if self._explicit & _CASE_CONVERSIONS:
            return "keep"
        return self.style.case or ("lower" if is_free else "keep")

    def _rewritten(self, token: str, is_caseless: bool, is_first: bool) -> tuple[str, ...]:
        if token in self._known:
            return (token,)
        if (parts := token.split()) != [token]:  # It has a no-break space, or the like.
            return tuple(w for part in parts for w in self._words(part, is_caseless, is_first))
        case = self._case(is_caseless or not self._known.has_list)
        words = self._split(token, case)
        if case == "keep" and is_first and not (self._explicit & _CASE_CONVERSIONS):
            is_spelt = self._known.alphabet and set(token) <= set(self._known.alphabet)
            lowered = self._split(token, "lower")
            if not (is_spelt or self._knows(words)) and self._knows(lowered):
                return tuple(lowered)
        return tuple(words)

    def _knows(self, words: Sequence[str]) -> bool:
        return all(word in self._known for word in words)

    def _spelling(self, word: str, case: str) -> str:
        """A listed spelling if there is one, and otherwise the likeliest."""
        if word in self._known:
            return word
        spellings = [casing(word) for casing in _CASINGS[case]]
        if not word.isascii() or self.style.apostrophe != "'":
            composed = (unicodedata.normalize("NFC", s).translate(_APOSTROPHES) for s in spellings)
            plain = [spelling.replace("'", self.style.apostrophe) for spelling in composed]
            spellings = [*plain, *spellings]
        chosen = next((spelling for spelling in spellings if spelling in self._known), spellings[0])
        return "<unk>" if chosen == "<UNK>" else chosen

    def _split(self, token: str, case: str) -> list[str]:
        """Marks that are part of a listed word stay, as in `u.s.` and `'em`."""
        if (whole := self._spelling(token, case)) in self._known or _TAG.fullmatch(token):
            return [whole]
        plain = _LONG_RUN.sub(r"\1", token.translate(_APOSTROPHES))
        before, core, after = _EDGES.fullmatch(plain).groups()  # type: ignore[union-attr]
        if self.style.has_attached_marks and (core or not self._separate(before)):
            lacking = {mark for mark in plain if not self.style.has_mark(mark)}
            kept = ("".join(m for m in edge if m not in lacking) for edge in (before, after))
            inner = _INNER_MARKS.sub(lambda m: " " if lacking >= set(m[0]) else m[0], core)
            return [self._spelling(word, case) for word in inner.join(kept).split()]
        if not core:
            return self._separate(before)
        for left in range(min(len(before), _LONGEST_EDGE), -1, -1):
            for right in range(min(len(after), _LONGEST_EDGE), -1, -1):
                start = len(before) - left
                word = self._spelling(before[start:] + core + after[:right], case)
                if word in self._known or _TAG.fullmatch(word):
                    return [*self._separate(before[:start]), word, *self._separate(after[right:])]
        if before + after == "'" and core.isalpha():
            return [whole]  # Likelier a contraction than a quotation.
        return [*self._separate(before), *self._split_inside(core, case), *self._separate(after)]

    def _separate(self, marks: str) -> list[str]:
        """Those of the marks that the model has as words of their own."""
        return [mark for mark in _ONE_MARK.findall(marks) if mark in self._known]

    def _split_inside(self, core: str, case: str) -> list[str]:
        parts = _INNER_MARKS.split(core)
        split = [
            self._separate(part) if row % 2 else self._split_at_apostrophes(part, case)
            for row, part in enumerate(parts)
        ]
        words = list(chain(*split[::2]))
        if not parts[1:]:
            return words
        is_lacking = not any(map(self.style.has_inner_mark, "".join(parts[1::2])))
        if not self._knows(words):
            joined = self._spelling("".join(parts[::2]), case)
            if joined in self._known and set(parts[1::2]) == {"-"}:  # But `U.S.` is not `us`.
                return [joined]
            if not is_lacking:
                return [self._spelling(core, case)]
        return list(chain(*split))

    def _split_at_apostrophes(self, part: str, case: str) -> list[str]:
        """A model may have `don't`, `do n't`, `dont` or `don t`, and `l'eau` or `l' eau`."""
        word = self._spelling(part, case)
        if "'" not in part or word in self._known:
            return [word] if word else []
        ways = [part.replace("'", "' ")]
        if (clitic := _CLITIC.fullmatch(part)) and self._lists_any("n't"):
            ways.append(" ".join(clitic.groups()))
        # A small text may just have no contractions, and then `it's` must not become `its`.
        if not self.style.has_inner_mark(self.style.apostrophe):
            if self._lists_any("dont", "didnt", "doesnt", "isnt", "thats", "youre", "im", "ive"):
                ways.append(part.replace("'", ""))
            if _ELISION.match(part) or self._lists_any("don", "didn", "doesn", "isn", "ll", "ve"):
                ways += [part.replace("'", " ' "), part.replace("'", " ")]
        for way in ways:
            if self._knows(words := [self._spelling(piece, case) for piece in way.split()]):
                return words
        return [word]

    def _lists_any(self, *words: str) -> bool:
        return any(self._spelling(word, "lower") in self._known for word in words)


class _Segmenter:
    """Puts the spaces of Chinese, and of the scripts like it, where a model has them.

    A text that is already in the model's words stays as it is.
    """

    def __init__(self, model: LanguageModel, style: VocabularyStyle) -> None:
        self._model, self._known = model, vocabulary_of(model)
        self._words = [word for word in style.sample if _RUN.search(word)]
        hangul = [word for word in style.sample if _HANGUL.search(word)]
        self._has_hangul_syllables = bool(hangul) and max(map(len, hangul)) == 1

    def __call__(self, text: str) -> str:
        if self._has_hangul_syllables:
            text = " ".join(_HANGUL.sub(r" \g<0> ", text).split())
        if not _RUN.search(text):
            return text
        if self._has_whole_lines:
            return _GAP.sub("", text)
        if not self._words and self._known.has_list:
            return text
        runs = _RUN.findall(text)
        if max(map(len, runs)) == 1:
            text = _GAP.sub("", text)
        elif self._known.alphabet and len(runs) > 1 and not is_unsegmented(text):
            return text  # It can spell the words that it does not list.
        return " ".join(word for token in text.split(" ") for word in self._split(token))

    @cached_property
    def _has_whole_lines(self) -> bool:
        """Whether it spells its words, and was trained on text without spaces."""
        if not self._known.alphabet:
            return False
        if not self._words or is_unsegmented(" ".join(self._words)):
            return True
        # The lines may just be short. If so, the model expects each word to end its sentence.
        scores = self._model.score_batch(Batch.from_sentences(self._words[:_PROBED_WORDS]))
        return bool(np.mean(10 ** scores.word_log10[scores.offsets[1:] - 1]) > 0.5)

    def _split(self, token: str) -> list[str]:
        if token in self._known:
            return [token]
        words: list[str] = []
        for row, part in enumerate(_RUN.split(token)):
            words += self._longest_matches(part) if row % 2 else [part]
        return list(filter(None, words))

    def _longest_matches(self, run: str) -> list[str]:
        matches = maximum_matching(run, self._known, _LONGEST_WORD)
        # Letters of an alphabet that are left over belong to one unknown word.
        groups = groupby(matches, lambda word: word in self._known or bool(_HAN.match(word)))
        return [
            word for is_word, words in groups for word in (words if is_word else ["".join(words)])
        ]
