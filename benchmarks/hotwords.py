"""Error rate and time with lists of hotwords, at the default weights and on one thread.

    python benchmarks/hotwords.py FOLDER MODEL [--part dev] [--seed 1]

FOLDER has labels.txt and rare-words.txt.xz, and the part as .safetensors, .ref and .hotwords.jsonl.
The last table is for one stream that hears all the utterances again and again.
"""

import argparse
import json
import random
import statistics
import time
from collections.abc import Mapping
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import lm
from lm.asr.ctc.inputs.emission_files import EmissionSet
from lm.asr.hotwords.files import read_hotwords
from lm.io.line_reader import read_lines
from lm.io.table_writer import Table

_ROUNDS, _LONG_LIST = 7, 20_000
_HOURS, _FRAMES_AN_HOUR, _CHUNK = 3, 180_000, 25


def shared_lists(
    folder: Path, spoken: set[str], listed: set[str], seed: int
) -> dict[str, list[str]]:
    rare = {word.strip() for _, word in read_lines(folder / "rare-words.txt.xz")}
    true = sorted(spoken & listed & rare)
    unspoken = random.Random(seed).sample(sorted(rare - spoken), _LONG_LIST)
    return {
        f"the {len(true)} true words": true,
        f"those among {_LONG_LIST:,}": true + unspoken[len(true) :],
        f"{_LONG_LIST:,}, none spoken": unspoken,
        "100, none spoken": unspoken[:100],
    }


def compare(
    systems: Mapping[str, tuple[lm.Decoder, Mapping[str, list[str]]]],
    emissions: Mapping[str, Any],
    ref: Path,
    counted: Path,
) -> None:
    """Each system is a decoder, with the lists that it is given for single utterances."""
    seconds: dict[str, list[float]] = {name: [] for name in systems}
    texts = {}
    for name in [*systems] * _ROUNDS:
        (decoder, lists), started = systems[name], time.perf_counter()
        texts[name] = {
            utt: decoder.decode(frames, hotwords=lists.get(utt)).text
            for utt, frames in emissions.items()
        }
        seconds[name].append(time.perf_counter() - started)
    rows = [["list", "WER", "on listed words", "on others", "ms", "time"]]
    for name, rounds in seconds.items():
        rate = lm.wer(ref, texts[name], hotwords=counted)
        assert rate.hotwords
        rates = rate.wer, rate.hotwords.listed_wer, rate.hotwords.other_wer
        ratio = statistics.median(np.divide(rounds, seconds["none"]))
        times = f"{1000 * statistics.median(rounds) / len(emissions):.2f}", f"{ratio:.2f}x"
        rows.append([name, *(f"{each:.2f}" for each in rates), *times])
    print(Table(rows).render("md"))


def stream_for_hours(decoder: lm.Decoder, emissions: Mapping[str, Any]) -> None:
    frames = np.concatenate(list(emissions.values()))
    chunks = cycle(np.split(frames, range(_CHUNK, len(frames), _CHUNK)))
    stream, count = decoder.stream(), _FRAMES_AN_HOUR // _CHUNK
    rows = [["hour", "ms a chunk", "most words not final", "MB of the process"]]
    for hour in range(1, _HOURS + 1):
        started, pending = time.perf_counter(), 0
        for chunk in islice(chunks, count):
            stream.feed(chunk)
            stream.take()
            pending = max(pending, len(stream.result().words))
        took, memory = time.perf_counter() - started, psutil.Process().memory_info().rss
        rows.append([str(hour), f"{1000 * took / count:.3f}", str(pending), f"{memory / 1e6:.0f}"])
    print(Table(rows).render("md"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("model")
    parser.add_argument("--part", default="test")
    parser.add_argument("--seed", type=int, default=0, help="for drawing the words not spoken")
    options = parser.parse_args()
    arrays, ref, counted = (
        options.folder / f"{options.part}.{end}" for end in ("safetensors", "ref", "hotwords.jsonl")
    )
    emissions = dict(EmissionSet(arrays))
    records = (json.loads(line) for _, line in read_lines(counted))
    lists = {record["id"]: record["hotwords"] for record in records}
    spoken = {word for _, line in read_lines(ref) for word in line.split()[1:]}
    shared = shared_lists(options.folder, spoken, set().union(*lists.values()), options.seed)
    decoder = lm.Decoder(options.folder / "labels.txt", options.model)
    specific = decoder.with_weights(hotword_scale=read_hotwords(counted).scale(lm.Weights({})))
    systems = {"none": (decoder, {}), "each utterance's own": (specific, lists)}
    systems |= {name: (decoder.with_hotwords(words), {}) for name, words in shared.items()}
    compare(systems, emissions, ref, counted)
    stream_for_hours(decoder, emissions)


if __name__ == "__main__":
    main()
