"""An n-gram model as a `LanguageModel`."""

from typing import Any

from lm.files import FilePath
from lm.kernels import Float64s
from lm.model import LanguageModel, Scores, scores_for
from lm.ngram.arpa_writer import write_arpa
from lm.ngram.table import BackoffTable
from lm.storage import Stored
from lm.text.batch import Batch
from lm.text.vocabulary import Vocabulary


class NgramModel(LanguageModel):
    kind = "ngram"

    def __init__(
        self, vocabulary: Vocabulary, table: BackoffTable, estimation: dict[str, Any] | None = None
    ) -> None:
        self.vocabulary = vocabulary
        self._table = table
        self._estimation = estimation or {}  # How it was made, which ARPA does not record.

    def info(self) -> dict[str, Any]:
        ngrams = [len(self.vocabulary), *map(len, self._table.levels[1:])]
        return super().info() | {"order": self._table.order, "ngrams": ngrams} | self._estimation

    def _score(self, batch: Batch) -> Scores:
        tokens, oov = self.vocabulary.encode(batch)
        log10 = self._table.score(tokens.ids, tokens.offsets[:-1])
        return scores_for(batch, log10[tokens.predicted], oov)

    def _next_log10(self, context: Batch) -> Float64s:
        tokens, _ = self.vocabulary.encode(context)
        return self._table.next_log10(tokens.ids[:-1])

    def _save_arpa(self, path: FilePath) -> None:
        write_arpa(path, self.vocabulary, self._table)

    def _store(self) -> Stored:
        vocabulary, table = self.vocabulary.store(), self._table.store()
        header = {"kind": self.kind, "estimation": self._estimation}
        return Stored(header | vocabulary.header | table.header, vocabulary.arrays | table.arrays)

    @classmethod
    def restore(cls, stored: Stored) -> "NgramModel":
        vocabulary = Vocabulary.restore(stored)
        table = BackoffTable.restore(stored, vocabulary.id_count)
        return cls(vocabulary, table, dict(stored.header["estimation"]))
