"""Whisper's search, with a tiny network of random weights."""

import json
import math
import shutil

import numpy as np
import pytest
import torch
import transformers as hf

import lm
from lm.asr.audio.sound import Recording, read_sound
from lm.asr.audio.whisper import beam as whisper_beam
from lm.asr.audio.whisper.network import WhisperNetwork
from lm.asr.audio.whisper.word_times import timed_words
from lm.asr.pool import Subscores, Terms
from lm.asr.weights import NO_MODEL, SearchWeights
from tests.asr.audio import sounds
from tests.support import TRAIN

pytestmark = pytest.mark.usefixtures("loudness")


@pytest.fixture(scope="module")
def normalized():
    return lm.build(TRAIN, normalize="en")


def by_transformers(whisper, file, **options):
    network = hf.WhisperForConditionalGeneration.from_pretrained(whisper)
    samples = np.concatenate(list(read_sound(Recording(str(file)))))
    extractor = hf.AutoFeatureExtractor.from_pretrained(whisper)
    features = extractor(samples, sampling_rate=16000, return_tensors="pt").input_features
    with torch.inference_mode():
        ids = network.generate(features, task="transcribe", **options)
    text = hf.AutoTokenizer.from_pretrained(whisper).decode(ids[0], skip_special_tokens=True)
    return " ".join(text.split())


@pytest.mark.parametrize(("beam", "language"), [(1, "en"), (3, None), (5, "zh")])
def test_with_no_weights_the_text_is_that_of_transformers(whisper, chirps, trigram, beam, language):
    options = {"language": language, "beam": beam, "lm_weight": 0, "word_bonus": 0}
    found = lm.transcribe(chirps, whisper, trigram if language else None, **options).best
    files = sorted(chirps.iterdir())
    expected = [by_transformers(whisper, f, num_beams=beam, language=language) for f in files]
    assert list(found.values()) == expected
    assert len(set(expected)) > 2


def test_the_batch_changes_nothing(whisper, chirps, normalized):
    alone, together = (
        lm.transcribe(chirps, whisper, normalized, language="en", batch_size=size, nbest=5).lists
        for size in (1, 6)
    )
    for utt, hypotheses in alone.items():
        assert [text for text, _ in hypotheses] == [text for text, _ in together[utt]]
        scores = [scores["score"] for _, scores in together[utt]]
        assert [scores["score"] for _, scores in hypotheses] == pytest.approx(scores, abs=1e-3)


def test_lists_are_distinct_and_have_the_score_of_the_model(whisper, chirps, normalized, tmp_path):
    result = lm.transcribe(chirps, whisper, normalized, language="en", lists=tmp_path / "lists.tsv")
    for hypotheses in result.lists.values():
        texts = [text for text, _ in hypotheses]
        assert len(set(texts)) == len(texts) > 2
        expected = normalized.score(texts).sentence_log10 * math.log(10)
        assert [scores["lm"] for _, scores in hypotheses] == pytest.approx(expected, rel=1e-5)
    assert lm.rerank(tmp_path / "lists.tsv", hotwords=["unspoken"]).best == result.best


def test_a_model_draws_the_search_to_its_own_text(whisper, chirps):
    alone = lm.transcribe(chirps, whisper, language="en", nbest=5)
    wanted = {utt: hypotheses[-1][0] for utt, hypotheses in alone.lists.items()}
    options = {"language": "en", "lm_weight": 1}
    fused = lm.transcribe(chirps, whisper, text=[*wanted.values()] * 5, **options)
    assert not wanted.items() & alone.best.items()
    assert wanted.items() & fused.best.items()


def test_a_path_gives_what_the_model_gives(whisper, chirps, normalized, tmp_path):
    normalized.save(path := tmp_path / "model.safetensors")
    by_model, by_path = (lm.transcribe(chirps / "c0.wav", whisper, m) for m in (normalized, path))
    assert by_model.words == by_path.words
    processor, ids = hf.AutoProcessor.from_pretrained(whisper), torch.tensor([[40, 41]])
    scores = torch.randn(1, len(processor.tokenizer), generator=torch.Generator().manual_seed(0))
    fused = [lm.logits_processor(processor, m)(ids, scores.clone()) for m in (normalized, path)]
    assert torch.equal(*fused)
    assert not torch.equal(fused[0], scores)


