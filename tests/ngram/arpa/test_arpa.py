import gzip
import random
import re

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lm
from lm.io import line_reader
from lm.ngram.arpa import trie_builder
from lm.ngram.trie import sorting
from lm.runtime import workspace
from lm.text.decimals import MAX_WIDTH, parse_decimals, put_decimal
from lm.text.spans import Spans
from tests.ngram import reference
from tests.support import DATA, TEST, TRAIN, corpora, lines, load_text, sentences, unigram_model

CLEAN = """\\data\\
ngram 1=6
ngram 2=3
ngram 3=1

\\1-grams:
-1.5\t<unk>\t-0.1
-99\t<s>\t-0.3
-0.7\t</s>\t0
-1.1\tmodel\t-0.2
-0.9\twas\t-0.4
-3\tborn\t0

\\2-grams:
-0.25\t<s> model\t-0.15
-0.5\tmodel was\t0.02913048
-2.597636\twas born\t0

\\3-grams:
-0.00001\t<s> model was

\\end\\
"""
PROBES = ["model was born", "was zebra <unk> model", "born born was"]


def test_backoff_worked_examples(tmp_path):
    born = load_text(tmp_path, CLEAN).score(["model was born"]).word_log10[2]
    assert born == pytest.approx(-2.568506, abs=1e-6)
    chinese = CLEAN.replace("0.02913048", "-0.4072262").replace("-2.597636", "-3.012735")
    chinese = chinese.replace("model", "拨打").replace("was", "郑州").replace("born", "局")
    ju = load_text(tmp_path, chinese).score(["拨打 郑州 局"]).word_log10[2]
    assert ju == pytest.approx(-3.419961, abs=1e-6)


ODDITIES = {
    "spaces": lambda text: text.replace("\t", "  ").replace("\n", " \n"),
    "windows": lambda text: "\ufeff" + text.replace("\n", "\r\n"),
    "padded counts": lambda text: text.replace("ngram ", "ngram  ").replace("=", "=    "),
    "no blank lines": lambda text: text.replace("\n\n", "\n").rstrip(),
    "text around": lambda text: f"made by \\hand\n\n{text}\\1-grams:\nnotes\n",
    "no zero weights": lambda text: text.replace("\t0\n", "\n"),
    "top-order weight": lambda text: text.replace("<s> model was", "<s> model was\t-0.5"),
    "empty order": lambda text: text.replace("3=1", "3=1\nngram 4=0").replace(
        "\\end", "\\4-grams:\n\\end"
    ),
    "SRILM's unigrams": lambda text: text.replace("-99\t<s>\t-0.3\n", "").replace(
        "</s>\t0\n", "</s>\n-99\t<s>\t-0.3\n"
    ),
    "<s> at 0": lambda text: text.replace("-99", "0"),
    "-inf": lambda text: text.replace("-99", "-Inf"),
    "exponents": lambda text: text.replace("-0.00001", "-1e-05").replace("-3\t", "-.3E+1\t"),
    "<UNK>": lambda text: text.replace("<unk>", "<UNK>"),
}


@pytest.mark.filterwarnings("ignore:.*weight.s. on the top order")
@pytest.mark.parametrize("change", ODDITIES.values(), ids=ODDITIES)
def test_oddities_score_as_the_clean_file(tmp_path, change):
    clean, odd = (load_text(tmp_path, text).score(PROBES) for text in (CLEAN, change(CLEAN)))
    assert odd.word_log10.tolist() == clean.word_log10.tolist()
    assert odd.oov.tolist() == clean.oov.tolist()


def test_doubtful_data_gives_one_warning(tmp_path):
    doubtful = CLEAN.replace("-0.00001\t", "0.001\t<s> model was\n-2\t")
    with pytest.warns(lm.LMWarning) as caught:
        model = load_text(tmp_path, doubtful)
    assert len(caught) == 1
    assert re.search("declares 1 3-grams but 2.*1 positive.*listed again", str(caught[0].message))
    assert model.score(["model was"]).word_log10[1] == 0


@pytest.mark.parametrize("block_bytes", [16, 1 << 20])
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\\end\\\n", "", r"stops before \\end"),
        ("\\data\\", "data", "not a language model"),
        ("-0.5\tmodel was", "-0.5x\tmodel was", "line 16: expected a log probability, 2 word"),
        ("model was\t0.02913048", "model", "line 16: expected"),
        ("0.02913048", "nan", "line 16: expected"),
        ("was born", "was made", "line 17: a word of this n-gram is not among the unigrams"),
        ("\\end\\\n", f"\\end\\\n{CLEAN}", "another model follows"),
        ("\n-", "\n", "costs or plain probabilities"),
        ("2=3", f"2={10**20}", "passes the limit"),
        ("3=1", "300=1", "passes the limit"),
        ("\\end", "".join(f"\\{n}-grams:\n" for n in range(4, 300)), "at most 255"),
        ("\\2-grams:", "\\3-grams:", r"line 14: expected the heading \\2-grams"),
    ],
)
def test_a_broken_file_is_an_error(tmp_path, monkeypatch, block_bytes, old, new, message):
    monkeypatch.setattr(line_reader, "BLOCK_BYTES", block_bytes)
    with pytest.raises(lm.LMError, match=message):
        load_text(tmp_path, CLEAN.replace(old, new))


