"""One word or one line for each call gives what a batch does."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lm
from lm.compat import kenlm
from lm.io import mapped_files
from lm.ngram import stepping
from lm.text.spans import Spans
from tests.support import TEST, TRAIN, corpora, lines, sentences

FORMS = {
    "model.safetensors": {},
    "compact.safetensors": {"compact": True},
    "probing.klm": {},
    "trie.klm": {"kenlm": "trie,q=4,a=9"},
}


@given(
    corpora,
    st.integers(1, 6),
    st.sampled_from(list(FORMS)),
    st.sampled_from([{}, {"closed": True}, {"prune": 1}, {"smoothing": "stupid-backoff"}]),
    sentences,
)
def test_every_way_of_asking_agrees(tmp_path_factory, text, order, name, options, sentence):
    options = {} if "klm" in name and "smoothing" in options else options
    lm.build(text, order, **options).save(
        path := tmp_path_factory.mktemp("way") / name, **FORMS[name]
    )
    model, line = lm.load(path), f"{sentence} zebra {text[0]}"
    expected, alone = model.score(iter([line])), model.score([line])
    assert alone.word_log10 == pytest.approx(expected.word_log10, abs=1e-12)
    assert (alone.oov.tolist(), alone.offsets.tolist()) == (
        expected.oov.tolist(),
        [0, len(expected.oov)],
    )
    state = model.start_state()
    for word, log10 in zip([*line.split(" "), "</s>"], expected.word_log10, strict=True):
        each, (following,) = model.step_batch([state], [word])
        assert model.step(state, word) == (each[0], following)
        assert each[0] == pytest.approx(log10, abs=1e-12)
        state = following
    assert kenlm.Model(path).score(f"\t{line} \r\n") == pytest.approx(expected.sentence_log10[0])


@pytest.mark.parametrize(
    "line", ["", "<s> the file </s>", "the\u3000file", "a\nb", "a\r\x1cc\0.", "the " * 9999]
)
def test_one_line_is_read_as_in_a_batch(trigram, line):
    alone, expected = trigram.score([line]), trigram.score(iter([line]))
    assert np.array_equal(alone.word_log10, expected.word_log10)


@pytest.mark.parametrize("state", [b"\xff" * 4, b"\1" * 99, "", (), None, 7])
def test_a_foreign_state_is_refused(tmp_path, trigram, state):
    trigram.save(tmp_path / "model.klm")
    for model in trigram, lm.load(tmp_path / "model.klm"):
        with pytest.raises(lm.LMError, match="not one of the model's states"):
            model.step(state, "the")
        forged = model.start_state()[:4] + state if isinstance(state, bytes) else state
        with pytest.raises(lm.LMError, match="not one of the model's states"):
            model.step_batch([forged], ["the"])
        assert not model.owns_states([forged])


@pytest.mark.parametrize("name", FORMS)
def test_a_large_batch_steps_as_its_members_do(tmp_path, name):
    lm.build(TRAIN, 4, prune=[0, 0, 1]).save(path := tmp_path / name, **FORMS[name])
    model, words = lm.load(path), " </s> zebra <s> ".join(lines(TEST) * 3).split()
    states, expected = [model.start_state()], []
    for word in words:
        log10, state = model.step(states[-1], word)
        states.append(state)
        expected.append(log10)
    assert len(words) > 2 * stepping._GROUP
    log10, following = model.step_batch(tuple(states[:-1]), words)
    assert (log10.tolist(), following) == (expected, states[1:])
    assert model.advance(states[:-1], Spans.of(words)).log10.tolist() == expected


@pytest.mark.parametrize(
    "words", [["a b", ""], ["", "a"], ["a", ""], ["a", "b c"], ["a\tb", "c"], ["a", b"b"], "ab"]
)
def test_each_word_of_a_batch_must_be_one_word(trigram, words):
    with pytest.raises(lm.LMError, match=r"not one word|a list of words"):
        trigram.step_batch([trigram.start_state()] * 2, words)


def test_another_models_state_is_refused_though_it_would_fit(tmp_path):
    classes = lm.cluster(TRAIN, 5)
    for name, options in ("a.arpa", {}), ("a.klm", {}), ("a.safetensors", {"classes": classes}):
        lm.build(TRAIN, **options).save(tmp_path / name)
        model, copy = lm.load(tmp_path / name), lm.load(tmp_path / name)
        other = lm.build(lines(TRAIN)[:9], **options)
        assert model.step(copy.start_state(), "the") == model.step(model.start_state(), "the")
        with pytest.raises(lm.LMError, match="not one of the model's states"):
            model.step(other.start_state(), "the")
        for states in [other.start_state()], [model.start_state()] * 2:
            with pytest.raises(lm.LMError, match="not one of the model's states"):
                model.advance(states, Spans.of(["the"]))
    kenlm.Model(tmp_path / "a.arpa").BeginSentenceWrite(state := kenlm.State())
    with pytest.raises(lm.LMError, match="belongs to another model"):
        kenlm.Model(tmp_path / "a.klm").BaseScore(state, "the", kenlm.State())


@pytest.mark.parametrize("name", FORMS)
def test_threads_share_a_fresh_model_and_its_states(tmp_path, trigram, name):
    trigram.save(path := tmp_path / name, **FORMS[name])
    expected = lm.load(path).score(lines(TEST)).sentence_log10.repeat(3)
    model, module = lm.load(path), kenlm.Model(path)
    module.BeginSentenceWrite(start := kenlm.State())

    def totals(line):
        stepped, by_module, state, kenlm_state = 0, 0, model.start_state(), start
        for word in *line.split(), "</s>":
            (log10,), (state,) = model.step_batch([state], [word])
            stepped += log10
            by_module += module.BaseScore(kenlm_state, word, kenlm_state := kenlm.State())
        return stepped, by_module, pickle.loads(pickle.dumps(model)).score([line]).sentence_log10[0]

    with ThreadPoolExecutor(4) as pool:
        assert np.ravel(list(pool.map(totals, lines(TEST)))) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", FORMS)
def test_a_mapped_file_that_is_overwritten_is_not_read(tmp_path, monkeypatch, trigram, name):
    monkeypatch.setattr(mapped_files, "MOST_COPIED_BYTES", 0)
    trigram.save(path := tmp_path / name, **FORMS[name])
    model, module = lm.load(path), kenlm.Model(path)
    state = model.start_state()
    path.write_bytes(b"shorter")
    for use in (
        lambda: model.score(["the file"]),
        lambda: model.score(["the", "file"]),
        lambda: model.step(state, "the"),
        lambda: model.step_batch([state], ["the"]),
        lambda: model.next_words("the"),
        lambda: model.save(tmp_path / "again.klm"),
        lambda: lm.prune(model, 1e-5),
        lambda: pickle.dumps(model),
        lambda: module.score("the file"),
        lambda: pickle.dumps(module),
    ):
        with pytest.raises(lm.LMError, match="changed while the model was open"):
            use()


@pytest.mark.parametrize("word", [None, 7, ["the"]])
def test_what_is_no_string_is_a_type_error(tmp_path, trigram, word):
    trigram.save(tmp_path / "model.arpa")
    model = kenlm.Model(tmp_path / "model.arpa")
    with pytest.raises(TypeError):
        model.score(word)
    with pytest.raises(TypeError):
        model.BaseScore(kenlm.State(), word, kenlm.State())


def test_threads_and_copies_get_the_same_scores(trigram):
    expected = trigram.score(lines(TEST) * 20).sentence_log10
    trigram.step(trigram.start_state(), "the")
    copy = pickle.loads(pickle.dumps(trigram))
    with ThreadPoolExecutor(4) as pool:
        scores = pool.map(lambda line: copy.score([line]).sentence_log10[0], lines(TEST) * 20)
    assert list(scores) == pytest.approx(expected)


def test_a_stepper_keeps_its_model_alive():
    total = lm.build(TRAIN).stepper.lines.total
    expected = total("the file is", True, True)
    lm.build(lines(TEST) * 9)
    assert total("the file is", True, True) == expected
