"""Orders with more n-grams than 32 bits can number."""

import sys
from contextlib import contextmanager, nullcontext

import numpy as np
import pytest

import lm
from lm.ngram.model import NgramModel
from lm.ngram.trie import rows
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.levels import Level, branches, spell_branch
from lm.runtime.spill import SpillFile
from lm.text.vocabulary import Vocabulary
from tests.ngram.test_budget import cramped
from tests.support import DEV, TEST, TRAIN, lines

OUTPUTS = {"arpa": {}, "klm": {}, "trie": {"kenlm": "trie,q=8,a=255"}}


@contextmanager
def narrowed():
    """A level is wide from 128 rows on, and a row that was given the narrow type overflows."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rows, "NARROW", np.int8)
        yield


def results(folder):
    """What building, editing, writing, reading and scoring give."""
    folder.mkdir()
    model, small = lm.build(TRAIN, 4), lm.build(lines(DEV)[:6], 3, smoothing="witten-bell")
    pruned, merged = lm.prune(model, size=600), lm.merge([model, small])
    learnt = lm.build(lm.count(TRAIN), smoothing="jelinek-mercer", dev=DEV)
    made = []
    for each in model, pruned, merged, learnt:
        for suffix, form in OUTPUTS.items():
            each.save(path := folder / f"model.{suffix}", **form)
            made.append(path.read_bytes())
    model.save(folder / "whole.safetensors")
    model.save(folder / "compact.safetensors", compact=True)
    for name in "whole.safetensors", "compact.safetensors", "model.arpa":
        opened = lm.load(folder / name, memory="1G")
        state, words = opened.start_state(), lines(TEST)[0].split()
        for word in words:
            log10, following = opened.step(state, word)
            made += [log10, opened.step_batch([state], [word])[1] == [following]]
            state = following
        made += [lm.perplexity(opened, TEST), opened.score(lines(TEST)[:1]).word_log10.tolist()]
        made.append(opened.next_words(" ".join(words[:3])))
    return made


@pytest.mark.parametrize("budget", [nullcontext, cramped])
def test_wide_rows_change_no_result(tmp_path, budget):
    expected = results(tmp_path / "usual")
    with narrowed(), budget():
        assert results(tmp_path / "wide") == expected
        table = lm.load(tmp_path / "wide/whole.safetensors").table
    assert {level.starts.dtype.name for level in table.levels[1:]} == {"int64"}


@pytest.mark.skipif(sys.platform != "linux", reason="needs sparse files")
def test_rows_past_32_bits_are_found():
    """`a b` and `a b c` follow five billion rows of `<unk>`, which are holes in their files."""
    skipped, vocabulary = 5 * 10**9, Vocabulary(["a", "b", "c"])
    a, b, c = map(vocabulary.ids.get, "abc")

    def ending_in(last, size=skipped + 1):
        array = SpillFile.of_size(size * last.itemsize).zeros(size, last.dtype)
        array[-1] = last
        return array

    bigram_starts = np.array([0, *[skipped] * a, *[skipped + 1] * 3])
    trigram_starts = ending_in(np.int64(skipped + 1), skipped + 2)
    trigram_starts[-2] = skipped
    levels = [
        Level.unigrams(c + 1),
        Level(ending_in(np.int32(b)), bigram_starts),
        Level(ending_in(np.int32(c)), trigram_starts),
    ]
    probs = [np.full(c + 1, -1, np.float32), *(ending_in(np.float32(p)) for p in (-0.5, -0.25))]
    backoffs = [np.zeros(c + 1, np.float32), ending_in(np.float32(-2))]
    model = NgramModel(vocabulary, BackoffTable(levels, probs, backoffs))

    expected = [-1, -0.5, -0.25, -1, -1, -0.5, -3, -1]
    assert model.score(["a b c", "a b a"]).word_log10.tolist() == expected
    assert model.score(["a b c"]).word_log10.tolist() == expected[:4]
    state, stepped = model.start_state(), []
    for word in ["a", "b", "c", "</s>", "a", "b", "a", "</s>"]:
        (log10,), (state,) = model.step_batch([state], [word])
        stepped.append(log10)
    assert stepped == expected
    assert model.next_words("a b", 1) == [("c", pytest.approx(10**-0.25))]
    (unigrams,) = levels[0].parts()
    (bigrams,) = levels[1].parts(slice(a, None))
    (branch,) = branches(levels, [unigrams, bigrams])
    assert spell_branch(branch).tolist() == [[a, b, c]]
