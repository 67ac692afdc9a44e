"""From raw text to words as they are spoken, the same way in training and in scoring."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from lm.errors import LMError
from lm.io.files import open_output
from lm.io.paths import FilePath, refuse_corpus
from lm.io.suffixes import check_suffix
from lm.text.batch import Batch, as_line
from lm.text.chinese import is_chinese
from lm.text.normalizing.options import NormalizeOptions
from lm.text.reading import Batches, Text, describe, read_batches


@dataclass(frozen=True)
class Normalizer(NormalizeOptions):
    """Applies the rules that its options select."""

    def __call__(self, line: str) -> list[str]:
        """The line's sentences, of which there may be none."""
        from lm.text.normalizing import rules  # Its patterns are slow to compile.

        sentences = rules.sentences(line, self)
        return sentences if self.split or not sentences else [" ".join(sentences)]

    def cased(self, text: str) -> str:
        from lm.text.normalizing import rules

        return rules.cased(text, self)

    def by_line(self, batch: Batch) -> Batch:
        """Each line becomes a record of at least one sentence, if only an empty one."""
        sentences = [self(line) or [""] for line in batch]
        records = np.cumsum([0, *map(len, sentences)])
        records = records if batch.records is None else records[batch.records]
        return replace(Batch.from_sentences(chain.from_iterable(sentences)), records=records)


class NormalizedText(Iterator[str]):
    """An iterator of sentences, which can also be written to a file."""

    def __init__(self, batches: Iterator[Batch]) -> None:
        self._batches = batches
        self._rest_of_batch: Iterator[str] = iter(())

    def __next__(self) -> str:
        while (sentence := next(self._rest_of_batch, None)) is None:
            self._rest_of_batch = filter(None, next(self._batches))
        return sentence

    def save(self, path: FilePath) -> None:
        """Write the remaining sentences, one a line."""
        check_suffix(path, "text", "trn")  # As in ptb.trn, for "train".
        with open_output(path) as stream:
            stream.write(b"".join(map(as_line, self._rest_of_batch)))
            for batch in self._batches:
                refuse_corpus(path)  # An input is known only once it is being read.
                stream.write(batch.canonical().data)
                if not batch:  # The input has paused.
                    stream.flush()
            refuse_corpus(path)


def normalize(
    text: Text,
    lang: str = "en",
    *,
    case: str | None = None,
    numbers: str | None = None,
    punctuation: str = "drop",
    segment: str = "words",
    split: bool = True,
    rules: int | None = None,
) -> NormalizedText:
    """The sentences of a raw text, as words with single spaces. Each line is read on its own.

    Args:
        lang: `en`, `zh`, `tr`, `az`, or `any` for rules that suit every language.
        case: `lower`, `upper` or `keep`. By default `lower`, but `keep` for Chinese.
        numbers: `words` reads them as quantities, `digits` one by one; or `keep`. By default
            `words` for English and Chinese. Other languages keep them.
        punctuation: `drop`, or `keep` each mark as a word.
        segment: For Chinese: into `words`, into `chars`, or `none`.
        split: False keeps a line's sentences together.
        rules: Their version. By default the latest.
    """
    options = {"lang": lang, "case": case, "numbers": numbers, "punctuation": punctuation}
    normalizer = Normalizer.of(options | {"segment": segment, "split": split, "rules": rules})
    return NormalizedText(read_batches(normalized(text, normalizer, live=True)))


def normalized(text: Text, normalizer: Normalizer | None, *, live: bool = False) -> Text:
    """It can be read as often as `text` can. `live` is as for `read_batches`."""
    if normalizer is None:
        return text
    return Batches(describe(text), _Normalized(text, normalizer, live))


@dataclass(frozen=True)
class _Normalized:
    text: Text
    normalizer: Normalizer
    live: bool

    def __iter__(self) -> Iterator[Batch]:
        for number, batch in enumerate(read_batches(self.text, live=self.live)):
            if not number and self.normalizer.lang == "en" and is_chinese(batch):
                raise LMError(
                    f"{describe(self.text)}: this is Chinese, but would be normalized as English; "
                    "set the language to zh, or to any for rules that suit every language"
                )
            yield self.normalizer.by_line(batch)
