"""Training several networks at once, each in a process that has a GPU to itself.

A worker reads one order from its standard input, and answers with its progress and any error.
"""

import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import NamedTuple

from lm.asr.first_pass import Progress
from lm.core.training import TrainingData
from lm.errors import LMError, called_from
from lm.experiment.config import RunConfig
from lm.experiment.run_files import RunFiles
from lm.experiment.tasks import Task, run_task
from lm.experiment.written_data import reading_texts_of

log = logging.getLogger(__name__)


class _Order(NamedTuple):
    task: Task
    config: RunConfig
    folder: Path
    device: str
    is_verbose: bool


def free_gpus(device: str) -> list[str]:
    """Under `torchrun` there are none, since all of them share each network."""
    if device not in ("auto", "cuda") or "LOCAL_RANK" in os.environ:
        return []
    from lm.neural.device import cuda_devices

    return cuda_devices()


def run_on(
    devices: Sequence[str],
    tasks: Sequence[Task],
    config: RunConfig,
    folder: Path,
    progress: Progress,
    finish: Callable[[str], None],
) -> None:
    """`finish` is called in this thread for each task that ends. An error stops them all."""
    idle, workers = SimpleQueue[str](), list[subprocess.Popen[bytes]]()
    is_stopping, starting = threading.Event(), threading.Lock()
    for device in devices:
        idle.put(device)

    def run(task: Task) -> str:
        order = _Order(task, config, folder, idle.get(), log.isEnabledFor(logging.INFO))
        try:
            with starting:
                if is_stopping.is_set():
                    return task.name
                log.info("%s: training on %s", task.name, order.device)
                command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
                workers.append(worker := subprocess.Popen(command, stdin=pipe, stdout=pipe))
            _follow(worker, order, progress)
        finally:
            idle.put(order.device)
        return task.name

    with ThreadPoolExecutor(len(devices)) as pool:
        try:
            for done in as_completed([pool.submit(run, task) for task in tasks]):
                finish(done.result())
        finally:
            with starting:
                is_stopping.set()
            for worker in workers:
                worker.kill()


def _follow(worker: subprocess.Popen[bytes], order: _Order, progress: Progress) -> None:
    assert worker.stdin
    assert worker.stdout
    with worker, suppress(EOFError, BrokenPipeError):
        pickle.dump(order, worker.stdin)
        worker.stdin.flush()
        while isinstance(message := pickle.load(worker.stdout), tuple):
            progress(*message)
        if message:
            raise message
        return
    raise LMError(f"{order.task.name}: its process on {order.device} ended without a model")


def _serve() -> None:
    answers = os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(2, 1)  # Whatever a library prints must not get among the answers.
    task, config, folder, device, is_verbose = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    if is_verbose:
        logging.basicConfig(format=f"{task.name.replace('%', '%%')}:%(message)s")
        logging.getLogger("lm").setLevel(logging.INFO)

    def answer(message: object) -> None:
        answers.write(pickle.dumps(message))

    try:
        with called_from("config"), reading_texts_of(config):
            data = TrainingData(config.data, config.memory)
            run_task(task, RunFiles(folder), data, {}, device, lambda *report: answer(report))
    except LMError as error:
        answer(error)
    else:
        answer(None)


def _end_with_parent() -> None:
    """Or it would go on writing to a folder that is no longer locked."""
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    _serve()
