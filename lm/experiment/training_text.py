"""One pass over the training text, for what it shares with the texts that are reported on."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from itertools import chain
from pathlib import Path
from typing import Any

from lm.core.settings import DataSettings
from lm.runtime.memory import MB
from lm.text.batch import Batch
from lm.text.normalizing.normalizer import normalized
from lm.text.overlap import HeldOut, Overlap
from lm.text.reading import Text, in_batches, read_batches, read_sentences
from lm.text.spans import Spans
from lm.text.vocabulary import Vocabulary
from lm.text.word_index import WordIndex

_MOST_WORD_BYTES = 4 * MB


@dataclass(frozen=True)
class TrainingText:
    start: Batch
    words: Vocabulary
    """Its distinct words, up to a limit that leaves out only rare ones."""
    overlaps: dict[str, Overlap]
    """For those of `dev`, `test`, `dev_ref` and `test_ref` that the run has."""

    @classmethod
    def read(cls, data: DataSettings, references: Mapping[str, list[str]]) -> "TrainingText":
        """Sentences are compared as the models see them, so after any normalizing."""
        forms: dict[str, list[Text]] = {
            key: [path] for key, path in {"dev": data.dev, "test": data.test}.items() if path
        }
        for key, texts in references.items():  # Rescoring shows a model text in its own case.
            forms[key] = [[case(text) for text in texts] for case in (str, str.lower, str.upper)]

        def sentences(text: Text) -> Iterator[Batch]:
            for batch in in_batches(text) if isinstance(text, list) else read_batches(text):
                yield (normalizer.by_line(batch) if normalizer else batch).without_blanks()

        normalizer = data.normalizer
        held_out = HeldOut(chain.from_iterable(map(sentences, chain(*forms.values()))))
        batches = read_sentences(normalized([Path(file) for file in data.train or []], normalizer))
        start, words = next(batches), WordIndex(Spans.of([]))
        for batch in chain([start], batches):
            held_out.compare_with(batch)
            if words.byte_count < _MOST_WORD_BYTES:
                words.add(batch.words)
        overlaps = {
            key: max((held_out.overlap(sentences(t)) for t in texts), key=lambda o: o.sentences)
            for key, texts in forms.items()
        }
        return cls(start, Vocabulary(words.words), overlaps)

    def add_to(self, results: dict[str, Any]) -> None:
        results["in_training"] = {key: asdict(overlap) for key, overlap in self.overlaps.items()}
