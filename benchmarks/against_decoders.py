"""Error rate against time for our decoder, pyctcdecode and flashlight, on one thread.

    python benchmarks/against_decoders.py FOLDER MODEL.arpa PYTHON [--also EMISSIONS REF]

FOLDER has labels.txt, and dev and test as .safetensors and .ref. PYTHON is one with pyctcdecode,
which needs NumPy 1; this one needs flashlight-text. Each decoder's weights are tuned on dev.
"""

import argparse
import json
import math
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from flashlight.lib.text import decoder as flashlight
from flashlight.lib.text.decoder.kenlm import KenLM
from flashlight.lib.text.dictionary import Dictionary

import lm
from lm.asr.ctc.inputs.emission_files import EmissionSet
from lm.asr.tuning import tune_search
from lm.asr.weights import SearchWeights
from lm.compat import pyctcdecode
from lm.io.table_writer import Table

_ROUNDS, _BEAMS = 5, (8, 32, 100)
_GRID = list(product((0.3, 0.5, 0.7, 0.9), (0.0, 0.75, 1.5)))
_PEER = """
import json, sys, time, numpy as np, pyctcdecode
decoder = pyctcdecode.build_ctcdecoder(json.loads(sys.argv[1]), sys.argv[2])
for line in sys.stdin:
    file, alpha, beta, beam = json.loads(line)
    decoder.reset_params(alpha=alpha, beta=beta)
    arrays, started = list(np.load(file).values()), time.perf_counter()
    texts = [decoder.decode(frames, beam) for frames in arrays]
    print(json.dumps([texts, time.perf_counter() - started]), flush=True)
"""

Weights = tuple[float, float]
System = Callable[["Speech", Weights, int], tuple[list[str], float]]
"""From the weights and a beam: the texts, and the seconds that they took."""


class Speech(NamedTuple):
    arrays: list[Any]
    references: list[str]
    file: str

    @classmethod
    def read(cls, emissions: Path, ref: Path, copy: Path) -> "Speech":
        texts = dict(line.partition(" ")[::2] for line in ref.read_text().splitlines())
        file, arrays = EmissionSet(emissions), []
        for utt in texts:  # flashlight takes only log probabilities.
            frames = file[utt].astype(np.float32)
            arrays.append(frames - np.logaddexp.reduce(frames, axis=1, keepdims=True))
        np.savez(copy, *arrays)
        return cls(arrays, list(texts.values()), str(copy))

    def wer(self, texts: list[str]) -> float:
        return lm.wer(self.references, texts).wer


def timed(make: Callable[[Weights, int], Callable[[Any], str]]) -> System:
    def system(speech: Speech, weights: Weights, beam: int) -> tuple[list[str], float]:
        decode, started = make(weights, beam), time.perf_counter()
        return list(map(decode, speech.arrays)), time.perf_counter() - started

    return system


def ours(labels: list[str], model: lm.LanguageModel) -> System:
    def make(weights: Weights, beam: int) -> Callable[[Any], str]:
        decoder = lm.Decoder(labels, model, *weights, beam=beam)
        return lambda frames: decoder.decode(frames).text

    return timed(make)


def compatible(labels: list[str], arpa: str) -> System:
    decoder = pyctcdecode.build_ctcdecoder(labels, arpa)

    def make(weights: Weights, beam: int) -> Callable[[Any], str]:
        decoder.reset_params(*weights)
        return lambda frames: decoder.decode(frames, beam)

    return timed(make)


def real_pyctcdecode(labels: list[str], arpa: str, python: str) -> System:
    command = [python, "-c", _PEER, json.dumps(labels), arpa]
    peer: Any = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def system(speech: Speech, weights: Weights, beam: int) -> tuple[list[str], float]:
        print(json.dumps([speech.file, *weights, beam]), file=peer.stdin, flush=True)
        texts, seconds = json.loads(peer.stdout.readline())
        return texts, seconds

    return system


