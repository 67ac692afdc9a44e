import pytest

import lm
from tests.support import TRAIN, lines

KNOWN = lines(TRAIN)[:20]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ([s.upper() for s in KNOWN], "words are in lower case"),
        ([f"utt-{i} {s}" for i, s in enumerate(KNOWN)], "utterance id"),
        ([f"{s} (utt-{i})" for i, s in enumerate(KNOWN)], "utterance id"),
        ([f"▁{s}".replace(" ", " ▁") for s in KNOWN], "split into subwords"),
        ([s.replace(" ", ", ") for s in KNOWN], "lm.normalize"),
        ([s[::-1] for s in KNOWN], "check that letter case"),
    ],
)
def test_the_cause_of_many_unknown_words_is_named(trigram, text, cause):
    with pytest.warns(lm.LMWarning, match=f"unknown to the model.*{cause}"):
        lm.perplexity(trigram, text)


def test_unsegmented_chinese_is_named():
    model = lm.build(["我们 在 北京 学习"])
    with pytest.warns(lm.LMWarning, match="not segmented into the model's words"):
        lm.perplexity(model, ["我们在北京学习"] * 30)


def test_a_model_of_characters_needs_no_segmenting():
    model = lm.build(["我们 在 北京 学习"], unit="char")
    assert lm.perplexity(model, ["我们在北京学习了"] * 30).oovs == 30
