import base64
import json
import re
from pathlib import Path
from xml.etree import ElementTree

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
