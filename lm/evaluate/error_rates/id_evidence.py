"""Whether the first word of each line is an utterance id, where its spelling does not show that.

Each `_ids_` function gives True, False, or None if the evidence allows both.
"""

import logging
import re
from collections.abc import Collection, Sequence

from rapidfuzz.distance import Levenshtein

from lm.errors import LMError, option
from lm.evaluate.error_rates.transcripts import TranscriptFile, Utterances

_COMMON_FIRST_WORDS = frozenset(
    """a an and are as at but by do for he her his how i if in is it my no not oh on she so that
    the then there they this to was we well what when who yes you""".split()  # noqa: SIM905
)
_ID_PREFIX = re.compile(r"(?i)utt(?!er(?!ance))|spk|seg(?!ment$|ments$|re|ue)")
_SPOKEN_CODE = re.compile(r"[^\W_]{1,6}|[A-Za-z]+-\d\d?")  # As in q4, mp3 and covid-19.
_MANY_LINES, _SOME_LINES, _SAMPLED_LINES = 30, 3, 200
_MOST = 0.8

log = logging.getLogger(__name__)


def read_beside(file: TranscriptFile, other: TranscriptFile | Utterances | None) -> Utterances:
    """Read a file whose form is in doubt. The other side is a file if it is in doubt too."""
    if (has_ids := _ids_beside(file, other)) is None:
        raise LMError(
            f"{file.name}: cannot tell whether its first words, such as '{file.first_words[0]}', "
            f"are utterance ids; give {option(f'{file.side}_format', 'kaldi')} if they are, or "
            "lines if not, with a line for each utterance"
        )
    if has_ids and not _are_plainly_ids(file):
        log.info(f"lm: each line of {file.name} starts with an utterance id")
    return file.read("kaldi") if has_ids else file.read_without_ids()


def _ids_beside(file: TranscriptFile, other: TranscriptFile | Utterances | None) -> bool | None:
    if other is None:
        return _ids_alone(file)
    if isinstance(other, TranscriptFile):
        return _ids_beside_file(file, other)
    first = file.first_words
    may_be_ids = len(set(first)) == len(first) or not "".join(first).isdigit()  # Numbers repeat.
    if may_be_ids and any(overlaps(first, ids) for ids in other.namings):
        return True
    if other.form == "subtitles":
        return _are_plainly_ids(file)
    if not other.has_ids:
        return _ids_beside_texts(file, other.texts)
    return file.seems_to_have_ids and _ids_alone(file)


def _ids_alone(file: TranscriptFile) -> bool | None:
    if _are_plainly_ids(file):
        return True
    return None if file.seems_to_have_ids and not _are_words(file) else False


def _ids_beside_file(file: TranscriptFile, other: TranscriptFile) -> bool | None:
    first, other_first = file.first_words, other.first_words
    if not overlaps(first, other_first):
        return _ids_beside_texts(file, other.texts)
    if _are_words(file) or _are_words(other):
        return False
    if not _are_in_step(file.line_starts, other.line_starts):
        # Only ids can pair lines that are in another order.
        is_shuffled = set(first) == set(other_first) and first != other_first
        if is_shuffled or _are_plainly_ids(file):
            return True
        return False if first == other_first and not file.seems_to_have_ids else None
    # A recogniser gets some first words wrong, but no ids.
    has_ids = _ids_alone(file)
    return None if has_ids and first != other_first else has_ids


def _ids_beside_texts(file: TranscriptFile, texts: Sequence[str]) -> bool | None:
    """The other side has no ids, and so shows whether the first words were spoken."""
    gains = _gains_without_first_words(file, texts)
    if not gains or _are_words(file) or sum(gain > 0 for gain in gains) < _MOST * len(gains):
        return False
    if file.seems_to_have_ids or _are_plainly_ids(file):
        return True
    return None if len(gains) >= _SOME_LINES else False


def first_words_are_spoken(file: TranscriptFile, other: Utterances) -> bool:
    """For first words that look like ids, beside texts that have none."""
    if other.namings or not file.seems_to_have_ids:
        return False
    gains = _gains_without_first_words(file, other.texts)
    is_short = all(map(_SPOKEN_CODE.fullmatch, file.first_words))
    pairs = zip(file.first_words, filter(None, other.texts), strict=False)
    start_alike = all(word[0].lower() == text[0].lower() for word, text in pairs)
    return is_short and start_alike and 0 < len(gains) < _MANY_LINES and max(gains) < 0


def _are_plainly_ids(file: TranscriptFile) -> bool:
    """Whether the first words are such as `b` or `uttb`, or are too many to be all different."""
    first = file.first_words
    is_other_script = "".join(first).isascii() and not any(map(str.isascii, file.other_words))
    return not _are_words(file) and (
        len(first) >= _MANY_LINES
        or (is_other_script and len(first) > 1)
        or all(re.fullmatch("[A-Za-z]", word) for word in first)
        or all(map(_ID_PREFIX.match, first))
    )


def overlaps(first: Collection[str], second: Collection[str]) -> bool:
    return 2 * len(set(first) & set(second)) > min(len(first), len(second))


def _gains_without_first_words(file: TranscriptFile, texts: Sequence[str]) -> list[int]:
    """For each line, how much nearer to its text it comes. Empty if their numbers differ."""
    lines, texts = file.texts, [text for text in texts if text]
    if len(lines) != len(texts):
        return []
    gains = []
    for line, text in zip(lines[:_SAMPLED_LINES], texts, strict=False):
        whole, rest, heard = (t.casefold() for t in (line, line.partition(" ")[2], text))
        before, after = (Levenshtein.distance(t, heard, score_hint=64) for t in (whole, rest))
        gains.append(before - after)
    return gains


def _are_in_step(first: list[str], second: list[str]) -> bool:
    """Whether they have equally many lines, and no first word is on another line in the other."""
    shared = set(first) & set(second) - {""}
    pairs = zip(first, second, strict=False)
    return len(first) == len(second) and all(a == b or not {a, b} & shared for a, b in pairs)


def _are_words(file: TranscriptFile) -> bool:
    """Whether most of the first words also stand inside the lines, or are common words."""
    inside, first = file.other_words, file.first_words
    if not inside or len(set(first)) < len(first):
        return True
    words = sum(word in inside or word.lower() in _COMMON_FIRST_WORDS for word in first)
    return 2 * words > len(first)
