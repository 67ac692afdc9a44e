"""Every kind of model is listed in `model`. It must pass `lm.testing`, and more."""

import multiprocessing
import pickle

import numpy as np
import pytest

import lm
from lm.io import line_reader
from tests.lattice.brute_force import check_choice, random_alternatives
from tests.support import DATA, DEV, NETWORKS, OUTPUTS, TEST, TRAIN, lines, load_text, train_network

SENTENCES = [*lines(TEST), "", "the", "zebra 斑马 <unk> the file", "the <s> file </s> is"]
CONTEXTS = ["", "the", "return the name of the", "zebra", "the <unk>", " ".join(["the file"] * 40)]

CLOSED_ARPA = """\\data\\
ngram 1=4
ngram 2=1
\\1-grams:
-99 <s> -0.39794
-0.60206 </s>
-0.30103 the
-0.60206 file
\\2-grams:
-0.09691 <s> the
\\end\\
"""

NEURAL = {
    **{f"{k}, {output}": {"kind": k, "output": output} for k in NETWORKS for output in OUTPUTS},
    "direct feedforward": {"kind": "feedforward", "direct": True, "layers": 2, "window": 1},
    "sigmoid rnn": {"kind": "rnn", "activation": "sigmoid", "layers": 2, "embedding_size": 8},
    "narrow window": {"kind": "transformer", "window": 3, "embedding_size": 8},
    "document lstm": {"context": "document"},
    "document transformer": {"kind": "transformer", "context": "document"},
    "char gru": {"kind": "gru", "unit": "char", "output": "class", "text": lines(TRAIN)[:12]},
    "subword rnn": {"kind": "rnn", "unit": "subword", "text": lines(TRAIN)[:12]},
}


@pytest.fixture(
    scope="module",
    params=[
        "unigram",
        "trigram",
        "7-gram",
        "fixed vocabulary",
        "closed",
        "lstm",
        "mixture",
        "good-turing",
        "merged",
        "pruned",
        "compact",
        "count-pruned",
        "kenlm probing",
        "kenlm trie",
        "learnt classes",
        "ambiguous classes",
        "classes and words",
        "nested",
        "char 5-gram",
        "subword trigram",
        "words and characters",
        "sentencepiece 4-gram",
        "wordpiece bigram",
        "letters 4-gram",
        "token lstm",
        "pretrained gpt2",
        "pretrained llama",
        *NEURAL,
    ],
)
def model(request, tmp_path_factory):
    if settings := NEURAL.get(request.param):
        train = {"steps": 8, "learning_rate": 0.03}
        return train_network(tmp_path_factory.mktemp("neural"), train=train, **settings)
    get = request.getfixturevalue
    if request.param.startswith("pretrained"):
        return lm.load(get("pretrained")(request.param.split()[1]))
    closed = load_text(tmp_path_factory.mktemp("closed"), CLOSED_ARPA)
    return {
        "unigram": lambda: lm.build(TRAIN, order=1),
        "trigram": lambda: get("trigram"),
        "7-gram": lambda: lm.build(TRAIN, order=7),
        "fixed vocabulary": lambda: lm.build(TRAIN, vocab=["the", "file", "is", "unseen"]),
        "closed": lambda: closed,
        "good-turing": lambda: lm.build(TRAIN, smoothing="good-turing", cutoffs=[1, 1, 2]),
        "merged": lambda: lm.merge([get("trigram"), lm.build(DEV, order=2)], [0.7, 0.3]),
        "pruned": lambda: lm.prune(lm.build(TRAIN, order=5), size=900),
        "compact": lambda: compacted(lm.build(TRAIN, order=4), tmp_path_factory.mktemp("compact")),
        "count-pruned": lambda: lm.build(TRAIN, order=4, prune=[1, 1, 2]),
        "kenlm probing": lambda: lm.load(DATA / "kenlm/probing.bin"),
        "kenlm trie": lambda: lm.load(DATA / "kenlm/array.bin"),
        "learnt classes": lambda: lm.build(TRAIN, classes=lm.cluster(TRAIN, 20)),
        "ambiguous classes": lambda: lm.build(TRAIN, classes=DATA / "classes.txt"),
        "classes and words": lambda: lm.Mixture(
            [lm.build(TRAIN, order=4, classes=DATA / "classes.txt"), lm.build(DEV)]
        ),
        "lstm": lambda: get("lstm"),
        "mixture": lambda: lm.Mixture.fit([get("trigram"), get("lstm")], DEV),
        "nested": lambda: lm.Mixture(
            [lm.Mixture([closed, lm.build(DEV)]), get("lstm"), lm.build(TEST)], [0.5, 0.2, 0.3]
        ),
        "char 5-gram": lambda: lm.build(TRAIN, order=5, unit="char"),
        "subword trigram": lambda: lm.build(TRAIN, unit="subword", subwords=100),
        "sentencepiece 4-gram": lambda: lm.build(
            TRAIN, 4, tokenizer=get("tokenizers")["bpe.model"]
        ),
        "wordpiece bigram": lambda: lm.build(
            TRAIN, 2, tokenizer=get("tokenizers")["wordpiece.json"]
        ),
        "letters 4-gram": lambda: lm.build(TRAIN, 4, tokenizer=get("tokenizers")["vocab.json"]),
        "token lstm": lambda: get("token_lstm"),
        "words and characters": lambda: lm.Mixture([get("trigram"), lm.build(DEV, unit="char")]),
    }[request.param]()


