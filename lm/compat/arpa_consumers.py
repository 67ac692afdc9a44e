"""Why KenLM, Kaldi or PocketSphinx would refuse an ARPA file.

The rules were found by giving files to kenlm 0.3.0, kaldilm 1.15 and pocketsphinx 5.1, and tests
compare the rules with those tools.
"""

import codecs
import re
from collections import Counter
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from lm.errors import by_interface
from lm.io.compression import CODECS
from lm.io.files import open_input
from lm.ngram.arpa.reader import DECLARED
from lm.ngram.arpa.sections import AFTER_END, HEADER, HEADING, PREAMBLE, read_pieces
from lm.ngram.arpa.writer import KENLM_ORDERS
from lm.ngram.model import NgramModel
from lm.ngram.trie.links import LinkedTable
from lm.text.vocabulary import BOS, EOS

KENLM, KALDI, SPHINX = CONSUMERS = ("kenlm", "kaldi", "pocketsphinx")

_ORDERS = {KENLM: KENLM_ORDERS, SPHINX: range(1, 6)}


class Objection(NamedTuple):
    reason: str
    consumers: tuple[str, ...]


def objections_to_model(model: NgramModel, linked: LinkedTable) -> Iterator[Objection]:
    """The objections that rewriting the file with `lm convert` would not remove."""
    order = model.table.order
    for consumer, orders in _ORDERS.items():
        if order not in orders:
            reason = f"the order is {order}, and a default build loads {orders[0]} to {orders[-1]}"
            yield Objection(reason, (consumer,))
    if "<eps>" in model.vocabulary:
        yield Objection("the word <eps> is reserved for the empty label", (KALDI,))
    if "#0" in model.vocabulary:
        reason = "the word #0 is the disambiguation symbol of Kaldi's recipes (--disambig-symbol)"
        yield Objection(reason, (KALDI,))
    for n, listed in enumerate(linked.listed[1:-1], 2):
        # KenLM adds the missing suffixes to a hash table sized for 1.5 times the listed n-grams.
        if not listed.all() and len(listed) >= int(1.5 * listed.sum()):
            reason = f"too many suffixes are missing from the {n}-grams; {_adding_suffixes()}"
            yield Objection(reason, (KENLM,))


def cautions(linked: LinkedTable) -> Iterator[str]:
    """What goes wrong in a toolkit that does load the model."""
    if missing := sum(int((~listed).sum()) for listed in linked.listed):
        yield (
            f"{missing:,} suffix(es) of listed n-grams are not listed, which makes PocketSphinx "
            f"return wrong scores; {_adding_suffixes()}"
        )
    if misplaced := _misplaced_markers(linked):
        yield (
            f"{misplaced:,} n-gram(s) have <s> other than first or </s> other than last, and Kaldi "
            "skips them"
        )
    if linked.table.log10_unlisted_backoff:
        yield "other toolkits leave out stupid backoff's factor after a context that is not listed"


def _adding_suffixes() -> str:
    call = by_interface(python="lm.prune(model, 0)", command="`lm prune --threshold 0`")
    return f"{call} adds them"


def _misplaced_markers(linked: LinkedTable) -> int:
    levels, count = linked.table.levels, 0
    is_closed = levels[0].words == EOS  # Nothing may follow it.
    for level, listed in zip(levels[1:], linked.listed[1:], strict=True):
        is_misplaced = is_closed[level.contexts()] | (level.words == BOS)
        count += int((is_misplaced & listed).sum())
        is_closed = is_misplaced | (level.words == EOS)
    return count


