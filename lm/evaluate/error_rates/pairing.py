"""Finding each hypothesis's reference: by id where both sides have ids, and otherwise by order.

`the cat sat` may be three words, or the utterance `the`. Where a file alone leaves that in doubt,
the other side decides. If it cannot, the user must name the form.
"""

import logging
import os
from dataclasses import replace
from itertools import product

from lm.errors import LMError, option, warn
from lm.evaluate.error_rates import id_evidence, timed_transcripts
from lm.evaluate.error_rates.mismatch import check_order
from lm.evaluate.error_rates.transcripts import (
    TranscriptFile,
    Transcripts,
    Utterances,
    in_memory,
    tidy,
)

Texts = dict[str, str]
"""By utterance."""

log = logging.getLogger(__name__)


class Side:
    """The references or the hypotheses, whose form may depend on the other side."""

    def __init__(self, transcripts: Transcripts, side: str, form: str | None = None) -> None:
        self._file: TranscriptFile | None = None
        self.known: Utterances | TranscriptFile  # It is the file while its form is in doubt.
        if not isinstance(transcripts, str | os.PathLike):
            self.known = in_memory(transcripts)
        elif form:
            self.known = TranscriptFile(transcripts, side).read(form)
        else:
            self._file = TranscriptFile(transcripts, side)
            self.known = self._file.recognise() or self._file

    def beside(self, other: TranscriptFile | Utterances | None) -> Utterances:
        if isinstance(self.known, TranscriptFile):
            self.known = id_evidence.read_beside(self.known, other)
        return self.known

    def reconsider(self, other: Utterances) -> Utterances:
        """`q4 was good` seems to have an id, until the other side has that word too."""
        if (file := self._file) and id_evidence.first_words_are_spoken(file, other):
            self.known = file.read_without_ids()
        return self.beside(other)


def pair(ref: Side, hyp: Side) -> tuple[Texts, Texts]:
    references = ref.reconsider(hyp.beside(ref.beside(hyp.known)))
    hypotheses = hyp.reconsider(references)
    if "subtitles" in (references.form, hypotheses.form):
        return _as_one_recording(references), _as_one_recording(hypotheses)
    if namings := _shared_namings(references, hypotheses):
        hypotheses = _in_scored_times(hypotheses, references, *namings[::-1])
        return references.named(namings[0]), hypotheses.named(namings[1])
    for side, other in (references, hypotheses), (hypotheses, references):
        if side.recordings and not len(side.texts) == len(other.texts) == 1:
            raise _no_recordings(side, other.name)
    sizes = len(references.texts), len(hypotheses.texts)
    references, hypotheses = _equally_long(references, hypotheses)
    ids = usable_ids(references if references.namings else hypotheses)
    paired = references.named(ids), hypotheses.named(ids)
    if references.namings or hypotheses.namings or sizes != (len(ids), len(ids)):
        check_order(*paired, "the references")
    if references.has_ids or hypotheses.has_ids:
        log.info(f"lm: only one side has ids, so {references.name} is paired by order")
    return paired


def _as_one_recording(utterances: Utterances) -> Texts:
    """Two sets of subtitles are seldom cut at the same words."""
    if len(utterances.recordings) > 1:
        raise LMError(
            f"{utterances.name} has {len(utterances.texts):,} recordings, and subtitles are of "
            "one; compare one recording at a time"
        )
    return {"1": " ".join(filter(None, utterances.texts))}


def _in_scored_times(
    hypotheses: Utterances, references: Utterances, ids: list[str], reference_ids: list[str]
) -> Utterances:
    """The hypotheses without their words in the times that an STM reference leaves out."""
    if not references.recordings:
        return hypotheses
    spoken = dict(zip(reference_ids, references.recordings.values(), strict=True))
    for utt, segments in spoken.items() if hypotheses.form == "ctm" else ():
        if references.form == "stm" and timed_transcripts.has_overlaps(segments):
            raise LMError(
                f"{references.name}: speakers overlap in '{utt}', so its words have no single "
                "order; give each speaker a channel, or give the hypotheses as STM too"
            )
    if not hypotheses.recordings:
        return hypotheses
    heard = zip(ids, hypotheses.recordings.values(), strict=True)
    texts = (timed_transcripts.text_of(segments, spoken.get(utt, ())) for utt, segments in heard)
    return replace(hypotheses, texts=tidy(texts))


def _no_recordings(timed: Utterances, other: str) -> LMError:
    return LMError(
        f"{timed.name} is CTM or STM, which pairs by recording, and {other} has no id such as "
        f"'{timed.namings[0][0]}'; give both the same recordings, or a line for each utterance"
    )


def references_alone(ref: Side) -> Texts:
    """The references in order, for lists that have no ids."""
    references = _without_last_blanks(ref.beside(None), 0)
    return references.named(usable_ids(references))


def references_for(ref: Side, ids: list[str], from_zero: bool) -> Texts:
    """The references of n-best lists with these ids. With `from_zero`, id N is line N + 1."""
    lists = Utterances("the n-best lists", [""] * len(ids), [ids], True)
    references = ref.beside(lists)
    if (namings := _shared_namings(references, lists)) and (references.has_ids or not from_zero):
        return references.named(namings[0])
    if references.recordings:
        raise _no_recordings(references, lists.name)
    numbers = sorted(int(utt) if str(utt).isdecimal() and len(str(utt)) < 19 else -1 for utt in ids)
    if from_zero and numbers[0] >= 0:
        references = _without_last_blanks(references, numbers[-1] + 1)
        if len(references.texts) <= numbers[-1]:
            raise LMError(
                f"{references.name} has {len(references.texts):,} lines, too few for the list "
                f"{numbers[-1]}, since Moses counts from 0"
            )
        return references.named(list(map(str, range(len(references.texts)))))
    references = _without_last_blanks(references, len(ids))
    if len(references.texts) != len(ids):
        raise _unequal(references, lists.name, len(ids))
    if numbers[0] in (0, 1) and numbers == list(range(numbers[0], numbers[0] + len(ids))):
        return references.named(sorted(ids, key=int))
    log.info(f"lm: {references.name} has no ids of the lists, so it is paired with them by order")
    return references.named(ids)


def usable_ids(utterances: Utterances) -> list[str]:
    """Ids that can start a line: those of the utterances, or else their numbers from 1."""
    for naming in utterances.namings[:: 1 if utterances.has_ids else -1]:
        if all(len(str(utt).split()) == 1 for utt in naming):
            return naming
    return [str(number + 1) for number in range(len(utterances.texts))]


def _shared_namings(first: Utterances, second: Utterances) -> tuple[list[str], list[str]] | None:
    """A manifest's stems count only if they clearly fit, since `1.wav` need not be list 1."""
    for ids, other_ids in product(first.namings, second.namings):
        shared = set(ids) & set(other_ids)
        is_whole = len(shared) == min(len(ids), len(other_ids))
        is_clear = id_evidence.overlaps(ids, other_ids) and not "".join(map(str, shared)).isdigit()
        if shared and (is_whole or is_clear or (first.has_ids and second.has_ids)):
            return ids, other_ids
    if first.has_ids and second.has_ids and not (first.recordings or second.recordings):
        example, other = ("".join(map(str, side.namings[0][:1])) for side in (second, first))
        raise LMError(
            f"the hypotheses (such as '{example}') and the references (such as '{other}') share no "
            "utterance id; check the two files, or if they have no ids, give "
            f"{option('ref_format', 'lines')}"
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
    log.info(f"lm: skipping the blank lines of {references.name} and {hypotheses.name}")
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
