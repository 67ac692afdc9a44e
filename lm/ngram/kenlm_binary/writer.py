"""Writing a binary file of any structure."""

from collections.abc import Iterator, Sequence

import numpy as np

from lm.errors import LMError
from lm.io.files import open_output
from lm.io.paths import FilePath
from lm.ngram.kenlm_binary.contents import Contents
from lm.ngram.kenlm_binary.layout import quantisation_size
from lm.ngram.kenlm_binary.options import Structure
from lm.ngram.kenlm_binary.probing_writer import probing_chunks
from lm.ngram.kenlm_binary.trie_writer import trie_chunks
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.levels import Level
from lm.ngram.trie.links import link
from lm.runtime.kernels import Float32s
from lm.runtime.workspace import Workspace
from lm.text.vocabulary import UNK, Vocabulary

_MOST_QUANTISATION_BYTES = 2 << 30


def contents_of(vocabulary: Vocabulary, table: BackoffTable, space: Workspace) -> Contents:
    """KenLM needs two orders, so a unigram model gets an empty second one."""
    space.reserve_vocabulary(vocabulary.memory)
    words = vocabulary.spans.as_written()
    if table.order == 1:
        bigrams = Level(np.empty(0, np.int32), np.zeros(len(words) + 1, np.int32))
        probs = [*table.log10_probs, np.empty(0, np.float32)]
        table = BackoffTable([*table.levels, bigrams], probs, [np.zeros(len(words), np.float32)])
    listed = np.arange(UNK + 1, len(words), dtype=np.int32)
    return Contents(link(table, space), words, listed, not vocabulary.closed, space)


def chunks(
    contents: Contents, structure: Structure, rest_costs: Sequence[Float32s] = ()
) -> Iterator[bytes | memoryview]:
    if structure.is_trie:
        return trie_chunks(contents, structure)
    return probing_chunks(contents, structure, rest_costs)


def write_binary(
    path: FilePath, contents: Contents, structure: Structure, rest_costs: Sequence[Float32s] = ()
) -> None:
    if structure.has_strings and not (spelling := contents.words.joined()).all():
        word = next(word for word in spelling.tobytes().split(b"\n") if b"\0" in word)
        raise LMError(
            f"{path}: the word {word[:40].decode(errors='replace')!r} has a zero byte, which ends "
            "a word in a KenLM binary; remove such bytes from the text, or write ARPA"
        )
    if quantisation_size(structure, len(contents.counts)) > _MOST_QUANTISATION_BYTES:
        raise LMError(
            f"{path}: the tables of quantised values would pass the limit of 2 GiB; use fewer "
            "bits, such as 8"
        )
    with open_output(path, unescape=False) as stream:
        stream.writelines(chunks(contents, structure, rest_costs))
