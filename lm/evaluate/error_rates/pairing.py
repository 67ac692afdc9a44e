"""Finding each hypothesis's reference: by id where both sides have ids, and otherwise by order.

`the cat sat` may be three words, or the utterance `the`. Where a file alone leaves that in doubt,
the other side decides, and a warning says what was assumed.
"""

import logging
import os
from collections.abc import Collection, Sequence
from dataclasses import replace

from lm.errors import LMError, warn
from lm.evaluate.error_rates.transcripts import (
    Guess,
    TranscriptFile,
    Transcripts,
    Utterances,
    in_memory,
)

Texts = dict[str, str]
"""By utterance."""

_COMMON_FIRST_WORDS = frozenset(
    """a an and are as at but by do for he her his how i if in is it my no not oh on she so that
    the then there they this to was we well what when who yes you""".split()  # noqa: SIM905
)
_MANY_LINES = 30

log = logging.getLogger(__name__)


class Side:
    """The references or the hypotheses, whose form may depend on the other side."""

    def __init__(self, given: Transcripts, side: str, form: str | None = None) -> None:
        self._side, self.file, self.utterances = side, None, None
        if not isinstance(given, str | os.PathLike):
            self.utterances = in_memory(given)
            return
        self.file = TranscriptFile(given, side)
        self.guess = Guess(form, True) if form else self.file.guess()
        if self.guess.is_clear:
            self.utterances = self.file.read(self.guess.form)
            if self.guess.form == "lines" and not form:
                log.info(f"lm: {self.file.name} has no utterance ids, so its lines go by order")

    @property
    def is_clear(self) -> bool:
        return self.utterances is not None

    def beside(self, other: "Side | Utterances | None") -> Utterances:
        if self.utterances is None:
            assert self.file is not None
            form, is_clear = self._guess_beside(self.file, other)
            if not is_clear:
                self._say_assumed(self.file, form)
            self.utterances = self.file.read(form)
        return self.utterances

    def _guess_beside(self, file: TranscriptFile, other: "Side | Utterances | None") -> Guess:
        own = file.first_words
        if isinstance(other, Side) and other.utterances is None and other.file:
            theirs = other.file.first_words
            if not _overlaps(own, theirs) or _are_words(file) or _are_words(other.file):
                return Guess(self.guess.form if self.guess == other.guess else "lines", False)
            if not _are_in_step(file.line_starts, other.file.line_starts):  # Only ids pair them.
                return Guess("kaldi", False)
        elif read := other.utterances if isinstance(other, Side) else other:
            if any(_overlaps(own, naming) for naming in read.namings) and len(set(own)) == len(own):
                return Guess("kaldi", True)
            return Guess(
                self.guess.form if read.namings and not _are_words(file) else "lines", False
            )
        is_named = self.guess.form == "kaldi" or (_may_be_ids(file) and not _are_words(file))
        return Guess("kaldi" if is_named else "lines", False)

    def _say_assumed(self, file: TranscriptFile, form: str) -> None:
        example, flag = f"such as '{file.first_words[0]}'", f"--{self._side}-format"
        if form == "kaldi":
            assumed = f"each line starts with an utterance id, {example}; if not, give {flag} lines"
        else:
            assumed = (
                f"it has no utterance ids, and pairing by line; if the first words, {example}, are "
                f"ids, give {flag} kaldi"
            )
        warn(f"{file.name}: assuming that {assumed}")


def _overlaps(own: Collection[str], theirs: Collection[str]) -> bool:
    return 2 * len(set(own) & set(theirs)) > min(len(own), len(theirs))


def _are_in_step(own: list[str], theirs: list[str]) -> bool:
    """Whether they have equally many lines, and no first word is on another line in the other."""
    shared = set(own) & set(theirs) - {""}
    pairs = zip(own, theirs, strict=False)
    return len(own) == len(theirs) and all(a == b or not {a, b} & shared for a, b in pairs)


def _are_words(file: TranscriptFile) -> bool:
    """Whether most of the first words also stand inside the lines, or are common words."""
    inside, first = file.other_words, file.first_words
    if not inside or len(set(first)) < len(first):
        return True
    return 2 * sum(word in inside or word.lower() in _COMMON_FIRST_WORDS for word in first) > len(
        first
    )


def _may_be_ids(file: TranscriptFile) -> bool:
    """Whether the first words could be ids such as `a` or `uttb`, or are too many to differ."""
    first = file.first_words
    is_other_script = "".join(first).isascii() and not any(map(str.isascii, file.other_words))
    return (
        len(first) >= _MANY_LINES
        or is_other_script
        or all(len(word) == 1 and word.isascii() and word.isalpha() for word in first)
        or all(word.lower().startswith(("utt", "spk", "seg")) for word in first)
    )


