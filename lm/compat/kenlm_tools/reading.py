"""Reading a model as KenLM does: with its word ids and its checks, and with no value corrected."""

from dataclasses import replace

import numpy as np

from lm.core.loading import load
from lm.errors import LMError, warn
from lm.io.file_types import is_kenlm_binary
from lm.io.native_file import is_native
from lm.io.paths import check_file, display_name
from lm.ngram.arpa.reader import read_arpa
from lm.ngram.kenlm_binary.contents import Contents
from lm.ngram.kenlm_binary.options import Structure
from lm.ngram.kenlm_binary.reader import BinaryFile
from lm.ngram.kenlm_binary.writer import chunks, contents_of
from lm.ngram.model import backoff_models
from lm.ngram.trie.backoff_table import LOG10_UNLISTED_UNK
from lm.runtime import spill
from lm.runtime.workspace import Workspace
from lm.text.vocabulary import BOS, EOS, RESERVED, UNK


def as_binary(path: str) -> BinaryFile:
    """Any other n-gram model becomes a probing file in memory."""
    if is_kenlm_binary(path):
        return BinaryFile.open(path)
    data = bytearray().join(chunks(read_contents(path, Workspace()), Structure(has_strings=False)))
    return BinaryFile.of(np.frombuffer(data, np.uint8), path)


def read_contents(
    path: str,
    space: Workspace,
    log10_unk: float = LOG10_UNLISTED_UNK,
    may_lack_markers: bool = False,
    may_be_positive: bool = False,
) -> Contents:
    """`log10_unk` is for a model that has no `<unk>`."""
    check_file(path)
    name = display_name(path)
    if is_native(path) or is_kenlm_binary(path):
        (model,) = backoff_models([load(path, device="cpu")], "KenLM")
        contents = contents_of(model.vocabulary, model.table, space)
    else:
        arpa = read_arpa(path, literal=True, space=space)
        if arpa.positives and not may_be_positive:
            raise LMError(f"{name}: some log probabilities are above 0; give build_binary -i")
        missing = [marker for marker in (BOS, EOS) if marker not in arpa.unigrams]
        if missing and not may_lack_markers:
            raise LMError(f"{name}: {RESERVED[missing[0]]} is not listed; give build_binary -s")
        listed = arpa.unigrams[np.sort(np.unique(arpa.unigrams, return_index=True)[1])]
        contents = contents_of(arpa.vocabulary, arpa.table, space)
        contents = replace(contents, listed=listed[listed != UNK])
    if not contents.has_unk:
        warn(f"{name} has no <unk>, so it gets the log10 probability {log10_unk:g}")
        spill.write(contents.linked.table.log10_probs[0], UNK, np.array([log10_unk], np.float32))
    return contents
