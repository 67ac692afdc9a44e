import numpy as np
import pytest

import lm
from tests.asr.ctc.speech import LETTERS, said, unsure

LOGS = unsure("return the val", "o", "u", "e")


@pytest.fixture(scope="module")
def decoder(trigram):
    return lm.Decoder(LETTERS, trigram)


def padded(frames, value, before=0, after=30):
    return np.pad(frames, [(before, after), (0, 0)], constant_values=value)


@pytest.mark.parametrize("frames", [LOGS, np.exp(LOGS), LOGS + 20], ids=["logs", "probs", "logits"])
@pytest.mark.parametrize("value", [0, -100, -np.inf, 1, -np.log(len(LETTERS))])
def test_padding_is_not_speech(decoder, frames, value):
    assert decoder.decode(padded(frames, value), 3) == decoder.decode(frames, 3)


def test_padding_before_or_inside_the_speech_only_takes_time(decoder):
    stream, whole = decoder.stream(), decoder.decode(LOGS)
    for chunk in np.zeros((5, len(LETTERS))), padded(LOGS[:1], 0, 2, 0), padded(LOGS[1:], 0, 0, 9):
        stream.feed(chunk)
    assert (stream.result().text, stream.result().score) == (whole.text, whole.score)
    assert stream.result().words[1].start == whole.words[1].start + 7
    assert decoder.decode(np.zeros((9, len(LETTERS)))).text == ""


@pytest.mark.parametrize(
    "spoil",
    [
        lambda probs: probs.round(2),
        lambda probs: np.where(probs < 2e-4, -1e-9, probs),
        lambda probs: probs * 0.9,
        lambda probs: probs + 1e-3,
    ],
)
def test_nearly_normalised_probabilities_are_not_logits(decoder, spoil):
    found = decoder.decode(spoil(np.exp(LOGS)))
    assert (found.text, found.acoustic) == ("return the value", pytest.approx(-1, abs=1.5))


def test_a_padded_batch_needs_no_lengths(decoder):
    import torch

    arrays = [said("a file"), LOGS, said("the")]
    batch = torch.nn.utils.rnn.pad_sequence([*map(torch.tensor, arrays)], batch_first=True)
    assert decoder.decode_batch(batch) == decoder.decode_batch(arrays)


@pytest.mark.parametrize("lengths", [False, True])
@pytest.mark.parametrize("count", [2, 30])
def test_a_batch_with_the_frames_first_is_refused(decoder, count, lengths):
    batch = np.stack([padded(said("a"), 0, after=3), said("ab")] * (count // 2), axis=1)
    with pytest.raises(lm.LMError, match="swap its first two axes"):
        decoder.decode_batch(batch, [3, 6] * (count // 2) if lengths else None)
    assert decoder.decode_batch(batch.swapaxes(0, 1), [3, 6] * (count // 2))[0].text == "a"
