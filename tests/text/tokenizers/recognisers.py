"""Tokenizers in the files that recognisers come with, each made by its own library."""

import io
import json
import tarfile

import sentencepiece

from tests.support import DEV, TEST, TRAIN, lines

TEXT = [*lines(TRAIN), *lines(DEV), *lines(TEST)]
LETTERS = sorted({*"".join(TEXT)} - {" "})


def sentencepiece_model(**options):
    file, sizes = io.BytesIO(), {"vocab_size": 120, "character_coverage": 1.0, "minloglevel": 2}
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(TEXT), model_writer=file, num_threads=1, **sizes | options
    )
    return file.getvalue()


def nemo_archive(path, members, mode="w"):
    with tarfile.open(path, mode) as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return path


def write_tokenizers(folder):
    from tokenizers import BertWordPieceTokenizer, ByteLevelBPETokenizer

    # icefall's ids: the blank, <sos/eos> and <unk> come first.
    icefall = {"user_defined_symbols": ["<blk>", "<sos/eos>"], "unk_id": 2, "bos_id": -1}
    (folder / "bpe.model").write_bytes(sentencepiece_model(**icefall, eos_id=-1))
    (folder / "unprefixed.model").write_bytes(sentencepiece_model(add_dummy_prefix=False))
    members = {"./model_weights.ckpt": b"weights", "./model_config.yaml": b"tokenizer: {type: bpe}"}
    members["./0a1b_tokenizer.model"] = sentencepiece_model(model_type="bpe")
    nemo_archive(folder / "asr.nemo", members)
    for name, tokenizer in {
        "bytes": ByteLevelBPETokenizer(),
        "wordpiece": BertWordPieceTokenizer(),
    }.items():
        tokenizer.train_from_iterator(TEXT, vocab_size=300, show_progress=False)
        tokenizer.save(str(folder / f"{name}.json"))
    names = ["<pad>", "<s>", "</s>", "<unk>", "|", *LETTERS]
    (folder / "vocab.json").write_text(json.dumps({name: i for i, name in enumerate(names)}))
    names = ["<blk>", "<sos/eos>", "<unk>", *"我们在北京工作学习", "#0", "#1"]
    (folder / "tokens.txt").write_text("".join(f"{name} {i}\n" for i, name in enumerate(names)))
    return {path.name: path for path in folder.iterdir()}
