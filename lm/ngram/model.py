"""An n-gram model as a `LanguageModel`.

What scoring a batch does not need is imported on demand, for a quicker start.
"""

import os
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import repeat
from typing import TYPE_CHECKING, Any

import numpy as np

from lm.core.choosing.sampling import Sampler
from lm.core.model import LanguageModel
from lm.core.saving import check_model_output
from lm.core.scores import Scores, Steps, scores_for
from lm.core.scoring import foreign_state, stepped, with_normalizer
from lm.errors import LMError
from lm.io.files import open_output
from lm.io.mapped_files import MappedFile, file_of
from lm.io.native_file import Stored, is_native_name
from lm.io.paths import FilePath, stem
from lm.ngram.trie.backoff_table import BackoffTable, CompactTable, Lookup
from lm.ngram.trie.storage import restore_table, store_table
from lm.runtime.kernels import Float64s, Int32s, Int64s
from lm.runtime.workspace import Workspace
from lm.text.batch import Batch
from lm.text.spans import Spans
from lm.text.vocabulary import BOS, EOS, UNK, Candidates, Vocabulary

if TYPE_CHECKING:
    from lm.ngram.kenlm_binary.storage import KenlmStorage
    from lm.ngram.stepping import Stepper


class TableModel(LanguageModel):
    """What word and class n-grams share. A state is the stepper's, with the `fingerprint`."""

    vocabulary: Vocabulary
    thread_safe = True
    fingerprint: Any
    """A number that tells this model's states from another's. It is the same in every process."""
    stepper: Any
    """It has `start`, `owns` and `step_all`, and the last refuses a foreign state."""

    def check_unchanged(self) -> None:
        """Refuse to go on if another program has written to the mapped file."""
        raise NotImplementedError

    def start_state(self) -> Hashable:
        self.check_unchanged()
        return self._tagged([self.stepper.start])[0]

    def owns_states(self, states: Sequence[Any]) -> bool:
        self.check_unchanged()
        inner = self._untagged(states)
        return inner is not None and self.stepper.owns(inner)

    def advance(self, states: Sequence[Any], words: Spans) -> Steps:
        self.check_unchanged()
        if (inner := self._untagged(states)) is None:
            raise foreign_state()
        ids, oov = self.vocabulary.encode_each(words)
        log10, following = self.stepper.step_all(inner, ids)
        return Steps(log10, oov, self._tagged(following))

    def step_batch(
        self, states: Sequence[Hashable], words: Sequence[str]
    ) -> tuple[Float64s, list[Hashable]]:
        """`advance` checks the states, so they need no check before it."""
        if not 0 < len(spans := Spans.of_each(words)) == len(states):
            return super().step_batch(states, spans.strings())
        steps = stepped(self, states, spans)
        return steps.log10, steps.states

    def _tagged(self, states: Sequence[Any]) -> list[Hashable]:
        return list(zip(repeat(self.fingerprint), states))

    def _untagged(self, states: Sequence[Any]) -> list[Any] | None:
        """The stepper's states. None if any state does not have this model's fingerprint."""
        fingerprint = self.fingerprint
        try:
            inner = [state for tag, state in states if type(tag) is int and tag == fingerprint]
        except (TypeError, ValueError):
            return None
        return inner if len(inner) == len(states) else None


