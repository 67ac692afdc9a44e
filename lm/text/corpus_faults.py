"""Finding out whether a training text would give a useless model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from lm.errors import LMError, warn
from lm.text.chinese import UNSEGMENTED, is_unsegmented
from lm.text.spans import Spans
from lm.text.vocabulary import EOS, Vocabulary

OnFault = Callable[[str], None]
"""What is done with the message. SRILM's and KenLM's commands only warn, since those go on."""

_SAMPLED_AT_ONCE, _SAMPLED_IN_ALL = 1000, 50_000
_SENTENCES_PER_STRAY_MARKER = 10
_WORDS_OF_A_TINY_TEXT = 20
_LOW_KNOWN_SHARE = 0.2


def refuse(message: str) -> NoReturn:
    raise LMError(message)


@dataclass
class Survey:
    """What is noted of a text while it is read."""

    sample: list[str] = field(default_factory=list)
    sentences: int = 0
    inner_markers: int = 0

    def add_sample(self, words: Spans) -> None:
        if len(words) and len(self.sample) < _SAMPLED_IN_ALL:
            chosen = np.arange(0, len(words), -(-len(words) // _SAMPLED_AT_ONCE))
            self.sample += words.take(chosen).strings()

    def __add__(self, other: "Survey") -> "Survey":
        return Survey(
            (self.sample + other.sample)[:_SAMPLED_IN_ALL],
            self.sentences + other.sentences,
            self.inner_markers + other.inner_markers,
        )

    def judge(
        self,
        vocabulary: Vocabulary | None,
        knows_any: bool,
        *,
        of_words: bool = True,
        on_fault: OnFault = refuse,
    ) -> None:
        """`knows_any` says whether the vocabulary has any word of the whole text."""
        if markers := self.inner_markers:
            is_habit = markers > 1 and markers * _SENTENCES_PER_STRAY_MARKER > self.sentences
            outcome = "" if is_habit else " and is read as <unk>"
            (on_fault if is_habit else warn)(
                f"<s> or </s> stands inside a sentence {markers:,} time(s){outcome}; put each "
                "sentence on a separate line, with at most one marker at each end"
            )
        known = 0 if vocabulary is None else (vocabulary.find(Spans.of(self.sample)) > EOS).sum()
        if known >= _LOW_KNOWN_SHARE * len(self.sample):
            return
        if of_words and is_unsegmented(" ".join(self.sample)):
            on_fault(UNSEGMENTED)
        elif vocabulary is not None:
            folded = {word.casefold() for word in vocabulary.words[EOS + 1 :]}
            if _LOW_KNOWN_SHARE * sum(word.casefold() in folded for word in self.sample) > known:
                on_fault(
                    "the text and the vocabulary differ in letter case, so most words would be "
                    "<unk>; bring both to one case"
                )
            elif not knows_any:
                (on_fault if len(set(self.sample)) >= _WORDS_OF_A_TINY_TEXT else warn)(
                    "no word of the text is in the vocabulary; check that it lists one word a "
                    "line, and that both files have the same encoding"
                )
