"""Long speech, and several threads."""

import gc
import threading
import tracemalloc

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


def handed_over(decoder, frames, chunk=25):
    """The parts that a stream hands over and then the rest, and the most words it ever held."""
    stream, parts, most = decoder.stream(), [], 0
    for start in range(0, len(frames), chunk):
        stream.feed(frames[start : start + chunk])
        final = stream.final()
        assert stream.result().text.startswith(final.text.rstrip())
        assert stream.take() == final
        parts.append(final)
        most = max(most, len(stream.result().words))
    return [*parts, stream.result()], most


@pytest.mark.parametrize("hotwords", [None, ["the value => The Val", "file"]])
def test_the_words_that_are_handed_over_make_up_the_whole_text(trigram, speech, hotwords):
    decoder = lm.Decoder(LETTERS, trigram, hotwords=hotwords)
    (parts, most), whole = handed_over(decoder, speech), decoder.decode(speech)
    assert "".join(part.text for part in parts) == whole.text
    assert [word[:3] for part in parts for word in part.words] == [w[:3] for w in whole.words]
    assert most < 20 < len(whole.words) / 7


def test_final_words_without_spaces_are_joined_without_them():
    labels, text = ["<blank>", " ", *"我们ab"], "我们 ab 我a们b a 我们我 b b我" * 12
    parts, _ = handed_over(lm.Decoder(labels), spoken(labels, text), 7)
    assert "".join(part.text for part in parts) == text
    assert len(parts[-1].text) < len(text) / 2


def test_a_stream_s_memory_stays_flat(trigram, speech):
    stream, sizes = lm.Decoder(LETTERS, trigram).stream(), []
    tracemalloc.start()
    try:
        for _ in range(8):
            for chunk in np.array_split(speech, 20):
                stream.feed(chunk)
                stream.take()
            gc.collect()
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[-1] - sizes[2] < 20_000


def test_a_stream_that_is_reset_starts_again(trigram, speech):
    decoder = lm.Decoder(LETTERS, trigram)
    (stream := decoder.stream()).feed(speech[:900])
    assert stream.take().words
    stream.reset()
    assert stream.final() == ("", [])
    assert stream.feed(speech[:300]) == 300
    assert stream.result() == decoder.decode(speech[:300])
