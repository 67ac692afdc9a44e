"""NeMo's file in KenLM, the FST beside Kaldi's own, and the folder in transformers."""

import json
import os
import subprocess
import sys
from pathlib import Path

import kaldifst
import numpy as np
import pytest
import sentencepiece

import lm
from lm.asr.weights import SearchWeights
from lm.exporting import fst
from tests.asr.ctc.speech import LETTERS, unsure
from tests.support import DEV, ROOT, TEST, TRAIN, lines

PYCTCDECODE = ROOT / ".venv/pyctcdecode"


@pytest.mark.parametrize("name", ["lm.arpa", "lm.bin"])
def test_kenlm_reads_nemos_coding(cli, tokenizers, name):
    kenlm = pytest.importorskip("kenlm")
    options = "--tokenizer", tokenizers["unprefixed.model"], "--order", 6, "--normalize", "en"
    cli("build", TRAIN, *options, "-o", "m.safetensors")
    cli("export", "m.safetensors", "--to", "nemo", "-o", name)
    peer, model = kenlm.Model(name), lm.load("m.safetensors")
    text = [" ".join(model.normalizer(line)) for line in lines(TRAIN)]
    ids = sentencepiece.SentencePieceProcessor(str(tokenizers["unprefixed.model"])).encode(text)
    assert {33, 60} <= {token for row in ids for token in row}  # Python takes these for spaces.
    scores = [peer.score(" ".join(chr(token + 100) for token in row)) for row in ids]
    assert scores == pytest.approx(model.score(text).sentence_log10, abs=1e-4)
    assert all(chr(token + 100) in peer for token in range(120))
    assert lm.check(name).sums_to_one or name == "lm.bin"
    assert Path(name).read_bytes().startswith(b"\\data\\") == (name == "lm.arpa")


def arcs_of(automaton, state):
    arcs = kaldifst.ArcIterator(automaton, state)
    while not arcs.done:
        yield arcs.value.ilabel, arcs.value.olabel, arcs.value.weight.value, arcs.value.nextstate
        arcs.next()


def costs_and_states(automaton, state):
    return {(label, output): rest for label, output, *rest in arcs_of(automaton, state)}


def assert_isomorphic(ours, theirs):
    partner, waiting = {ours.start: theirs.start}, [ours.start]
    while waiting:
        state = waiting.pop()
        assert ours.final(state).value == pytest.approx(
            theirs.final(partner[state]).value, abs=1e-4
        )
        own, other = costs_and_states(ours, state), costs_and_states(theirs, partner[state])
        assert list(own) == sorted(other)
        for labels, (cost, target) in own.items():
            assert cost == pytest.approx(other[labels][0], abs=1e-4)
            waiting += [target] * (target not in partner)
            assert partner.setdefault(target, other[labels][1]) == other[labels][1]
    assert len({*partner.values()}) == len(partner) == ours.num_states == theirs.num_states


def kaldis(arpa, symbols):
    pytest.importorskip("kaldilm")
    options = f"--read-symbol-table={symbols}", "--disambig-symbol=#0"
    subprocess.run(
        [sys.executable, "-m", "kaldilm", *options, arpa, "kaldi.fst"],
        check=True,
        capture_output=True,
    )
    return kaldifst.StdVectorFst.read("kaldi.fst")


MODELS = {
    "trigram": lambda: lm.build(TRAIN),
    "closed": lambda: lm.build(TRAIN, 2, smoothing="good-turing", closed=True),
    "pruned": lambda: lm.prune(lm.build(TRAIN, 5), size=900),
    "cut": lambda: lm.build(TRAIN, 4, cutoffs=[1, 1, 2]),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_fst_is_kaldis(cli, name):
    MODELS[name]().save("m.arpa")
    cli("export", "m.arpa", "--to", "fst", "-o", "G.fst")
    ours = kaldifst.StdVectorFst.read("G.fst")
    assert ours.start == 0
    assert_isomorphic(ours, kaldis("m.arpa", "G.words.txt"))


@pytest.mark.filterwarnings("default::lm.LMWarning")
def test_given_symbols_keep_their_numbers_and_may_lack_words(cli, trigram):
    trigram.save("m.arpa")
    words = ["<eps>", *sorted({*trigram.vocabulary} - {"file", "value"}), "zebra", "#0"]
    Path("words.txt").write_text("".join(f"{word}\t{n}\r\n" for n, word in enumerate(words)) + "\n")
    printed = cli("export", "m.arpa", "--to", "fst", "--symbols", "words.txt", "-o", "G.fst").err
    assert "lacks 2 of the model's words" in printed
    assert sorted(path.name for path in Path().iterdir()) == ["G.fst", "m.arpa", "words.txt"]
    Path("plain.txt").write_text("".join(f"{word} {n}\n" for n, word in enumerate(words)))
    assert_isomorphic(kaldifst.StdVectorFst.read("G.fst"), kaldis("m.arpa", "plain.txt"))


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("<eps> 0\nthe 1\n", "#0 2"),
        ("THE 1\n#0 2\n", "letter case"),
        ("the\n", "line 1"),
        ("a 1\na 2\n", "list it once"),
        ("a 1\n#0 1\n", "of its own"),
    ],
)
def test_an_unsuitable_table_is_refused(tmp_path, trigram, table, cause):
    (path := tmp_path / "words.txt").write_text(table)
    with pytest.raises(lm.LMError, match=cause):
        lm.export(trigram, tmp_path / "G.fst", to="fst", symbols=path)