def compacted(model, folder):
    model.save(folder / "model.safetensors", compact=True)
    return lm.load(folder / "model.safetensors")


@pytest.mark.parametrize("check", lm.testing.CHECKS, ids=lambda check: check.__name__)
def test_the_public_suite(model, check):
    check(model, lines(TEST))


@pytest.mark.parametrize("seed", [1, 2, 7])
def test_choosing_equals_brute_force(model, seed):
    words = [word for word in ("the", "file", "is", "name") if not model.score([word]).oov.any()]
    check_choice([model], random_alternatives(seed, words))


def test_scores_are_finite_and_add_up(model):
    scores = model.score(SENTENCES)
    assert np.isfinite(scores.word_log10).all()
    totals = [part.sum() for part in np.split(scores.word_log10, scores.offsets[1:-1])]
    assert scores.sentence_log10 == pytest.approx(totals)


def test_an_empty_batch_has_no_scores(model):
    scores = model.score([])
    assert (len(scores), len(scores.word_log10), len(scores.sentence_log10)) == (0, 0, 0)


@pytest.mark.parametrize("context", CONTEXTS)
def test_distributions_sum_to_one(model, context):
    distribution = dict(model.next_words(context, k=None))
    assert set(distribution) == set(model.vocabulary) - {"<s>"}
    assert sum(distribution.values()) == pytest.approx(
        1, abs=1e-2 if model.info().get("compact") else 1e-5
    )


def test_predictions_are_the_next_words_that_fit(model):
    fitting = [pair for pair in model.next_words("the", k=None) if pair[0].startswith("f")]
    predicted = dict(lm.predict(model, "the", None, prefix="f"))
    assert predicted == pytest.approx(dict(fitting), rel=1e-4)


def test_next_log10_takes_a_plain_list_of_words(model):
    words = ["file", "zebra", "</s>", "file"]
    expected = [model.score([f"the {word}"]).word_log10[1] for word in words]
    assert model.next_log10(["the"], [*words, "<s>"]) == pytest.approx(
        [*expected, -np.inf], abs=1e-4
    )
    with pytest.raises(lm.LMError, match="two lists of words"):
        model.next_log10("the", words)


def test_generation_follows_the_seed_and_the_prompt(model):
    first, again, other = (
        lm.generate(model, 5, prompt="the", seed=s, max_words=3) for s in (1, 1, 2)
    )
    assert first == again != other
    for words in map(str.split, first):
        assert words[0] == "the"
        assert len(words) <= 4
        assert not model.score([" ".join(words)]).oov.any()
        assert not {"<unk>", "<s>", "</s>"} & set(words)


