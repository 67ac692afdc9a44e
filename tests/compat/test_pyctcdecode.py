"""Against pyctcdecode's recorded answers, its users' reports, and transformers."""

import json
import multiprocessing
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lm
from lm.asr.ctc import trail
from lm.compat import kenlm, pyctcdecode
from lm.compat.pyctcdecode import build_ctcdecoder
from lm.compat.pyctcdecode.language_model import HotwordScorer, MultiLanguageModel
from tests.asr.ctc.speech import LETTERS, said, spoken, unsure
from tests.compat.pyctcdecode_cases import PIECES, SETTINGS, answers
from tests.support import DATA, DEV, TEST, lines

MISHEARD = unsure("return the val", "o", "u", "e")


@pytest.fixture(scope="module")
def arpa(tmp_path_factory, trigram):
    trigram.save(path := tmp_path_factory.mktemp("model") / "kn.arpa")
    return str(path)


@pytest.fixture
def decoder(arpa):
    return build_ctcdecoder(LETTERS, arpa)


def test_recorded_answers(tmp_path):
    ours, theirs = (
        answers(pyctcdecode, tmp_path),
        json.loads((DATA / "pyctcdecode.json").read_text()),
    )
    assert ours["alphabets"] == theirs["alphabets"]
    for name in SETTINGS:
        for beam, its in zip(ours[name], theirs[name], strict=True):
            assert beam[0] == its[0], name
            assert beam[2:] == pytest.approx(its[2:], abs=0.02), name
            assert beam[1] is None or abs(np.subtract(beam[1], its[1])).max() <= 2, name


def test_a_trailing_space_is_no_unknown_word(decoder):
    plain, spaced = (decoder.decode_beams(said(f"return the value{s}"))[0] for s in ("", " "))
    assert spaced[4] == pytest.approx(plain[4], abs=0.1)
    assert decoder.decode(np.zeros((0, len(LETTERS)))) == ""


def test_weights_can_be_reset_or_set_as_transformers_does(decoder, arpa):
    expected = build_ctcdecoder(LETTERS, arpa, alpha=1, beta=0.25).decode_beams(MISHEARD)
    assert decoder.decode_beams(MISHEARD) != expected
    decoder.reset_params(alpha=1)
    decoder.model_container[decoder._model_key].beta = 0.25
    assert decoder.decode_beams(MISHEARD) == expected
    decoder.cleanup()
    with pytest.raises(ValueError, match="cleanup"):
        decoder.decode(MISHEARD)


def test_the_state_of_one_call_starts_the_next(arpa):
    def lm_score(text, state=None):
        _, state, _, acoustic, total = decoder.decode_beams(said(text), lm_start_state=state)[0]
        return total - acoustic, state

    decoder = build_ctcdecoder(LETTERS, arpa, lm_score_boundary=False)
    first, state = lm_score("raise an")
    assert first + lm_score("error", state)[0] == pytest.approx(lm_score("raise an error")[0])
    with pytest.raises(ValueError, match="lm_start_state"):
        lm_score("error", "raise an")


def test_several_models_are_averaged(arpa, tmp_path):
    lm.build(DEV, 2).save(other := tmp_path / "other.arpa")
    models = [
        pyctcdecode.LanguageModel(kenlm.Model(p), alpha=a) for p, a in ((arpa, 1), (other, 0.2))
    ]
    alphabet, frames = (
        pyctcdecode.Alphabet.build_alphabet(LETTERS),
        said("raise an error", margin=30),
    )
    first, second, both = (
        pyctcdecode.BeamSearchDecoderCTC(alphabet, scorer).decode_beams(frames)[0][4]
        for scorer in (*models, MultiLanguageModel(models))
    )
    assert both == pytest.approx((first + second) / 2)


def test_a_model_of_the_real_kenlm_serves(arpa, decoder):
    model = pyctcdecode.LanguageModel(pytest.importorskip("kenlm").Model(arpa))
    assembled = pyctcdecode.BeamSearchDecoderCTC(
        pyctcdecode.Alphabet.build_alphabet(LETTERS), model
    )
    assert assembled.decode_beams(MISHEARD) == decoder.decode_beams(MISHEARD)