class NgramModel(TableModel):
    kind = "ngram"

    def __init__(
        self,
        vocabulary: Vocabulary,
        storage: "BackoffTable | CompactTable | KenlmStorage",
        notes: dict[str, Any] | None = None,
        arpa_unk: str = "<unk>",
        space: Workspace | None = None,
    ) -> None:
        self.vocabulary = vocabulary
        self.storage = storage
        self.normalised = not storage.log10_unlisted_backoff
        self.arpa_unk = arpa_unk  # A decoder's word list may expect the spelling that was read.
        self._notes = notes or {}  # How it was made, which ARPA does not record.
        self._space = space or Workspace()  # It is saved within the budget that it was made in.
        self._table = storage if isinstance(storage, BackoffTable) else None

    @property
    def order(self) -> int:
        return self.storage.order

    @property
    def binary(self) -> "KenlmStorage | None":
        """The storage, if it is a KenLM binary."""
        return None if isinstance(self.storage, Lookup) else self.storage

    @property
    def table(self) -> BackoffTable:
        """The plain arrays. Other storages are unpacked for everything but scoring."""
        return self.table_within(self._space)

    def table_within(self, space: Workspace) -> BackoffTable:
        if self._table is None:
            self.check_unchanged()
            self._table = self.storage.unpacked(space)
        return self._table

    @property
    def lookup(self) -> BackoffTable | CompactTable:
        """The plain or compact arrays. Only a KenLM binary has to be unpacked for this."""
        return self.storage if isinstance(self.storage, CompactTable) else self.table

    @cached_property
    def stepper(self) -> "Stepper":
        return self.new_stepper(as_kenlm=False)

    def new_stepper(self, *, as_kenlm: bool) -> "Stepper":
        from lm.ngram.stepping import Stepper

        self.check_unchanged()
        return Stepper(self.storage, self.vocabulary, as_kenlm)

    @cached_property
    def fingerprint(self) -> int:
        return self.storage.checksum(self.vocabulary)

    @cached_property
    def _mapped_file(self) -> MappedFile | None:
        return file_of(self.storage.mapped_array)

    def check_unchanged(self) -> None:
        if self._mapped_file is not None:
            self._mapped_file.check_unchanged()

    def __getstate__(self) -> dict[str, Any]:
        """A stepper and a mapped file have addresses in this process."""
        self.check_unchanged()
        attributes = vars(self).copy()  # Another thread may be adding one.
        attributes.pop("stepper", None)
        attributes.pop("_mapped_file", None)
        return attributes

    @cached_property
    def _tag(self) -> bytes:
        return self.fingerprint.to_bytes(4, "little")

    @cached_property
    def _start(self) -> bytes:
        return self._tag + self.stepper.start

    def _tagged(self, states: Sequence[bytes]) -> list[Hashable]:
        """Here a state is one `bytes`, which a kernel can read and make."""
        return [self._tag + state for state in states]

    def _untagged(self, states: Sequence[Any]) -> list[Any] | None:
        inner = [state[4:] for state in states if type(state) is bytes and state[:4] == self._tag]
        return inner if len(inner) == len(states) else None

    def step(self, state: Any, word: str) -> tuple[float, Hashable]:
        if type(state) is not bytes or state[:4] != self._tag or type(word) is not str:
            return super().step(state, word)  # It raises the error that names the cause.
        if state == self._start:  # Only here, since the check takes longer than a step.
            self.check_unchanged()
        try:
            log10, following, _, word_id = self.stepper.step(state[4:], word)
        except (IndexError, ValueError):
            return super().step(state, word)
        if word_id == UNK and word.split() != [word]:
            return super().step(state, word)
        return log10, self._start if word_id == EOS else self._tag + following

    def step_batch(
        self, states: Sequence[Hashable], words: Sequence[str]
    ) -> tuple[Float64s, list[Hashable]]:
        """One kernel does the work of `advance`, unless that has been overridden."""
        self.check_unchanged()
        is_plain = type(self).advance is TableModel.advance and not isinstance(words, str)
        with suppress(TypeError, ValueError):
            if is_plain and 0 < len(states) == len(words):
                steps = self.stepper.step_words(self._start, list(states), " ".join(words))
                if steps:
                    return steps
        return super().step_batch(states, words)  # It raises the error that names the cause.

    def score(self, sentences: Iterable[str], *, independent: bool = False) -> Scores:
        if type(sentences) is not list or len(sentences) != 1 or not self._is_plain(sentences[0]):
            return super().score(sentences, independent=independent)
        self.check_unchanged()
        return self.stepper.lines.score(sentences[0])

    def _is_plain(self, line: Any) -> bool:
        """Whether splitting at ASCII spaces gives its words, and it is not the name of a file."""
        if type(line) is not str or self.normalizer or not (line.isascii() or line.isprintable()):
            return False
        if "/" in line or "." in line or "\\" in line or ">" in line:
            return "s>" not in line and "\0" not in line and not os.access(line.encode(), os.F_OK)
        return True

    def info(self) -> dict[str, Any]:
        sizes = {"order": self.order, "ngrams": [len(self.vocabulary), *self.storage.sizes[1:]]}
        return super().info() | sizes | self._notes | self.storage.info()

    def score_batch(self, batch: Batch) -> Scores:
        self.check_unchanged()
        tokens, oov = self.vocabulary.encode(batch)
        log10 = self.storage.score(tokens.ids, tokens.offsets[:-1])
        return scores_for(batch, log10[tokens.predicted], oov)

    def matched_orders(self, ids: Int32s, starts: Int64s) -> Int32s:
        self.check_unchanged()
        return self.storage.matched_orders(ids, starts)

    def next_log10(self, history: list[str], candidates: Candidates) -> Float64s:
        self.check_unchanged()
        tokens, _ = self.vocabulary.encode(Batch.of_words([history]))
        return self.storage.score_next(tokens.ids[:-1], candidates.ids)

    def masses(self, weights: Float64s) -> LanguageModel:
        from lm.ngram.masses import NgramMasses

        return NgramMasses(self.vocabulary, self.table, weights)

    def draw_word(self, history: list[str], sampler: Sampler) -> str:
        if self.binary:
            return super().draw_word(history, sampler)
        self.check_unchanged()
        if self not in sampler.kept:
            from lm.ngram.sampling import BackoffSampler

            sampler.kept[self] = BackoffSampler(self.lookup, sampler)
        ids = (self.vocabulary.ids.get(word, UNK) for word in history[-self.order :])
        recent = np.array([BOS, *(word if word > EOS else UNK for word in ids)], np.int32)
        return self.vocabulary.words[sampler.kept[self].draw(recent)]

    def compacted(self) -> "NgramModel":
        self.check_unchanged()
        if not self.storage.is_listable:
            return self
        lookup, space = self.lookup, self._space
        compact = lookup if isinstance(lookup, CompactTable) else CompactTable.of(lookup, space)
        return NgramModel(self.vocabulary, compact, self._notes, self.arpa_unk, space)

    def save(self, path: FilePath, *, compact: bool = False, kenlm: str | None = None) -> None:
        if not (binary := self.binary):
            super().save(path, compact=compact, kenlm=kenlm)
            return
        # A probing file cannot be listed, so all that can be done with it is to copy it.
        is_copy = not (binary.is_trie or binary.is_restricted or self.normalizer)
        if is_copy and check_model_output(path, compact, kenlm) == "probing":
            self.check_unchanged()
            with open_output(path, unescape=False) as stream:
                stream.write(binary.file.data.data)
        else:
            listed = NgramModel(self.vocabulary, self.table, space=self._space)
            with_normalizer(listed, self.normalizer).save(path, compact=compact, kenlm=kenlm)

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

        threads = self._space.threads
        write_arpa(path, self.vocabulary, table, self.arpa_unk, self.normalizer, threads)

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
        write_binary(path, contents_of(self.vocabulary, self.table, self._space), chosen)

    def to_stored(self) -> Stored:
        """In a mixture or a run, a KenLM binary is kept as it is."""
        self.check_unchanged()
        if binary := self.binary:
            return Stored({"kind": "kenlm", "name": stem(binary.name)}, {"file": binary.file.data})
        vocabulary, table = self.vocabulary.store(), store_table(self.lookup, self._space)
        header = {"kind": self.kind, "notes": self._notes, "arpa_unk": self.arpa_unk}
        return Stored(header | vocabulary.header | table.header, vocabulary.arrays | table.arrays)

    @classmethod
    def from_arpa(
        cls, path: FilePath, device: str = "cpu", space: Workspace | None = None
    ) -> "NgramModel":
        from lm.ngram.arpa.reader import read_arpa

        vocabulary, table, unk, normalizer, *_ = read_arpa(path, space=space)
        return with_normalizer(cls(vocabulary, table, arpa_unk=unk, space=space), normalizer)

    @classmethod
    def restore(cls, stored: Stored, device: str = "cpu") -> "NgramModel":
        vocabulary = Vocabulary.restore(stored)
        table = restore_table(stored, vocabulary.id_count)
        notes, unk = dict(stored.header["notes"]), str(stored.header["arpa_unk"])
        return cls(vocabulary, table, notes, unk, stored.space)

    @classmethod
    def from_kenlm(
        cls, path: FilePath, device: str = "cpu", space: Workspace | None = None
    ) -> "NgramModel":
        from lm.ngram.kenlm_binary.reader import BinaryFile
        from lm.ngram.kenlm_binary.storage import open_storage

        return cls(
            *open_storage(BinaryFile.open(path), str(path), space, decodes=True), space=space
        )

    @classmethod
    def restore_kenlm(cls, stored: Stored, device: str = "cpu") -> "NgramModel":
        """Release 0.1 stored a binary of any encoding. One with only a few broken words opens."""
        from lm.ngram.kenlm_binary.reader import BinaryFile
        from lm.ngram.kenlm_binary.storage import is_mostly_broken, open_storage

        name = str(stored.header["name"])
        file = BinaryFile.of(stored.vector("file", np.uint8), name)
        opened = open_storage(file, name, stored.space, decodes=is_mostly_broken(file))
        return cls(*opened, space=stored.space)


