"""The report of `ngram -ppl`."""

import sys
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lm.compat.srilm.vocabulary_flags import NO_END, NO_START, SpellingFlags
from lm.core.model import LanguageModel
from lm.errors import warn
from lm.evaluate.perplexity import Mean
from lm.io.kept_bytes import for_printing
from lm.ngram.model import NgramModel
from lm.runtime.kernels import Bools, Float64s, Int64s
from lm.text.batch import Batch
from lm.text.reading import Batches
from lm.text.spans import Spans
from lm.text.vocabulary import Candidates
from lm.text.word_index import MISSING, WordIndex

_TOLERANCE = 1e-4


def print_report(
    model: LanguageModel,
    tables: Sequence[NgramModel],
    text: Batches,
    name: str,
    spelling: SpellingFlags,
    debug: int,
) -> None:
    """`tables` are the models whose n-gram lengths `-debug 2` shows."""
    totals, read = np.zeros(5), model.document_scorer()
    for batch in filter(None, map(Batch.without_blanks, text.batches)):
        scores = read(batch)
        oov = scores.oov & model.vocabulary.closed
        log10 = np.where(oov, -np.inf, scores.word_log10.astype(np.float32)).astype(float)
        events = _Events(log10, oov, *_counted(batch, scores.offsets, spelling))
        totals += events.figures(slice(None))
        if not debug:
            continue
        steps = _word_lines(model, tables, batch, log10, spelling.unk)
        for words, (start, end) in zip(batch.word_lists(), pairwise(scores.offsets), strict=True):
            print(for_printing(" ".join(word for word in words if word not in spelling.cuts)))
            for event, line in zip(range(start, end), steps, strict=False) if debug > 1 else ():
                if events.is_counted[event]:
                    total = _total(model, words[: event - start]) if debug > 2 else ""
                    print(for_printing(line + total))
            print(_summary(events.figures(slice(start, end))), end="\n\n")
        sys.stdout.flush()
    print(f"file {name}: {_summary(totals)}")


class _Events(NamedTuple):
    """A value for each word and each sentence's end."""

    log10: Float64s
    oov: Bools
    is_counted: Bools
    is_end: Bools

    def figures(self, rows: slice) -> Float64s:
        counted = self.is_counted[rows]
        log10, oov = self.log10[rows][counted], self.oov[rows][counted]
        scored, sentences = np.isfinite(log10), self.is_end[rows][counted].sum()
        zeroprobs = np.count_nonzero(~scored & ~oov)
        words = len(log10) - sentences
        return np.array([sentences, words, oov.sum(), zeroprobs, log10[scored].sum()])


def _counted(batch: Batch, offsets: Int64s, spelling: SpellingFlags) -> tuple[Bools, Bools]:
    """Which events count (not the placeholders, nor `</s>` after one), and which are `</s>`."""
    is_counted, is_end = np.ones(offsets[-1], bool), np.zeros(offsets[-1], bool)
    is_end[offsets[1:] - 1] = True
    for cut in spelling.cuts:
        is_cut = WordIndex(Spans.of([cut])).find(batch.words) != MISSING
        events = np.flatnonzero(~is_end)[is_cut]
        is_counted[events] = is_counted[events + (cut == NO_END)] = False
    return is_counted, is_end


def _total(model: LanguageModel, history: list[str]) -> str:
    """The sum of the probabilities of all possible next words."""
    words = Candidates(model.vocabulary, np.flatnonzero(model.vocabulary.predictable))
    total = float((10 ** model.next_log10(history, words)).sum())
    if abs(total - 1) > _TOLERANCE:
        warn("the probabilities in some context do not sum to 1; `lm check` finds the worst")
    return f" / {total:.6g}"


def _summary(figures: Float64s) -> str:
    (sentences, words, oovs, zeroprobs), total = map(int, figures[:-1]), float(figures[-1])
    scored = words - oovs - zeroprobs
    ppl, ppl1 = (
        "undefined" if value is None else f"{value:.7g}"
        for value in (Mean(total, scored + sentences).ppl, Mean(total, scored).ppl)
    )
    return (
        f"{sentences} sentences, {words} words, {oovs} OOVs\n"
        f"{zeroprobs} zeroprobs, logprob= {total:.7g} ppl= {ppl} ppl1= {ppl1}"
    )


def _word_lines(
    model: LanguageModel, tables: Sequence[NgramModel], batch: Batch, log10: Float64s, unk: str
) -> Iterator[str]:
    tokens, oov = model.vocabulary.encode(batch)
    spelt = model.vocabulary.spelt_with(unk)
    lengths = [part.matched_orders(tokens.ids, tokens.offsets[:-1]) for part in tables]
    for event, position in enumerate(np.flatnonzero(tokens.predicted).tolist()):
        word, previous = spelt[tokens.ids[position]], spelt[tokens.ids[position - 1]]
        labels = "".join(f"[{orders[position]}gram]" for orders in lengths)
        if oov[event] and model.vocabulary.closed:
            labels = "[OOV]" * max(1, len(tables))
        earlier = "" if previous in ("<s>", NO_START) else "..."
        previous = previous.removeprefix(NO_START)
        value = log10[event]
        yield f"\tp( {word} | {previous} {earlier}) \t= {labels} {10**value:.7g} [ {value:.7g} ]"
