"""Transcribe an hour of joined recordings, and compare it with the recordings one by one.

    python benchmarks/long_recording.py FOLDER --asr openai/whisper-tiny [--minutes 60]

FOLDER has text.txt.xz, and a part as a folder of recordings and a .ref file. The recordings are
shuffled and joined again and again, with up to a second of faint noise between them. A recording of
only one such round shows whether the memory grows with the length.
"""

import argparse
import json
import tempfile
import wave
from pathlib import Path

import numpy as np
from measuring import LM, measure

from lm.asr.audio.sound import RATE, Recording, read_sound
from lm.asr.audio.transcript_errors import counting
from lm.asr.references import References
from lm.evaluate.error_rates.metric import Metric

NOISE = 0.0005


def join(sounds: dict[str, np.ndarray], minutes: float, path: Path) -> list[str]:
    """Whole rounds, until there are so many minutes. Returns the ids in their order."""
    chance, order = np.random.default_rng(0), list[str]()
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, RATE, 0, "NONE", ""))
        while not order or file.getnframes() < 60 * RATE * minutes:
            for utt in chance.permutation(list(sounds)).tolist():
                gap = chance.normal(0, NOISE, chance.integers(RATE // 5, RATE))
                samples = np.clip(np.append(sounds[utt], gap), -1, 1)
                file.writeframes((32767 * samples).astype("<i2").tobytes())
                order.append(utt)
    return order


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--asr", default="openai/whisper-tiny")
    parser.add_argument("--part", default="test")
    parser.add_argument("--minutes", type=float, default=60)
    options = parser.parse_args()

    part = options.folder / options.part
    said = dict(line.split(" ", 1) for line in part.with_suffix(".ref").read_text().splitlines())
    metric = counting(Metric(), [said], None, is_given=False)
    sounds = {
        file.stem: np.concatenate(list(read_sound(Recording(str(file)))))
        for file in sorted(part.iterdir())
    }
    print("| Input | Minutes | Rate | Seconds | Peak GB |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        output, long = Path(folder, "output.jsonl"), Path(folder, "long.wav")
        flags = ["--asr", f"hf:{options.asr}", "-o", str(output)]
        flags += ["--text", str(options.folder / "text.txt.xz")]

        def report(name: str, audio: Path, references: dict[str, str], samples: float) -> None:
            cost = measure([*LM, "transcribe", str(audio), *flags])
            best = {r["utt"]: r["text"] for r in map(json.loads, output.read_text().splitlines())}
            rate = References(references, best, metric).rate(best)
            figures = f"{rate.wer:.2f}% | {cost.seconds:.0f} | {cost.peak_gb:.2f}"
            print(f"| {name} | {samples / RATE / 60:.0f} | {figures} |", flush=True)

        report("One by one", part, said, sum(map(len, sounds.values())))
        for minutes in 0, options.minutes:
            text = " ".join(said[utt] for utt in join(sounds, minutes, long))
            report("Joined", long, {long.stem: text}, long.stat().st_size / 2)


if __name__ == "__main__":
    main()
