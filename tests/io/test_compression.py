"""Every stream of a compressed file is read, or else the file is refused."""

import bz2
import gzip
import lzma
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lm
from lm.io.compression import zstd
from lm.io.files import open_input

PACK = {".gz": gzip.compress, ".bz2": bz2.compress, ".xz": lzma.compress, ".zst": zstd.compress}
TOOLS = {".gz": "gzip", ".bz2": "bzip2", ".xz": "xz", ".zst": "zstd"}
SKIPPABLE_FRAME = b"\x50\x2a\x4d\x18\x03\0\0\0abc"


def streams(suffix):
    return PACK[suffix](b"a b\n"), PACK[suffix](b"c d\n")


def inverted(data, at):
    return data[:at] + bytes([data[at] ^ 0xFF]) + data[at + 1 :]


def read(cli, suffix, content, status=0):
    Path(f"file{suffix}").write_bytes(content)
    outcome = cli("normalize", f"file{suffix}", status=status)
    return outcome.err if status else outcome.out


@pytest.mark.parametrize(
    ("suffix", "at"),
    [(".bz2", 12), (".xz", 8), (".gz", 12), (".zst", 4), *((suffix, 0) for suffix in PACK)],
)
def test_a_later_stream_that_is_damaged_at_its_start(cli, suffix, at):
    first, second = streams(suffix)
    assert "damaged" in read(cli, suffix, first + inverted(second, at), status=1)


@pytest.mark.parametrize("suffix", PACK)
def test_a_file_that_is_cut_anywhere_but_between_streams(cli, suffix):
    first, second = streams(suffix)
    whole = first + second
    for size in {*range(len(whole))} - {len(first)}:
        assert "cut off" in read(cli, suffix, whole[:size], status=1), size


@pytest.mark.parametrize("suffix", PACK)
def test_text_after_the_last_stream(cli, suffix):
    assert "damaged" in read(cli, suffix, streams(suffix)[0] + b"e f g h i j k l m\n", status=1)


@pytest.mark.parametrize(
    ("suffix", "padding"),
    [(".xz", bytes(4)), (".xz", bytes(1 << 18)), (".gz", bytes(511)), (".zst", SKIPPABLE_FRAME)],
    ids=lambda value: len(value),
)
def test_valid_padding(cli, suffix, padding):
    first, second = streams(suffix)
    assert read(cli, suffix, first + padding + second) == "a b\nc d\n"
    assert read(cli, suffix, first + padding) == "a b\n"


@pytest.mark.parametrize(("suffix", "zeros"), [(".xz", 3), (".xz", 6), (".zst", 4)])
def test_padding_that_the_format_forbids(cli, suffix, zeros):
    assert "zero byte(s)" in read(cli, suffix, streams(suffix)[0] + bytes(zeros), status=1)


def test_a_zstd_file_with_a_long_window(cli):
    packer = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 31})
    content = packer.compress(b"a b\n") + packer.flush()
    with pytest.raises(zstd.ZstdError, match="too much memory"):
        zstd.decompress(content)
    assert read(cli, ".zst", content) == "a b\n"


@pytest.mark.parametrize("suffix", PACK)
@given(parts=st.lists(st.binary(max_size=50), min_size=1, max_size=4), repeats=st.integers(1, 4000))
def test_any_streams_are_read_whole(tmp_path_factory, suffix, parts, repeats):
    path = tmp_path_factory.getbasetemp() / f"streams{suffix}"
    path.write_bytes(b"".join(PACK[suffix](part * repeats) for part in parts))
    with open_input(path) as stream:
        assert stream.read() == b"".join(part * repeats for part in parts)


@pytest.mark.parametrize("suffix", PACK)
def test_what_the_formats_own_tool_refuses_is_refused(tmp_path, suffix):
    if not shutil.which(TOOLS[suffix]):
        pytest.skip(f"{TOOLS[suffix]} is not installed")
    first, second = streams(suffix)
    path = tmp_path / f"file{suffix}"
    for at in range(len(second)):
        path.write_bytes(first + inverted(second, at))
        tool = subprocess.run([TOOLS[suffix], "-dc", path], capture_output=True)
        try:
            with open_input(path) as stream:
                unpacked = stream.read()
        except lm.LMError:
            continue
        assert (tool.returncode, tool.stdout) == (0, unpacked), at
