"""Training text as word ids, in memory or on disk."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from lm.runtime import spill
from lm.runtime.kernels import Int32s, Int64s, kernel
from lm.runtime.threads import threaded_map
from lm.runtime.workspace import Workspace
from lm.text.batch import Batch
from lm.text.corpus_faults import OnFault, Survey, refuse
from lm.text.reading import Text, no_sentences, read_batches, read_sentences
from lm.text.spans import Spans
from lm.text.vocabulary import BOS, EOS, RESERVED, UNK, Tokens, Vocabulary
from lm.text.word_index import WordIndex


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
                shard = np.concatenate([lead, *map(spill.read, [*parts, part[:room]])])
                yield lead, shard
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
    on_fault: OnFault = refuse,
) -> Corpus:
    """Read the text once. Words outside the vocabulary become `<unk>`.

    With no vocabulary given, it is the `max_words` commonest words that occur at least
    `min_count` times, by falling count and then in byte order. `of_words` is False if the words
    will be split further, or have been.
    """
    workspace = workspace or Workspace()
    if vocabulary is None:
        corpus, survey = read_all_words(text, workspace, max_words, min_count)
        survey.judge(None, True, of_words=of_words, on_fault=on_fault)
        return corpus
    workspace.reserve_vocabulary(vocabulary.memory)
    parts, survey = _read_ids(text, vocabulary.find_or_unk, workspace)
    knows_any = any(piece.max(initial=EOS) > EOS for piece in map(spill.read, parts))
    survey.judge(vocabulary, knows_any, of_words=of_words, on_fault=on_fault)
    return Corpus(vocabulary, parts)


def read_all_words(
    text: Text, workspace: Workspace, max_words: int | None = None, min_count: int = 1
) -> tuple[Corpus, Survey]:
    """Like `read_corpus` with no vocabulary, but the caller judges the text."""
    seen = WordIndex(Spans.of(RESERVED))

    def number(words: Spans) -> Int32s:
        workspace.reserve_vocabulary(seen.memory)
        return seen.add(words)

    parts, survey = _read_ids(text, number, workspace)
    vocabulary = Vocabulary.commonest(seen.words, _count(parts, len(seen)), max_words, min_count)
    new_ids = vocabulary.find_or_unk(seen.words)
    workspace.each(lambda part: spill.write(part, 0, new_ids.take(spill.read(part))), parts)
    return Corpus(vocabulary, parts), survey


def read_held_out(text: Text, vocabulary: Vocabulary) -> Tokens:
    return Tokens.join(vocabulary.encode(batch)[0].ids for batch in read_sentences(text))


def _read_ids(
    text: Text, number: Callable[[Spans], Int32s], workspace: Workspace
) -> tuple[list[Int32s], Survey]:
    def numbered(batch: Batch) -> tuple[Int32s, Batch]:
        return number(batch.words), batch

    parts: list[Int32s] = []
    keep, survey, is_open = workspace.shelf(), Survey(), False
    for ids, batch in threaded_map(numbered, read_batches(text, cut=True), 1):  # While we read on.
        survey.add_sample(batch.words)
        offsets, is_marker = batch.offsets, (ids == BOS) | (ids == EOS)
        # Where a long line was cut, the markers beside the cut are gone, so it cannot be parted.
        if is_marker.any() and not (is_open or batch.continues):
            ids, offsets = _parted_at_markers(ids, offsets)
            is_marker = (ids == BOS) | (ids == EOS)
        ids[is_marker] = UNK
        kept = np.diff(offsets) > 0
        kept[:1] |= is_open  # The rest of a sentence may be only its end.
        survey.inner_markers += int(np.count_nonzero(is_marker))
        survey.sentences += int(np.count_nonzero(kept))
        if kept.any():
            marked = Tokens.from_words(ids, offsets[np.append(True, kept)]).ids
            was_open, is_open = is_open, batch.continues and bool(kept[-1])
            parts.append(keep(marked[was_open : len(marked) - is_open]))
    if not parts:
        raise no_sentences(text)
    return parts, survey


def _parted_at_markers(ids: Int32s, offsets: Int64s) -> tuple[Int32s, Int64s]:
    """The line `a </s> <s> b` becomes the two sentences `a` and `b`."""
    ends = np.flatnonzero((ids[:-1] == EOS) & (ids[1:] == BOS))
    ends = ends[~np.isin(ends + 1, offsets)]
    offsets = np.sort(np.concatenate([offsets, ends]))
    return np.delete(ids, np.append(ends, ends + 1)), offsets - 2 * ends.searchsorted(offsets)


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
