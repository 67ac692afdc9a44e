"""Long speech, and several threads."""

import threading

import numpy as np
import pytest

import lm
from lm.asr.ctc import search, trail
from tests.asr.ctc.speech import LETTERS, said, spoken
from tests.support import TEST, lines


@pytest.fixture(scope="module")
def speech():
    return np.concatenate(
        [said(f"{text} ", seed=i, noise=2.0) for i, text in enumerate(lines(TEST))]
    )


def test_one_thread_may_read_a_stream_while_another_feeds_it(trigram, speech):
    decoder, done, seen = lm.Decoder(LETTERS, trigram), threading.Event(), set()
    stream = decoder.stream()

    def read():
        while not done.is_set():
            seen.add(stream.result(3).text)

    (reader := threading.Thread(target=read)).start()
    for start in range(0, 1500, 25):
        stream.feed(speech[start : start + 25])
    done.set()
    reader.join()
    assert seen
    assert stream.result(3) == decoder.decode(speech[:1500], 3)


def test_a_result_spells_only_the_latest_words_anew(trigram, speech, monkeypatch):
    decoder, spelt, make = lm.Decoder(LETTERS, trigram), [], trail.Word
    whole, stream, starts = decoder.decode(speech, 2), decoder.stream(), range(0, len(speech), 25)
    monkeypatch.setattr(trail, "Word", lambda *fields: spelt.append(1) or make(*fields))
    for start in starts:
        stream.feed(speech[start : start + 25])
        stream.result()
    assert len(whole.words) > 150
    assert len(spelt) < 40 * len(starts)
    assert stream.result(2) == whole


def test_remembered_words_keep_their_spaces(monkeypatch):
    monkeypatch.setattr(trail, "_REMEMBERED_WORDS", 2)
    monkeypatch.setattr(trail, "_FIRST_BYTES", 1)
    labels, text = ["<blank>", " ", *"我们ab"], "我们 ab 我a们b a 我们我 b b我"
    stream = lm.Decoder(labels).stream()
    for end, character in enumerate(text, 1):
        stream.feed(spoken(labels, character))
        assert stream.result().text == text[:end].strip()


def test_a_batch_that_fails_does_not_wait_for_its_other_utterances(speech, monkeypatch):
    from lm.runtime import threads

    started, outcomes, take = threading.Event(), [], search.Search._take

    def slowly(self, choices):
        started.set()
        try:
            threads._worker.abandoned[-1].wait(30)
            take(self, choices)
        finally:
            outcomes.append(self.time)

    def utterances():
        yield from [speech, speech]
        started.wait(30)
        raise KeyboardInterrupt

    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    monkeypatch.setattr(search, "_MOST_FRAMES_AT_ONCE", 10)
    monkeypatch.setattr(search.Search, "_take", slowly)
    with pytest.raises(KeyboardInterrupt):
        lm.Decoder(LETTERS).decode_batch(utterances())
    assert set(outcomes) == {10}
