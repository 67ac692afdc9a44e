import base64
import json
import re
from pathlib import Path
from xml.etree import ElementTree

from lm.experiment.report import plots
from tests.support import DEV, NBEST, TRAIN, Cells, lines

MARKUP = "<script>alert(1)</script>"
CONFIG = f"""
data = {{ train = '{TRAIN}', dev = '{DEV}', test = "test.txt" }}
models.kn = {{ kind = "ngram" }}
models."模型" = {{ kind = "lstm", size = 8, train = {{ steps = 30 }} }}
[rescore]
dev_nbest = '{NBEST / "dev.tsv"}'
dev_ref = '{NBEST / "dev.ref"}'
test_nbest = "test.tsv"
test_ref = "test.ref"
"""


def test_the_report_is_whole_self_contained_and_keeps_text_as_text(cli):
    Path("c.toml").write_text(CONFIG)
    Path("test.txt").write_text(f"the {MARKUP} file\n")
    for name in "test.tsv", "test.ref":
        marked = [f"{line} {MARKUP}".replace("test-", "<i>-") for line in lines(NBEST / name)]
        Path(name).write_text(
            "\n".join(marked).replace(f"text {MARKUP}", "text", name == "test.tsv")
        )
    results = json.loads(cli("train", "c.toml", "--json").out)
    page = Path("runs/c/report.html").read_text()

    cells = Cells(page)
    assert MARKUP in cells.texts
    assert {"del", "ins"} <= cells.tags
    assert not {"script", "i", "link"} & cells.tags
    assert re.findall(r'(?:src|href)="(?!data:)', page) == []
    for row in results["models"].values():
        assert {f"{row['test_ppl']:.2f}", f"{row['test_wer']:.2f}%"} <= set(cells.texts)

    images = [base64.b64decode(data) for data in re.findall(r'base64,([^"]*)', page)]
    curves, weights = ({*ElementTree.fromstring(image).itertext()} for image in images)
    assert {"模型", "dev perplexity per word"} <= curves
    assert {"模型", "kn", "LM weight"} <= weights

    mended, broken = map(int, re.findall(r"by (\d+) error", page))
    best = min(results["models"].values(), key=lambda row: row["dev_wer"])
    words = sum(len(line.split()) - 1 for line in lines("test.ref"))
    gain = results["rescore"]["test"]["first_pass_wer"] - best["test_wer"]
    assert mended - broken == round(gain * words / 100) > 0


def test_the_report_names_methods_data_and_settings_and_its_plots_agree(cli, monkeypatch):
    drawn = {}
    monkeypatch.setattr(plots, "_image", lambda panels, *_: drawn.update(panels) or "")
    for name in "dev", "test":  # Every model prefers the wrong text, and the word bonus mends it.
        ids = {f"{name}{n}": n for n in range(1, 9)}
        rows = (
            f"{u}\t0\tthe file\n{u}\t-{n}\tfile{' the' * (n % 3 + 2)}\n" for u, n in ids.items()
        )
        Path(f"{name}.tsv").write_text("".join(["utt\tscore\ttext\n", *rows]))
        references = (f"{u} file{' the' * (n % 3 + 2)}\n" for u, n in ids.items())
        Path(f"{name}.ref").write_text("".join(references))
    Path("c.toml").write_text(f"""
        data = {{ train = '{TRAIN}', dev = '{DEV}' }}
        models.kn = {{ kind = "ngram" }}
        models.wb = {{ kind = "ngram", smoothing = "witten-bell" }}
        models.net = {{ kind = "lstm", size = 8, train.steps = 2 }}
        [rescore]
        dev_nbest = "dev.tsv"
        dev_ref = "dev.ref"
        test_nbest = "test.tsv"
        test_ref = "test.ref"
    """)
    results = json.loads(cli("train", "c.toml", "--json").out)["models"]
    texts = Cells(Path("runs/c/report.html").read_text()).texts
    assert {"3-gram, modified-kn", "3-gram, witten-bell", str(TRAIN)} <= set(texts)
    assert any("size = 8" in text for text in texts)
    assert len(drawn["dev perplexity per word"]["net"].x) > 1
    assert results["kn"]["rescore_weights"]["lm"] == {"kn": 0}
    for name, line in drawn["test WER, %"].items():
        assert line.y[line.marked[0]] == results[name]["test_wer"] == 0
