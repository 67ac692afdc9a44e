import tempfile
from itertools import islice, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lm.neural.training import batching
from lm.neural.training.batching import TokenFile
from lm.text.reading import read_sentences
from lm.text.vocabulary import EOS, Vocabulary

lengths = st.lists(st.integers(1, 400), min_size=1, max_size=12)


def token_file(file, lengths):
    return TokenFile.write(file, read_sentences(["a " * n for n in lengths]), Vocabulary(["a"]))


@given(lengths, st.integers(1, 600), st.sampled_from([7, 300, 10_000]))
def test_an_epoch_of_sentences_predicts_every_token_once(lengths, budget, block):
    with tempfile.TemporaryFile() as file, pytest.MonkeyPatch.context() as patch:
        patch.setattr(batching, "_BLOCK_TOKENS", block)
        text, inputs = token_file(file, lengths), []
        steps = batching.sentence_steps(text, budget, 1, seed=0)
        while len(inputs) < len(text):
            (rows,) = next(steps)
            positions, real = rows.positions()
            inputs += positions[real].tolist()
            assert positions.size <= max(budget, batching.MAX_TRAINING_LENGTH)
            assert (text.ids[positions[:, 1:][real[:, 1:]]] != EOS).all()
            if max(lengths) < batching.MAX_TRAINING_LENGTH:
                assert (text.ids[rows.starts] == EOS).all()
        assert sorted(inputs) == list(range(len(text)))


@given(lengths, st.integers(1, 600), st.integers(1, 40), st.integers(1, 3))
def test_document_rows_go_on_where_they_stopped(lengths, budget, length, lanes):
    with tempfile.TemporaryFile() as file:
        text = token_file(file, lengths)
        steps = list(islice(batching.document_steps(text, budget, length, lanes, seed=0), 30))
    assert not any(rows.continues for rows in steps[0])
    for earlier, later in pairwise(steps):
        for before, rows in zip(earlier, later, strict=True):
            assert 0 < rows.tokens <= max(budget, length)
            assert (rows.starts + rows.lengths <= len(text)).all()
            assert not rows.continues or np.array_equal(rows.starts, before.starts + before.lengths)
