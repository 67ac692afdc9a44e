"""Every public function that takes a model takes its path too, with the same result."""

import inspect
from pathlib import Path

import numpy as np
import pytest

import lm
from tests.support import DEV, TRAIN, lines

TEXT = lines(DEV)[:20]
LABELS = ["<blank>", "|", *"abcdefghijklmnopqrstuvwxyz"]
SPOKEN = [LABELS.index(letter) for letter in "the|value"]
EMISSIONS = np.log(0.72 * np.eye(len(LABELS))[SPOKEN] + 0.01)
LISTS = {"u": [("return the valley", -4.0), ("return the value", -4.2)]}


def totals(model):
    return model.score(TEXT).sentence_log10.tolist()


def written(write, name):
    """The bytes that `write` puts in a file of this name."""
    write(name)
    data = Path(name).read_bytes()
    Path(name).unlink()
    return data


def filtered(model, other):
    Path("corpus.txt").write_text("\n".join(TEXT))
    return written(lambda out: lm.filter("corpus.txt", model, out, against=other, keep="50%"), "o")


def reranked(model, other):
    weights = lm.Weights({"m": 2}, subtract={"o": 1})
    return lm.rerank(LISTS, {"m": model}, subtract={"o": other}, weights=weights).lists


USES = {
    "Chooser": lambda m, o: lm.Chooser([m, o], correct=True)("retrun the value"),
    "Classifier": lambda m, o: lm.Classifier({"m": m, "o": o}).label(TEXT),
    "Decoder": lambda m, o: lm.Decoder(LABELS, m, beam=4).decode(EMISSIONS).score,
    "Mixture": lambda m, o: totals(lm.Mixture([m, o], [0.7, 0.3])),
    "Mixture.fit": lambda m, o: lm.Mixture.fit([m, o], TEXT).weights,
    "Mixture.unchecked": lambda m, o: totals(lm.Mixture.unchecked([m, o])),
    "adapt": lambda m, o: totals(lm.adapt(m)),
    "check": lambda m, o: lm.check(m).worst_sum,
    "choose": lambda m, o: lm.choose([m, o], [["return"], ["the", "a"]]),
    "compare": lambda m, o: lm.compare({"m": m, "o": o}, TEXT).results["models"]["m"]["test"],
    "convert": lambda m, o: written(lambda out: lm.convert(m, out), "out.arpa"),
    "decode": lambda m, o: lm.decode({"u": EMISSIONS}, LABELS, {"m": m}, beam=4).results,
    "distill": lambda m, o: totals(lm.distill(m, text=TEXT, size=2000, words=2000)),
    "export": lambda m, o: written(lambda out: lm.export(m, out, to="fst"), "G.fst"),
    "filter": filtered,
    "generate": lambda m, o: lm.generate(m, 3, seed=1),
    "merge": lambda m, o: totals(lm.merge([m, o])),
    "mix": lambda m, o: written(lambda out: lm.mix([m, o], out, dev=TEXT), "out.arpa"),
    "pairs": lambda m, o: lm.pairs({"m": m}, [("return the value", "value the return")]).results,
    "perplexity": lambda m, o: lm.perplexity(m, TEXT),
    "predict": lambda m, o: lm.predict(m, "return the"),
    "prune": lambda m, o: totals(lm.prune(m, 1e-4, history=o)),
    "prune_sweep": lambda m, o: lm.prune_sweep(m, [1e-4, 1e-3], history=o, dev=TEXT).results,
    "rerank": reranked,
    "score": lambda m, o: [scores.word_log10.tolist() for scores in lm.score(m, TEXT)],
    "testing.check_model": lambda m, o: lm.testing.check_model(m, TEXT[:1]),
    "testing.CHECKS": lambda m, o: lm.testing.CHECKS[0](m, TEXT),
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory, trigram):
    """Two models, by their paths."""
    folder = tmp_path_factory.mktemp("models")
    models = {folder / "m.safetensors": trigram, folder / "o.safetensors": lm.build(TRAIN, 2)}
    for path, model in models.items():
        model.save(path)
    return models


@pytest.mark.parametrize("name", USES)
def test_a_path_gives_what_the_model_gives(name, saved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    use = USES[name]
    assert use(*saved.values()) == use(*saved) == use(*map(str, saved))


def test_the_table_has_all_that_takes_a_model():
    public = {name: getattr(lm, name) for name in lm.__all__}
    for name, kind in [*public.items()]:
        members = vars(kind) if inspect.isclass(kind) else {}
        public |= {f"{name}.{key}": getattr(kind, key) for key in members if key[0] != "_"}
    taking_models = {
        name
        for name, value in public.items()
        if callable(value) and name not in ("LMError", "LMWarning")
        if {"model", "models"} & set(inspect.signature(value).parameters)
    }
    results = {"Run"}  # Users do not make one.
    need_a_recogniser = {"transcribe", "logits_processor"}  # See tests/asr/audio.
    assert taking_models - results - need_a_recogniser == {
        name for name in USES if not name.startswith("testing.")
    }
