import gzip
import json

import numpy as np
import pytest
import torch

import lm
from lm.neural.training.word_vectors import read_vectors
from lm.text.vocabulary import Vocabulary
from tests.support import DATA, DEV, OUTPUTS, TRAIN, train_network

WORD2VEC = DATA / "word2vec.txt.gz"
VOCABULARY = Vocabulary(["the", "Cat", "猫", "7", "absent"])
GLOVE = "the 1 2\ncat 3 4\n猫 -5e-1 6\n7 7 8\n"
STILL = {"steps": 1, "learning_rate": 1e-9}


def read(tmp_path, content):
    (path := tmp_path / "v").write_bytes(content.encode() if isinstance(content, str) else content)
    ids, vectors = read_vectors(str(path), VOCABULARY)
    return dict(zip((VOCABULARY.words[i] for i in ids), vectors.tolist(), strict=True))


@pytest.mark.parametrize(
    "content",
    [
        GLOVE,
        "4 2\n" + GLOVE,
        "4 2\n" + GLOVE.replace("\n", " \n"),
        "\ufeff" + GLOVE.replace("\n", "\r\n").replace(" ", "\t") + "\r\n",
        GLOVE.replace(" ", "  ").rstrip(),
        GLOVE + ". . . 9 9\nthe 0 0\n\xa0 9 9\n",
        "THE 9 9\n" + GLOVE,
        gzip.compress(GLOVE.encode()),
    ],
    ids=["glove", "word2vec", "fasttext", "windows", "wide", "odd words", "other case", "gzip"],
)
def test_every_layout_gives_the_same_vectors(tmp_path, content):
    assert read(tmp_path, content) == {"the": [1, 2], "Cat": [3, 4], "猫": [-0.5, 6], "7": [7, 8]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "expected a word and its numbers"),
        ("the cat sat\n", "expected a word and its numbers"),
        ("4 3\n" + GLOVE, "line 2: 2 numbers, where the first line promises 3"),
        (GLOVE + "dog 1\n", "line 5: expected a word and 2 numbers"),
        (GLOVE + "dog 1 2 3\n", "line 5: expected a word and 2 numbers"),
        (GLOVE + "absent 1 nan\n", "line 5: expected finite numbers"),
        (GLOVE + "absent 1,5 2\n", "line 5: expected finite numbers"),
        ("dog 1 2\n", "none of its words"),
        (b"2 3\nthe " + np.float32([0, 1, 2]).tobytes() * 9, "this is not text"),
    ],
)
def test_bad_files_are_explained(tmp_path, content, message):
    with pytest.raises(lm.LMError, match=message):
        read(tmp_path, content)


def test_a_file_that_is_cut_short_is_pointed_out(tmp_path):
    with pytest.warns(lm.LMWarning, match="promises 9 vectors, and it has 4"):
        read(tmp_path, "9 2\n" + GLOVE)


@pytest.mark.parametrize("output", OUTPUTS)
def test_the_network_starts_with_the_files_geometry(tmp_path, output):
    model = train_network(tmp_path, output=output, word_vectors=str(WORD2VEC), train=STILL)
    rows = [line.split() for line in gzip.decompress(WORD2VEC.read_bytes()).decode().split("\n")]
    in_file = np.array([row[1:] for row in rows[1:-1]], float)
    ids = torch.tensor([model.vocabulary.ids[row[0]] for row in rows[1:-1]])
    learnt = model.predictor.words.embed(ids).detach().numpy()
    assert np.corrcoef(learnt.ravel(), (in_file - in_file.mean(0)).ravel())[0, 1] > 0.9
    assert str(DATA).encode() not in (tmp_path / "best.safetensors").read_bytes()


def test_a_width_that_differs_is_refused_before_anything_is_trained(cli, tmp_path):
    (tmp_path / "c.toml").write_text(f"""
        data = {{ train = '{TRAIN}', dev = '{DEV}' }}
        models.first = {{ kind = "ngram" }}
        models.m = {{ kind = "lstm", word_vectors = '{WORD2VEC}', train = {{ steps = 1 }} }}
    """)
    refusal = cli("train", "c.toml", "--set=models.m.embedding_size=5", status=1).err
    assert "have 8 numbers; remove embedding_size" in refusal
    assert "training" not in refusal
    outcome = cli("train", "c.toml", "--json")
    assert "has vectors for" in outcome.err
    assert json.loads(outcome.out)["models"]["m"]["dev_ppl"] > 1