def test_a_hotword_is_heard(whisper, chirps):
    def count(**options):
        best = lm.transcribe(chirps, whisper, language="en", **options).best
        return sum("the" in text.lower().split() for text in best.values())

    assert count(hotwords={"the": 30}) > count()


def test_a_hotword_earns_its_bonus_once(whisper, chirps):
    lists = lm.transcribe(chirps, whisper, language="en", hotwords={"the": 30}, nbest=3).lists
    for text, scores in (each for hypotheses in lists.values() for each in hypotheses):
        assert text.lower().split().count("the") < 4
        assert scores["score"] <= scores["acoustic"] + 30 + 1e-4


def test_each_word_has_its_times_in_order(whisper, chirps):
    result = lm.transcribe(chirps, whisper, language="en")
    for utt, (segment,) in result.segments.items():
        assert " ".join(word.text for word in segment.words) == result.best[utt]
        times = [time for word in segment.words for time in (word.start, word.end)]
        assert times == sorted(times)
        assert times[-1] <= segment.end


def test_the_model_reads_on_across_a_cut(whisper, chirps, tmp_path):
    parts = [np.concatenate(list(read_sound(Recording(str(f))))) for f in sorted(chirps.iterdir())]
    long = np.concatenate([each for part in parts[2:5] for each in (part, sounds.silence(1))])
    sounds.write(tmp_path / "a.wav", long)
    model = lm.build(TRAIN, normalize="en,split=false,numbers=keep")
    result = lm.transcribe(tmp_path / "a.wav", whisper, model, language="en", lm_weight=2)
    assert len(result.segments["a"]) == 3
    total = sum(hypotheses[0][1]["lm"] for hypotheses in result.lists.values())
    whole = model.score([result.best["a"]]).sentence_log10[0] * math.log(10)
    assert total == pytest.approx(whole, rel=1e-5)


def test_tuning_runs_the_encoder_once(whisper, chirps, normalized, monkeypatch, tmp_path):
    wanted = lm.transcribe(chirps, whisper, normalized, language="en", lm_weight=0.6).best
    heard, listen = [], WhisperNetwork.listen
    monkeypatch.setattr(WhisperNetwork, "listen", lambda s, x: heard.extend(x) or listen(s, x))
    test = shutil.copy(chirps / "c0.wav", tmp_path / "new.wav")
    options = {"language": "en", "tune": chirps, "tune_ref": wanted, "ref": {"new": wanted["c0"]}}
    with pytest.MonkeyPatch.context() as patch:  # The baseline of a random network fits nothing.
        patch.setattr("lm.asr.references.References.check", lambda *_: None)
        tuned = lm.transcribe(
            test, whisper, normalized, save_weights=tmp_path / "w.json", **options
        )
    assert len(heard) == 7
    assert tuned.results["wer"] < tuned.results["baseline_wer"]
    assert json.loads((tmp_path / "w.json").read_text())["recogniser"] == "whisper"
    again = lm.transcribe(test, whisper, normalized, language="en", weights=tmp_path / "w.json")
    assert again.best == tuned.best


def test_tuning_turns_off_a_model_that_does_not_help(whisper, chirps, normalized):
    alone = lm.transcribe(chirps, whisper, language="en").best
    options = {"language": "en", "tune": chirps, "tune_ref": alone}
    with pytest.warns(lm.LMWarning, match="also in the tuning"):
        tuned = lm.transcribe(chirps, whisper, normalized, ref=alone, **options)
    assert tuned.weights.search == NO_MODEL
    assert tuned.best == alone


