import bz2
import gzip
import lzma
import os

import pytest

import lm
from lm.asr.nbest.formats import read_nbest
from lm.experiment.config import parse_config
from lm.io.compression import CODECS
from lm.io.files import open_input, open_output, write_text

TEXT = "the cat 猫\n" * 1000


@pytest.mark.parametrize("suffix", ["", *CODECS])
def test_compression_is_chosen_by_name_and_recognised_by_content(tmp_path, suffix):
    write_text(tmp_path / f"text{suffix}", TEXT)
    renamed = (tmp_path / f"text{suffix}").rename(tmp_path / "renamed")
    assert (renamed.stat().st_size < len(TEXT)) == bool(suffix)
    with open_input(renamed) as stream:
        assert stream.read().decode() == TEXT


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_concatenated_archives_are_read_whole(tmp_path, module):
    (tmp_path / "text").write_bytes(module.compress(b"one\n") + module.compress(b"two\n"))
    with open_input(tmp_path / "text") as stream:
        assert stream.read() == b"one\ntwo\n"


@pytest.mark.parametrize("suffix", CODECS)
def test_a_cut_off_archive_is_an_error(tmp_path, suffix):
    path = tmp_path / f"text{suffix}"
    write_text(path, TEXT)
    path.write_bytes(path.read_bytes()[:-5])
    with pytest.raises(lm.LMError, match="damaged or cut off"), open_input(path) as stream:
        stream.read()


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    def interrupted():
        with open_output(tmp_path / "out") as stream:
            stream.write(b"new")
            raise KeyboardInterrupt

    write_text(tmp_path / "out", "old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out", "old")]


def test_writing_keeps_links_permissions_and_devices(tmp_path):
    write_text(tmp_path / "real", "old")
    (tmp_path / "real").chmod(0o640)
    (tmp_path / "link").symlink_to("real")
    write_text(tmp_path / "link", "new")
    assert (tmp_path / "real").read_text() == "new"
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o640

    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write_text(tmp_path / "pipe", "through")
    assert os.read(reader, 99) == b"through"
    os.close(reader)


def test_a_native_model_never_replaces_a_pipe(tmp_path, trigram):
    os.mkfifo(tmp_path / "pipe.safetensors")
    with pytest.raises(lm.LMError, match="regular file"):
        trigram.save(tmp_path / "pipe.safetensors")


@pytest.mark.parametrize("name", ["x" * 5000, "x" * 300 + "/y"], ids=["file", "folder"])
@pytest.mark.parametrize(
    "use",
    [
        lm.build,
        lm.load,
        lm.Classifier.train,
        lambda name: lm.build(["a b"]).save(name),
        lambda name: parse_config(
            {"data": {"train": f"${name}"}, "models": {"a": {"kind": "ngram"}}}
        ),
        read_nbest,
    ],
)
def test_a_name_too_long_for_the_system_is_explained(use, name):
    with pytest.raises(lm.LMError):
        use(name)
