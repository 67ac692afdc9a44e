"""Training text as word ids, in memory or on disk."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from lm import spill
from lm.errors import warn
from lm.kernels import Int32s, Int64s, kernel
from lm.text.batch import Batch, Text, read_sentences
from lm.text.index import WordIndex
from lm.text.spans import Spans
from lm.text.vocabulary import BOS, EOS, RESERVED, UNK, Tokens, Vocabulary
from lm.threads import threaded_map
from lm.workspace import Workspace


@dataclass(frozen=True)
class Corpus:
    vocabulary: Vocabulary
    parts: list[Int32s]
    """Each holds whole sentences, with their markers."""

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    def tokens(self) -> Tokens:
        """All of it, in memory."""
        return Tokens.join(map(spill.read, self.parts))

    def word_counts(self) -> Int64s:
        return _count(self.parts, self.vocabulary.id_count)

    def rewritten(
        self, vocabulary: Vocabulary, rewrite: Callable[[Tokens], Tokens], workspace: Workspace
    ) -> "Corpus":
        keep = workspace.shelf()
        parts = (Tokens.join([spill.read(part)]) for part in self.parts)
        return Corpus(vocabulary, [keep(rewrite(tokens).ids) for tokens in parts])

    def shards(self, size: int) -> Iterator[list[Int32s]]:
        """Whole sentences, in pieces that add up to `size` tokens or to one sentence more."""
        shard: list[Int32s] = []
        room = size
        for part in self.parts:
            while len(part) >= room:
                ends = np.flatnonzero(spill.read(part, slice(room - 1, None)) == EOS)
                yield [*shard, part[: room + ends[0]]]
                shard, room, part = [], size, part[room + ends[0] :]
            shard.append(part)
            room -= len(part)
        if room < size:
            yield shard


def read_corpus(
    text: Text,
    vocabulary: Vocabulary | None = None,
    workspace: Workspace | None = None,
    *,
    max_words: int | None = None,
    min_count: int = 1,
) -> Corpus:
    """Read the text once. Words outside the vocabulary become `<unk>`.

    With no vocabulary given, it is the `max_words` commonest words that occur at least
    `min_count` times, by falling count and then in byte order.
    """
    workspace = workspace or Workspace()
    if vocabulary is not None:
        workspace.reserve_vocabulary(vocabulary.memory)
        return Corpus(vocabulary, _read_ids(text, vocabulary.find_or_unk, workspace))
    seen = WordIndex(Spans.of(RESERVED))

    def number(words: Spans) -> Int32s:
        workspace.reserve_vocabulary(seen.memory)
        return seen.add(words)

    parts = _read_ids(text, number, workspace)
    vocabulary = Vocabulary.commonest(seen.words, _count(parts, len(seen)), max_words, min_count)
    new_ids = vocabulary.find_or_unk(seen.words)
    workspace.each(lambda part: spill.write(part, 0, new_ids.take(spill.read(part))), parts)
    return Corpus(vocabulary, parts)


def read_held_out(text: Text, vocabulary: Vocabulary) -> Tokens:
    return Tokens.join(vocabulary.encode(batch)[0].ids for batch in read_sentences(text))


def _read_ids(text: Text, number: Callable[[Spans], Int32s], workspace: Workspace) -> list[Int32s]:
    def numbered(batch: Batch) -> tuple[Int32s, Int64s]:
        return number(batch.words), batch.offsets

    parts, keep, inner_markers = [], workspace.shelf(), 0
    for ids, offsets in threaded_map(numbered, read_sentences(text), 1):  # While we read on.
        is_marker = (ids == BOS) | (ids == EOS)
        inner_markers += int(np.count_nonzero(is_marker))
        ids[is_marker] = UNK
        parts.append(keep(Tokens.from_words(ids, offsets).ids))
    if inner_markers:
        warn(
            f"<s> or </s> stands inside a sentence {inner_markers:,} time(s) and is read as "
            "<unk>; put each sentence on a line of its own"
        )
    return parts


def _count(parts: list[Int32s], id_count: int) -> Int64s:
    counts = np.zeros(id_count, np.int64)
    for part in parts:
        _add_counts(spill.read(part), counts)
    return counts


@kernel
def _add_counts(ids: Int32s, counts: Int64s) -> None:
    for word in ids:
        counts[word] += 1
