"""One model in several threads and processes, and scores that are kept on disk."""

import multiprocessing
import random
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import lm
from lm.core.adapters import keeping_scores
from lm.pretrained.score_cache import ScoreCache
from tests.support import TEST, lines


@pytest.fixture
def switching_often():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


def use(model, text):
    drawn = lm.generate(model, 1, prompt=text, seed=1, max_words=2) if model.normalised else None
    return model.score_words([text.split()]), drawn


@pytest.mark.parametrize("name", ["gpt2", "bert"])
@pytest.mark.usefixtures("switching_often")
def test_threads_get_the_results_of_one(pretrained, name):
    texts = [" ".join(line.split()[:size]) for line in lines(TEST)[:2] for size in (2, 3)] * 4
    alone, shared = lm.load(pretrained(name)), lm.load(pretrained(name))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(use, [shared] * len(texts), texts))
    assert results == [use(alone, text) for text in texts[:4]] * 4


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_a_fork_while_another_thread_scores_gets_a_whole_model(pretrained):
    model, inside = lm.load(pretrained("bert")), threading.Event()
    expected = model.score(["the file"]).sentence_log10[0]

    def linger(*_):
        if not inside.is_set():
            inside.set()
            threading.Event().wait(0.1)

    def check():
        sys.exit(model.score(["the file"]).sentence_log10[0] != pytest.approx(expected, abs=1e-4))

    model.network.module.register_forward_pre_hook(linger)
    with ThreadPoolExecutor(1) as pool:
        scoring = pool.submit(model.score, ["return the name of it"])
        inside.wait()
        (child := multiprocessing.get_context("fork").Process(target=check, daemon=True)).start()
        scoring.result()
    child.join(60)
    assert child.exitcode == 0


@pytest.mark.filterwarnings("ignore:.*scores cannot be kept there")
def test_a_damaged_cache_gives_the_right_scores_or_none(pretrained, score_cache):
    network, draw = lm.load(pretrained("gpt2")).network, random.Random(1)
    with keeping_scores():
        scored = network.read({(1, 2, last) for last in range(30)})
        whole = (file := next(score_cache.iterdir())).read_bytes()
        schema = whole.index(b"CREATE TABLE")
        used = [place for place, byte in enumerate(whole) if byte]
        for place in [*range(schema - 20, schema + 20), *draw.sample(used, 100)]:
            file.write_bytes(whole[:place] + bytes([whole[place] ^ 0x80]) + whole[place + 1 :])
            cached = (cache := ScoreCache(lambda: network.digest)).get(set(scored))
            cache.close()
            assert all((table == scored[ids]).all() for ids, table in cached.items())
