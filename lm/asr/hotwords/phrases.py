"""The forms in which a recogniser may write a list's hotwords, and finding them in a text.

Hotwords and texts are compared after folding: letter case is ignored, punctuation counts as a
space, and each character of a script without spaces is a word. So `Ada,` folds to `ada`, and
`打开WiFi` to `打 开 wifi`.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import regex

from lm.asr.hotwords.entries import Hotword, HotwordLists, Hotwords
from lm.text.chinese import UNSPACED
from lm.text.normalizing.normalizer import Normalizer

POSSESSIVES = "'s", "'"
"""A hotword also matches with one of these after it."""

_TOKEN = regex.compile(rf"(?!\p{{P}}){UNSPACED}|(?:(?!{UNSPACED})[^\s\p{{P}}]|['’&#%@*])+")
_IS_UNSPACED = re.compile(UNSPACED)
_UNSPACED_GAP = re.compile(f"(?<={UNSPACED}) (?={UNSPACED})")
_PLAIN = regex.compile(r"[\p{L}\p{M}'’ ]+")
_ACCENT = re.compile("[\u0300-\u036f]")
_ALIKE = str.maketrans({"’": "'", "ı": "i", "\u0307": None})  # That dot is from İ.
_SPOKEN_LANGUAGES = "en", "zh,segment=none"


def _folded_token(token: str) -> str:
    if token.isascii():
        return token.lower()
    return unicodedata.normalize("NFKC", token).casefold().translate(_ALIKE)


def fold(text: str) -> str:
    if text.isascii() and text.isalpha():
        return text.lower()
    tokens = (_folded_token(token).lstrip("'") for token in _TOKEN.findall(text))
    return " ".join(filter(None, tokens))


def fold_piece(text: str) -> str:
    """Fold a part of a text. It has a space at an end only where a word surely ends there."""
    parts, end = [], 0
    for match in _TOKEN.finditer(text):
        space = " " * bool(_IS_UNSPACED.match(match[0]))
        parts += [" " * (match.start() > end), space, _folded_token(match[0]), space]
        end = match.end()
    return "".join(parts) + " " * (len(text) > end)


def unfolded(form: str) -> str:
    """Without the spaces that folding put between Chinese characters and the like."""
    return form if form.isascii() else _UNSPACED_GAP.sub("", form)


def ends_unspaced(form: str) -> bool:
    return not form.isascii() and bool(_IS_UNSPACED.match(form[-1]))


class Occurrence(NamedTuple):
    start: int
    end: int
    """The characters of the text, without any possessive ending."""
    form: str


class Phrases:
    """One list, for a recogniser that `can_spell` some folded texts.

    Numbers and symbols are spelt out by the model's `normalizer`, or else as English and Chinese.
    """

    def __init__(
        self, hotwords: Hotwords, can_spell: Callable[[str], bool], normalizer: Normalizer | None
    ) -> None:
        self.forms: dict[str, Hotword] = {}
        """Where hotwords share a form, the last one has it."""
        self.unspelt: list[Hotword] = []
        for hotword in hotwords:
            forms = _forms(hotword, can_spell, normalizer)
            if not forms:
                self.unspelt.append(hotword)
            for form in forms:
                self.forms[form] = hotword
        self.size = len({hotword.written for hotword in hotwords})

    @cached_property
    def with_spoken_forms(self) -> dict[str, Hotword]:
        return {form: hotword for form, hotword in self.forms.items() if hotword.said}

    @cached_property
    def _starts(self) -> set[str]:
        """The first words of each form that has more."""
        return {form[: gap.start()] for form in self.forms for gap in re.finditer(" ", form)}

    @cached_property
    def longest(self) -> int:
        """In folded words."""
        return max((form.count(" ") + 1 for form in self.forms), default=0)

    def find(self, text: str, *, possessives: bool = True) -> Iterator[Occurrence]:
        """Every occurrence, in the order of their ends. They may overlap."""
        begun: list[tuple[int, str]] = []
        for match in _TOKEN.finditer(text) if self.forms else ():
            if not (token := _folded_token(word := match[0].lstrip("'’"))):
                continue
            end = match.end()
            begun = [*((at, f"{part} {token}") for at, part in begun), (end - len(word), token)]
            for start, form in begun:
                if form in self.forms:
                    yield Occurrence(start, end, form)
                elif possessives and "'" in token:
                    for ending in POSSESSIVES:
                        if (stem := form.removesuffix(ending)) in self.forms:
                            yield Occurrence(start, end - len(ending), stem)
            begun = [(at, part) for at, part in begun if part in self._starts]


def _forms(
    hotword: Hotword, can_spell: Callable[[str], bool], normalizer: Normalizer | None
) -> list[str]:
    forms = []
    for text in filter(None, (hotword.written, hotword.said)):
        is_plain = not normalizer and (text.isalpha() or _PLAIN.fullmatch(text))
        for form in [fold(text)] if is_plain else _normalized(text, normalizer):
            if form and can_spell(form):
                forms.append(form)
            elif not form.isascii():  # The accents may be labels of their own, or be left out.
                parted = unicodedata.normalize("NFD", form)
                forms += list(filter(can_spell, [parted, _ACCENT.sub("", parted)]))[:1]
    return forms


@lru_cache(100_000)
def _normalized(text: str, normalizer: Normalizer | None) -> tuple[str, ...]:
    """The text as it stands, and as it is read out. Both are folded."""
    normalizers = (
        [normalizer] if normalizer else filter(None, map(Normalizer.of, _SPOKEN_LANGUAGES))
    )
    spoken = (" ".join(normalize(text)) for normalize in normalizers)
    return tuple(dict.fromkeys(map(fold, [text, *spoken])))


class PhraseFinder:
    """Each utterance's `Phrases`, for finished texts in the alphabet of the given ones."""

    def __init__(
        self, lists: HotwordLists, texts: Iterable[str], normalizer: Normalizer | None = None
    ) -> None:
        self.lists, self._normalizer = lists, normalizer
        self._alphabet = frozenset(" " + "".join(map(_folded_token, set("".join(texts)))))
        self._shared = self._phrases(lists.shared)

    def of(self, utt: str) -> Phrases:
        hotwords = self.lists.by_utterance.get(utt)
        return self._shared if hotwords is None else self._phrases(hotwords)

    def _phrases(self, hotwords: Hotwords) -> Phrases:
        return Phrases(hotwords, self._alphabet.issuperset, self._normalizer)
