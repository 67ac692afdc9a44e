from pathlib import Path

import pytest

import lm
from lm.io import line_reader
from lm.io.encodings import written_by_us
from lm.text.reading import read_batches

# Model-written.
CHINESE = "我们 今天 在 北京 开会 ，\n讨论 经济 发展 和 教育 问题 。"
TEXTS = [
    ("Luka Modrić i Ivan Rakitić igraju danas", "cp1250"),
    ("Rīga ir Latvijas galvaspilsēta", "cp1257"),
    ("ma sœur a déjà reçu 5 €", "iso8859-15"),
    ("le café était très chaud", "cp1252"),
    ("мы сегодня говорим о языке", "cp1251"),
    ("我們 今天 在 台北 開會", "big5"),
    ("今日は東京で会議があります", "shift_jis"),
    (CHINESE, "gbk"),
    *((CHINESE, wide) for wide in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
    *(("the cat sat\nthe end", wide) for wide in ("utf-16", "utf-16-le", "utf-16-be", "utf-32-be")),
]


def read(tmp_path, content):
    (tmp_path / "text").write_bytes(content)
    return [sentence for batch in read_batches(tmp_path / "text") for sentence in batch]


@pytest.mark.parametrize(("text", "encoding"), TEXTS, ids=lambda value: value[:10])
@pytest.mark.parametrize("block_bytes", [3, 1000])
def test_another_encoding_is_read_only_when_named(
    tmp_path, monkeypatch, text, encoding, block_bytes
):
    monkeypatch.setattr(line_reader, "BLOCK_BYTES", block_bytes)
    content = text.replace("\n", "\r\n").encode(encoding)
    with pytest.raises(lm.LMError, match=r"line 1\b.*assume_encoding"):
        read(tmp_path, content)
    with lm.assume_encoding(encoding):
        assert read(tmp_path, content) == text.splitlines()


def test_a_named_encoding_holds_for_bytes_that_are_also_utf8(tmp_path):
    for text, encoding in ("谢谢", "gbk"), ("東京\n会議", "iso2022_jp"):
        text.encode(encoding).decode()
        with lm.assume_encoding(encoding):
            assert read(tmp_path, text.encode(encoding)) == text.splitlines()


@pytest.mark.parametrize(
    ("content", "encoding", "message"),
    [
        (b"plain\n" * 300_000 + b"caf\xe9\n", None, "line 300001: not valid UTF-8"),
        (b"plain\n" * 300_000 + b"\xb1\n", "gbk", "line 300001: not valid GB18030"),
        ("a\n猫\n".encode(), "gbk", "line 2: not valid GB18030"),
        ("a\nb\nc".encode("utf-16")[:-1], "utf-16", "line 3: not valid UTF-16"),
        ("a\nb".encode("utf-16-be"), "utf-16", "no byte-order mark"),
        ("café".encode("utf-8-sig"), "cp1252", "byte-order mark of UTF-8"),
        ("café".encode("utf-16"), "cp1252", "byte-order mark of utf-16"),
        (b"plain\n" * 500 + "the end".encode("utf-16-le"), None, "line 501: .* zero bytes"),
    ],
    ids=range(8),
)
def test_bytes_that_do_not_decode_are_located(tmp_path, content, encoding, message):
    with (
        lm.assume_encoding(encoding),
        pytest.raises(lm.LMError, match=f"{message}.*assume_encoding"),
    ):
        read(tmp_path, content)


def test_a_text_that_we_wrote_stays_utf8(tmp_path):
    with lm.assume_encoding("cp1252"), written_by_us([tmp_path / "text"]):
        assert read(tmp_path, "café".encode()) == ["café"]


def test_the_option_works_on_any_command_and_in_a_config(cli, tmp_path):
    (tmp_path / "text").write_bytes("北京".encode("gbk"))
    assert "--encoding" in cli("vocab", "text", "-o", "-", status=1).err
    assert cli("vocab", "text", "--encoding", "GBK", "-o", "-").out == "北京\n"
    assert "北京" in cli("srilm", "ngram-count", "-text", "text", "--encoding=gbk").out
    for name in "rot13", "base64", "":
        assert "unknown encoding" in cli("vocab", "text", "--encoding", name, status=1).err
    config = 'data = { train = "text", encoding = "gbk" }\nmodels.kn.kind = "ngram"'
    (tmp_path / "c.toml").write_text(config)
    cli("train", "c.toml", "-o", "run")
    assert "北京" in lm.load("run/kn.safetensors").vocabulary


@pytest.mark.parametrize("model", ["m.arpa", "m.klm", "m.safetensors"])
def test_our_models_are_utf8_whatever_the_option_says(cli, model):
    Path("utf8").write_text(CHINESE)
    Path("gbk").write_text(CHINESE, encoding="gbk")
    cli("build", "gbk", "--encoding=gbk", "-o", model)
    assert "北京" in lm.load(model).vocabulary
    assert cli("score", model, "gbk", "--encoding=gbk").out == cli("score", model, "utf8").out


def test_a_model_in_another_encoding_is_converted(cli):
    lm.build(CHINESE.splitlines()).save("m.arpa")
    Path("gbk.arpa").write_text(Path("m.arpa").read_text(), encoding="gbk")
    assert "lm convert" in cli("info", "gbk.arpa", "--encoding=gbk", status=1).err
    cli("convert", "gbk.arpa", "copy.arpa", "--encoding=gbk")
    assert Path("copy.arpa").read_text() == Path("m.arpa").read_text()
    assert "北京" in lm.load("gbk.arpa", encoding="gbk").vocabulary


def test_a_no_break_space_stays_in_its_word_and_is_pointed_out(cli, tmp_path):
    (tmp_path / "text").write_text("a\xa0b\n")
    outcome = cli("vocab", "text", "-o", "-")
    assert outcome.out == "a\xa0b\n"
    assert "has no-break spaces" in outcome.err