def real_flashlight(labels: list[str], arpa: str, vocabulary: list[str]) -> System:
    """With the model's words as its lexicon. Its LM scores are log10."""
    spelt = [word for word in vocabulary if set(word) <= set(labels)]
    words, space = Dictionary([*spelt, "<unk>"]), labels.index("|")
    model, trie = KenLM(arpa, words), flashlight.Trie(len(labels), space)
    for i, word in enumerate(spelt):
        trie.insert([*map(labels.index, word), space], i, model.score(model.start(False), i)[1])
    trie.smear(flashlight.SmearingMode.MAX)

    def make(weights: Weights, beam: int) -> Callable[[Any], str]:
        scores = weights[0] * math.log(10), weights[1], -math.inf, 0.0
        options = flashlight.LexiconDecoderOptions(
            beam, len(labels), 25.0, *scores, True, flashlight.CriterionType.CTC
        )
        decoder = flashlight.LexiconDecoder(options, trie, model, space, 0, len(spelt), [], False)

        def decode(frames: Any) -> str:
            best = decoder.decode(frames.ctypes.data, *frames.shape)[0]
            return " ".join(spelt[word] for word in best.words if word >= 0)

        return decode

    return timed(make)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("model")
    parser.add_argument("python")
    parser.add_argument("--also", nargs=2, type=Path, help="other speech, for the same weights")
    options = parser.parse_args()
    labels, model = (options.folder / "labels.txt").read_text().split(), lm.load(options.model)
    systems = {
        "lm.Decoder": ours(labels, model),
        "lm.compat.pyctcdecode": compatible(labels, options.model),
        "pyctcdecode": real_pyctcdecode(labels, options.model, options.python),
        "flashlight": real_flashlight(labels, options.model, list(model.vocabulary)),
    }
    files = [
        [options.folder / f"{n}.{end}" for end in ("safetensors", "ref")] for n in ("dev", "test")
    ]
    with tempfile.TemporaryDirectory() as folder:
        files += [options.also] if options.also else []
        sets = [Speech.read(a, b, Path(folder, f"{i}.npz")) for i, (a, b) in enumerate(files)]
        compare(systems, tuned_weights(systems, lm.Decoder(labels, model), sets[0]), sets)


def tuned_weights(
    systems: dict[str, System], decoder: lm.Decoder, dev: Speech
) -> dict[str, Weights]:
    def errors(weights: SearchWeights) -> int:
        transcripts = decoder.with_weights(**vars(weights)).decode_batch(dev.arrays)
        return lm.wer(dev.references, [transcript.text for transcript in transcripts]).errors

    def best(name: str) -> Weights:
        return min(_GRID, key=lambda weights: dev.wer(systems[name](dev, weights, _BEAMS[-1])[0]))

    tuned = tune_search(errors, decoder.weights)
    weights = dict.fromkeys(["lm.compat.pyctcdecode", "pyctcdecode"], best("pyctcdecode"))
    return weights | {
        "lm.Decoder": (tuned.lm_weight, tuned.word_bonus),
        "flashlight": best("flashlight"),
    }


def compare(systems: dict[str, System], weights: dict[str, Weights], sets: list[Speech]) -> None:
    jobs, test = list(product(systems, _BEAMS)), sets[1]
    runs: dict[tuple[str, int], list[tuple[list[str], float]]] = {job: [] for job in jobs}
    for name, beam in jobs * _ROUNDS:
        runs[name, beam].append(systems[name](test, weights[name], beam))
    seconds = {job: statistics.median(took for _, took in rounds) for job, rounds in runs.items()}
    rows = [["decoder", "weights", "beam", *["dev", "test", "also"][: len(sets)], "ms", "speed"]]
    for name, beam in jobs:
        rates = (f"{each.wer(systems[name](each, weights[name], beam)[0]):.2f}" for each in sets)
        took, peer = seconds[name, beam], seconds["pyctcdecode", beam]
        times = f"{1000 * took / len(test.arrays):.2f}", f"{peer / took:.1f}x"
        rows.append([name, "{:g}, {:g}".format(*weights[name]), str(beam), *rates, *times])
    print(Table(rows).render("md"))
    texts = (runs[name, _BEAMS[-1]][0][0] for name in ("lm.compat.pyctcdecode", "pyctcdecode"))
    equal = sum(a == b for a, b in zip(*texts, strict=True))
    print(f"{equal} of {len(test.arrays)} test texts equal pyctcdecode's")
    if equal < 0.97 * len(test.arrays):
        sys.exit("that is too few")


if __name__ == "__main__":
    main()
