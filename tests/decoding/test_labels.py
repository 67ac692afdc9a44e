import json

import numpy as np
import pytest

import lm
from lm.decoding.labels import Labels


@pytest.mark.parametrize(
    ("labels", "blank", "path", "text"),
    [
        (["<pad>", "<s>", "<unk>", "|", "a"], 0, [3, 4, 1, 4, 2, 3, 0, 3, 4, 3], "aa<unk> a"),
        ([" ", "a", "b"], 3, [1, 3, 1, 1, 0, 2], "aa b"),
        (["-", "|", "a"], 0, [2, 0, 2, 1, 2], "aa a"),
        (["<unk>", "▁", "▁a", "b", "|"], 5, [2, 3, 0, 3, 1, 4], "ab <unk> b |"),
        (["<blk>", "▁a", "<0xC3>", "<0xA9>"], 0, [1, 2, 3], "aé"),
        (["[PAD]", "[CLS]", "play", "##ing", "我", "##们"], 0, [1, 2, 3, 4, 5, 4], "playing我们我"),
        (["<blank>", "pl@@", "ay"], 0, [1, 2, 0, 2], "play ay"),
        (["<eps>", "<blk>", "AH", "K"], 1, [3, 2], "K AH"),
        (["<blank>", "[noise]", "<space>", "a"], 0, [3, 1, 3, 2, 3], "a [noise] a a"),
    ],
)
def test_labels_spell_as_their_toolkits_mean(labels, blank, path, text):
    assert Labels.of(labels).blank == blank
    frames = np.eye(max(len(labels), blank + 1))[path]
    decoder = lm.Decoder(labels)
    assert decoder.decode(frames).text == decoder.greedy(frames) == text


@pytest.mark.parametrize(
    "content",
    [
        "<pad>\n \n1\na\n",
        "\ufeff<pad>\r\n \r\n1\r\na\r\n\r\n",
        "a 3\n<pad> 0\n  1\n1 2\n",
        "<pad>\t0\n \t-1.5\n1\t-2\na\t-3",
        json.dumps({"a": 3, "1": 2, " ": 1, "<pad>": 0}, indent=1),
        json.dumps(["<pad>", " ", "1", "a"]),
        json.dumps({"labels": ["<pad>", " ", "1", "a"], "is_bpe": False}),
    ],
)
def test_files_of_labels(tmp_path, content):
    (path := tmp_path / "labels").write_bytes(content.encode())
    assert Labels.of(path).names == ["<pad>", " ", "1", "a"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a\nb\na\n", "'a' is listed 2 times"),
        ("a b c\n", "one label a line"),
        ("a 0\nb 2\n", "no gap"),
        ('{"eng": {"a": 0}, "deu": {"a": 0}}', "more than one list"),
        ("[1, 2]", "must be strings"),
        ("", "must be strings"),
        ("{}", "must be strings"),
    ],
)
def test_bad_files_of_labels_are_named(tmp_path, content, message):
    (path := tmp_path / "labels").write_text(content)
    with pytest.raises(lm.LMError, match=f"labels: .*{message}"):
        Labels.of(path)