def pair(ref: Side, hyp: Side) -> tuple[Texts, Texts]:
    references = ref.beside(hyp)
    hypotheses = hyp.beside(ref)
    if namings := _shared_namings(references, hypotheses):
        return _named(references, namings[0]), _named(hypotheses, namings[1])
    references, hypotheses = _equally_long(references, hypotheses)
    if references.has_ids or hypotheses.has_ids:
        warn(f"{references.name} and {hypotheses.name} are paired by order, as only one has ids")
    ids = own_ids(references if references.namings else hypotheses)
    return _named(references, ids), _named(hypotheses, ids)


def references_alone(ref: Side) -> Texts:
    """The references in order, for lists that have no ids of their own."""
    references = _without_last_blanks(ref.beside(None), 0)
    return _named(references, own_ids(references))


def references_for(ref: Side, ids: list[str], from_zero: bool) -> Texts:
    """The references of n-best lists with these ids. With `from_zero`, id N is line N + 1."""
    lists = Utterances("the n-best lists", [""] * len(ids), [ids], True)
    references = ref.beside(lists)
    if (namings := _shared_namings(references, lists)) and (references.has_ids or not from_zero):
        return _named(references, namings[0])
    numbers = sorted(int(utt) if str(utt).isdecimal() and len(str(utt)) < 19 else -1 for utt in ids)
    if from_zero and numbers[0] >= 0:
        references = _without_last_blanks(references, numbers[-1] + 1)
        if len(references.texts) <= numbers[-1]:
            raise LMError(
                f"{references.name} has {len(references.texts):,} lines, too few for the list "
                f"{numbers[-1]}, since Moses counts from 0"
            )
        return _named(references, list(map(str, range(len(references.texts)))))
    references = _without_last_blanks(references, len(ids))
    if len(references.texts) != len(ids):
        raise _unequal(references, lists.name, len(ids))
    if numbers[0] in (0, 1) and numbers == list(range(numbers[0], numbers[0] + len(ids))):
        return _named(references, sorted(ids, key=int))
    warn(f"{references.name} has no ids of the lists, so it is paired with them by order")
    return _named(references, ids)


def own_ids(utterances: Utterances) -> list[str]:
    """Where they have none that could start a line, their numbers from 1."""
    for naming in utterances.namings[:: 1 if utterances.has_ids else -1]:
        if all(len(str(utt).split()) == 1 for utt in naming):
            return naming
    return [str(number + 1) for number in range(len(utterances.texts))]


def _named(utterances: Utterances, ids: Sequence[str]) -> Texts:
    return dict(zip(ids, utterances.texts, strict=True))


def _shared_namings(first: Utterances, second: Utterances) -> tuple[list[str], list[str]] | None:
    """A manifest's stems count only if they clearly fit, since `1.wav` need not be list 1."""
    for own in first.namings:
        for theirs in second.namings:
            shared = set(own) & set(theirs)
            is_whole = len(shared) == min(len(own), len(theirs))
            is_clear = _overlaps(own, theirs) and not "".join(map(str, shared)).isdigit()
            if shared and (is_whole or is_clear or (first.has_ids and second.has_ids)):
                return own, theirs
    if first.has_ids and second.has_ids:
        example, other = ("".join(map(str, side.namings[0][:1])) for side in (second, first))
        raise LMError(
            f"the hypotheses (such as '{example}') and the references (such as '{other}') share no "
            "utterance id; check the two files, or if they have no ids, give --ref-format lines"
        )
    return None


def _equally_long(references: Utterances, hypotheses: Utterances) -> tuple[Utterances, Utterances]:
    """A blank line is an empty utterance, except where it is one too many."""
    sides = references, hypotheses
    size = max(len(_without_last_blanks(side, 0).texts) for side in sides)
    references, hypotheses = (_without_last_blanks(side, size) for side in sides)
    if len(references.texts) == len(hypotheses.texts):
        return references, hypotheses
    references, hypotheses = (
        side if side.namings else replace(side, texts=list(filter(None, side.texts)))
        for side in sides
    )
    if len(references.texts) != len(hypotheses.texts):
        raise _unequal(sides[0], sides[1].name, len(sides[1].texts))
    warn(f"skipping the blank lines of {references.name} and {hypotheses.name}, to pair the rest")
    return references, hypotheses


def _without_last_blanks(utterances: Utterances, least: int) -> Utterances:
    size = len(utterances.texts)
    while size > least and not utterances.texts[size - 1] and not utterances.namings:
        size -= 1
    return replace(utterances, texts=utterances.texts[:size])


def _unequal(references: Utterances, other: str, size: int) -> LMError:
    return LMError(
        f"{references.name} has {len(references.texts):,} utterance(s) and {other} {size:,}, and "
        "they share no utterance id; give both ids, or equally many lines"
    )


def warn_about_ids(ids: list[str], what: str) -> None:
    if ids:
        more = ", ..." if len(ids) > 3 else ""
        warn(f"{len(ids):,} utterance(s) {what}: {', '.join(map(str, ids[:3]))}{more}")
