import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lm
from lm.ngram.editing.prune import context_log10_probs, relative_entropies
from lm.ngram.trie.levels import spell
from lm.ngram.trie.links import link
from lm.runtime.workspace import Workspace
from tests.ngram import reference
from tests.support import DEV, TEST, TRAIN, WORDS, corpora, load_text, sentences

models = st.builds(
    lm.build,
    corpora,
    st.integers(1, 4),
    smoothing=st.sampled_from(["modified-kn", "good-turing", "witten-bell", "mle"]),
    cutoffs=st.integers(1, 2),
    closed=st.booleans(),
)
thresholds = st.sampled_from([0, 1e-4, 1e-3, 1e-2, 0.1, 10])


def entries(model, folder):
    model.save(folder / "entries.arpa")
    return reference.parse_arpa((folder / "entries.arpa").read_bytes().decode())


def assert_proper(model, context):
    assert not lm.check(model).cautions
    assert lm.check(model).worst_sum == pytest.approx(1, abs=1e-5)
    assert sum(p for _, p in model.next_words(context, k=None)) == pytest.approx(1, abs=1e-5)


def brute_force_entropy(table, ngram, history_table):
    """Remove the n-gram, renormalise its context, and sum over the whole vocabulary."""
    history, words = ngram[:-1], [g[0] for g in table if len(g) == 1 and g != ("<s>",)]
    old = {w: 10 ** reference.back_off(table, w, history) for w in words}
    lower = {w: 10 ** reference.back_off(table, w, history[1:]) for w in words}
    unlisted = [w for w in words if (*history, w) not in table or w == ngram[-1]]
    weight = sum(old[w] for w in unlisted) / sum(lower[w] for w in unlisted)
    divergence = sum(old[w] * math.log(old[w] / (weight * lower[w])) for w in unlisted)
    steps = [(w, history[:i]) if w != "<s>" else ("</s>", ()) for i, w in enumerate(history)]
    return 10 ** sum(reference.back_off(history_table, *step) for step in steps) * divergence


@given(corpora, st.sampled_from(["modified-kn", "good-turing", "witten-bell"]), st.booleans())
def test_the_criterion_is_the_relative_entropy(tmp_path_factory, text, smoothing, other_history):
    folder, model = tmp_path_factory.mktemp("prune"), lm.build(text[:8], smoothing=smoothing)
    history = lm.build(text, 2, smoothing="additive") if other_history else None
    table, history_table = entries(model, folder), entries(history or model, folder)
    levels = link(model.table).table.levels
    linked = link(model.table)
    for n, contexts in enumerate(context_log10_probs(linked, model, history, Workspace()), 2):
        entropies = relative_entropies(linked, n - 1, contexts, Workspace())
        ngrams = [tuple(model.vocabulary.words[i] for i in row) for row in spell(levels[:n])]
        expected = [brute_force_entropy(table, ngram, history_table) for ngram in ngrams]
        assert entropies == pytest.approx(expected, rel=1e-3, abs=1e-6)


def test_a_threshold_keeps_what_is_worth_it_with_its_contexts_and_suffixes(tmp_path):
    model = lm.build(DEV, smoothing="witten-bell")
    table, threshold = entries(model, tmp_path), 1e-3
    worth = {
        g for g in table if g[1:] and math.expm1(brute_force_entropy(table, g, table)) >= threshold
    }
    pruned = entries(lm.prune(model, threshold), tmp_path)
    assert {g for g in pruned if g[1:]} == worth | {
        part for g in worth if g[2:] for part in (g[:-1], g[1:])
    }
    assert 0 < len(worth) < len(table) / 2
    assert [pruned[g][0] for g in pruned] == pytest.approx([table[g][0] for g in pruned], abs=1e-6)


@given(models, thresholds, thresholds, sentences)
def test_pruned_models_sum_to_one(model, first, second, context):
    assert_proper(lm.prune(lm.prune(model, first), second), context)


@given(models, st.integers(0, 80), sentences)
def test_a_size_is_never_exceeded(model, extra, context):
    pruned = lm.prune(model, size=len(model.vocabulary) + extra)
    assert sum(pruned.info()["ngrams"]) <= len(model.vocabulary) + extra
    assert_proper(pruned, context)


def test_a_size_is_met_exactly_and_a_threshold_of_zero_changes_nothing(trigram):
    assert sum(lm.prune(trigram, size=1000).info()["ngrams"]) == 1000
    for same in lm.prune(trigram, 0), lm.prune(trigram, size=10**9):
        assert same.info()["ngrams"] == trigram.info()["ngrams"]
        assert lm.perplexity(same, TEST).ppl == pytest.approx(lm.perplexity(trigram, TEST).ppl)


