"""Labels as their toolkits list them. A path is the best column of each frame."""

import json

import numpy as np
import pytest

import lm


def decoded(labels, width, path, **options):
    decoder, frames = lm.Decoder(labels, **options), np.eye(width)[path]
    text = decoder.decode(frames).text
    assert decoder.greedy(frames) == text
    return text


@pytest.mark.parametrize(
    ("labels", "width", "path", "text"),
    [
        (["<pad>", "<s>", "<unk>", "|", "a"], 5, [3, 4, 1, 4, 2, 3, 0, 3, 4, 3], "aa<unk> a"),
        ([" ", "a", "b"], 4, [1, 3, 1, 1, 0, 2], "aa b"),
        (["-", "|", "a"], 3, [2, 0, 2, 1, 2], "aa a"),
        (["-", "|", "a"], 4, [2, 0, 2, 3, 2], "a-aa"),
        (["<ctc>", "<space>", "u", "p"], 4, [2, 3, 1, 2, 3, 0], "up up"),
        (["<blank>", "<space>", "|", "a", "b"], 5, [3, 1, 4, 2, 3], "a b|a"),
        (["<blank>", "▁", "|", "a", "b"], 5, [3, 1, 4, 2, 3], "a b|a"),
        (["<unk>", "▁", "▁a", "b", "|"], 6, [2, 3, 0, 3, 1, 4], "ab <unk> b |"),
        (["<blk>", "▁a", "<0xC3>", "<0xA9>", "<0x0A>"], 5, [1, 2, 3, 4, 2, 3], "aé é"),
        (["[PAD]", "[CLS]", "play", "##ing", "我", "##们"], 6, [1, 2, 3, 4, 5, 4], "playing我们我"),
        (["<blank>", "pl@@", "ay"], 3, [1, 2, 0, 2], "play ay"),
        (["<blank>", "_the", "_un", "lock", "_"], 5, [1, 2, 3, 4, 3], "the unlock lock"),
        (["<blank>", "|", "_a", "b"], 4, [2, 3, 1, 2], "_ab _a"),
        (["<blank>", "The", "Ġcaf", "Ã©", "Ġ", "ä½", "ł"], 7, [1, 2, 3, 4, 5, 6], "The café 你"),
        (["<blank>", "|", "Ġ", "a"], 4, [2, 3, 1, 3], "Ġa a"),  # A Maltese letter.
        (["<blank>", "the</w>", "cat", "s</w>"], 4, [1, 2, 3, 1], "the cats the"),
        (["<blank>", "the▁", "cat", "s▁"], 4, [1, 2, 3, 1], "the cats the"),
        (["<eps>", "<blk>", "AH", "K"], 4, [3, 2], "K AH"),
        (["<blank>", "[noise]", "<space>", "a"], 4, [3, 1, 3, 2, 3], "a [noise] a a"),
        (["<blank>", "|", "a\x1b", "\x9bb"], 4, [2, 3], "ab"),
        (["<unk>", "▁no", "▁way", "<unk>", "▁no", "▁sé"], 7, [4, 6, 5], "no sé"),
        (["<unk>", "▁a", "b"], 3, [1, 0, 2, 0, 2], "abb"),  # SpeechBrain.
        (["<s>", "<pad>", "|", "a"], 4, [3, 0, 0, 0] * 20, "a" * 20),  # From fairseq.
        ({"|": 0, "n": 1, "[PAD]": 2, "<s>": 3, "</s>": 4}, 3, [1, 2, 1, 0, 1], "nn n"),
        ({"|": np.int64(0), "n": "1", "[PAD]": 2.0}, 5, [1, 3, 1, 0, 1], "nn n"),
    ],
)
def test_labels_spell_as_their_toolkits_mean(labels, width, path, text):
    assert decoded(labels, width, path) == text


