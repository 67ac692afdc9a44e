from pathlib import Path

import pytest

import lm
from tests.support import DEV, TRAIN

FILES = ["a.arpa", "b.arpa"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch, trigram):
    monkeypatch.chdir(tmp_path)
    trigram.save("a.arpa")
    lm.build(TRAIN, 1).save("b.arpa")


@pytest.mark.parametrize(
    ("output", "merge", "kind"),
    [("m.safetensors", False, "mixture"), ("m.safetensors", True, "ngram"), ("m", False, "ngram")],
)
def test_the_output_decides_between_a_mixture_and_a_merge(output, merge, kind):
    model = lm.mix(FILES, output, dev=DEV, merge=merge)
    assert model.kind == lm.load(output).kind == kind
    assert model.info()["weights"] == list(lm.Mixture.fit(FILES, DEV).weights)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: lm.mix(FILES, "m"), r"either dev, .* or weights=\[0.8, 0.2\]"),
        (lambda: lm.mix(FILES, "m", dev=DEV, weights=[1, 0]), "either dev"),
        (lambda: lm.mix("a.arpa", "m"), "a list of one or more models"),
        (lambda: lm.mix(FILES, "m.safetensors", dev=DEV, memory="1G"), "add merge=True"),
        (lambda: lm.mix(FILES, "b.arpa", dev=DEV), "also an input"),
        (lambda: lm.convert("a.arpa", "a.arpa"), "also an input"),
        (lambda: lm.convert("missing.arpa", "m.klm", kenlm="tree"), "no structure 'tree'"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(use, message):
    before = {file: file.read_bytes() for file in Path().iterdir()}
    with pytest.raises(lm.LMError, match=message):
        use()
    assert {file: file.read_bytes() for file in Path().iterdir()} == before


def test_convert_reads_another_encoding():
    lm.build(["我们 在 北京"], smoothing="witten-bell").save("utf8.arpa")
    Path("gbk.arpa").write_bytes(Path("utf8.arpa").read_text().encode("gbk"))
    lm.convert("gbk.arpa", "copy.arpa", encoding="gbk")
    assert Path("copy.arpa").read_bytes() == Path("utf8.arpa").read_bytes()
