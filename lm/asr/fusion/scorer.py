"""One model's score of hypotheses that grow by a few bytes at a time.

While a hypothesis grows its score is an estimate, because its last words may still change. When it
ends, its whole text is read once more, so that its total is the model's own score of that text.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from lm.asr.fusion.histories import Histories, History
from lm.asr.fusion.look_ahead import LookAhead
from lm.asr.fusion.reading import END, TextReader, length_of
from lm.core.model import LanguageModel
from lm.errors import LMError

CONTEXT_WORDS = 16
"""How many words of the earlier speech a model reads again after a cut."""


class Prefix(NamedTuple):
    """An unfinished hypothesis."""

    settled: History
    settled_length: int
    tail: bytes
    read: History
    """After the words of the tail too. Texts that differ only in their marks share it."""
    unfinished: tuple[bool, bytes]
    """Whether its last word is open, and any bytes of an incomplete character."""
    guide: float
    unknown: int
    length: int
    """In words."""


class Total(NamedTuple):
    """A finished hypothesis."""

    ln: float = 0.0
    guide: float = 0.0
    unknown: int = 0
    length: int = 0


def can_step(model: LanguageModel) -> bool:
    """A masked model's score of a word depends on the words after it."""
    return model.normalised or model.kind != "pretrained"


class PrefixScorer:
    """The arguments after the model are those of `Histories` and `TextReader`."""

    def __init__(
        self,
        model: LanguageModel,
        letter_cost: float,
        wanted: Collection[str] = (),
        is_caseless: bool = False,
        looks_ahead: bool = True,
    ) -> None:
        if not can_step(model):
            raise LMError("a masked model reads whole sentences, so it can only rescore them")
        self.reader = TextReader(model, is_caseless)
        self._histories = Histories(model, letter_cost, wanted)
        looks_ahead = looks_ahead and not self._histories.reads_pieces
        self._look_ahead = LookAhead(model) if looks_ahead else None

    def start(self, context: str = "") -> Prefix:
        """An empty hypothesis, which continues the sentence of the context."""
        root = self._histories.after(self.reader.words(context)[-CONTEXT_WORDS:])
        return Prefix(root, 0, b"", root, (False, b""), 0.0, 0, 0)

    def extended(self, prefixes: Sequence[Prefix], tokens: Sequence[bytes]) -> list[Prefix]:
        """Each after its token. An open word scores as it stands, or as the best that it can
        become, whichever is higher.
        """
        histories, pairs = self._histories, zip(prefixes, tokens, strict=True)
        readings = [self.reader.read(prefix.tail + token) for prefix, token in pairs]
        settled = histories.extended(
            [
                (p.settled, histories.units(r.settled))
                for p, r in zip(prefixes, readings, strict=True)
            ]
        )
        pending = [histories.units(r.pending, r.is_open) for r in readings]
        read = histories.extended(list(zip(settled, pending, strict=True)))
        extended = []
        for prefix, reading, base, last in zip(prefixes, readings, settled, read, strict=True):
            guide, unknown = last.guide, last.unknown
            if reading.is_open and self._look_ahead:
                before = base
                for word in reading.pending[:-1]:
                    before = before.longer[word]
                if (
                    ahead := before.guide + self._look_ahead.best_after(reading.pending[-1])
                ) > guide:
                    guide, unknown = ahead, before.unknown
            length = prefix.settled_length + length_of(reading.settled)
            scores = guide, unknown, length + length_of(reading.pending)
            unfinished = reading.is_open, reading.incomplete
            extended.append(Prefix(base, length, reading.rest, last, unfinished, *scores))
        return extended

    def totals(
        self, starts: Sequence[Prefix], texts: Sequence[str], ends: Sequence[bool]
    ) -> list[Total]:
        """Of whole texts. `ends` marks those that end their sentence, as one before a cut does
        not.
        """
        words, units = list(map(self.reader.words, texts)), self._histories.units
        rows = zip(starts, words, ends, strict=True)
        found = self._histories.extended([(s.settled, units(w + (END,) * e)) for s, w, e in rows])
        return [
            Total(history.ln, history.guide, history.unknown, length_of(each))
            for history, each in zip(found, words, strict=True)
        ]
