import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lm
from lm.ngram.trie.packing import Packed, is_within_bounds, pack, unpack
from lm.ngram.trie.quantising import quantise, quantise_and_pack
from lm.runtime.workspace import Workspace
from tests.support import DATA, TEST, TRAIN


def packed_bits(numbers):
    packed = pack(np.array(numbers, np.int32), Workspace())
    assert unpack(packed).tolist() == list(numbers)
    return 8 * (len(packed.heads) + len(packed.bits)) / len(numbers)


@given(
    st.lists(st.integers(0, 2**40 - 1) | st.integers(0, 9), max_size=300),
    st.sampled_from([list, sorted, lambda numbers: np.cumsum(np.array(numbers) % 99).tolist()]),
    st.integers(0, 300),
    st.integers(0, 300),
)
def test_packed_numbers_read_back(numbers, arranged, first, last):
    numbers = arranged(numbers)
    packed = pack(np.array(numbers, np.int64), Workspace())
    assert is_within_bounds(packed)
    assert unpack(packed, dtype=np.int64).tolist() == numbers
    assert unpack(packed, slice(first, last), np.int64).tolist() == numbers[first:last]


def test_a_steady_rise_and_a_few_large_numbers_cost_little():
    random = np.random.default_rng(1)
    assert packed_bits(10**9 + 5 * np.arange(100_000)) < 2
    assert packed_bits(np.where(random.random(100_000) < 0.05, 2**20 - 1, 3)) < 5.2


@given(st.binary(min_size=8, max_size=8), st.binary(min_size=370, max_size=370))
def test_any_bytes_that_pass_the_check_can_be_read(head, bits):
    """Under NUMBA_BOUNDSCHECK, a read outside the arrays is an error."""
    head = np.frombuffer(head, "<i8") & (1 << 32) - 1
    packed = Packed(head.view(np.uint8), np.frombuffer(bits, np.uint8).copy(), 64)
    assert not is_within_bounds(packed._replace(bits=packed.bits[:200]))
    assert not is_within_bounds(packed) or len(unpack(packed)) == 64


def test_rounding_is_close_and_keeps_zeros():
    values = np.r_[-np.inf, 0, -np.random.default_rng(1).gamma(2, 1, 50_000)].astype(np.float32)
    rounded = unpack(quantise(values, Workspace()))
    assert np.array_equal(unpack(quantise_and_pack(values, Workspace())), rounded)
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
