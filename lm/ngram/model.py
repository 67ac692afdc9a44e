"""An n-gram model as a `LanguageModel`.

What scoring a batch does not need is imported on demand, for a quicker start.
"""

import os
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from itertools import repeat
from typing import TYPE_CHECKING, Any, cast
from zlib import crc32

import numpy as np

from lm.core.model import LanguageModel
from lm.core.piece_model import PieceModel
from lm.core.sampling import Sampler
from lm.core.saving import check_model_output
from lm.core.scores import Scores, Steps, scores_for
from lm.core.scoring import foreign_state, with_normalizer
from lm.core.user_models import require_model
from lm.errors import LMError
from lm.io.mapped_files import check_unchanged
from lm.io.native_file import Stored, is_native_name
from lm.io.paths import FilePath
from lm.ngram.sampling import BackoffSampler
from lm.ngram.trie.backoff_table import BackoffTable, CompactTable
from lm.ngram.trie.storage import restore_table, store_table
from lm.runtime.kernels import Float64s, Int32s, Int64s
from lm.runtime.workspace import Workspace
from lm.text.batch import Batch
from lm.text.spans import Spans
from lm.text.vocabulary import BOS, EOS, UNK, Candidates, Vocabulary

if TYPE_CHECKING:
    from lm.ngram.stepping import Stepper