@given(
    st.lists(models, min_size=1, max_size=3),
    thresholds,
    st.none() | st.lists(st.sampled_from([*WORDS, "new"])),
    sentences,
)
def test_merged_models_sum_to_one(parts, threshold, vocab, context):
    parts[0] = lm.prune(parts[0], threshold)
    merged = lm.merge(parts, vocab=vocab)
    assert_proper(merged, context)
    known = {word for part in parts for word in part.vocabulary}
    if vocab is not None:
        wanted = {*vocab, "<s>", "</s>", "<unk>"}
        known = wanted if "<unk>" in known else known & wanted
    assert set(merged.vocabulary) == known


def test_listed_ngrams_get_the_mixtures_probability(tmp_path, trigram):
    parts = [trigram, lm.build(DEV, order=4, smoothing="witten-bell")]
    merged, mixture = lm.merge(parts, [0.7, 0.3]), lm.Mixture(parts, [0.7, 0.3])
    assert entries(merged, tmp_path).keys() == {
        g for part in parts for g in entries(part, tmp_path)
    }
    text = DEV.read_text().splitlines()  # Every 4-gram of it is listed.
    assert merged.score(text).word_log10 == pytest.approx(mixture.score(text).word_log10, abs=1e-5)
    assert lm.perplexity(merged, TEST).ppl == pytest.approx(
        lm.perplexity(mixture, TEST).ppl, rel=0.03
    )
    assert lm.merge(parts, dev=TEST).info()["weights"] == list(lm.Mixture.fit(parts, TEST).weights)


def test_the_spelling_of_unk_survives(tmp_path, trigram):
    trigram.save(tmp_path / "lower.arpa")
    upper = load_text(tmp_path, (tmp_path / "lower.arpa").read_text().replace("<unk>", "<UNK>"))
    upper.save(tmp_path / "native.safetensors")
    for model in lm.load(tmp_path / "native.safetensors"), lm.prune(upper, 1e-3), lm.merge([upper]):
        assert ("<UNK>",) in entries(model, tmp_path)


def test_only_backoff_models_can_be_rewritten(trigram, lstm):
    for rewrite in lambda: lm.merge([trigram, lstm]), lambda: lm.prune(trigram, 0, history=lstm):
        with pytest.raises(lm.LMError, match="not lstm"):
            rewrite()


def test_files_serve_as_models(tmp_path, trigram):
    trigram.save(first := tmp_path / "first.safetensors")
    (bigram := lm.build(DEV, 2)).save(second := tmp_path / "second.safetensors")
    for of_files, of_models in (
        (lm.prune(str(first), 1e-3, history=second), lm.prune(trigram, 1e-3, history=bigram)),
        (lm.merge([first, str(second)]), lm.merge([trigram, bigram])),
    ):
        assert entries(of_files, tmp_path) == entries(of_models, tmp_path)
    with pytest.raises(lm.LMError, match="takes a list of models"):
        lm.merge(first)


def test_the_commands_merge_prune_and_plot(cli):
    cli("build", TRAIN, "-o", "a.arpa")
    cli("build", DEV, "--order", 2, "--smoothing", "good-turing", "-o", "b.arpa")
    cli("mix", "a.arpa", "b.arpa", "--weights", "0.7,0.3", "-o", "m.arpa")
    cli("mix", "a.arpa", "b.arpa", "--weights", "0.7,0.3", "--merge", "-o", "m.safetensors")
    assert cli("convert", "m.safetensors", "-").out == Path("m.arpa").read_text()

    sweep = "--threshold", "1e-4,1e-3,1e-2", "--dev", DEV, "--history", "b.arpa", "--plot", "p.svg"
    rows = json.loads(cli("prune", "m.arpa", *sweep, "--json").out)["pruned"]
    assert np.all(np.diff([row["total_ngrams"] for row in rows]) < 0)
    expected = lm.prune(lm.load("m.arpa"), 1e-3, history=lm.load("b.arpa"))
    assert rows[1]["dev_ppl"] == lm.perplexity(expected, DEV).ppl
    assert "dev perplexity" in Path("p.svg").read_text()
    cli("prune", "m.arpa", "--size", "1e3", "-o", "small.arpa")
    assert sum(lm.load("small.arpa").info()["ngrams"]) == 1000
