"""An output never replaces an input, belies its name, or opens a private file to others."""

import gzip
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import save_file

import lm
from lm.io import atomic
from lm.io.file_types import is_kenlm_binary
from lm.io.files import open_output, write_text
from lm.io.paths import check_inputs
from tests.support import TRAIN

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses modes and /dev/fd")

TEXT = "the cat sat\nthe dog ran\n"


@pytest.fixture
def text(cli, trigram):
    trigram.save("m.arpa")
    Path("s.txt").write_text(TEXT)
    return Path("s.txt")


@pytest.mark.parametrize(
    "command",
    [
        "build - -o s.txt",
        "normalize -o s.txt",
        "count - -o s.txt",
        "filter - --model m.arpa --keep 50% -o s.txt",
        "kenlm lmplz -o 2 --discount_fallback --arpa s.txt",
        "srilm ngram-count -text - -write s.txt",
        "build /dev/fd/{} -o s.txt",
        "build s.txt -o /dev/fd/{}",
    ],
)
def test_a_redirected_input_is_not_replaced(cli, text, monkeypatch, command):
    with text.open("r+") as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert "also an input" in cli(*command.format(file.fileno()).split(), status=1).err
    assert text.read_text() == TEXT


@pytest.mark.parametrize(
    "command",
    [
        "normalize s.txt",
        "normalize .",
        "score m.arpa s.txt",
        "build s.txt -o -",
        "wer s.txt s.txt",
        "srilm ngram -lm m.arpa -ppl s.txt",
        "kenlm lmplz -o 2 --discount_fallback --text s.txt",
    ],
)
def test_stdout_is_not_appended_to_an_input(cli, text, command):
    with text.open("a") as file, pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stdout", file)
        assert "also an input" in cli(*command.split(), status=1).err
    assert text.read_text() == TEXT


def test_a_named_descriptor_is_written_where_it_stands(text):
    with text.open("a") as file:
        write_text(f"/dev/fd/{file.fileno()}", "more\n")
    assert text.read_text() == f"{TEXT}more\n"


@pytest.mark.filterwarnings("ignore::lm.LMWarning")
def test_a_model_does_not_replace_its_text_from_python(text):
    Path("link").symlink_to(text)
    for made in lm.build(text), lm.count(text):
        with pytest.raises(lm.LMError, match="also an input"):
            made.save("link")
    assert text.read_text() == TEXT
    lm.load("m.arpa").save("m.arpa")


@pytest.mark.parametrize("name", ["model.safetensors", "model-1-of-2.safetensors"])
def test_a_pretrained_folder_keeps_its_weights(cli, trigram, name):
    Path("c").mkdir()
    Path("c/config.json").write_text('{"model_type": "gpt2"}')
    save_file({"w": np.ones(2)}, weights := Path("c/model-1-of-2.safetensors"))
    before = weights.read_bytes()
    assert "choose another name" in cli("convert", "hf:c,case=lower", f"c/{name}", status=1).err
    with pytest.raises(lm.LMError, match="another library's file"):
        trigram.save(f"c/{name}")
    assert (weights.read_bytes(), len([*Path("c").iterdir()])) == (before, 2)


@pytest.mark.parametrize(
    "name",
    [
        *("G.fst", "G.FST.gz", "m.onnx", "m.nemo", "m.pt", "m.json", "m.csv", "m.lm.DMP"),
        *("m.arpa.zip", "m.arpa.lz4", "m.tar.gz", "m.gz.gz", "m.safetensors.gz"),
    ],
)
def test_a_model_is_not_written_under_the_name_of_another_format(cli, trigram, name):
    assert name in cli("build", TRAIN, "-o", name, status=1).err
    with pytest.raises(lm.LMError, match=name):
        trigram.save(name)
    assert not Path(name).exists()


@pytest.mark.parametrize(
    "name", ["m", "m.lm", "m.txt", "m.3gram", "m.o3.kn.1e-7", "m.json.arpa", "m.gz", "M.ARPA.GZ"]
)
def test_the_usual_names_get_arpa(tmp_path, trigram, name):
    trigram.save(path := tmp_path / name)
    opened = gzip.open if name.lower().endswith(".gz") else open
    with opened(path, "rt") as file:
        assert "\\data\\" in file.read(200)


@pytest.mark.parametrize(
    ("name", "structure"),
    [("m.bin", "probing"), ("m.binary", "probing"), ("m.trie", "trie"), ("m.klm.gz", "probing")],
)
def test_the_name_of_a_binary_gets_one(tmp_path, trigram, name, structure):
    trigram.save(tmp_path / name)
    assert is_kenlm_binary(tmp_path / name)
    assert lm.load(tmp_path / name).info()["kenlm"] == structure


@pytest.mark.parametrize(
    "command",
    [
        "convert m.arpa out.arpa --kenlm trie",
        "convert m.arpa out.txt --kenlm trie",
        "vocab s.txt -o out.json",
        "normalize s.txt -o out.jsonl",
        "count s.txt -o out.arpa",
        "count s.txt -o out.safetensors",
        "generate m.arpa -o out.docx",
    ],
)
def test_other_outputs_do_not_belie_their_names(cli, text, command):
    assert "stands for" in cli(*command.split(), status=1).err
    assert not [*Path().glob("out*")]


def test_a_text_may_be_named_for_portuguese(cli, text):
    cli("normalize", text, "-o", "corpus.pt")
    assert Path("corpus.pt").read_text() == TEXT


def test_a_private_file_is_private_while_it_is_replaced(tmp_path):
    (path := tmp_path / "out").touch(0o600)
    with open_output(path):
        assert [file.stat().st_mode & 0o777 for file in tmp_path.iterdir()] == [0o600, 0o600]
    assert path.stat().st_mode & 0o777 == 0o600


def test_the_group_is_kept_or_else_loses_its_rights(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    (path := tmp_path / "out").touch(0o640)
    group = 4321 if os.geteuid() == 0 else max(os.getgroups(), default=os.getegid())
    os.chown(path, -1, group)
    write_text(path, "new")
    assert (path.stat().st_gid, path.stat().st_mode & 0o777) == (group, 0o640)
    monkeypatch.setattr(os, "chown", refuse)
    write_text(path, "newer")
    assert path.stat().st_mode & 0o777 == 0o600


def test_only_the_leftovers_of_dead_writers_are_removed(tmp_path):
    dead, old, recent = (tmp_path / f".{name}.0123abcd.partial" for name in ("out", "a", "b"))
    for file in dead, old, recent:
        file.touch()
    os.utime(old, (0, 0))
    with open_output(tmp_path / "out") as alive:
        alive.write(b"last")
        write_text(tmp_path / "out", "first")
    assert sorted(tmp_path.iterdir()) == [recent, tmp_path / "out"]
    assert (tmp_path / "out").read_text() == "last"


def test_outputs_whose_long_names_start_alike_leave_each_other_alone(tmp_path):
    first, second = (tmp_path / f"{'shard' * 20}{number}" for number in "12")
    with atomic.replacing_by_name(first) as temporary:
        temporary.write_text("first")
        write_text(second, "second")
    assert (first.read_text(), second.read_text()) == ("first", "second")


def test_the_inputs_of_a_job_are_checked_together(tmp_path):
    (text := tmp_path / "a.txt").write_text("a\n")
    check_inputs([text, "-", None, ["a sentence"], "hf:some/model"])
    with pytest.raises(lm.LMError, match="can be read only once"):
        check_inputs(["-", text, "-"])
    with pytest.raises(lm.LMError, match=r"b\.txt: no such file"):
        check_inputs([text, tmp_path / "b.txt"])
