import pytest

import lm
from lm.text.reading import read_batches

# Model-written.
SIMPLIFIED = "我们 今天 在 北京 开会 ，\n讨论 经济 发展 和 教育 问题 。\n这个 语言 模型 很 好 用\n"
TRADITIONAL = "我們 今天 在 台北 開會 ，\n討論 經濟 發展 和 教育 問題 。\n這個 語言 模型 很 好 用\n"
FRENCH = "le café était très chaud\nl’élève a déjà reçu 5 €\n"
ENGLISH = "it’s a “fine” day – for a naïve café\nthe end\n"


def read(tmp_path, content):
    (tmp_path / "text").write_bytes(content)
    return [sentence for batch in read_batches(tmp_path / "text") for sentence in batch]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (SIMPLIFIED, "gb18030"),
        (SIMPLIFIED.replace(" ", ""), "gbk"),
        (TRADITIONAL, "gb18030"),
        (TRADITIONAL, "big5"),
        (FRENCH, "cp1252"),
        (ENGLISH, "cp1252"),
        ("plain\n" * 300_000 + SIMPLIFIED, "gb18030"),
        *(
            (text, encoding)
            for text in (SIMPLIFIED, ENGLISH)
            for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
    ],
    ids=lambda value: value[:9],
)
def test_an_encoding_is_recognised(tmp_path, text, encoding):
    assert read(tmp_path, text.replace("\n", "\r\n").encode(encoding)) == text.splitlines()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("北京", "gb18030"),
        ("我們", "big5"),
        ("příliš žluťoučký kůň úpěl ďábelské ódy", "cp1250"),
        ("zażółć gęślą jaźń", "cp1250"),
        ("мы сегодня говорим о языке", "cp1251"),
        ("Лога Согели", "cp1251"),
        ("le café était très chaud", "mac_roman"),
        ("今日は東京で会議があります", "shift_jis"),
        ("오늘 우리는 서울에서 회의를 하고 경제 문제를 이야기합니다", "euc_kr"),
        ("今日は東京で会議があります。とても楽しみです。", "euc_jp"),
        ("北京开会", "utf-16-le"),
    ],
)
def test_what_is_not_clear_asks_for_the_encoding(tmp_path, text, encoding):
    with pytest.raises(lm.LMError, match="--encoding"):
        read(tmp_path, text.encode(encoding))
    with lm.assume_encoding(encoding):
        assert read(tmp_path, text.encode(encoding)) == [text]
        assert read(tmp_path, FRENCH.encode()) == FRENCH.splitlines()


def test_real_chinese_is_never_misread(tmp_path, reference_data):
    text = [s for batch in read_batches(reference_data / "chinese/dev.txt.xz") for s in batch]
    refused = 0
    for line in text[:400]:
        try:
            assert read(tmp_path, line.encode("gb18030")) == [line]
        except lm.LMError:
            refused += 1
    assert refused < 100
    assert read(tmp_path, "\n".join(text).encode("gb18030")) == text


def test_the_option_works_on_any_command_and_in_a_config(cli, tmp_path):
    (tmp_path / "text").write_bytes("北京".encode("gbk"))
    assert "--encoding" in cli("vocab", "text", "-o", "-", status=1).err
    assert cli("vocab", "text", "--encoding", "GBK", "-o", "-").out == "北京\n"
    assert "北京" in cli("srilm", "ngram-count", "-text", "text", "--encoding=gbk").out
    assert "unknown encoding" in cli("vocab", "text", "--encoding", "rot13", status=1).err
    config = 'data = { train = "text", encoding = "gbk" }\nmodels.kn.kind = "ngram"'
    (tmp_path / "c.toml").write_text(config)
    cli("train", "c.toml", "-o", "run")
    assert "北京" in lm.load("run/kn.safetensors").vocabulary


def test_a_no_break_space_stays_in_its_word_and_is_pointed_out(cli, tmp_path):
    (tmp_path / "text").write_text("a\xa0b\n")
    outcome = cli("vocab", "text", "-o", "-")
    assert outcome.out == "a\xa0b\n"
    assert "has no-break spaces" in outcome.err
