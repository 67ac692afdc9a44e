"""Calls whose answers are recorded from the real pyctcdecode. In an environment that has it:

python -m tests.compat.pyctcdecode_cases > tests/data/pyctcdecode.json
"""

import gzip
import json
import sys
import tempfile
from pathlib import Path

from tests.asr.ctc.speech import LETTERS, said, spoken

DATA = Path(__file__).parent.parent / "data"
ALPHABETS = [
    ["a", "b", " "],
    ["[PAD]", "<s>", "</s>", "<UNK>", "|", "a"],
    ["a", "_", "|", " "],
    ["<blank>", "a", "|"],
    ["", "_", "a", " "],
    ["<pad>", "<unk>", "▁", "▁a", "b", "_", "|"],
    ["[PAD]", "[UNK]", "the", "##s", "a"],
    ["<unk>", "▁a", "b"],
]
PIECES = ["<pad>", "▁", "▁the", "▁re", "▁t", "turn", "he", "▁val", "ue", "▁a", "s", "<unk>"]
TEXTS = ["return the value", "the zebra reads a file", "raise an eror if it dos not exist"]
SETTINGS = {
    "plain": ({"kenlm_model_path": None}, {}),
    "defaults": ({}, {}),
    "weights": ({"alpha": 0.9, "beta": -0.5, "unk_score_offset": -4.0}, {"beam_width": 5}),
    "no boundary": ({"lm_score_boundary": False}, {"token_min_logp": -7.0}),
    "unigrams": ({"unigrams": ["the", "return", "zebra", "a", "an", "if"]}, {}),
    "hotwords": ({}, {"hotwords": ["zebra reeds", "eror"], "hotword_weight": 6.0}),
}


def answers(module, folder):
    arpa = Path(folder, "model.arpa")
    arpa.write_bytes(gzip.decompress((DATA / "lmplz-3gram.arpa.gz").read_bytes()))
    found = {"alphabets": [module.Alphabet.build_alphabet(names).dumps() for names in ALPHABETS]}
    letters = [said(text, seed=i, noise=1.2) for i, text in enumerate(TEXTS)]
    names = ["▁re", "turn", {"▁the": 9, "▁t": 9}, {"he": 9, "<pad>": 9}, "▁val", "ue"]
    pieces = PIECES[:-1]  # Once it has tried <unk>, pyctcdecode may split a later word.
    for name, (building, decoding) in SETTINGS.items():
        found[name] = []
        for labels, arrays in (LETTERS, letters), (pieces, [spoken(pieces, names, noise=1.0)]):
            decoder = module.build_ctcdecoder(labels, **{"kenlm_model_path": str(arpa)} | building)
            for frames in arrays:
                text, _, words, acoustic, total = decoder.decode_beams(frames, **decoding)[0]
                times = [list(span) for _, span in words] if labels is LETTERS else None
                found[name].append([text, times, round(acoustic, 4), round(total, 4)])
    return found


if __name__ == "__main__":
    import pyctcdecode

    with tempfile.TemporaryDirectory() as temporary:
        json.dump(answers(pyctcdecode, temporary), sys.stdout)
