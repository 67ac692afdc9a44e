"""The word error rate of `Wav2Vec2ProcessorWithLM` with a folder from `lm export --to hf-ctc`.

PYTHONPATH=.venv/pyctcdecode python benchmarks/exported_folder.py FOLDER EMISSIONS REF
"""

import argparse

from safetensors.numpy import load_file
from transformers import Wav2Vec2ProcessorWithLM

import lm


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in "folder", "emissions", "ref":
        parser.add_argument(name)
    options = parser.parse_args()
    processor = Wav2Vec2ProcessorWithLM.from_pretrained(options.folder)
    emissions = load_file(options.emissions).items()
    texts = {name: processor.decode(frames.astype("float32")).text for name, frames in emissions}
    print(f"WER {lm.wer(options.ref, texts).wer:.2f}%")


if __name__ == "__main__":
    main()