@pytest.mark.parametrize(
    "name", ["irstlm-3gram", "irstlm-pruned", "arpabolm-3gram", "sphinx-3gram"]
)
def test_files_from_other_toolkits_score_by_the_definition(name):
    path = DATA / f"{name}.arpa.gz"
    listed, model = reference.parse_arpa(gzip.decompress(path.read_bytes()).decode()), lm.load(path)
    for sentence in lines(TRAIN)[:40]:
        events = reference.events(sentence, model.vocabulary)
        expected = [reference.back_off(listed, *event) for event in events]
        assert model.score([sentence]).word_log10 == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("hashes_collide", [False, True])
def test_shuffled_lines_in_many_buckets_give_the_same_model(tmp_path, monkeypatch, hashes_collide):
    lm.build(TRAIN, 4).save(tmp_path / "whole.arpa")
    whole, chance = (tmp_path / "whole.arpa").read_text(), random.Random(1)
    sections = [section.split("\n") for section in whole.split("\n\n")]
    for section in sections[2:-1]:
        section[1:] = chance.sample(section[1:], len(section) - 1)
    monkeypatch.setattr(sorting, "_LEAST_BUCKET_BITS", 2)
    monkeypatch.setattr(line_reader, "BLOCK_BYTES", 3000)
    if hashes_collide:
        monkeypatch.setattr(
            trie_builder, "hash_words", lambda words: np.arange(len(words), dtype=np.uint64) % 9
        )
    load_text(tmp_path, "\n\n".join(map("\n".join, sections))).save(tmp_path / "again.arpa")
    assert (tmp_path / "again.arpa").read_text() == whole


@pytest.mark.parametrize("seed", range(8))
def test_plain_lines_are_read_as_loosely_spaced_ones_are(tmp_path, monkeypatch, seed):
    """Doubled spaces take the general parser. Words of any length cross the quick one's windows."""
    chance = random.Random(seed)
    words = [
        "".join(chance.choices("ab猫-.0", k=chance.choice([1, 2, 8, 9, 17, 70]))) for _ in range(30)
    ]
    text = [" ".join(chance.choices(words, k=chance.randint(1, 9))) for _ in range(200)]
    lm.build(text, 4, smoothing="witten-bell").save(tmp_path / "whole.arpa")
    whole = (tmp_path / "whole.arpa").read_text()
    monkeypatch.setattr(line_reader, "BLOCK_BYTES", chance.choice([100, 700, 30_000]))
    for ending, tab in ("\n", "\t"), ("\n\n", " "), (" \n", "\t"), ("\n", "  "):
        model = load_text(tmp_path, whole.replace("\n", ending).replace("\t", tab))
        model.save(tmp_path / "again.arpa")
        assert (tmp_path / "again.arpa").read_text() == whole


@pytest.mark.parametrize(
    "wrong", ["-1\tof", "-1\tof the -1 -1", "x\tof the", "-1\tof the\tx", "-\tof the", "-1\tqq the"]
)
def test_a_wrong_line_among_plain_ones_is_named(tmp_path, wrong):
    lm.build(TRAIN, 3).save(tmp_path / "whole.arpa")
    lines = (tmp_path / "whole.arpa").read_text().split("\n")
    lines.insert(at := lines.index("\\2-grams:") + 300, wrong)
    with pytest.raises(lm.LMError, match=f"line {at + 1}:"):
        load_text(tmp_path, "\n".join(lines))


def test_a_model_without_unk_stays_without(tmp_path):
    model = unigram_model(tmp_path, {"<s>": -99, "</s>": -0.5, "a": -0.25})
    scores = model.score(["a <unk> zebra"])
    assert scores.word_log10.tolist() == [-0.25, -100, -100, -0.5]
    assert scores.oov.tolist() == [False, True, True, False]
    model.save(tmp_path / "again.arpa")
    assert set(reference.parse_arpa((tmp_path / "again.arpa").read_text())) == {
        ("<s>",),
        ("</s>",),
        ("a",),
    }


@pytest.mark.filterwarnings("ignore:.*a default KenLM build")
@given(corpora, st.integers(1, 11))
def test_the_round_trip_is_exact(tmp_path_factory, text, order):
    folder, model = tmp_path_factory.mktemp("arpa"), lm.build(text, order)
    model.save(folder / "a.arpa")
    loaded = lm.load(folder / "a.arpa")
    loaded.save(folder / "b.arpa")
    assert (folder / "a.arpa").read_bytes() == (folder / "b.arpa").read_bytes()
    assert np.array_equal(loaded.score(text).word_log10, model.score(text).word_log10)


