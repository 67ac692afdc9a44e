"""Which of the user's languages a text is in, if any, by its distance from their profiles."""

import math
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import chain, repeat
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from lm.apps.labelled_text import Accuracy, Labelled, listed_texts, read_labelled, texts_by_file
from lm.core import saving
from lm.core.loading import open_as
from lm.core.model import LanguageModel
from lm.core.model_kinds import restore_model
from lm.errors import LMError, check_choice, check_whole, option
from lm.io import native_file
from lm.io.native_file import Stored, require
from lm.io.paths import FilePath
from lm.ngram.build import build
from lm.ngram.trie.levels import check_order
from lm.runtime.kernels import MAX_INDEX, Float64s
from lm.runtime.workspace import slices
from lm.text.batch import Batch

UNKNOWN = "unknown"

_KIND = "langid"
_PASSAGE = 60  # Characters. Distances depend on length, so they are judged at this one.
_MOST_PASSAGES = 500
_HELD_OUT = 10  # Every tenth passage, or fewer in a long text.
_LEAST_SPREAD = 0.04  # Of the typical distance. A few passages can agree by chance.
_TEXTS_AT_ONCE = 200

Texts = Sequence[str]
"""Each is words with single spaces, and is not empty."""


@dataclass(frozen=True)
class CharacterModel:
    """The distance is in bits per character, with one for the end of each word."""

    default_order: ClassVar[int] = 3  # With more, text of another genre seems foreign.
    default_threshold: ClassVar[float] = 5
    model: LanguageModel

    @classmethod
    def learn(cls, texts: Texts, order: int, size: int) -> Self:
        return cls(build(texts, order, smoothing="witten-bell", unit="char"))

    @staticmethod
    def distances(profiles: Sequence["CharacterModel"], texts: Texts) -> Float64s:
        characters = np.array([len(text) + 1 for text in texts])
        totals = []
        for profile in profiles:
            scores = profile.model.score(Batch.from_sentences(texts))
            scores.word_log10[scores.offsets[1:] - 1] = 0  # A passage may stop anywhere.
            totals.append(scores.sentence_log10)
        return np.array(totals).T / characters[:, None] / -math.log10(2)

    def store(self) -> Stored:
        return saving.stored(self.model)

    @classmethod
    def restore(cls, stored: Stored) -> Self:
        return cls(restore_model(stored, "cpu"))


@dataclass(frozen=True)
class RankedNgrams:
    """Cavnar and Trenkle's (1994) out-of-place distance, as a fraction of the most it can be.

    Each of a text's n-grams costs its difference in rank, or `size` if the profile lacks it.
    """

    default_order: ClassVar[int] = 5
    default_threshold: ClassVar[float] = 3.5
    ngrams: list[str]
    """The commonest first, and then the shortest."""
    order: int
    size: int

    @classmethod
    def learn(cls, texts: Texts, order: int, size: int) -> Self:
        counts: Counter[str] = Counter()
        for word, count in Counter(" ".join(texts).split(" ")).items():
            padded = f" {word} "
            for n in range(1, min(order, len(padded)) + 1):
                for start in range(len(padded) - n + 1):
                    counts[padded[start : start + n]] += count
        del counts[" "]
        ranked = sorted(sorted(sorted(counts), key=len), key=counts.__getitem__, reverse=True)
        return cls(ranked[:size], order, size)

    @staticmethod
    def distances(profiles: Sequence["RankedNgrams"], texts: Texts) -> Float64s:
        order, size, rows = profiles[0].order, profiles[0].size, []
        for part in slices(len(texts), _TEXTS_AT_ONCE):
            ranked = [RankedNgrams.learn([text], order, size).ngrams for text in texts[part]]
            rows.append(np.array([profile.out_of_place(ranked) for profile in profiles]).T)
        return np.concatenate(rows)

    def out_of_place(self, texts: list[list[str]]) -> Float64s:
        lengths = np.array([len(ngrams) for ngrams in texts])
        starts = lengths.cumsum() - lengths
        text_ranks = np.arange(lengths.sum()) - np.repeat(starts, lengths)
        profile_ranks = np.fromiter(map(self._ranks.get, chain(*texts), repeat(-1)), int)
        costs = np.where(profile_ranks < 0, 1, abs(text_ranks - profile_ranks) / self.size)
        return np.add.reduceat(costs, starts) / lengths

    @cached_property
    def _ranks(self) -> dict[str, int]:
        return {ngram: rank for rank, ngram in enumerate(self.ngrams)}

    def store(self) -> Stored:
        ngrams = np.frombuffer("\n".join(self.ngrams).encode(), np.uint8)
        return Stored({"order": self.order, "size": self.size}, {"ngrams": ngrams})

    @classmethod
    def restore(cls, stored: Stored) -> Self:
        ngrams = stored.vector("ngrams", np.uint8).tobytes().decode().split("\n")
        order, size = stored.header["order"], stored.header["size"]
        is_whole = isinstance(order, int) and isinstance(size, int)
        require(
            is_whole and order > 0 and len(ngrams) <= size <= MAX_INDEX, "a profile is malformed"
        )
        return cls(ngrams, order, size)


