"""An n-gram model as a `LanguageModel`."""

from collections.abc import Iterable
from typing import Any

from lm.errors import LMError
from lm.files import FilePath
from lm.kernels import Float64s
from lm.model import LanguageModel, Scores, scores_for
from lm.ngram.arpa_writer import write_arpa
from lm.ngram.table import BackoffTable
from lm.spelt import SpeltModel
from lm.storage import Stored
from lm.text.batch import Batch
from lm.text.vocabulary import Vocabulary


class NgramModel(LanguageModel):
    kind = "ngram"

    def __init__(
        self,
        vocabulary: Vocabulary,
        table: BackoffTable,
        notes: dict[str, Any] | None = None,
        arpa_unk: str = "<unk>",
    ) -> None:
        self.vocabulary = vocabulary
        self.table = table
        self.normalised = not table.log10_unlisted_backoff
        self.arpa_unk = arpa_unk  # A decoder's word list may expect the spelling that was read.
        self._notes = notes or {}  # How it was made, which ARPA does not record.

    def info(self) -> dict[str, Any]:
        ngrams = [len(self.vocabulary), *map(len, self.table.levels[1:])]
        return super().info() | {"order": self.table.order, "ngrams": ngrams} | self._notes

    def _score(self, batch: Batch) -> Scores:
        tokens, oov = self.vocabulary.encode(batch)
        log10 = self.table.score(tokens.ids, tokens.offsets[:-1])
        return scores_for(batch, log10[tokens.predicted], oov)

    def _next_log10(self, context: Batch) -> Float64s:
        tokens, _ = self.vocabulary.encode(context)
        return self.table.next_log10(tokens.ids[:-1])

    def _save_arpa(self, path: FilePath) -> None:
        write_arpa(path, self.vocabulary, self.table, self.arpa_unk)

    def _store(self) -> Stored:
        vocabulary, table = self.vocabulary.store(), self.table.store()
        header = {"kind": self.kind, "notes": self._notes, "arpa_unk": self.arpa_unk}
        return Stored(header | vocabulary.header | table.header, vocabulary.arrays | table.arrays)

    @classmethod
    def restore(cls, stored: Stored) -> "NgramModel":
        vocabulary = Vocabulary.restore(stored)
        table = BackoffTable.restore(stored, vocabulary.id_count)
        return cls(vocabulary, table, dict(stored.header["notes"]), str(stored.header["arpa_unk"]))


def backoff_models(models: Iterable[LanguageModel], job: str) -> list[NgramModel]:
    """Insist that the models are ones whose tables can be rewritten."""
    checked = []
    for model in models:
        if not isinstance(model, NgramModel) or not model.normalised:
            kind = getattr(model, "kind", type(model).__name__)
            kind = "stupid-backoff" if isinstance(model, NgramModel) else kind
            kind = "a model of pieces" if isinstance(model, SpeltModel) else kind
            raise LMError(f"{job} needs word n-gram models that give probabilities, not {kind}")
        checked.append(model)
    return checked
