"""Whisper with an n-gram model, beside Whisper alone, transformers and whisper-lm-transformers.

    python benchmarks/against_whisper_lm.py FOLDER LANGUAGE --peer PYTHON --peer-weights ALPHA BETA

FOLDER has text.txt.xz, and a part as a folder of recordings and a .ref file. PYTHON is that of an
environment with whisper-lm-transformers. All sides have a beam of 5, and the same ARPA file.

The recordings are divided into rounds, in which the sides take turns. Our times include loading the
network and the model, and reading the sound. The times of the others do not.
"""

import argparse
import json
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from measuring import measure

import lm
from lm.asr.audio.sound import Recording, read_sound
from lm.asr.audio.transcript_errors import counting
from lm.asr.references import References
from lm.evaluate.error_rates.metric import Metric

Files = dict[str, Path]
Timed = tuple[float, dict[str, str]]
"""Seconds, and transcripts."""
Side = Callable[[Files], Timed]

ALONE, FUSED = "wordodds, no model", "wordodds"


def ours(name: str, language: str, model: Path | None, files: Files) -> Timed:
    started = time.perf_counter()
    best = lm.transcribe(files, f"hf:{name}", model, language=language, device="cpu").best
    return time.perf_counter() - started, best


def theirs(command: list[str], fusion: list[str], folder: Path, files: Files) -> Timed:
    sounds, output = folder / "sounds.npz", folder / "output.json"
    read = {utt: read_sound(Recording(str(file))) for utt, file in files.items()}
    np.savez(
        sounds,
        allow_pickle=False,
        **{utt: np.concatenate(list(blocks)) for utt, blocks in read.items()},
    )
    measure([*command, str(sounds), str(output), *fusion])
    result = json.loads(output.read_text())
    return result["seconds"], result["texts"]


def compare(sides: dict[str, Side], files: Files, references: References, rounds: int) -> None:
    seconds: dict[str, list[float]] = {name: [] for name in sides}
    texts: dict[str, dict[str, str]] = {name: {} for name in sides}
    for first in range(rounds):
        for name, side in list(sides.items())[:: (-1) ** first]:
            took, found = side(dict(list(files.items())[first::rounds]))
            seconds[name].append(took)
            texts[name] |= found
    print("| Side | Errors | Rate | Seconds | Median ratio to no model |\n|---|---|---|---|---|")
    for name in sides:
        rate, ratio = references.rate(texts[name]), np.divide(seconds[name], seconds[ALONE])
        figures = f"{rate.wer:.2f}% | {sum(seconds[name]):.0f} | {statistics.median(ratio):.3f}"
        print(f"| {name} | {rate.errors} | {figures} |")
    for utt, text in texts.get("transformers", {}).items():
        if text != texts[ALONE][utt]:
            print(f"\n{utt}\n  transformers: {text}\n  {ALONE}: {texts[ALONE][utt]}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("language")
    parser.add_argument("--asr", default="openai/whisper-tiny")
    parser.add_argument("--part", default="test")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--transformers", action="store_true")
    parser.add_argument("--peer")
    parser.add_argument("--peer-weights", nargs=2, default=["0.5", "0"])
    options = parser.parse_args()

    files = {file.stem: file for file in sorted((options.folder / options.part).iterdir())}
    lines = (options.folder / f"{options.part}.ref").read_text().splitlines()
    said = dict(line.split(" ", 1) for line in lines)
    references = References(said, said, counting(Metric(), [said], None, is_given=False))
    with tempfile.TemporaryDirectory() as name:
        folder, arpa = Path(name), Path(name, "text.arpa")
        built = {"text": options.folder / "text.txt.xz", "save_model": arpa}
        lm.transcribe(min(files.values()), f"hf:{options.asr}", **built)
        settings = options.asr, options.language
        script = [str(Path(__file__).with_name("whisper_generate.py")), *settings]
        sides: dict[str, Side] = {
            ALONE: partial(ours, *settings, None),
            FUSED: partial(ours, *settings, arpa),
        }
        if options.transformers:
            sides["transformers"] = partial(theirs, [sys.executable, *script], [], folder)
        if options.peer:
            command, fusion = [options.peer, *script], [str(arpa), *options.peer_weights]
            sides["whisper-lm-transformers"] = partial(theirs, command, fusion, folder)
        compare(sides, files, references, options.rounds)


if __name__ == "__main__":
    main()