@given(corpora, st.integers(2, 5), st.randoms(use_true_random=False), sentences)
def test_shuffled_files_with_gaps_score_by_the_definition(
    tmp_path_factory, text, order, random, sentence
):
    folder = tmp_path_factory.mktemp("gaps")
    lm.build(text, order).save(folder / "whole.arpa")
    whole = reference.parse_arpa((folder / "whole.arpa").read_bytes().decode())
    kept = {g: values for g, values in whole.items() if len(g) == 1 or random.random() < 0.6}
    header, body = "\\data\\\n", ""
    for n in range(1, order + 1):
        rows = [f"{p}\t{' '.join(g)}\t{b}\n" for g, (p, b) in kept.items() if len(g) == n]
        random.shuffle(rows)
        header += f"ngram {n}={len(rows)}\n"
        body += f"\\{n}-grams:\n{''.join(rows)}"
    model = load_text(folder, f"{header}{body}\\end\\\n")
    for probe in sentence, *text[:3]:
        expected = [reference.back_off(kept, *e) for e in reference.events(probe, model.vocabulary)]
        assert model.score([probe]).word_log10 == pytest.approx(expected, abs=1e-5)


def test_the_written_form_is_strict(tmp_path, trigram, monkeypatch):
    monkeypatch.setattr(workspace, "PART_ROWS", 100)
    trigram.save(tmp_path / "model.arpa")
    prob, weight = r"(?:0|-\d+(?:\.\d+)?)", r"-?\d+(?:\.\d+)?"
    one, two, three = trigram.info()["ngrams"]
    assert re.fullmatch(
        rf"\\data\\\nngram 1={one}\nngram 2={two}\nngram 3={three}\n\n"
        rf"\\1-grams:\n(?:{prob}\t\S+\t{weight}\n){{{one}}}\n"
        rf"\\2-grams:\n(?:{prob}\t\S+ \S+\t{weight}\n){{{two}}}\n"
        rf"\\3-grams:\n(?:{prob}\t\S+ \S+ \S+\n){{{three}}}\n\\end\\\n",
        (tmp_path / "model.arpa").read_bytes().decode(),
    )
    assert lm.perplexity(lm.load(tmp_path / "model.arpa"), TEST) == lm.perplexity(trigram, TEST)


_put = numba.njit(lambda out, value: put_decimal(out, 0, value))


def parse(text):
    """Both at the end of the data, where it goes a digit at a time, and well before it."""
    spans, values = Spans.of([text, "x" * 20, text]).take(np.array([0, 2])), np.empty(2)
    parse_decimals(spans.data, spans.bounds, values)
    np.testing.assert_equal(values[0], values[1])
    return values[0]


@given(st.lists(st.floats(-99, 99, width=32) | st.floats(-8, 0, width=32), max_size=50))
def test_decimals_read_back_as_written(values):
    for value in map(np.float32, values):
        out = np.zeros(MAX_WIDTH, np.uint8)
        text = out[: _put(out, value)].tobytes().decode()
        assert np.float32(text) == (value if abs(value) > 1e-8 else pytest.approx(value, abs=1e-15))
        assert np.float32(parse(text)) == np.float32(text)


def test_what_is_not_a_number_is_nan():
    fields = ["-", ".", "e5", "1e", "1.2.3", "--1", "in", "infx", "1,5", "1_0", "猫", ".nf", "1.:"]
    assert np.isnan(list(map(parse, fields))).all()


def test_kenlm_gives_the_same_scores(tmp_path, trigram):
    kenlm = pytest.importorskip("kenlm")
    trigram.save(tmp_path / "model.arpa")
    peer, text = kenlm.Model(str(tmp_path / "model.arpa")), [*lines(TEST), ""]
    log10, _, oov = zip(*(entry for s in text for entry in peer.full_scores(s)), strict=True)
    assert trigram.score(text).word_log10 == pytest.approx(log10, abs=1e-5)
    assert trigram.score(text).oov.tolist() == list(oov)


def test_kenlm_agrees_on_the_penn_treebank(tmp_path, reference_data):
    kenlm = pytest.importorskip("kenlm")
    model, text = (
        lm.build(reference_data / "ptb/train.txt", 5),
        lines(reference_data / "ptb/test.txt"),
    )
    model.save(tmp_path / "model.arpa")
    peer = kenlm.Model(str(tmp_path / "model.arpa"))
    assert model.score(text).sentence_log10 == pytest.approx(list(map(peer.score, text)), rel=1e-6)


@pytest.mark.parametrize("name", ["gt3", "gt5", "kn-interp4", "wb3"])
def test_kenlm_agrees_on_files_from_srilm(reference_data, name):
    kenlm = pytest.importorskip("kenlm")
    folder = reference_data / "srilm-outputs/dihana"
    peer, text = kenlm.Model(str(folder / f"{name}.arpa")), lines(folder / "test.txt")
    ours = lm.load(folder / f"{name}.arpa").score(text).sentence_log10
    assert ours == pytest.approx(list(map(peer.score, text)), rel=1e-6)
