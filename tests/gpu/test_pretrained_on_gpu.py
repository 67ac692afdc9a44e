import numpy as np
import pytest

import lm
from lm.asr.audio.opening import open_recogniser
from lm.asr.audio.recogniser import Listener, SearchTurn
from lm.asr.weights import SearchWeights
from tests.asr.audio import sounds
from tests.support import DEV, TRAIN, lines


@pytest.fixture(autouse=True)
def no_kept_scores(monkeypatch, score_cache):
    monkeypatch.setenv("LM_CACHE_DIR", "")


@pytest.mark.parametrize("name", ["gpt2", "llama", "bert"])
def test_scores_are_those_of_the_cpu(pretrained, gpu, name):
    there, here = (
        lm.load(f"hf:{pretrained(name)},precision=float32", device=device).score(lines(DEV)[:20])
        for device in (gpu, "cpu")
    )
    assert there.word_log10 == pytest.approx(here.word_log10, abs=0.01)


def test_fine_tuning_lowers_the_perplexity(pretrained, gpu):
    before = {"kind": "pretrained", "path": f"hf:{pretrained('gpt2')}"}
    models = {"before": before, "after": before | {"train": {"steps": 30, "learning_rate": 0.01}}}
    run = lm.train({"device": gpu, "data": {"train": TRAIN, "dev": DEV}, "models": models})
    ppl = {name: row["dev_ppl"] for name, row in run.results["models"].items()}
    assert ppl["after"] < ppl["before"] / 2


@pytest.mark.parametrize("save", [sounds.save_whisper, sounds.save_wav2vec2])
def test_a_recogniser_with_fusion_scores_as_on_the_cpu(tmp_path, gpu, save):
    """Random networks have near ties, so the best scores are compared, and not the texts."""
    folder, model = save(tmp_path), lm.build(TRAIN, normalize="en")
    segments = [sounds.tone(hertz, 1).astype(np.float32) for hertz in (300, 900, 2700)]

    def heard(device):
        options = {"beam": 4, "respell": False, "lexicon": None, "model_unit": None}
        recogniser = open_recogniser(folder, device, model, None, "en", **options)
        outputs = recogniser.listen(segments)
        turns = [SearchTurn(Listener(SearchWeights(0.3), 1), x, 1, True, False) for x in outputs]
        return np.array(outputs), [found[0] for found in recogniser.search(turns)]

    (there, best), (here, expected) = heard(gpu), heard("cpu")
    assert np.abs(there - here).mean() < 0.05 * here.std()
    scores = [[each.scores["score"] for each in found] for found in (best, expected)]
    assert scores[0] == pytest.approx(scores[1], rel=0.1)
    ln = model.score([each.text for each in best]).sentence_log10 * np.log(10)
    assert [each.scores["lm"] for each in best] == pytest.approx(ln, rel=1e-4)
