"""Transcribe with the `generate` of transformers, or with that of whisper-lm-transformers.

    python benchmarks/whisper_generate.py NAME LANGUAGE SOUNDS.npz OUTPUT.json [ARPA ALPHA BETA]

against_whisper_lm.py runs this. It imports nothing of ours, because that peer needs an environment
of its own, with an older transformers.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import torch
from transformers import WhisperForConditionalGeneration, WhisperProcessor

BEAM, MOST_TOKENS = 5, 200


def main(name: str, language: str, sounds: str, output: str, *fusion: str) -> None:
    processor = WhisperProcessor.from_pretrained(name)
    options = {"num_beams": BEAM, "language": language, "max_new_tokens": MOST_TOKENS}
    if fusion:
        import kenlm
        from whisper_lm_transformers import WhisperWithLM

        network, (arpa, alpha, beta) = WhisperWithLM.from_pretrained(name), fusion
        options |= {"tokenizer": processor.tokenizer, "lm_model": kenlm.Model(arpa)}
        options |= {"lm_alpha": float(alpha), "lm_beta": float(beta)}
    else:
        network = WhisperForConditionalGeneration.from_pretrained(name)
    texts, started = {}, time.perf_counter()
    for utt, samples in np.load(sounds).items():
        features = processor(samples, sampling_rate=16_000, return_tensors="pt").input_features
        with torch.inference_mode():
            ids = network.generate(input_features=features, task="transcribe", **options)
        texts[utt] = " ".join(processor.decode(ids[0], skip_special_tokens=True).split())
    Path(output).write_text(json.dumps({"seconds": time.perf_counter() - started, "texts": texts}))


if __name__ == "__main__":
    main(*sys.argv[1:])
