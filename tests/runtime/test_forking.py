"""A child can work whatever another thread was doing at the fork."""

import os
import signal
import sys
import threading
import time
from contextlib import contextmanager

import pytest

import lm
from lm.runtime.forking import compiling
from lm.runtime.threads import stop_if_abandoned, threaded_map
from lm.runtime.workspace import Workspace

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="forks"),
    pytest.mark.filterwarnings("ignore::DeprecationWarning"),
]

PATIENCE_SECONDS = 60  # It only bounds a hang.


def succeeds_in_child(work):
    if not (child := os.fork()):
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(PATIENCE_SECONDS)
            work()
            os._exit(0)
        finally:
            os._exit(1)
    return os.waitpid(child, 0)[1] == 0


@contextmanager
def held_by_a_thread(lock, seconds=PATIENCE_SECONDS):
    is_held, is_over = threading.Event(), threading.Event()

    def hold():
        with lock:
            is_held.set()
            is_over.wait(seconds)

    (thread := threading.Thread(target=hold)).start()
    is_held.wait()
    yield
    is_over.set()
    thread.join()


def test_a_fork_waits_for_the_compiler():
    with held_by_a_thread(compiling, 0.2):
        assert succeeds_in_child(compiling.acquire)


def test_a_budget_is_free_in_the_child():
    space = Workspace.within("1G")
    with held_by_a_thread(space._ledger.lock):
        assert succeeds_in_child(lambda: space.zeros(9, "f4"))


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="cached_property has no lock")
def test_a_cached_property_is_free_in_the_child():
    words = lm.build(["a b"], smoothing="witten-bell").vocabulary
    vars(words).pop("digest", None)
    with held_by_a_thread(type(words).digest.lock):
        assert succeeds_in_child(lambda: words.digest)


def test_a_fork_waits_for_an_import(tmp_path, monkeypatch):
    (tmp_path / "slow.py").write_text("import time; time.sleep(0.2); DONE = True")
    monkeypatch.setattr(lm, "__path__", [*lm.__path__, str(tmp_path)])
    (thread := threading.Thread(target=__import__, args=["lm.slow"])).start()
    while "lm.slow" not in sys.modules and thread.is_alive():
        time.sleep(0.001)
    assert succeeds_in_child(lambda: __import__("lm.slow").slow.DONE)
    thread.join()
    del sys.modules["lm.slow"], lm.slow


def test_work_that_nobody_waits_for_can_stop():
    has_started, finished = threading.Event(), []

    def work(item):
        if not item:
            return has_started.wait()
        has_started.set()
        for _ in range(100 * PATIENCE_SECONDS):
            stop_if_abandoned()
            time.sleep(0.01)
        return finished.append(item)

    next(results := threaded_map(work, range(2), 2))
    results.close()
    assert not finished