class NgramModel(LanguageModel):
    kind = "ngram"
    vocabulary: Vocabulary
    thread_safe = True

    def __init__(
        self,
        vocabulary: Vocabulary,
        lookup: BackoffTable | CompactTable,
        notes: dict[str, Any] | None = None,
        arpa_unk: str = "<unk>",
        threads: int | None = None,
    ) -> None:
        self.vocabulary = vocabulary
        self.lookup = lookup
        self.normalised = not lookup.log10_unlisted_backoff
        self.arpa_unk = arpa_unk  # A decoder's word list may expect the spelling that was read.
        self._notes = notes or {}  # How it was made, which ARPA does not record.
        self._threads = threads  # As many as the budget that it was built in can afford.

    @property
    def order(self) -> int:
        return self.lookup.order

    @cached_property
    def table(self) -> BackoffTable:
        """The plain arrays. A compact model is unpacked for everything but scoring."""
        return self.lookup.unpacked() if isinstance(self.lookup, CompactTable) else self.lookup

    @cached_property
    def stepper(self) -> "Stepper":
        return self.new_stepper(as_kenlm=False)

    def new_stepper(self, *, as_kenlm: bool) -> "Stepper":
        from lm.ngram.stepping import Stepper, Words
        from lm.ngram.trie.stepping import Trie

        return Stepper(Trie.of(self.lookup), Words(*self.vocabulary.index.table), as_kenlm=as_kenlm)

    @cached_property
    def fingerprint(self) -> int:
        """Tells this model's states from another's. It is the same in every process."""
        sizes = np.array(list(map(len, self.lookup.levels)), np.int64)
        numbers = self.lookup.log10_unigrams.tobytes() + sizes.tobytes()
        return crc32(numbers, crc32(self.vocabulary.spans.data.data))

    @property
    def _stored_array(self) -> Any:
        """One that lies in the model's file, if that is mapped."""
        return self.lookup.log10_probs[0]

    def check_unchanged(self) -> None:
        """Refuse to go on if another program has written to the mapped file."""
        check_unchanged(self._stored_array)

    def __getstate__(self) -> dict[str, Any]:
        """A stepper holds addresses in this process."""
        self.check_unchanged()
        attributes = vars(self).copy()  # Another thread may be adding one.
        attributes.pop("stepper", None)
        return attributes

    def step(self, state: Any, word: str) -> tuple[float, Hashable]:
        """A state is the model's `fingerprint` and the stepper's state."""
        stepper = self.stepper
        try:
            owner, rows = state
            if rows == stepper.start:  # At each word, that would take longer than the step.
                self.check_unchanged()
            log10, following, _, found = stepper.step(rows, word)
        except (IndexError, TypeError, ValueError):
            return super().step(state, word)  # Which says what is wrong.
        is_ours = type(owner) is int and owner == self.fingerprint
        if not is_ours or type(word) is not str or (found == UNK and word.split() != [word]):
            return super().step(state, word)
        return log10, (owner, stepper.start if found == EOS else following)

    def score(self, sentences: Iterable[str], *, independent: bool = False) -> Scores:
        if type(sentences) is not list or len(sentences) != 1 or not self._is_plain(sentences[0]):
            return super().score(sentences, independent=independent)
        self.check_unchanged()
        tokens = np.frombuffer(self.stepper.tokens(sentences[0], True, True), self.stepper.token)
        oov = tokens["id"] < int(self.vocabulary.closed)
        return Scores(tokens["log10"].copy(), oov, np.array([0, len(oov)]))

    def _is_plain(self, line: object) -> bool:
        """Whether its words are simply what stands between spaces, and it is no file's name."""
        is_plain = type(line) is str and line.isprintable() and "s>" not in line
        return is_plain and not self.normalizer and not os.access(cast(str, line).encode(), os.F_OK)

    def info(self) -> dict[str, Any]:
        ngrams = [len(self.vocabulary), *map(len, self.lookup.levels[1:])]
        facts = super().info() | {"order": self.lookup.order, "ngrams": ngrams} | self._notes
        return facts | {"compact": True} if isinstance(self.lookup, CompactTable) else facts

    def score_batch(self, batch: Batch) -> Scores:
        self.check_unchanged()
        tokens, oov = self.vocabulary.encode(batch)
        log10 = self.lookup.score(tokens.ids, tokens.offsets[:-1])
        return scores_for(batch, log10[tokens.predicted], oov)

    def matched_orders(self, ids: Int32s, starts: Int64s) -> Int32s:
        return self.lookup.matched_orders(ids, starts)

    def next_log10(self, history: list[str], candidates: Candidates) -> Float64s:
        self.check_unchanged()
        tokens, _ = self.vocabulary.encode(Batch.of_words([history]))
        return self.lookup.next_log10(tokens.ids[:-1]).take(candidates.ids)

    def draw_word(self, history: list[str], sampler: Sampler) -> str:
        self.check_unchanged()
        if self not in sampler.kept:
            sampler.kept[self] = BackoffSampler(self.lookup, sampler)
        ids = (self.vocabulary.ids.get(word, UNK) for word in history[-self.lookup.order :])
        recent = np.array([BOS, *(word if word > EOS else UNK for word in ids)], np.int32)
        return self.vocabulary.words[sampler.kept[self].draw(recent)]

    def start_state(self) -> Hashable:
        self.check_unchanged()
        return self.fingerprint, self.stepper.start

    def owns_states(self, states: Sequence[Any]) -> bool:
        self.check_unchanged()
        rows = untagged(states, self.fingerprint)
        return rows is not None and self.stepper.owns(rows)

    def advance(self, states: Sequence[Any], words: Spans) -> Steps:
        self.check_unchanged()
        if (rows := untagged(states, self.fingerprint)) is None:
            raise foreign_state()
        ids, oov = self.vocabulary.encode_each(words)
        log10, following = self.stepper.step_all(rows, ids)
        return Steps(log10, oov, list(zip(repeat(self.fingerprint), following)))

    def compacted(self) -> "NgramModel":
        self.check_unchanged()
        compact = (
            self.lookup if isinstance(self.lookup, CompactTable) else CompactTable.of(self.lookup)
        )
        return NgramModel(self.vocabulary, compact, self._notes, self.arpa_unk)

    def save_every_order(self, path: FilePath) -> None:
        """Like `save`, but an ARPA file keeps its empty orders, as SRILM's do."""
        if check_model_output(path, False, None) or is_native_name(path):
            self.save(path)
        else:
            self._write_arpa(path, self.table)

    def write_arpa(self, path: FilePath) -> None:
        from lm.ngram.arpa.writer import for_decoders

        self.check_unchanged()
        self._write_arpa(path, for_decoders(path, self.table))

    def _write_arpa(self, path: FilePath, table: BackoffTable) -> None:
        from lm.ngram.arpa.writer import write_arpa

        write_arpa(path, self.vocabulary, table, self.arpa_unk, self.normalizer, self._threads)

    def write_kenlm(self, path: FilePath, structure: str) -> None:
        from lm.ngram.arpa.writer import warn_of_high_order
        from lm.ngram.kenlm_binary.options import Structure
        from lm.ngram.kenlm_binary.writer import contents_of, write_binary

        chosen = Structure.parse(structure)
        if not self.normalised:
            raise LMError(f"{path}: a KenLM binary cannot hold stupid backoff; choose another form")
        if self.normalizer:
            raise unrecorded_normalizing(path)
        self.check_unchanged()
        warn_of_high_order(path, self.order)
        write_binary(path, contents_of(self.vocabulary, self.table), chosen)

    def to_stored(self) -> Stored:
        self.check_unchanged()
        vocabulary, table = self.vocabulary.store(), store_table(self.lookup)
        header = {"kind": self.kind, "notes": self._notes, "arpa_unk": self.arpa_unk}
        return Stored(header | vocabulary.header | table.header, vocabulary.arrays | table.arrays)

    @classmethod
    def from_arpa(
        cls, path: FilePath, device: str = "cpu", space: Workspace | None = None
    ) -> "NgramModel":
        from lm.ngram.arpa.reader import read_arpa

        vocabulary, table, unk, normalizer, *_ = read_arpa(path, space=space)
        threads = space.threads if space else None
        return with_normalizer(cls(vocabulary, table, arpa_unk=unk, threads=threads), normalizer)

    @classmethod
    def restore(cls, stored: Stored, device: str = "cpu") -> "NgramModel":
        vocabulary = Vocabulary.restore(stored)
        table = restore_table(stored, vocabulary.id_count)
        return cls(vocabulary, table, dict(stored.header["notes"]), str(stored.header["arpa_unk"]))


def untagged(states: Sequence[Any], fingerprint: int) -> list[Any] | None:
    """From pairs of that fingerprint and a state, the states. None if any is something else."""
    try:
        found = [state for owner, state in states if type(owner) is int and owner == fingerprint]
    except (TypeError, ValueError):
        return None
    return found if len(found) == len(states) else None


def unrecorded_normalizing(path: FilePath) -> LMError:
    return LMError(
        f"{path}: a KenLM binary cannot record normalizing, so it would score the same text "
        "differently; write ARPA or a native model, from which `lm kenlm build_binary` makes a "
        "binary for text that is already normalized"
    )


def backoff_models(models: Iterable[LanguageModel], job: str) -> list[NgramModel]:
    """Insist that the models are ones whose tables can be rewritten."""
    checked = []
    for model in models:
        require_model(model)
        if not isinstance(model, NgramModel) or not model.normalised:
            kind = getattr(model, "kind", type(model).__name__)
            kind = "stupid-backoff" if isinstance(model, NgramModel) else kind
            kind = "a model of pieces" if isinstance(model, PieceModel) else kind
            raise LMError(f"{job} needs word n-gram models that give probabilities, not {kind}")
        model.check_unchanged()
        checked.append(model)
    return checked
