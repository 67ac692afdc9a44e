import copy
import gzip
import pickle

import pytest

import lm
from lm.compat import kenlm as compatible
from tests.support import DATA, TEST, TRAIN, lines

SENTENCES = [*lines(TEST), "", "zebra <unk> 斑马 the </s> the", b"the  file\tis", "the\xa0file"]


@pytest.fixture(scope="module", params=["lmplz", "pruned", "native"])
def pair(request, tmp_path_factory):
    kenlm, folder = pytest.importorskip("kenlm"), tmp_path_factory.mktemp("kenlm")
    arpa, native = folder / "model.arpa", folder / "model.safetensors"
    if request.param == "lmplz":
        arpa.write_bytes(gzip.decompress((DATA / "lmplz-3gram.arpa.gz").read_bytes()))
    else:
        model = lm.build(TRAIN, order=5)
        model = lm.prune(model, size=1500) if request.param == "pruned" else model
        model.save(arpa)
        model.save(native)
    model = compatible.Model(native if request.param == "native" else arpa, compatible.Config())
    return (compatible, model), (kenlm, kenlm.Model(str(arpa)))


@pytest.mark.parametrize("bos", [True, False])
@pytest.mark.parametrize("eos", [True, False])
def test_sentences_score_as_in_kenlm(pair, bos, eos):
    (_, model), (_, peer) = pair
    for sentence in SENTENCES:
        expected = [
            pytest.approx(entry, abs=1e-5) for entry in peer.full_scores(sentence, bos, eos)
        ]
        assert list(model.full_scores(sentence, bos=bos, eos=eos)) == expected
        assert model.score(sentence, bos, eos) == pytest.approx(peer.score(sentence, bos, eos))
    assert model.perplexity(SENTENCES[0]) == pytest.approx(peer.perplexity(SENTENCES[0]), rel=1e-5)


def walk(module, model):
    """Each word's result, and for each state the first one that equals it."""
    results, states = [], []
    for number, sentence in enumerate(lines(TEST)):
        state = module.State()
        (model.BeginSentenceWrite if number % 2 else model.NullContextWrite)(state)
        for word in sentence.split():
            following, again = module.State(), module.State()
            full = model.BaseFullScore(state, word, following)
            assert model.BaseScore(state, word, again) == full.log_prob
            results += [full.log_prob, full.ngram_length, full.oov]
            states.append(state := copy.copy(following))
    firsts = {}
    return results, [firsts.setdefault(state, i) for i, state in enumerate(states)]


def test_states_recombine_as_in_kenlm(pair):
    (results, classes), (expected, peer_classes) = (walk(*each) for each in pair)
    assert results == pytest.approx(expected, abs=1e-5)
    assert classes == peer_classes


def test_the_rest_of_the_interface(pair):
    (_, model), (kenlm, peer) = pair
    words = ["the", b"the", "zebra", "<s>", "</s>", "<unk>", ""]
    assert [word in model for word in words] == [word in peer for word in words]
    assert model.order == peer.order
    assert pickle.loads(pickle.dumps(model)).score("the file") == model.score("the file")
    assert {name for name in dir(kenlm) if name[0].isupper()} == set(compatible.__all__)
    assert {name for name in dir(peer) if name[0] != "_"} <= set(dir(model))


def test_what_cannot_be_loaded_is_an_os_error(tmp_path, lstm):
    lstm.save(tmp_path / "lstm.safetensors")
    for name, reason in ("missing", "no such file"), ("lstm.safetensors", "not a word n-gram"):
        with pytest.raises(OSError, match=reason):
            compatible.Model(tmp_path / name)


@pytest.mark.parametrize("name", ["model.arpa", "model.klm"])
def test_a_pickle_never_takes_a_rebuilt_file(tmp_path, trigram, name):
    trigram.save(path := tmp_path / name)
    model = compatible.Model(path)
    expected, early = model.score("the file"), pickle.dumps(model)
    assert len(early) < 1000
    lm.build(TEST).save(path)
    assert pickle.loads(pickle.dumps(model)).score("the file") == expected
    with pytest.raises(OSError, match="changed since the model was pickled"):
        pickle.loads(early)
    trigram.save(path)
    assert pickle.loads(early).score("the file") == expected
