"""Build on a real scheduler and its workers, on loopback, beside a local build of the same model.

    python benchmarks/cluster_build.py TEXT [--order 4] [--workers 2] [--rounds 3]

It prints the client's processor time, the workers' time by task, the bytes that they exchange, and
whether the files are equal, also when a worker is killed halfway.
"""

import argparse
import filecmp
import os
import signal
import statistics
import tempfile
import threading
from collections import defaultdict
from pathlib import Path
from typing import Any

from distributed import LocalCluster, get_task_stream
from measuring import LM, Cost, measure, unpack


def sent(dask_worker: Any) -> int:
    return dask_worker.transfer_outgoing_bytes_total


def afresh(command: list[str], output: str) -> Cost:
    Path(output).unlink(missing_ok=True)
    return measure(command)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("text")
    parser.add_argument("--order", default="4")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    quiet = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}

    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=options.workers, threads_per_worker=1, **quiet) as cluster,
        cluster.get_client() as client,
    ):
        text, alone, shared = (f"{folder}/{name}" for name in ("text", "a.arpa", "b.arpa"))
        build = [*LM, "build", str(unpack(options.text, Path(text))), "--order", options.order]
        local = [*build, "-o", alone]
        remote = [*build, "-o", shared, "--scheduler", cluster.scheduler_address]
        rounds = [(afresh(local, alone), afresh(remote, shared)) for _ in range(options.rounds)]
        base = statistics.median(cost.processor_seconds for cost, _ in rounds)
        print(f"{'':8}{'seconds':>9}{'processor':>11}{'share':>7}")
        for name, costs in zip(("local", "client"), zip(*rounds, strict=True), strict=True):
            seconds = statistics.median(cost.seconds for cost in costs)
            used = statistics.median(cost.processor_seconds for cost in costs)
            print(f"{name:8}{seconds:9.2f}{used:11.2f}{used / base:7.0%}")
        ratios = [theirs.seconds / own.seconds for own, theirs in rounds]
        print(
            f"cost: {statistics.median(ratios):.2f}x, from {min(ratios):.2f} to {max(ratios):.2f}"
        )
        print(f"equal: {filecmp.cmp(alone, shared, shallow=False)}")

        before = sum(client.run(sent).values())
        with get_task_stream(client) as stream:
            seconds = measure(remote).seconds
        moved = sum(client.run(sent).values()) - before
        print(f"{moved / 1e6:,.0f} MB between workers; {Path(shared).stat().st_size / 1e6:,.0f} MB")
        times = defaultdict[str, list[float]](list)
        for task in stream.data:
            spans = (span for span in task["startstops"] if span["action"] == "compute")
            times[task["key"].partition("-")[0]] += [span["stop"] - span["start"] for span in spans]
        print(f"{'':14}{'tasks':>6}{'seconds':>9}{'longest':>9}")
        for name, taken in times.items():
            print(f"{name:14}{len(taken):6}{sum(taken):9.2f}{max(taken):9.2f}")

        victim = min(client.run(os.getpid).values())
        (timer := threading.Timer(seconds / 2, os.kill, [victim, signal.SIGKILL])).start()
        Path(shared).unlink()
        measure(remote)
        was_killed = timer.finished.is_set()
        print(f"killed: {was_killed}; equal: {filecmp.cmp(alone, shared, shallow=False)}")


if __name__ == "__main__":
    main()
