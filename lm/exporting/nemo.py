"""NeMo's n-gram file, whose word for a token is the character with the code id + 100."""

import numpy as np

from lm.core.loading import load
from lm.core.scores import LOG10_ZERO
from lm.errors import LMError
from lm.exporting.source import LN10, Reader, Request
from lm.ngram.model import NgramModel, check_ngram_output
from lm.ngram.trie.overlay import overlay
from lm.runtime.kernels import Float64s
from lm.runtime.workspace import Workspace
from lm.text.batch import Batch
from lm.text.vocabulary import BOS, EOS, RESERVED, UNK, Vocabulary

_OFFSET = 100
_MOST_TOKENS = 0xD800 - _OFFSET  # The next codes are no characters.


def write(request: Request) -> Reader:
    """The tokenizer's own unknown token is a word like any other."""
    source, space = request.source, Workspace.within(None)
    if (count := source.end_id) > _MOST_TOKENS:
        raise LMError(f"NeMo's coding has room for {_MOST_TOKENS:,} tokens, and this has {count:,}")
    vocabulary = Vocabulary(chr(_OFFSET + token) for token in range(count))
    new_ids = np.full(source.inner.vocabulary.id_count, UNK, np.int32)
    new_ids[source.own_ids[:-1]] = len(RESERVED) + np.arange(count)
    new_ids[[BOS, EOS]] = BOS, EOS
    table = overlay([source.inner.table], [new_ids], vocabulary.id_count, space)
    NgramModel(vocabulary, table, space=space).save(
        request.draft, kenlm=check_ngram_output(request.draft)
    )
    written = load(request.draft)

    def read(sentence: list[int]) -> Float64s:
        words = Batch.of_words([[chr(_OFFSET + token) for token in sentence]])
        return LN10 * written.score_batch(words).word_log10.clip(LOG10_ZERO)

    return read