_METHODS: dict[str, Any] = {"model": CharacterModel, "rank": RankedNgrams}


@dataclass(frozen=True)
class Identification:
    label: str
    """The nearest language, or `unknown`."""
    distances: dict[str, float]
    """To every language, the nearest first. Empty for a text with no letters."""
    strangeness: float | None
    """Standard deviations by which the least distance exceeds that language's typical one."""


class _Language(NamedTuple):
    profile: Any
    typical: float
    """The mean distance of its held-out passages."""
    spread: float


class LanguageIdentifier:
    """Get one from `train` or `read`."""

    def __init__(self, method: str, languages: Mapping[str, _Language]) -> None:
        self.method, self._languages = method, dict(languages)

    @classmethod
    def train(
        cls, data: Labelled, order: int | None = None, *, method: str = "model", size: int = 5000
    ) -> Self:
        """Learn a profile of each language, and how far its own text usually is from that.

        Args:
            order: The longest n-grams, in characters. By default 3 for `model`, and 5 for `rank`.
            method: `model` for character models, or `rank` for out-of-place distance.
            size: For `rank`, how many n-grams a profile holds.
        """
        check_choice("method", method, _METHODS)
        check_whole("size", size, 1, MAX_INDEX)
        kind = _METHODS[method]
        check_order(order := kind.default_order if order is None else order)
        examples = read_labelled(data)
        if UNKNOWN in examples:
            raise LMError(f"'{UNKNOWN}' is the answer for other languages; rename that label")
        languages = {}
        for label, texts in examples.items():
            passages = _passages(" ".join(filter(None, dict.fromkeys(map(_letters, texts)))))
            if len(passages) < 2:
                raise LMError(f"the language '{label}' has too little text; give some paragraphs")
            rest, step = passages.copy(), max(_HELD_OUT, len(passages) // _MOST_PASSAGES)
            del rest[::step]
            held_out = kind.distances([kind.learn(rest, order, size)], passages[::step])
            typical = held_out.mean()
            spread = max(held_out.std(), typical * _LEAST_SPREAD, np.finfo(float).eps)
            languages[label] = _Language(kind.learn(passages, order, size), typical, spread)
        return cls(method, languages)

    @property
    def languages(self) -> list[str]:
        return list(self._languages)

    def label(
        self, texts: Iterable[str], *, threshold: float | None = None
    ) -> list[Identification]:
        """A text whose strangeness is over `threshold`, or that has no letters, is `unknown`.

        By default it is 5 for the method `model`, and 3.5 for `rank`.
        """
        if threshold is None:
            threshold = _METHODS[self.method].default_threshold
        if math.isnan(threshold):
            raise LMError(f"{option('threshold')} must be a number; inf turns it off")
        letters = list(map(_letters, listed_texts(texts)))
        distinct = list(set(letters) - {""})
        answers = self._identify(distinct, threshold) if distinct else {}
        return [answers.get(text) or Identification(UNKNOWN, {}, None) for text in letters]

    def label_files(
        self,
        files: FilePath | Iterable[FilePath],
        *,
        threshold: float | None = None,
        per_file: bool = False,
    ) -> Iterator[tuple[str, list[Identification]]]:
        """Like `Classifier.label_files`."""
        for name, texts in texts_by_file(files, per_file):
            yield name, self.label(texts, threshold=threshold)

    def test(
        self, data: Labelled, *, threshold: float | None = None, per_file: bool = False
    ) -> Accuracy:
        """For a language that has no profile, `unknown` is the right answer."""
        examples, label = read_labelled(data, per_file), partial(self.label, threshold=threshold)
        answers = [*self.languages, UNKNOWN]
        return Accuracy.of(examples, answers, lambda t: [i.label for i in label(t)], UNKNOWN)

    def info(self) -> dict[str, Any]:
        languages = {
            label: {"typical_distance": language.typical, "spread": language.spread}
            for label, language in self._languages.items()
        }
        return {"kind": _KIND, "method": self.method, "languages": languages}

    def save(self, path: FilePath) -> None:
        """Write one native file."""
        profiles, typical, spread = zip(*self._languages.values(), strict=True)
        header = {"kind": _KIND, "method": self.method, "labels": self.languages}
        header |= {"typical": typical, "spread": spread}
        native_file.write(path, Stored.of_models(header, (profile.store() for profile in profiles)))

    @classmethod
    def read(cls, path: FilePath) -> "LanguageIdentifier":
        def restore(stored: Stored) -> "LanguageIdentifier":
            header = stored.header
            profiles = map(_METHODS[header["method"]].restore, stored.models())
            rows = list(zip(profiles, header["typical"], header["spread"], strict=True))
            is_sound = all(math.isfinite(mean + spread) and spread > 0 for _, mean, spread in rows)
            require(is_sound, "the typical distances are malformed")
            languages = zip(stored.labels(), map(_Language._make, rows), strict=True)
            return cls(header["method"], dict(languages))

        return open_as(path, _KIND, restore)

    def _identify(self, texts: list[str], threshold: float) -> dict[str, Identification]:
        measure, labels = _METHODS[self.method].distances, self.languages
        distances = measure([language.profile for language in self._languages.values()], texts)
        answers = {}
        for column, (label, language) in enumerate(self._languages.items()):
            if not len(nearest := np.flatnonzero(distances.argmin(axis=1) == column)):
                continue
            passages = [_passages(texts[i])[:_MOST_PASSAGES] for i in nearest]
            by_passage = measure([language.profile], list(chain(*passages)))[:, 0]
            parts = np.split(by_passage, np.cumsum([*map(len, passages)])[:-1])
            for i, part in zip(nearest, parts, strict=True):
                # The distance of a shorter text varies more.
                spread = language.spread * math.sqrt(max(1, _PASSAGE / len(texts[i])))
                strangeness = float((part.mean() - language.typical) / spread)
                pairs = zip(labels, distances[i].tolist(), strict=True)
                ranked = dict(sorted(pairs, key=lambda pair: pair[1]))
                answer = label if strangeness <= threshold else UNKNOWN
                answers[texts[i]] = Identification(answer, ranked, strangeness)
        return answers


def _letters(text: str) -> str:
    """Case, digits and punctuation say more about a text's subject than about its language."""
    return " ".join("".join(map(_letter, unicodedata.normalize("NFKC", text).lower())).split())


@cache
def _letter(character: str) -> str:
    return character if unicodedata.category(character)[0] in "LM" else " "


def _passages(text: str) -> list[str]:
    """Cut at a space, where there is one near."""
    passages, start = [], 0
    while len(text) - start >= 2 * _PASSAGE:
        space = text.find(" ", start + _PASSAGE - 5, start + _PASSAGE + 15)
        end = start + _PASSAGE if space < 0 else space
        passages.append(text[start:end].strip())
        start = end
    return [*passages, text[start:].strip()]