@pytest.mark.parametrize(
    "content",
    [
        "<pad>\n \n1\na\n",
        "\ufeff<pad>\r\n \r\n1\r\na\r\n\r\n",
        "<pad>\n\n|\n\n1\na\n",
        "<pad>\n|\n1\na\n  \n",
        "a 3\n<pad> 0\n  1\n\n1 2\n",
        "<pad>,0\n|,1\n1,2\na,3\n",
        " <pad> \t0\n | \t1\n 1 \t2\n a \t3 \n",
        "<pad>\t0\n \t-1.5\n1\t-2\na\t-3",
        json.dumps({"a": 3, "1": 2, " ": 1, "<pad>": 0}, indent=1),
        json.dumps({"swe": {"a": 3, "1": 2, "|": 1, "<pad>": 0}}),
        json.dumps(["<pad>", " ", "1", "a"]),
        json.dumps({"labels": ["<pad>", " ", "1", "a"], "is_bpe": False}),
    ],
)
def test_ways_to_list_the_same_labels(tmp_path, content):
    (path := tmp_path / "labels").write_bytes(content.encode())
    assert decoded(path, 4, [3, 0, 3, 1, 2]) == "aa 1"


@pytest.mark.parametrize(
    ("content", "width", "path", "text"),
    [
        ("<blk> 0\n<sos/eos> 1\n<unk> 2\n▁GO 3\n▁ON 4\n#0 5\n#1 6\n", 5, [3, 0, 4], "GO ON"),
        ("<blk> 0\n你 1\nO 2\nK 3\n#0 4\n#1 5\n", 4, [1, 2, 3, 1], "你OK你"),
        ("<blank> 0\n<unk> 1\n你 2\n▁ 3\nO 4\n<sos/eos> 5\n", 6, [2, 4, 3, 4], "你O O"),
        ("a\n##b\n▁\n", 5, [1, 2, 4, 2, 3, 2, 0], "abb b <unk>"),
        ("'k' => 2\n\"'\" => 1\n'<blank>' => 0\n======\n'starting_index' => 0\n", 3, [2, 1], "k'"),
        ("| 900\nO 700\nN 500\n", 7, [6, 5, 4, 5, 0, 5, 6], "NO OON"),
        ("▁a 1\nb 1\n", 6, [4, 5, 0, 5], "abb"),
        ("# One letter a line.\n \nh\n\\#\n# Done.\n", 4, [1, 2, 0, 1, 3, 1], "h# hh"),
        ("<unk> 1\n<space> 2\na 3\n", 5, [3, 0, 3, 2, 3, 4], "aa a"),
        ("<unk> 1\n<space> 2\na 3\n", 4, [3, 0, 3, 2, 3], "aa a"),
        ("<blank>\n<unk>\n▁a\nb\n<sos/eos>\n", 5, [2, 3, 2], "ab a"),
        ('[\n"\n|\n#\n\u3000\n好\n', 8, [1, 2, 7, 3, 4, 0, 6], '[" |#好'),
    ],
    ids=[
        *("icefall", "icefall characters", "WeNet", "NeMo", "SpeechBrain", "fairseq"),
        *("fairseq pieces", "DeepSpeech", "ESPnet 1", "ESPnet 1 without eos", "ESPnet 2"),
        "PaddleOCR",
    ],
)
def test_files_as_toolkits_write_them(tmp_path, content, width, path, text):
    (file := tmp_path / "labels.txt").write_text(content, "utf-8")
    assert decoded(file, width, path) == text


@pytest.mark.parametrize("head", [5, 7])
def test_hugging_face_s_files_give_what_its_tokenizer_does(tmp_path, head):
    from transformers import Wav2Vec2CTCTokenizer

    (file := tmp_path / "given.json").write_text('{"|": 0, "n": 1, "o": 2, "[UNK]": 3, "[PAD]": 4}')
    tokenizer, path = Wav2Vec2CTCTokenizer(file, unk_token="[UNK]", pad_token="[PAD]"), [1, 2, 4, 2]
    tokenizer.save_pretrained(tmp_path / "saved")
    for labels in file, tokenizer.get_vocab(), tmp_path / "saved/vocab.json":
        assert decoded(labels, head, [*path, 0, 1]) == tokenizer.decode([*path, 0, 1]) == "noo n"