def objections_to_file(path: Path, model: NgramModel) -> Iterator[Objection]:
    """The objections to how the file is written. `model` is what we read from it."""
    with path.open("rb") as file:
        head = file.read(16)
    for suffix, codec in CODECS.items():
        if re.match(codec.magic, head):
            refusing = {".zst": CONSUMERS, ".xz": (KALDI, SPHINX)}.get(suffix, (KALDI,))
            if path.suffix != suffix:  # PocketSphinx goes by the name.
                refusing = (*refusing, SPHINX)
            yield Objection(f"the file is compressed ({suffix}); unpack it", refusing)
    with open_input(path) as stream:
        if stream.read(3) == codecs.BOM_UTF8:
            yield Objection("the file starts with a byte-order mark", (KENLM, KALDI))

    header, lines, markers, reported = b"", Counter[int](), set(), set()
    for _, n, piece, first_line in read_pieces(path):
        text = b"\n" + piece  # So that a line feed precedes every line.
        if n == HEADER:
            header += text
        elif n > 0:
            lines[n] += len(re.findall(rb"\n[ \t]*[^\s]", text))
        if n == 1:
            markers |= set(re.findall(rb"\n\s*\S+[ \t]+(</?s>)(?!\S)", text))
        for pattern, objection in _line_rules(n, model.table.order):
            if objection not in reported and (match := pattern.search(text)):
                reported.add(objection)
                line = first_line + text.count(b"\n", 0, match.start())
                yield Objection(f"line {line}: {objection.reason}", objection.consumers)

    if not re.search(rb"\n[ \t]*\n\Z", header):
        yield Objection("no blank line follows the counts", (KENLM,))
    for marker, consumers in (b"<s>", (KENLM, KALDI)), (b"</s>", (KENLM,)):
        if marker not in markers:
            yield Objection(f"{marker.decode()} is not among the unigrams", consumers)
    declared = Counter({int(n): int(count) for n, count in DECLARED.findall(header)})
    for n in sorted(declared | lines):
        if lines[n] != declared[n]:
            reason = f"the header declares {declared[n]:,} {n}-grams but {lines[n]:,} are listed"
            yield Objection(reason, (KENLM, KALDI) if lines[n] > declared[n] else (KENLM,))
        if 1 < n < model.table.order and len(model.table.levels[n - 1]) > lines[n]:
            yield Objection(f"the context of a {n + 1}-gram is not among the {n}-grams", (KENLM,))


@cache
def _line_rules(n: int, order: int) -> list[tuple[re.Pattern[bytes], Objection]]:
    rules: list[tuple[bytes, str, tuple[str, ...]]] = []
    if n == PREAMBLE:
        rules = [(rb"\n(?!#)[ \t]*\S", "text before \\data\\ that is not a # comment", (KENLM,))]
    elif n == AFTER_END:
        rules = [(rb"\n[ \t]*\S", "text after \\end\\", (KENLM,))]
    elif n == HEADING:
        rules = [(rb"\n(?:[ \t]+\\|\\\S*[ \t])", "a space beside a heading", (KENLM,))]
    elif n > 0:
        ngram = rb"\n[ \t]*+\S++(?:[ \t]++\S++){%d}" % n
        rules = [
            (
                ngram + rb"(?: |\t\S*+[ \t]\n|\t\n)",
                "a space where a tab or nothing belongs",
                (KENLM,),
            ),
            (rb"\n[ \t]*\+?[0.]*[1-9]", "a positive log probability", (KENLM,)),
            (rb"\n[ \t]*-[iI]", "an infinite log probability; write -99", (KALDI,)),
            (rb"\n[ \t]*-(?!inf\s)[iI]", "infinity is not spelt -inf", (KENLM,)),
            (ngram + rb"[ \t]++-[iI]", "an infinite backoff weight; write -99", (KENLM, KALDI)),
        ]
        if n == 1:
            rules += [(rb"\n[ \t]*+\S++ ", "a space where a tab belongs", (KENLM,))]
        if n == order:
            rules += [(ngram + rb"[ \t]++\S", "a backoff weight on the top order", (KALDI,))]
        if n == order > 1:
            nonzero = ngram + rb"[ \t]++[-+0.]*[1-9]"
            rules += [(nonzero, "a backoff weight other than 0 on the top order", (KENLM,))]
    return [(re.compile(pattern), Objection(reason, who)) for pattern, reason, who in rules]