def test_a_token_fst_has_the_recognisers_ids(tmp_path, tokenizers):
    lm.export(
        lm.build(["我们在北京"], 1, tokenizer=tokenizers["tokens.txt"]),
        tmp_path / "G.fst",
        to="fst",
    )
    assert lines(tmp_path / "G.tokens.txt")[:13] == lines(tokenizers["tokens.txt"])[:13]
    with pytest.raises(lm.LMError, match="epsilon"):
        lm.export(lm.build(TRAIN, tokenizer=tokenizers["bytes.json"]), tmp_path / "H.fst", to="fst")


DECODING = """
import sys, numpy as np, pyctcdecode
from transformers import Wav2Vec2ProcessorWithLM
assert "lm" not in sys.modules
for folder in sys.argv[1:]:
    processor = Wav2Vec2ProcessorWithLM.from_pretrained(folder)
    model = processor.language_model
    logits = np.load("logits.npy")
    added = len(processor.tokenizer) - logits.shape[1]
    text = processor.decode(np.pad(logits, [(0, 0), (0, added)], constant_values=-30)).text
    print(text, model.alpha, model.beta, processor.feature_extractor.do_normalize)
"""


@pytest.mark.skipif(not PYCTCDECODE.exists(), reason="`make peers` installs pyctcdecode")
@pytest.mark.filterwarnings("default::lm.LMWarning")
def test_transformers_loads_the_folder_with_the_real_pyctcdecode(cli, trigram):
    from transformers import Wav2Vec2CTCTokenizer, Wav2Vec2FeatureExtractor, Wav2Vec2Processor

    trigram.save("m.arpa")
    lm.Weights({}, search=SearchWeights(0.7, 1.25)).save("w.json")
    Path("labels.json").write_text(json.dumps({name: i for i, name in enumerate(LETTERS)}))
    upper = {name if name == "<pad>" else name.upper(): i for i, name in enumerate(LETTERS)}
    Path("upper.json").write_text(json.dumps(upper))
    extractor = Wav2Vec2FeatureExtractor(do_normalize=False)
    Wav2Vec2Processor(extractor, Wav2Vec2CTCTokenizer("upper.json")).save_pretrained("asr")
    settings = json.loads(Path("asr/tokenizer_config.json").read_text())
    del settings["tokenizer_class"]  # As in facebook/wav2vec2-base-960h.
    Path("asr/tokenizer_config.json").write_text(json.dumps(settings))
    export = "export", "m.arpa", "--to", "hf-ctc", "--weights", "w.json"
    assert "usual one" in cli(*export, "--labels", "labels.json", "-o", "alone").err
    assert cli(*export, "--labels", "asr", "-o", "copy").err.startswith("wrote")
    cli(*export, "-o", "asr")
    assert (
        "another recogniser" in cli(*export, "--labels", "labels.json", "-o", "asr", status=1).err
    )
    np.save("logits.npy", unsure("close the f", "o", "i", "le"))
    command = [sys.executable, "-c", DECODING, "alone", "copy", "asr"]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(PYCTCDECODE)})
    assert printed.decode().splitlines() == [
        "close the file 0.7 1.25 True",
        *["CLOSE THE FILE 0.7 1.25 False"] * 2,
    ]


@pytest.mark.parametrize(
    ("name", "to", "command"),
    [
        ("words", "nemo", "lm build TEXT --tokenizer"),
        ("words", "sherpa-onnx", "lm build TEXT --tokenizer"),
        ("lstm", "sherpa-onnx-online", "lm build TEXT --tokenizer"),
        ("lstm", "fst", "lm distill"),
        ("token_lstm", "nemo", "lm distill"),
        ("token_lstm", "hf-ctc", "lm build TEXT --order"),
        ("mixture", "onnx", "lm distill"),
        ("char", "fst", "lm build TEXT --order"),
    ],
)
def test_a_refusal_names_the_command_for_the_right_model(request, tmp_path, name, to, command):
    made = {"words": lm.build(DEV), "char": lm.build(DEV, unit="char")}
    made["mixture"] = lm.Mixture([made["words"], lm.build(TEST)])
    with pytest.raises(lm.LMError, match=command):
        lm.export(made.get(name) or request.getfixturevalue(name), tmp_path / "out", to=to)
    assert not list(tmp_path.iterdir())


def test_a_wrong_file_never_replaces_the_old_one(cli, trigram, monkeypatch):
    trigram.save("m.arpa")
    Path("G.fst").write_text("old")
    monkeypatch.setattr(fst, "LN10", 1.0)
    assert "would be off" in cli("export", "m.arpa", "--to", "fst", "-o", "G.fst", status=1).err
    assert {path.name for path in Path().iterdir()} == {"m.arpa", "G.fst"}
    assert Path("G.fst").read_text() == "old"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--to fst -o m.arpa", "also an input"),
        ("--to onnx -o lm.fst", "end the name with .onnx"),
        ("--to onnx -o -", "plain file"),
        ("--to onnx -o lm.onnx --symbols m.arpa", "--symbols is not for --to onnx"),
        ("--to sherpa -o lm.onnx", "sherpa-onnx"),
        ("--to hf-ctc -o m.arpa", "name a folder"),
        ("--to hf-ctc -o out", "--labels"),
    ],
)
def test_misuse_is_explained(cli, trigram, arguments, cause):
    trigram.save("m.arpa")
    assert cause in cli("export", "m.arpa", *arguments.split(), status=1).err
