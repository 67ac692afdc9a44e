"""Giving a model the documents in its own letter case, punctuation and units.

Only lines with a word in another form are rewritten, so text that matches the model is scored as
it stands, and quickly.
"""

import re
from dataclasses import replace

import numpy as np

from lm.core.forms.text_form import TextForm
from lm.core.model import LanguageModel
from lm.core.user_models import vocabulary_of
from lm.runtime.kernels import Int64s
from lm.text.batch import Batch
from lm.text.spans import Spans
from lm.text.word_index import MISSING, WordIndex

_PLAIN_WORD = re.compile(r"\w+(?:(['’.-])\w+)*")
_UNSPACED_SCRIPTS = "\u0e00"  # And all after it.


class ModelForm:
    def __init__(self, model: LanguageModel) -> None:
        self._known, self._form = vocabulary_of(model), TextForm(model)
        self._has_form = not self._form.is_identity and not self._known.any_word

    def lines(self, batch: Batch) -> Batch:
        """The same sentences, whose words may be split, joined or dropped."""
        places, _, _ = self._other_forms(batch)
        if not len(places):
            return batch
        filled = np.flatnonzero(np.diff(batch.offsets))
        lines = np.full(len(batch), "", object)
        lines[filled] = batch.canonical().tobytes().decode().split("\n")[:-1]
        for i in np.unique(batch.offsets[1:].searchsorted(places, "right")).tolist():
            lines[i] = self._line(lines[i])
        return replace(Batch.from_sentences(lines), records=batch.records)

    def words(self, batch: Batch) -> Batch:
        """Rewrite words one for one, so that the scores line up with another model's."""
        if not self._has_form:
            return batch
        places, ids, distinct = self._other_forms(batch)
        if not len(places):
            return batch
        new, old = Spans.of_each(list(map(self._word, distinct))), batch.words
        bounds = old.bounds.copy()
        bounds[places] = new.bounds[ids] + np.int32(len(old.data))
        return replace(batch, words=Spans(np.append(old.data, new.data), bounds))

    def _other_forms(self, batch: Batch) -> tuple[Int64s, Int64s, list[str]]:
        """The words in another form: their positions, their indices in a list, and that list."""
        places = np.flatnonzero(self._known.find(batch.words) == MISSING)
        ids = (index := WordIndex(Spans.of([]))).add(batch.words.take(places))
        distinct = index.words.strings()
        passes = np.array(list(map(self._is_in_another_form, distinct)), bool)
        chosen = [word for word, is_chosen in zip(distinct, passes, strict=True) if is_chosen]
        return places[passes[ids]], (passes.cumsum() - 1)[ids[passes[ids]]], chosen

    def _is_in_another_form(self, word: str) -> bool:
        if not self._has_form:
            return word.split() != [word]
        style = self._form.style
        if not (plain := _PLAIN_WORD.fullmatch(word)) or max(word) >= _UNSPACED_SCRIPTS:
            return True
        if plain[1] and not style.has_inner_mark(plain[1]):
            return True
        if not self._known.has_list:
            return self._form.recased(word) in self._known
        return word != {"lower": word.lower(), "upper": word.upper(), None: word}[style.case]

    def _line(self, line: str) -> str:
        """A line that is mostly punctuation keeps it. Without it, junk could look like text."""
        if not line.isascii():  # A no-break space separates words, unless they are listed as one.
            words = line.split(" ")
            line = " ".join(w if w in self._known else " ".join(w.split()) for w in words)
        if not self._has_form:
            return line
        rewritten = self._form.text(line)
        return rewritten if 2 * _letters(rewritten) >= _letters(line) else line

    def _word(self, word: str) -> str:
        words = self._form.words(word)
        return words[0] if len(words) == 1 else self._form.recased(word)


def _letters(line: str) -> int:
    return len(line) - line.count(" ")
