"""Make the demo's n-best lists: speak each sentence with flite, and decode it with PocketSphinx.

The sentences in demo_sentences.txt were written by a language model, and the speech is synthetic.
Needs `flite` on PATH and `pip install pocketsphinx`. Run: python scripts/make_demo_nbest.py
"""

import math
import subprocess
import tempfile
import wave
from itertools import islice
from pathlib import Path

from pocketsphinx import Decoder

HERE = Path(__file__).parent
OUTPUT = HERE.parent / "lm" / "experiment" / "demo" / "nbest"
VOICES = ("slt", "rms", "awb", "kal16")  # flite's 16 kHz voices.
LIST_LENGTH = 20
PATHS_SEARCHED = 500  # Many differ only in timing or pronunciation.
SCORE_SCALE = 1024  # PocketSphinx shifts its log scores right by ten bits.


def speak(sentence: str, voice: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        file = f"{folder}/speech.wav"
        subprocess.run(["flite", "-voice", voice, "-t", sentence, "-o", file], check=True)
        with wave.open(file) as audio:
            return bytes(audio.readframes(audio.getnframes()))


def recognise(decoder: Decoder, samples: bytes) -> list[tuple[str, float]]:
    """Distinct hypotheses with natural-log scores, best first."""
    decoder.start_utt()
    decoder.process_raw(samples, full_utt=True)
    decoder.end_utt()
    scores: dict[str, float] = {}
    for hypothesis in filter(None, islice(decoder.nbest(), PATHS_SEARCHED)):
        text = " ".join(hypothesis.hypstr.replace(".", "").replace("-", " ").split())
        score = SCORE_SCALE * math.log(hypothesis.score)
        scores[text] = max(score, scores.get(text, score))
    return sorted(scores.items(), key=lambda item: -item[1])[:LIST_LENGTH]


def main() -> None:
    sentences = (HERE / "demo_sentences.txt").read_text().splitlines()
    decoder = Decoder(loglevel="ERROR")
    for part, chosen in ("dev", sentences[::2]), ("test", sentences[1::2]):
        rows, references = ["utt\tscore\ttext\n"], []
        for number, sentence in enumerate(chosen):
            voice = VOICES[number % len(VOICES)]
            utt = f"{part}-{number:03}-{voice}"
            references.append(f"{utt} {sentence}\n")
            hypotheses = recognise(decoder, speak(sentence, voice))
            rows += [f"{utt}\t{score:.1f}\t{text}\n" for text, score in hypotheses]
        (OUTPUT / f"{part}.tsv").write_text("".join(rows))
        (OUTPUT / f"{part}.ref").write_text("".join(references))


if __name__ == "__main__":
    main()
