"""The report of `ngram -ppl`."""

import sys
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from lm.core.model import LanguageModel
from lm.evaluate.perplexity import Mean
from lm.ngram.model import NgramModel
from lm.runtime.kernels import Bools, Float64s
from lm.text.batch import Batch
from lm.text.reading import Batches


def print_report(
    model: LanguageModel,
    tables: Sequence[NgramModel],
    text: Batches,
    name: str,
    unk: str,
    debug: int,
) -> None:
    """`tables` are the models whose n-gram lengths `-debug 2` shows."""
    totals, read = np.zeros(5), model.document_scorer()
    for batch in filter(None, map(Batch.without_blanks, text.batches)):
        scores = read(batch)
        oov = scores.oov & model.vocabulary.closed
        log10 = np.where(oov, -np.inf, scores.word_log10.astype(np.float32)).astype(float)
        totals += _figures(len(batch), log10, oov)
        if not debug:
            continue
        steps = _word_lines(model, tables, batch, log10, unk)
        for sentence, (start, end) in zip(batch, pairwise(scores.offsets), strict=True):
            print(sentence)
            if debug > 1:
                print(*(next(steps) for _ in range(start, end)), sep="\n")
            print(_summary(_figures(1, log10[start:end], oov[start:end])), end="\n\n")
        sys.stdout.flush()
    print(f"file {name}: {_summary(totals)}")


def _figures(sentences: int, log10: Float64s, oov: Bools) -> Float64s:
    scored = np.isfinite(log10)
    zeroprobs = np.count_nonzero(~scored & ~oov)
    return np.array([sentences, len(log10) - sentences, oov.sum(), zeroprobs, log10[scored].sum()])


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
    lengths = [part.lookup.matched_orders(tokens.ids, tokens.offsets[:-1]) for part in tables]
    for event, position in enumerate(np.flatnonzero(tokens.predicted).tolist()):
        word, previous = spelt[tokens.ids[position]], spelt[tokens.ids[position - 1]]
        labels = "".join(f"[{orders[position]}gram]" for orders in lengths)
        if oov[event] and model.vocabulary.closed:
            labels = "[OOV]" * max(1, len(tables))
        earlier = "" if previous == "<s>" else "..."
        value = log10[event]
        yield f"\tp( {word} | {previous} {earlier}) \t= {labels} {10**value:.7g} [ {value:.7g} ]"