@pytest.mark.filterwarnings("ignore:.*unknown to the model")
def test_the_size_of_blocks_does_not_matter(model, monkeypatch):
    whole, ppl = model.score(SENTENCES).word_log10, lm.perplexity(model, SENTENCES).ppl
    monkeypatch.setattr(line_reader, "BLOCK_BYTES", 500)
    assert model.score(SENTENCES).word_log10 == pytest.approx(whole, abs=1e-5)
    assert lm.perplexity(model, SENTENCES).ppl == pytest.approx(ppl, rel=1e-5)


def test_spacing_and_sentence_markers_do_not_matter(model):
    spellings = ["the file", " the\t file\r\n", "<s> the file </s>"]
    scores = model.score(spellings, independent=True).sentence_log10
    assert scores == pytest.approx([scores[0]] * 3, abs=1e-5)


def test_steps_give_the_same_scores(model):
    sentences = [*SENTENCES[:2], *SENTENCES[-4:-1], "the <s> file"]
    state, scores = model.start_state(), []
    for word in " </s> ".join([*sentences, ""]).split():
        log10, state = model.step(state, word)
        scores.append(log10)
    assert scores == pytest.approx(model.score(sentences).word_log10, abs=1e-4)
    assert (state == model.start_state()) == (model.context == "sentence")


def test_states_can_be_pickled(model):
    states = model.step_batch([model.start_state()] * 2, ["the", "斑马"])[1]
    assert set(states) == set(pickle.loads(pickle.dumps(states)))
    assert model.step_batch([], [])[1] == []


def assert_same(copy, model):
    assert copy.info() == model.info()
    assert np.array_equal(copy.score(SENTENCES).word_log10, model.score(SENTENCES).word_log10)
    assert lm.perplexity(copy, lines(TRAIN)[:2]) == lm.perplexity(model, lines(TRAIN)[:2])
    assert copy.next_words("the") == model.next_words("the")


def test_saving_loading_and_pickling_change_nothing(model, tmp_path):
    if "kenlm" in model.info():  # Alone, such a file is converted.
        model = lm.Mixture([model])
    model.save(tmp_path / "model.safetensors")
    loaded = lm.load((tmp_path / "model.safetensors").rename(tmp_path / "any name"))
    assert_same(loaded, model)
    assert_same(pickle.loads(pickle.dumps(model)), model)
    assert_same(pickle.loads(pickle.dumps(loaded)), model)


@pytest.fixture(scope="module")
def pool():
    with multiprocessing.get_context("spawn").Pool(1) as workers:
        yield workers


def test_another_process_gives_the_same_scores(model, pool):
    remote = pool.apply(model.score, [SENTENCES])
    assert remote.word_log10 == pytest.approx(model.score(SENTENCES).word_log10, abs=1e-5)


def test_misuse_is_explained(model):
    with pytest.raises(lm.LMError, match=r"score\(\[sentence\]\)"):
        model.score("the file")
    with pytest.raises(lm.LMError, match="must be a string, not list"):
        model.score([["the", "file"]])
    with pytest.raises(lm.LMError, match="k must be"):
        model.next_words("the", k=-1)
    for word in "the file", "", None:
        with pytest.raises(lm.LMError, match="word"):
            model.step(model.start_state(), word)
    with pytest.raises(lm.LMError, match="not one of the model's states"):
        model.step_batch([(10**9,) * 300], ["the"])


@pytest.mark.parametrize(
    "error", [ValueError, TypeError, IndexError, AttributeError, OverflowError]
)
def test_stepping_lets_other_errors_through(model, monkeypatch, error):
    def fail(*_):
        raise error("boom")

    state = model.start_state()
    monkeypatch.setattr(type(model), "advance", fail)
    with pytest.raises(error, match="boom"):
        model.step_batch([state], ["the"])