@pytest.mark.parametrize(
    ("name", "saved"), [("a.arpa", "a.arpa"), ("a.klm", "a.bin"), ("a.safetensors", "a.arpa")]
)
def test_the_saved_folder(trigram, tmp_path, name, saved):
    trigram.save(tmp_path / name)
    decoder = build_ctcdecoder(LETTERS, tmp_path / name, alpha=0.7)
    decoder.save_to_dir(folder := tmp_path / "saved")
    files = {str(file.relative_to(folder)) for file in folder.rglob("*.*")}
    inner = {f"language_model/{name}" for name in ("attrs.json", "unigrams.txt", saved)}
    assert files == {"alphabet.json", *inner}
    again = pyctcdecode.BeamSearchDecoderCTC.load_from_dir(folder).decode_beams(MISHEARD)[0]
    assert again[4] == pytest.approx(decoder.decode_beams(MISHEARD)[0][4])


@pytest.mark.parametrize("name", ["a.arpa", "a.bin"])
def test_the_saved_folder_has_the_model_that_was_loaded(trigram, tmp_path, name):
    trigram.save(tmp_path / name)
    decoder = build_ctcdecoder(LETTERS, tmp_path / name)
    lm.build(DEV, 2).save(tmp_path / name)
    decoder.save_to_dir(tmp_path / "saved")
    again = pyctcdecode.BeamSearchDecoderCTC.load_from_dir(tmp_path / "saved")
    assert again.decode_beams(MISHEARD)[0][4] == pytest.approx(decoder.decode_beams(MISHEARD)[0][4])


def test_a_vocabulary_is_read_by_its_numbers():
    assert build_ctcdecoder({"b": 2, "": 0, "a": 1}).decode(np.eye(3)[[1, 0, 2]]) == "ab"
    with pytest.raises(ValueError, match="no order"):
        build_ctcdecoder({"", "a", "b"})


def test_padding_a_wrong_blank_and_swapped_axes(decoder):
    assert decoder.decode(np.pad(MISHEARD, [(0, 99), (0, 0)])) == "return the value"
    with pytest.raises(ValueError, match="swap its first two axes"):
        decoder.decode_batch(None, np.stack([MISHEARD] * 2, axis=1))
    with pytest.raises(ValueError, match="set blank to 0"):
        build_ctcdecoder(LETTERS[1:]).decode(np.eye(len(LETTERS))[[5, 0, 0, 0] * 9])


def test_the_names_that_programs_import(arpa, trigram):
    from lm.compat.pyctcdecode.alphabet import verify_alphabet_coverage
    from lm.compat.pyctcdecode.language_model import (
        AbstractLanguageModel,
        load_unigram_set_from_arpa,
    )

    unigrams = load_unigram_set_from_arpa(arpa)
    assert unigrams == set(trigram.vocabulary)
    assert isinstance(pyctcdecode.LanguageModel(kenlm.Model(arpa), unigrams), AbstractLanguageModel)
    verify_alphabet_coverage(pyctcdecode.Alphabet.build_alphabet(LETTERS), unigrams)
    with pytest.raises(ValueError, match="cannot spell"):
        verify_alphabet_coverage(pyctcdecode.Alphabet.build_alphabet([*" абв"]), unigrams)


def test_a_long_stream_spells_each_word_about_once(decoder, monkeypatch):
    frames = np.concatenate([said(f"{line} ", noise=1.0) for line in lines(TEST)])
    spelt, make = [], trail.Word
    monkeypatch.setattr(trail, "Word", lambda *fields: spelt.append(1) or make(*fields))
    (beams, *caches), starts = decoder.get_starting_state(), range(0, len(frames), 25)
    for start in starts:
        beams = decoder.partial_decode_beams(frames[start : start + 25], *caches, beams, start)
        words = beams[0].text.split()
    assert len(words) > 150
    assert len(spelt) < 40 * len(starts)
    assert words == decoder.decode_beams(frames)[0][0].split()


# What users reported, by the number of the issue in pyctcdecode's tracker unless another is named.


def test_5_and_55_words_do_not_run_together_with_a_binary(trigram, tmp_path, decoder):
    trigram.save(binary := tmp_path / "kn.klm")
    faint = {"|": 9, "<pad>": 9.5}
    frames = spoken(LETTERS, [faint if c == " " else c for c in "raise an error if the file"])
    assert lm.Decoder(LETTERS).decode(frames).text == "raiseanerrorifthefile"
    assert build_ctcdecoder(LETTERS, binary).decode(frames) == "raise an error if the file"
    assert lm.Decoder(LETTERS, binary).decode(frames).text == "raise an error if the file"
    short, long = (lm.Decoder(LETTERS, binary).decode(said("z" * n, margin=30)) for n in (3, 9))
    assert (long.lm, long.score) == pytest.approx((short.lm, short.score - 6))