def check_ngram_output(
    path: FilePath, kenlm: str | None = None, compact: bool = False
) -> str | None:
    """Refuse a name or a structure before the work. For a KenLM binary, give its structure."""
    from lm.ngram.kenlm_binary.options import Structure

    if structure := check_model_output(path, compact, kenlm):
        Structure.parse(structure)
    return structure


def unrecorded_normalizing(path: FilePath) -> LMError:
    return LMError(
        f"{path}: a KenLM binary cannot record normalizing, so it would score the same text "
        "differently; write ARPA or a native model, from which `lm kenlm build_binary` makes a "
        "binary for text that is already normalized"
    )


def backoff_models(models: Iterable[LanguageModel], job: str) -> list[NgramModel]:
    """Refuse any model whose table cannot be rewritten."""
    from lm.core.units.piece_model import PieceModel

    checked = []
    for model in models:
        if not isinstance(model, NgramModel) or not model.normalised:
            kind = getattr(model, "kind", type(model).__name__)
            kind = "stupid-backoff" if isinstance(model, NgramModel) else kind
            kind = "a model of pieces" if isinstance(model, PieceModel) else kind
            raise LMError(f"{job} needs word n-gram models that give probabilities, not {kind}")
        model.check_unchanged()
        checked.append(model)
    return checked
