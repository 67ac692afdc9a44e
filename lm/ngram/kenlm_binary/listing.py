"""From a binary trie to a backoff table, which can be written as ARPA, pruned and merged."""

from functools import partial

import numpy as np

from lm.core.scores import LOG10_ZERO
from lm.errors import LMError
from lm.ngram.arpa.trie_builder import TrieBuilder
from lm.ngram.kenlm_binary.checks import pointers
from lm.ngram.kenlm_binary.layout import Sections
from lm.ngram.kenlm_binary.reader import BinaryFile
from lm.ngram.kenlm_binary.records import backoff_of, child_of, prob_of, word_of
from lm.ngram.trie import windows
from lm.ngram.trie.backoff_table import LOG10_UNLISTED_UNK, BackoffTable
from lm.ngram.trie.entries import Entries
from lm.ngram.trie.levels import Level, Part, branches, spell_branch
from lm.ngram.trie.rows import row_type
from lm.runtime import spill
from lm.runtime.kernels import Bools, Bytes, Float32s, Int32s, Int64s, kernel
from lm.runtime.workspace import Workspace
from lm.text.vocabulary import BOS, UNK, Vocabulary


def list_trie(
    file: BinaryFile, vocabulary: Vocabulary, new_ids: Int32s, name: str, space: Workspace
) -> BackoffTable:
    """As if its ARPA file were read. `new_ids` gives each of the file's words its id there."""
    data, sections, counts = file.data, file.layout.sections, file.layout.counts
    backwards, is_found = [Level.unigrams(counts[0])], [np.zeros(counts[0], bool)]
    is_found[0][file.found_ids] = True

    def found(n: int, part: Part) -> Bools:
        marks = part.spread(spill.read(is_found[n - 1], part.parents))
        listed, firsts = np.count_nonzero(marks), (part.parents.start, part.rows.start)
        _unmark_repeats(data, sections, n, counts[0], *firsts, part.starts, part.words, marks)
        if n < file.order - 1 and np.count_nonzero(marks) < listed:
            raise LMError(  # Which longer n-grams KenLM reaches then depends on the history.
                f"{name} lists some {n + 1}-grams twice, so no other form of it would score alike; "
                "use the ARPA file that it was made from"
            )
        return marks

    for n in range(1, file.order):
        backwards.append(_level(file, n, space))
        is_found.append(windows.by_parts(backwards[n], bool, partial(found, n), space))

    def entries(branch: list[Part]) -> Entries:
        values = np.empty((2, len(branch[-1])), np.float32)
        _unpack_values(data, sections, len(branch) - 1, branch[-1].rows.start, values)
        values[values <= LOG10_ZERO] = -np.inf
        ngrams = new_ids.take(spell_branch(branch)[:, ::-1], mode="clip")
        listed = Entries(ngrams, np.minimum(values[0], 0), values[1] + np.float32(0))
        kept = spill.read(is_found[len(branch) - 1], branch[-1].rows)
        return listed if kept.all() else listed.each(lambda column: column[kept])

    unigrams = Entries.join([entries(branch) for branch in branches(backwards[:1])])
    builder = TrieBuilder(vocabulary.spans, unigrams, space)
    for n in range(2, file.order + 1):
        builder.add_order(branches(backwards[:n]), entries)
    table, _ = builder.finish()
    table.log10_unigrams[BOS] = -np.inf
    if vocabulary.closed:
        table.log10_unigrams[UNK] = LOG10_UNLISTED_UNK
    return table


def _level(file: BinaryFile, n: int, space: Workspace) -> Level:
    """Level `n` of the file's trie, whose n-grams are spelt backwards."""
    data, sections, counts = file.data, file.layout.sections, file.layout.counts

    def words(rows: slice) -> Int32s:
        part = np.empty(rows.stop - rows.start, np.int32)
        _unpack_words(data, sections, n, rows.start, part)
        return part

    def starts(rows: slice) -> Int64s:
        return pointers(data, sections, n - 1, slice(rows.start, rows.stop - 1))

    all_starts = space.filled(counts[n - 1] + 1, row_type(counts[n]), starts)
    return Level(space.filled(counts[n], np.int32, words), all_starts)


@kernel
def _unpack_words(data: Bytes, sections: Sections, n: int, first: int, words: Int32s) -> None:
    """Fill `words` with the first word of each n-gram of level `n`, from the row `first` on."""
    for i in range(len(words)):
        words[i] = word_of(data, sections[n], first + i)


@kernel
def _unmark_repeats(
    data: Bytes,
    sections: Sections,
    n: int,
    id_count: int,
    first_parent: int,
    first_row: int,
    starts: Int32s,
    words: Int32s,
    is_found: Bools,
) -> None:
    """Where a part of level `n` lists an n-gram twice, leave only the row that a search finds."""
    for i in range(len(starts) - 1):
        for row in range(starts[i] + 1, starts[i + 1]):
            if words[row] == words[row - 1]:
                parent, word = first_parent + i, words[row]
                reached = child_of(data, sections[n - 1], sections[n], id_count, parent, word)
                is_found[row - 1] &= reached == first_row + row - 1
                is_found[row] &= reached == first_row + row


@kernel
def _unpack_values(data: Bytes, sections: Sections, n: int, first: int, values: Float32s) -> None:
    """Fill the two rows of `values` with the probabilities and backoffs from the row `first` on."""
    for i in range(values.shape[1]):
        values[0, i] = prob_of(data, sections[n], first + i)
        values[1, i] = backoff_of(data, sections[n], first + i)