def test_53_a_mismatch_is_refused_on_loading(arpa):
    with pytest.raises(ValueError, match="cannot spell"):
        build_ctcdecoder([name.upper() for name in LETTERS], arpa)
    with pytest.raises(ValueError, match="lacks most of the unigrams"):
        build_ctcdecoder(LETTERS, arpa, ["RETURN", "THE"])


def test_30_and_50_nemos_model_is_refused_here_and_read_by_our_decoder(tmp_path):
    text = [["▁re", "turn", "▁the", "▁val", "ue"], ["▁a", "s"]] * 9
    coded = [" ".join(chr(PIECES.index(piece) + 100) for piece in pieces) for pieces in text]
    lm.build(coded, smoothing="witten-bell").save(path := tmp_path / "nemo.arpa")
    with pytest.raises(ValueError, match=r"over the labels.*lm\.Decoder"):
        build_ctcdecoder(PIECES, path)
    frames = spoken(PIECES, ["▁re", "turn", {"▁a": 9.3, "▁the": 9}, "▁val", "ue"])
    assert lm.Decoder(PIECES, path).decode(frames).text == "return the value"


def test_93_a_real_pad_piece_need_not_be_the_blank():
    labels, frames = ["<pad>", "▁a", "b"], np.eye(4)[[1, 3, 2, 3, 2]]
    with pytest.raises(ValueError, match="set blank to 3"):
        build_ctcdecoder(labels).decode(frames)
    assert build_ctcdecoder(labels, blank=3).decode(frames) == "abb"
    assert lm.Decoder(labels, blank=3).decode(frames).text == "abb"


def test_42_and_flashlights_618_words_of_pieces_have_times(arpa):
    frames = spoken(PIECES, ["▁", "s", "▁re", "turn", "<unk>", "▁the"], margin=30)
    words = build_ctcdecoder(PIECES).decode_beams(frames)[0][2]
    assert words == [("s", (3, 5)), ("return", (6, 11)), ("⁇", (12, 14)), ("the", (15, 17))]
    assert [w[1:3] for w in lm.Decoder(PIECES).decode(frames).words] == [span for _, span in words]


def test_18_a_hotword_does_not_truncate_the_plain_reading():
    frames = spoken(LETTERS, [*"an|", {"e": 12, "a": 9}, *"rror"], margin=20)
    options = {"hotwords": ["arrow"], "hotword_weight": 50.0}
    assert build_ctcdecoder(LETTERS).decode(frames, beam_width=1, **options) == "an error"
    assert lm.Decoder(LETTERS, beam=1, **options).decode(frames).text == "an error"


def test_41_and_65_workers_keep_the_model(decoder):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(decoder.decode, [MISHEARD]) == "return the value"
        assert decoder.decode_batch(pool, [MISHEARD] * 3) == ["return the value"] * 3
    text, _, *rest = decoder.decode_beams(MISHEARD)[0]
    assert decoder.decode_beams_batch(None, [MISHEARD] * 3)[2][0] == (text, *rest)


def test_66_chunks_give_the_same_as_the_whole(decoder):
    frames, scorer = said(lines(TEST)[0], noise=2.0), HotwordScorer.build_scorer(["file"])
    beams, *caches = decoder.get_starting_state()
    for start in range(0, len(frames), 7):
        options = {"hotword_scorer": scorer, "is_end": start + 7 >= len(frames)}
        decoder.partial_decode_beams(frames[::-1], *caches, beams, start)  # Leaves them unchanged.
        beams = decoder.partial_decode_beams(
            frames[start : start + 7], *caches, beams, start, **options
        )
    whole = decoder.decode_beams(frames, hotwords=["file"])
    expected = [(text, [span for _, span in words], total) for text, _, words, _, total in whole]
    assert [(beam.text, beam.text_frames, beam.lm_score) for beam in beams] == expected


def test_a_chunk_may_end_inside_a_word_or_force_its_end(decoder):
    start, *caches = decoder.get_starting_state()
    for forced, expected in (False, ("return", "the")), (True, ("return the", "")):
        best = decoder.partial_decode_beams(
            said("return the"), *caches, start, 0, force_next_word=forced
        )[0]
        assert (best.text, best.partial_word) == expected


def test_89_unigrams_are_utf8_in_any_locale(tmp_path):
    lm.build(["é 猫"], smoothing="witten-bell").save(tmp_path / "a.arpa")
    script = """
from lm.compat.pyctcdecode import *
labels = ["", " ", chr(0xE9), chr(0x732B)]
build_ctcdecoder(labels, "a.arpa").save_to_dir("saved")
print(ascii(BeamSearchDecoderCTC.load_from_dir("saved")._language_model.unigrams))
"""
    command = ["env", "LC_ALL=C", "PYTHONCOERCECLOCALE=0", sys.executable, "-Xutf8=0", "-c", script]
    assert subprocess.check_output(command, cwd=tmp_path, text=True).strip() == ascii(["é", "猫"])
    assert (tmp_path / "saved/language_model/unigrams.txt").read_bytes() == "é\n猫\n".encode()