def test_a_tokenizer_s_own_file_gives_what_it_does(tmp_path):
    import sentencepiece
    from tokenizers import ByteLevelBPETokenizer

    text = "a café 在北京 is near"
    bpe = ByteLevelBPETokenizer()
    bpe.train_from_iterator([text, "a cafe is here"] * 2, 270, show_progress=False)
    bpe.save(str(tmp_path / "tokenizer.json"))
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter([text]),
        model_prefix=tmp_path / "pieces",
        vocab_size=30,
        hard_vocab_limit=False,
        minloglevel=2,
    )
    pieces = sentencepiece.SentencePieceProcessor(str(tmp_path / "pieces.model"))
    for name, ids, blank in [
        ("tokenizer.json", bpe.encode(text).ids, bpe.get_vocab_size()),
        ("pieces.model", pieces.encode(text), len(pieces)),
        ("pieces.vocab", pieces.encode(text), len(pieces)),
    ]:
        assert decoded(tmp_path / name, blank + 1, [i for id in ids for i in (id, blank)]) == text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a b c\n", "one label a line"),
        ("a\t0\nb\t\n", "one label a line"),
        ("a 0\nb 2\n", "'b' has 2 where 1 is due"),
        ('{"eng": {"a": 0}, "deu": {"a": 0}}', "more than one list"),
        ('{\n"<pad>": 0,\n}', "not valid JSON"),
        ('{"a": 0.5}', "give a whole number"),
        ('["a", "<\\ud800>"]', "not valid Unicode"),
        ("[1, 2]", "must be strings"),
        ("", "must be strings"),
        ("{}", "must be strings"),
    ],
)
def test_bad_files_of_labels_are_named(tmp_path, content, message):
    (path := tmp_path / "labels").write_text(content)
    with pytest.raises(lm.LMError, match=f"labels: .*{message}"):
        lm.Decoder(path)


def test_a_set_has_no_order():
    with pytest.raises(lm.LMError, match="no order"):
        lm.Decoder({"<pad>", "a"})


BED = [2, 0, 0, 0, 5, 0, 0, 0, 4, 0, 0, 0]


def test_an_unlisted_blank_is_found_before_the_labels_as_well_as_after():
    labels = [*"abcdefgh"]
    assert decoded(labels, 9, BED) == decoded(labels, 9, BED, blank=0) == "bed"
    assert decoded(labels, 9, [(column - 1) % 9 for column in BED]) == "bed"
    assert decoded(labels, 9, [0, 0, 0, 0, 1]) == "ab"
    assert decoded(labels, 9, [0, 3, 0, 4], blank=3) == "aad"


def test_a_blank_among_the_labels_must_be_named():
    with pytest.raises(lm.LMError, match="set blank to its column"):
        decoded(["~", "|", "a"], 3, [2, 0, 2])
    assert decoded(["~", "|", "a"], 3, [2, 0, 2], blank=0) == "aa"


@pytest.mark.parametrize("labels", [[*"abcdefgh"], [*"abcdefgh", "<pad>"]])
@pytest.mark.parametrize("is_one_stream", [False, True])
def test_emissions_that_contradict_the_blank_stop_the_decoding(labels, is_one_stream):
    decoder = lm.Decoder(labels)
    take = decoder.stream().feed if is_one_stream else decoder.decode
    with pytest.raises(lm.LMError, match=r"column 8 is taken for the blank.* set blank to 0"):
        [take(frame[None]) for frame in np.eye(9)[BED * 3]]
    assert lm.Decoder(labels, blank=8).decode(np.eye(9)[BED * 3]).text
