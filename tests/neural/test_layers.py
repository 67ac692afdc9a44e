"""Networks and output layers, against torch's own modules and plain formulas."""

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn import functional
from torch.utils.flop_counter import FlopCounterMode

import lm
from lm.core.model_kinds import settings_class
from lm.io import native_file
from lm.neural import model as neural_model
from lm.neural.dropout import Dropout, Noise, set_strength
from lm.neural.networks import NETWORKS
from lm.neural.networks.ngram_vectors import NgramVectors
from lm.neural.networks.pointer import Pointer
from lm.neural.outputs import OUTPUTS
from lm.neural.outputs.classes import Tiles
from lm.neural.outputs.full import CandidateSampler
from lm.neural.outputs.softmax import cross_entropy, take_rows
from lm.neural.outputs.word_groups import WordGroups
from lm.neural.predictor import Predictor
from lm.neural.settings import LstmSettings
from lm.neural.training import output_choice
from lm.neural.training.batching import TokenFile
from lm.neural.training.output_choice import plan_layout
from lm.text.batch import Batch
from lm.text.tokenizers.tokenizer import Tokenizer
from lm.text.vocabulary import BOS, EOS, Vocabulary
from tests.support import DATA, TEST, TRAIN, lines, train_network

COUNTS = np.array([3, 0, 900, *(1000 // np.arange(1, 198))])
VOCABULARY = Vocabulary(f"w{i}" for i in range(197))


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def network(kind, **settings):
    return NETWORKS[kind](settings_class(kind)(size=8, **settings)).eval()


def output_layer(name):
    text = TokenFile(None, COUNTS)
    layer = OUTPUTS[name](plan_layout(LstmSettings(output=name), VOCABULARY, text), 16)
    with torch.no_grad():
        layer.start_as_unigram(torch.tensor(COUNTS / COUNTS.sum()))
    return layer


@pytest.mark.parametrize("kind", NETWORKS)
@pytest.mark.parametrize("piece", [1, 3, 70])
def test_reading_in_pieces_changes_nothing(kind, piece):
    net, inputs = network(kind, layers=2), torch.randn(2, 150, 8)
    state, parts = (), []
    for part in inputs.split(piece, dim=1):
        hidden, state = net(part, state)
        parts.append(hidden)
    assert torch.allclose(torch.cat(parts, dim=1), net(inputs, ())[0], atol=1e-5)


@pytest.mark.parametrize("kind", ["feedforward", "transformer"])
def test_the_window_is_exactly_as_wide_as_asked(kind):
    inputs = torch.randn(1, 9, 8, requires_grad=True)
    network(kind, layers=1, window=4)(inputs, ())[0][0, 6].square().sum().backward()
    assert inputs.grad[0].any(dim=1).nonzero().flatten().tolist() == [3, 4, 5, 6]


def test_the_elman_network_is_torchs_rnn():
    rnn, torch_rnn = network("rnn"), nn.RNN(8, 8, batch_first=True)
    nn.init.normal_(rnn.recurrent[0], std=0.3)
    weights = rnn.inputs[0].weight, rnn.recurrent[0].T, rnn.inputs[0].bias, torch.zeros(8)
    torch_rnn.load_state_dict(dict(zip(torch_rnn.state_dict(), weights, strict=True)))
    inputs = torch.randn(3, 20, 8)
    assert torch.allclose(rnn(inputs, ())[0], torch_rnn(inputs)[0], atol=1e-5)


@pytest.mark.parametrize("kind", ["rnn", "lstm", "gru"])
def test_dropped_weights_get_no_gradient_and_come_back(kind):
    net, inputs = network(kind, weight_dropout=0.5), torch.randn(2, 5, 8)
    before = net(inputs, ())[0]
    net.train()(inputs, ())[0].sum().backward()
    (recurrent,) = (w for name, w in net.named_parameters() if "weight_hh" in name or "rec" in name)
    assert 0.3 < (recurrent.grad == 0).float().mean() < 0.7
    assert torch.equal(net.eval()(inputs, ())[0], before)


@pytest.mark.parametrize("rate", [0.001, 0.1, 0.45, 0.9])
def test_dropout_blanks_its_share_and_keeps_the_mean(rate):
    masks = torch.stack([Dropout(rate)(torch.ones(37, 27)) for _ in range(1000)])
    assert (masks == 0).float().mean().item() == pytest.approx(rate, abs=0.002, rel=0)
    assert masks.mean().item() == pytest.approx(1, abs=0.01)
    assert (masks == 0).any(0).float().mean() > 0.5


def test_noise_goes_by_the_size_of_the_values_and_only_in_training():
    values, noise = torch.full((999, 101), -3.0), Noise(0.5)
    set_strength(noise, 0.4)
    added = noise(values) - values
    assert (added.mean().item(), added.std().item()) == pytest.approx((0, 0.6), abs=0.01)
    assert noise.eval()(values) is values


def test_the_fused_loss_is_torchs_cross_entropy():
    logits, targets = torch.randn(9, 30, requires_grad=True), torch.randint(30, [9])
    losses = (
        cross_entropy(logits, targets),
        functional.cross_entropy(logits, targets, reduction="none"),
    )
    gradients = [torch.autograd.grad(loss, logits, torch.arange(9.0))[0] for loss in losses]
    assert torch.allclose(*losses, atol=1e-6)
    assert torch.allclose(*gradients, atol=1e-6)


@pytest.mark.parametrize("name", OUTPUTS)
def test_outputs_start_as_the_unigram_model(name):
    probs = output_layer(name).log_probs(torch.zeros(16)).exp().detach()
    assert probs.numpy() == pytest.approx(COUNTS / COUNTS.sum(), rel=1e-5)


@pytest.mark.parametrize("name", OUTPUTS)
def test_losses_and_gradients_are_those_of_the_whole_normalised_distribution(name):
    layer, hidden, targets = (
        output_layer(name),
        5 * torch.randn(40, 16),
        torch.randint(2, 200, [40]),
    )
    whole = torch.stack([layer.log_probs(row) for row in hidden])
    assert torch.allclose(whole.exp().sum(1), torch.ones(40))
    losses = layer.losses(hidden, targets), -whole[torch.arange(40), targets]
    assert torch.allclose(*losses, atol=1e-5)
    gradients = []
    for loss in losses:
        layer.zero_grad()
        loss.sum().backward()
        gradients.append(torch.cat([weight.grad.flatten() for weight in layer.parameters()]))
    assert torch.allclose(*gradients, atol=1e-4)


def test_rows_have_the_gradients_of_plain_indexing():
    table, ids = torch.randn(9, 3, requires_grad=True), torch.tensor([[1, 1], [7, 2]])
    plain = table.detach().requires_grad_()
    parts = take_rows(table, ids), table
    sum(part.sin().sum() for part in parts).backward()
    sum(part.sin().sum() for part in (plain[ids], plain)).backward()
    assert torch.allclose(table.grad, plain.grad)


@pytest.mark.parametrize("name", ["class", "adaptive"])
def test_factored_outputs_skip_the_words_that_they_do_not_need(name):
    def operations(name):
        layer = output_layer(name)
        with FlopCounterMode(display=False) as counter, torch.no_grad():
            layer.losses(torch.randn(50, 16), torch.randint(2, 10, [50]))
        return counter.get_total_flops()

    assert operations(name) < operations("full") / 3


@pytest.mark.parametrize("seed", range(30))
def test_the_class_output_is_a_softmax_in_each_class_however_they_are_sized(seed):
    random = np.random.default_rng(seed)
    labels = (random.random(80) ** random.integers(1, 6) * random.integers(1, 40)).astype(int)
    layer = OUTPUTS["class"](layout := WordGroups.from_labels(labels), 4)
    count = random.integers(60)
    hidden, targets = 9 * torch.randn(count, 4), torch.tensor(random.zipf(1.3, count) % 80)
    expected = []
    for row, target in zip(hidden, targets, strict=True):
        group = layout.groups[place := layout.places[target]]
        members = layer.vectors[layout.groups == group] @ row
        within = members.log_softmax(0)[place - layout.starts[group]]
        expected.append(-(within + (layer.class_vectors @ row).log_softmax(0)[group]).item())
    assert layer.losses(hidden, targets).tolist() == pytest.approx(expected, abs=1e-4)


def test_one_huge_class_does_not_fill_the_others_tiles_with_padding():
    layout = WordGroups.from_labels(np.minimum(np.arange(10_000) // 50, 100))
    places = np.random.default_rng(0).integers(10_000, size=2048)
    tiles = Tiles.of(layout, layout.groups[places], places)
    assert tiles.words.size * tiles.rows.shape[1] < 4 * layout.sizes[layout.groups[places]].sum()


@pytest.mark.parametrize("kind", NETWORKS)
@pytest.mark.parametrize("piece", [1, 3, 11])
@pytest.mark.parametrize("ngrams", [{}, {"unit": "char", "ngram_vectors": 50}])
def test_reading_in_pieces_changes_nothing_with_a_pointer_and_skips(kind, piece, ngrams):
    more = ngrams | ({"skip": True} if kind in ("lstm", "gru") else {})
    more |= {"shift": True, "gated": True} if kind == "transformer" else {}
    settings = settings_class(kind)(size=8, embedding_size=6, layers=2, copy_window=5, **more)
    predictor, ids = Predictor(settings, WordGroups.undivided(9)).eval(), torch.randint(9, (2, 31))
    whole = ids[:, :-1], ids[:, 1:], torch.ones(2, 30, dtype=torch.bool)
    state, parts = (), []
    for part in zip(*(tensor.split(piece, dim=1) for tensor in whole), strict=True):
        losses, state = predictor(*part, state)
        parts.append(losses.view(2, -1))
    assert torch.allclose(torch.cat(parts, dim=1).flatten(), predictor(*whole, ())[0], atol=1e-5)


def test_positions_share_a_hash_just_where_they_end_in_the_same_ngram():
    random = np.random.default_rng(0)
    words = ["".join(random.choice(["a", "b"], random.integers(1, 5))) for _ in range(150)]
    text = " ".join(words) + " "
    tokenizer = Tokenizer.learn(dict.fromkeys(words, 1), "char", None)
    ids = tokenizer.encode(Batch.from_sentences([text]).words).ids
    hashes, _ = NgramVectors(1, 4).hashes(torch.from_numpy(ids)[None], ())
    pairs = set()
    for end in range(20, len(text)):
        before = text[:end].split(" ")
        ngrams = [text[end + 1 - order : end + 1] for order in (2, 3, 5)]
        ngrams += [" ".join(before[-count:]) + text[end] for count in (1, 2)]
        pairs |= set(zip(enumerate(ngrams), hashes[0, end].tolist(), strict=True))
    assert (
        len(pairs)
        == len({ngram for ngram, _ in pairs})
        == len({hashed for _, hashed in pairs})
        > 300
    )


def test_the_pointer_sees_the_words_of_its_window_and_no_later_one():
    ids = torch.tensor([[BOS, 11, 12, 13, BOS, 15, 16, 17, 18]])
    ln_shares, pointed, _ = Pointer(8, 4)(torch.randn(1, 9, 8), ids, ())
    assert pointed[0][ln_shares[0, 6, 1:].isfinite()].tolist() == [13, EOS, 15, 16]
    assert ln_shares[0, 0].exp().tolist() == [1] + [0] * 8


@pytest.mark.parametrize("output", OUTPUTS)
def test_a_pointer_keeps_the_sum_at_one_and_agrees_with_the_scores(output):
    settings = settings_class("lstm")(size=8, copy_window=6, output=output)
    predictor = Predictor(settings, WordGroups.from_labels(np.arange(12) // 4)).eval()
    nn.init.constant_(predictor.pointer.sentinel.bias, -1)
    read, _ = predictor.read(torch.tensor([[BOS, 5, 7, 5, BOS, 9, 5]]), ())
    ln = predictor.log_probs(read)[-1]
    assert ln.exp().sum().item() == pytest.approx(1, abs=1e-5)
    assert ln[5] > predictor.words.log_probs(read.vectors[-1])[5] + 0.3
    losses = predictor.losses(read.take(torch.full((12,), 6)), torch.arange(12))
    assert torch.allclose(-losses, ln, atol=1e-5)


def test_words_are_drawn_as_often_as_their_stated_chance():
    sampler, drawn, chances = CandidateSampler(COUNTS, 60), torch.zeros(200), torch.zeros(200)
    for _ in range(2000):
        sample = sampler.draw()
        assert len(sample.ids.unique()) == 60
        assert torch.equal(sample.columns[sample.ids], torch.arange(60))
        drawn[sample.ids] += 1
        chances[sample.ids] = sample.log_chances.exp()
    assert chances[EOS] == 1
    assert torch.allclose(drawn / 2000, chances, atol=0.04)


def test_the_sampled_normaliser_is_unbiased():
    layer, hidden, targets = output_layer("full"), torch.randn(3, 16), torch.tensor([2, 40, 199])
    sampler = CandidateSampler(COUNTS, 30)
    with torch.no_grad():
        estimates = [layer.sampled_losses(hidden, targets, sampler.draw()) for _ in range(1000)]
        exact = layer.losses(hidden, targets)
    assert torch.allclose(torch.stack(estimates).exp().mean(0), exact.exp(), rtol=0.03)


def test_the_default_output_follows_the_size_of_the_vocabulary(tmp_path, monkeypatch, lstm):
    monkeypatch.setattr(output_choice, "MAX_FULL_VOCABULARY", 100)
    assert train_network(tmp_path, train={"steps": 1}).info()["output"] == "adaptive"
    assert lstm.info()["output"] == "full"


def test_classes_come_from_a_file_that_lm_cluster_wrote(tmp_path):
    classes = lm.cluster(TRAIN, 12)
    classes.save(path := tmp_path / "classes")
    model = train_network(tmp_path, output="class", classes=str(path), train={"steps": 1})
    path.unlink()
    layout = lm.load(tmp_path / "best.safetensors").predictor.layout
    group_of = dict(zip(model.vocabulary, layout.groups[layout.places], strict=True))
    assert len({(name, group_of[word]) for name, _, (word,) in classes.members}) == 12
    assert group_of["<s>"] == group_of["</s>"] not in [group_of[word] for word in classes.words]

    settings = {"output": "class", "classes": 12, "cluster": True, "train": {"steps": 1}}
    learnt = train_network(tmp_path / "learnt", **settings).predictor.layout
    assert np.array_equal(learnt.order, layout.order)


def test_unsuitable_class_files_are_explained(tmp_path):
    def train(classes):
        return train_network(tmp_path, output="class", classes=str(classes), train={"steps": 1})

    with pytest.raises(lm.LMError, match="one class for each word"):
        train(DATA / "classes.txt")
    (path := tmp_path / "classes").write_text("A 斑马\n")
    with pytest.raises(lm.LMError, match="none of its words"):
        train(path)
    path.write_text("A the\nA file\n")
    with pytest.warns(lm.LMWarning, match="grouped by frequency"):
        assert lm.check(train(path)).sums_to_one


def test_the_sentence_start_is_never_alone_in_a_group():
    assert WordGroups.from_labels(np.arange(5)).sizes.tolist() == [1, 2, 1, 1]
    assert WordGroups.from_labels(np.arange(5)).order[1:3].tolist() == [BOS, EOS]


@pytest.mark.parametrize("name", ["layout/order", "layout/sizes"])
def test_damaged_groups_are_refused(tmp_path, name):
    train_network(tmp_path, output="class", train={"steps": 1})
    stored = native_file.read(path := tmp_path / "best.safetensors")
    stored.arrays[name][1] += 1
    native_file.write(path, stored)
    with pytest.raises(lm.LMError, match="damaged"):
        lm.load(path)


@pytest.mark.parametrize("kind", ["lstm", "transformer"])
def test_a_sentence_longer_than_any_window_is_scored_whole(tmp_path, monkeypatch, kind):
    model = train_network(tmp_path, kind=kind, train={"steps": 5})
    sentences = [" ".join(lines(TEST) * 4), "the file"]
    whole, following = model.score(sentences).word_log10, dict(model.next_words(sentences[0]))
    assert len(whole) == len(sentences[0].split()) + 4 > neural_model._WINDOW_TOKENS
    monkeypatch.setattr(neural_model, "_WINDOW_TOKENS", 7)
    monkeypatch.setattr(neural_model, "_BATCH_TOKENS", 10_000)
    assert model.score(sentences).word_log10 == pytest.approx(whole, abs=1e-5)
    assert dict(model.next_words(sentences[0])) == pytest.approx(following, rel=1e-4)
