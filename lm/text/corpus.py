"""Training text as word ids, in memory or on disk."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from lm.errors import warn
from lm.runtime import spill
from lm.runtime.kernels import Int32s, Int64s, kernel
from lm.runtime.threads import threaded_map
from lm.runtime.workspace import Workspace
from lm.text.batch import Batch
from lm.text.chinese import warn_if_unsegmented
from lm.text.reading import Text, no_sentences, read_batches, read_sentences
from lm.text.spans import Spans
from lm.text.vocabulary import BOS, EOS, RESERVED, UNK, Tokens, Vocabulary
from lm.text.word_index import WordIndex

NONE_KNOWN = (
    "no word of the text is in the vocabulary; check that it lists one word a line, "
    "in the same letter case"
)


@dataclass(frozen=True)
class Corpus:
    vocabulary: Vocabulary
    parts: list[Int32s]
    """Sentences, with their markers. Only a very long one is spread over several."""

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    def tokens(self) -> Tokens:
        """All of it, in memory."""
        return Tokens.join(map(spill.read, self.parts))

    def word_counts(self) -> Int64s:
        return _count(self.parts, self.vocabulary.id_count)

    def rewritten(
        self, vocabulary: Vocabulary, rewrite: Callable[[Int32s], Int32s], workspace: Workspace
    ) -> "Corpus":
        keep = workspace.shelf()
        return Corpus(vocabulary, [keep(rewrite(spill.read(part))) for part in self.parts])

    def shards(self, size: int, overlap: int) -> Iterator[tuple[Int32s, Int32s]]:
        """For each `size` tokens: the `overlap` tokens before them, and those with them."""
        parts: list[Int32s] = []
        lead, room = np.empty(0, np.int32), size
        for part in self.parts:
            while len(part) >= room:
                yield (
                    lead,
                    (shard := np.concatenate([lead, *map(spill.read, [*parts, part[:room]])])),
                )
                lead = shard[max(0, len(shard) - overlap) :].copy()
                parts, room, part = [], size, part[room:]
                del shard
            parts.append(part)
            room -= len(part)
        if room < size:
            yield lead, np.concatenate([lead, *map(spill.read, parts)])


def read_corpus(
    text: Text,
    vocabulary: Vocabulary | None = None,
    workspace: Workspace | None = None,
    *,
    max_words: int | None = None,
    min_count: int = 1,
    of_words: bool = True,
) -> Corpus:
    """Read the text once. Words outside the vocabulary become `<unk>`.

    With no vocabulary given, it is the `max_words` commonest words that occur at least
    `min_count` times, by falling count and then in byte order. `of_words` is False if the words
    will be split further, or have been.
    """
    workspace = workspace or Workspace()
    if vocabulary is not None:
        workspace.reserve_vocabulary(vocabulary.memory)
        parts = _read_ids(text, vocabulary.find_or_unk, workspace, of_words)
        if all(piece.max(initial=EOS) <= EOS for piece in map(spill.read, parts)):
            warn(NONE_KNOWN)
        return Corpus(vocabulary, parts)
    seen = WordIndex(Spans.of(RESERVED))

    def number(words: Spans) -> Int32s:
        workspace.reserve_vocabulary(seen.memory)
        return seen.add(words)

    parts = _read_ids(text, number, workspace, of_words)
    vocabulary = Vocabulary.commonest(seen.words, _count(parts, len(seen)), max_words, min_count)
    new_ids = vocabulary.find_or_unk(seen.words)
    workspace.each(lambda part: spill.write(part, 0, new_ids.take(spill.read(part))), parts)
    return Corpus(vocabulary, parts)


def read_held_out(text: Text, vocabulary: Vocabulary) -> Tokens:
    return Tokens.join(vocabulary.encode(batch)[0].ids for batch in read_sentences(text))


def _read_ids(
    text: Text, number: Callable[[Spans], Int32s], workspace: Workspace, of_words: bool
) -> list[Int32s]:
    def numbered(batch: Batch) -> tuple[Int32s, Batch]:
        return number(batch.words), batch

    parts: list[Int32s] = []
    keep, inner_markers, is_open = workspace.shelf(), 0, False
    for ids, batch in threaded_map(numbered, read_batches(text, cut=True), 1):  # While we read on.
        if of_words and not parts:
            warn_if_unsegmented(batch)
        is_marker = (ids == BOS) | (ids == EOS)
        inner_markers += int(np.count_nonzero(is_marker))
        ids[is_marker] = UNK
        kept = np.diff(batch.offsets) > 0
        kept[:1] |= is_open  # The rest of a sentence may be only its end.
        if kept.any():
            marked = Tokens.from_words(ids, batch.offsets[np.append(True, kept)]).ids
            was_open, is_open = is_open, batch.continues and bool(kept[-1])
            parts.append(keep(marked[was_open : len(marked) - is_open]))
    if not parts:
        raise no_sentences(text)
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
    """Add one to each word's count."""
    for word in ids:
        counts[word] += 1
