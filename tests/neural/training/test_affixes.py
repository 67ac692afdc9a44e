import random
from itertools import product

import pytest
import torch
from torch import nn

import lm
from lm.neural.training.affixes import Affixes, affixes_of


@pytest.mark.parametrize(
    ("word", "affixes"),
    [
        ("Walked", "walk- walke- walked- -d -ed -ked -lked"),
        ("of", "-f -of"),
        ("火车站", "火 车 站 -站 -车站 -火车站"),
        ("<unk>", ""),
    ],
)
def test_the_affixes_of_a_word(word, affixes):
    assert affixes_of(word) == set(affixes.split())


def test_a_step_moves_the_words_that_share_an_affix_and_no_others():
    vectors = nn.Parameter(torch.zeros(5, 2))  # The last row is for a band of words.
    gradient = torch.zeros(5, 2)
    gradient[0] = torch.tensor([3.0, -3.0])
    Affixes(vectors, ["walked", "jumped", "talked", "sing"]).update(gradient, 0.1, 1)
    step = vectors[1].detach() / 2  # It shares -d and -ed, and `talked` also -ked and -lked.
    assert step[0] == -step[1] < 0
    assert torch.allclose(vectors, torch.tensor([4, 2, 4, 0, 0])[:, None] * step)


@pytest.mark.parametrize("output", ["full", "class", "adaptive"])
def test_rare_words_are_learnt_from_their_endings(tmp_path, output):
    chance, follows = random.Random(0), {"ing": "is", "ed": "was", "ly": "very", "ness": "the"}
    stems = ["".join(letters) for letters in product("bcdfghjklm", repeat=3)]

    def text(count):
        pairs = ((chance.choice(stems), chance.choice([*follows])) for _ in range(count))
        return [f"{stem}{ending} {follows[ending]}" for stem, ending in pairs]

    (tmp_path / "train.txt").write_text("\n".join(text(3000)))
    (tmp_path / "dev.txt").write_text("\n".join(text(300)))
    table = {"kind": "feedforward", "output": output, "size": 32}
    table["train"] = {"steps": 100, "batch_tokens": 64}
    config = {
        "data": {"train": str(tmp_path / "train.txt"), "dev": str(tmp_path / "dev.txt")},
        "models": {"shared": table, "apart": table | {"affix_rate": 0}},
    }
    models = lm.train(config, out=tmp_path / "run").models
    known = [line for line in text(600) if line.split()[0] in models["apart"].vocabulary]
    shared, apart = (
        models[name].score(known).word_log10[1::3].mean() for name in ("shared", "apart")
    )
    assert shared > apart + 0.05