def test_114_and_transformers_48884_tensors_and_numpy_2_serve(decoder):
    import torch

    assert np.lib.NumpyVersion(np.__version__) >= "2.0.0"
    assert decoder.decode(torch.tensor(MISHEARD, requires_grad=True)) == "return the value"


def test_torchaudios_2584_and_nemos_13780_no_lexicon_and_no_model_are_needed(arpa):
    frames = said("zebra quagga", margin=20)
    assert build_ctcdecoder(LETTERS).decode(frames) == "zebra quagga"
    assert lm.Decoder(LETTERS).decode(frames).text == "zebra quagga"
    assert lm.Decoder(LETTERS, arpa).decode(frames).text == "zebra quagga"


def test_nemos_8856_padding_is_not_decoded():
    padded = np.stack([said("ab cd"), said("abcxx")])
    found = lm.Decoder(LETTERS).decode_batch(padded, [15, 9])
    assert [beam.text for beam in found] == ["ab cd", "abc"]


_TRANSFORMERS = """
import json, sys, numpy as np, torch
from lm.compat import kenlm
kenlm.install()
import pyctcdecode, transformers as hf
from pyctcdecode.alphabet import UNK_TOKEN

labels, arpa = json.loads(sys.argv[1]), sys.argv[2]
json.dump({name: i for i, name in enumerate(labels)}, open("vocab.json", "w"))
tokenizer = hf.Wav2Vec2CTCTokenizer("vocab.json", bos_token=None, eos_token=None, unk_token="<pad>")
extractor, decoder = hf.Wav2Vec2FeatureExtractor(), pyctcdecode.build_ctcdecoder(labels, arpa)
frames = np.load("frames.npy")

processor = hf.Wav2Vec2ProcessorWithLM(extractor, tokenizer, decoder)
print(processor.decode(frames, alpha=0.6).text)
print(processor.batch_decode(np.stack([frames] * 2), output_word_offsets=True).word_offsets[1][1])
processor.save_pretrained("saved")

sizes = dict(hidden_size=16, num_hidden_layers=1, num_attention_heads=1, intermediate_size=16)
model = hf.Wav2Vec2ForCTC(hf.Wav2Vec2Config(vocab_size=len(labels), conv_dim=[8] * 7, **sizes))
model.lm_head.register_forward_hook(lambda *_: torch.tensor(frames)[None])
parts = dict(model=model, tokenizer=tokenizer, feature_extractor=extractor, decoder=decoder)
pipeline = hf.pipeline("automatic-speech-recognition", **parts)
found = pipeline(np.ones(16000, np.float32), return_timestamps="word")
print(found["text"], found["chunks"][1])
"""


def test_transformers_processor_and_pipeline(arpa, tmp_path):
    np.save(tmp_path / "frames", MISHEARD.astype(np.float32))
    command = [sys.executable, "-c", _TRANSFORMERS, json.dumps(LETTERS), arpa]
    assert subprocess.check_output(command, cwd=tmp_path, text=True).splitlines() == [
        "return the value",
        "{'word': 'the', 'start_offset': 21, 'end_offset': 29}",
        "return the value {'text': 'the', 'timestamp': (0.42, 0.58)}",
    ]
    assert pyctcdecode.BeamSearchDecoderCTC.load_from_dir(tmp_path / "saved").decode(MISHEARD)


@pytest.mark.parametrize("has_real", [False, True])
def test_import_pyctcdecode_gives_ours_unless_there_is_a_real_one(cli, monkeypatch, has_real):
    for folder in "packages", "later":
        Path(folder).mkdir()
    monkeypatch.setattr("sysconfig.get_path", lambda _: "packages")
    cli("kenlm", "install", "--module")
    if has_real:
        Path("later/pyctcdecode").mkdir()
        Path("later/pyctcdecode/__init__.py").touch()
        Path("later/pyctcdecode/alphabet.py").write_text("Alphabet = 'the real one'")
    code = (
        "import site, sys; site.addsitedir('packages'); sys.path += ['later']; "
        "from pyctcdecode.alphabet import Alphabet; print(Alphabet)"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert ("the real one" if has_real else "lm.compat.pyctcdecode.alphabet.Alphabet") in printed
