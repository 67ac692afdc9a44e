"""Small data and helpers that several test files share."""

from functools import partial
from html.parser import HTMLParser
from pathlib import Path

from hypothesis import strategies as st

import lm
from lm.evaluate.error_rates.pairing import Side, references_alone

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
TRAIN, DEV, TEST = (DATA / f"{name}.txt" for name in ("train", "dev", "test"))
NETWORKS = ["feedforward", "rnn", "lstm", "gru", "transformer"]
OUTPUTS = ["full", "class", "adaptive"]
NBEST = ROOT / "lm" / "experiment" / "demo" / "nbest"

WORDS = ["a", "b", "c", "the", "<unk>", "我们", "1e-05", "à\xa0\x85", "\\data\\"]
sentences = st.lists(st.sampled_from(WORDS), min_size=1, max_size=8).map(" ".join)
corpora = st.lists(sentences, min_size=1, max_size=30)


def lines(path):
    return Path(path).read_text(encoding="utf-8").splitlines()


def read_transcripts(path):
    return references_alone(Side(path, "ref"))


def load_text(folder, arpa):
    path = folder / "model.arpa"
    path.write_bytes(arpa.encode())
    return lm.load(path)


def unigram_model(folder, log10_probs):
    rows = "".join(f"{log10}\t{word}\n" for word, log10 in log10_probs.items())
    return load_text(folder, f"\\data\\\nngram 1={len(log10_probs)}\n\\1-grams:\n{rows}\\end\\\n")


def train_network(
    folder, text=TRAIN, dev=DEV, seed=1, progress=lambda *_: None, device="cpu", **settings
):
    """By default a tiny LSTM. It goes on from any checkpoint in the folder."""
    from lm.core.model_kinds import settings_class
    from lm.core.training import Outputs
    from lm.neural.training.initialization import Job, prepare
    from lm.neural.training.loop import train

    folder.mkdir(exist_ok=True)
    outputs = Outputs(folder / "best.safetensors", folder / "resume", folder / "curves", progress)
    small = {} if "start_from" in settings else {"size": 16}
    settings = settings_class(settings.get("kind", "lstm")).model_validate(small | settings)
    return train(partial(prepare, Job(settings, text, None, seed, device)), seed, dev, outputs)


class Cells(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)
