"""Files and reports that SRILM's users published, reproduced from the same inputs."""

from pathlib import Path

import numpy as np
import pytest

import lm
from tests.ngram.reference import parse_arpa

DIHANA = {
    "gt": ([1, 2, 3, 4, 5], ""),
    "wb": ([3, 4], "-wbdiscount"),
    "kn": ([3, 4], "-kndiscount"),
    "ukn": ([3, 4], "-ukndiscount"),
    "wb-interp": ([3, 4], "-wbdiscount -interpolate"),
    "kn-interp": ([3, 4], "-kndiscount -interpolate"),
}
CASES = {
    f"dihana/{name}{order}.arpa": f"-order {order} {flags}"
    for name, (orders, flags) in DIHANA.items()
    for order in orders
} | {
    "english-unk/expected.arpa": "-order 3 -unk -prune 1e-7",
    "burmese/expected.arpa": "-order 2 -addsmooth 0",
}


def test_no_published_file_is_left_out(reference_data):
    folder = reference_data / "srilm-outputs"
    assert {str(path.relative_to(folder)) for path in folder.rglob("*.arpa")} == set(CASES)


@pytest.mark.parametrize("source", ["text", "counts"])
@pytest.mark.parametrize("name", CASES)
def test_arpa_files(cli, reference_data, name, source):
    published = reference_data / "srilm-outputs" / name
    source = "-text", published.with_name("train.txt")
    if source == "counts":
        cli("srilm", "ngram-count", *source, "-order", 5, "-write", "counts.gz")
        source = "-read", "counts.gz"
    cli("srilm", "ngram-count", *source, *CASES[name].split(), "-lm", "ours.arpa")
    model, expected = (parse_arpa(path.read_text()) for path in (Path("ours.arpa"), published))
    assert model.keys() == expected.keys()
    worst = max(model, key=lambda ngram: abs(np.subtract(model[ngram], expected[ngram])).max())
    assert model[worst] == pytest.approx(expected[worst], abs=1e-5), worst


def test_the_debug_2_report(cli, reference_data):
    folder = reference_data / "srilm-outputs/burmese"
    Path("my-test.txt").write_bytes((folder / "test.txt").read_bytes())
    report = cli(
        "srilm", "ngram", "-lm", folder / "expected.arpa", "-ppl", "./my-test.txt", "-debug", 2
    )
    assert report.out == (folder / "debug2.out").read_text()


def test_the_oov_report(cli, reference_data):
    cli("srilm", "ngram-count", "-text", reference_data / "lab/dev.txt", "-order", 1, "-write", "c")
    assert cli("srilm", "compute-oov-rate", reference_data / "lab/top10k.vocab", "c").out == (
        "OOV tokens: 625 / 10841 (5.77%) excluding fragments: 625 / 10841 (5.77%)\n"
        "OOV types: 556 / 2872 (19.36%) excluding fragments: 556 / 2872 (19.36%)\n"
    )


def test_mikolovs_good_turing_trigram(cli, reference_data):
    train, test = reference_data / "ptb/train.txt", reference_data / "ptb/test.txt"
    cli("srilm", "ngram-count", "-text", train, "-unk", "-lm", "gt3.arpa")
    assert " ppl= 165.2" in cli("srilm", "ngram", "-lm", "gt3.arpa", "-unk", "-ppl", test).out
    model = lm.build(train, smoothing="good-turing", cutoffs=[1, 1, 2])
    assert lm.perplexity(model, test).ppl == pytest.approx(165.2, abs=0.05)