def test_the_weights_of_a_ctc_model_are_refused(whisper, chirps, trigram):
    with pytest.raises(lm.LMError, match="these weights are for a CTC model"):
        lm.transcribe(chirps, whisper, trigram, weights=lm.Weights({}, search=SearchWeights()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"language": "klingon"}, "knows no 'klingon'"),
        ({"lexicon": ["cat"]}, "lexicon is for CTC models"),
        ({"beam": 101}, "beam must be from 1 to 100"),
        ({"word_bonus": 1}, "give a model"),
    ],
)
def test_options_that_do_not_suit_it(whisper, chirps, options, message):
    with pytest.raises(lm.LMError, match=message):
        lm.transcribe(chirps, whisper, **options)


def test_a_model_saved_without_its_generation_settings(whisper, chirps, tmp_path):
    (shutil.copytree(whisper, tmp_path / "bare") / "generation_config.json").unlink()
    result = lm.transcribe(chirps / "c0.wav", tmp_path / "bare", language="English")
    assert result.words["c0"]


def test_a_model_that_dislikes_every_word_deletes_none():
    whole, cut = (
        Subscores(-3, Terms(0, -200, length=20), tokens=24),
        Subscores(-6, Terms(0, -100, length=10), tokens=12),
    )
    scores = whisper_beam.final_scores([whole, cut], SearchWeights(0.5, 0), 1)
    assert scores[0] > scores[1]


def test_without_weights_the_best_mean_wins():
    texts = [Subscores(-4, Terms(), tokens=5), Subscores(-5, Terms(), tokens=10)]
    short, long = whisper_beam.final_scores(texts, NO_MODEL, 1)
    assert long > short


@pytest.mark.parametrize(
    ("speech_frames", "last_frame", "ends"), [(0, 100, True), (800, 100, False), (800, 750, True)]
)
def test_a_text_does_not_end_long_before_the_speech(speech_frames, last_frame, ends):
    end, word = 0, 1
    beam = whisper_beam.WhisperBeam(1, 99, end, (), NO_MODEL, False, None, speech_frames)
    attention = np.eye(800, dtype=np.float32)[None, None, last_frame]
    for tokens in *[[word, end]] * 3, [end, word]:
        log_probs = np.log(np.float32([[0.9, 0.1]]))
        beam.advance(beam.candidates(log_probs, np.array([tokens])), attention)
    assert bool(beam.finished) == ends


def test_a_text_cannot_win_by_the_bonus_of_words_that_were_not_said():
    said = Subscores(-3, Terms(0, -61, -84, length=11), tokens=14, is_greedy=True)
    repeated = Subscores(-20, Terms(0, -54, -189, length=35), tokens=22)
    weights = SearchWeights(0.5, 0.3, subtract_weight=0.2)
    assert repeated.total(weights, 1) > said.total(weights, 1)
    scores = whisper_beam.final_scores([said, repeated], weights, 1)
    assert scores[0] > scores[1]


def test_the_default_weight_goes_by_the_language(whisper, chirps, normalized):
    def weight(language):
        result = lm.transcribe(chirps / "c0.wav", whisper, normalized, language=language)
        return result.weights.search.lm_weight

    assert weight(None) == weight("en") < weight("zh")


@pytest.mark.parametrize(
    ("tokens", "is_loop"),
    [
        ((1, *[2, 3] * 12), True),
        ((1, *range(8)) * 4, True),
        ((*range(30), 5, 5, 5, 5, 5), False),
        ((*range(10),) * 3, False),
    ],
)
def test_loops(tokens, is_loop):
    assert whisper_beam._is_looping(tokens) == is_loop


def test_words_get_the_frames_that_their_tokens_attended_to():
    tokens = [b" He", b"llo", b",", " 世界".encode()[:3], " 世界".encode()[3:]]
    starts = [0, 4, 9, 12, 20, 30, 40]
    attention = np.zeros((6, 1, 40), np.float32)
    for row in range(6):
        attention[row, 0, starts[row] : starts[row + 1]] = 1
    words = timed_words(tokens, [math.log(0.5)] * 5, attention)
    assert [word[:3] for word in words] == [("Hello,", 0, 12), ("世", 12, 25), ("界", 25, 30)]
    assert words[0].confidence == pytest.approx(0.125)
