import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lm
from lm.ngram.trie.packing import pack, quantise, take, unpack
from tests.support import DATA, TEST, TRAIN


@given(st.lists(st.integers(0, 2**31 - 1) | st.integers(0, 9), max_size=300), st.booleans())
def test_packed_numbers_read_back_in_every_way(numbers, rising):
    numbers = sorted(numbers) if rising else numbers
    packed, rows = pack(np.array(numbers, np.int32)), np.arange(len(numbers), dtype=np.int32)
    assert unpack(packed).tolist() == numbers
    assert take(packed, rows[::-1].copy()).tolist() == numbers[::-1]


def test_rounding_is_close_and_keeps_zeros():
    values = np.r_[-np.inf, 0, -np.random.default_rng(1).gamma(2, 1, 50_000)].astype(np.float32)
    rounded = unpack(quantise(values))
    assert rounded[:2].tolist() == [-np.inf, 0]
    assert abs(rounded[2:] - values[2:]).mean() < 0.01


@pytest.mark.parametrize("options", [{}, {"unit": "char"}, {"classes": DATA / "classes.txt"}])
def test_a_compact_file_is_smaller_and_scores_nearly_the_same(cli, tmp_path, options):
    (model := lm.build(TRAIN, 5, **options)).save("whole.safetensors")
    cli("convert", "whole.safetensors", "compact.safetensors", "--compact")
    compact = lm.load("compact.safetensors")
    assert lm.perplexity(compact, TEST).ppl == pytest.approx(lm.perplexity(model, TEST).ppl, 0.005)
    sizes = [(tmp_path / f"{name}.safetensors").stat().st_size for name in ("compact", "whole")]
    assert sizes[0] < 0.7 * sizes[1]


def test_a_compact_model_can_be_written_as_arpa_and_checked(cli, trigram):
    trigram.save("compact.safetensors", compact=True)
    cli("convert", "compact.safetensors", "model.arpa")
    first, second = (lm.load(name) for name in ("compact.safetensors", "model.arpa"))
    assert lm.perplexity(first, TEST) == lm.perplexity(second, TEST)
    assert "compact, so rounded" in cli("check", "compact.safetensors", status=1).out


def test_what_has_no_compact_form_is_refused(trigram, lstm, tmp_path):
    with pytest.raises(lm.LMError, match="only a native model is compact"):
        trigram.save(tmp_path / "model.arpa", compact=True)
    with pytest.raises(lm.LMError, match="this lstm has none"):
        lstm.save(tmp_path / "model.safetensors", compact=True)
