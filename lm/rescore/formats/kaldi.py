"""Kaldi: a folder with `words_text` and files of costs, all keyed by `UTTERANCE-RANK`."""

import re

from lm.errors import LMError
from lm.rescore.formats.source import Source, check_same_keys, with_decoders_scale
from lm.rescore.nbest import Hypothesis, NBest, finite

_COSTS = [
    {"acoustic": "acwt", "graph": "lmwt.nolm", "lm": "lmwt.lmonly"},
    {"acoustic": "ac_cost", "graph": "lmwt.nolm", "lm": "lmwt.lmonly"},
    {"acoustic": "ac_cost", "lm": "lm_cost"},
    {"acoustic": "acwt", "lm": "lm_cost"},
]


def recognises(source: Source) -> bool:
    return source.child("words_text") is not None


def read(source: Source) -> NBest:
    words = source.child("words_text")
    names = next((names for names in _COSTS if all(map(source.child, names.values()))), None)
    if not (words and names):
        raise ValueError(
            "expected words_text, with ac_cost and lm_cost or with acwt, lmwt.nolm and lmwt.lmonly"
        )
    texts, costs = words.keyed(str), {}
    for name, file_name in names.items():
        if file := source.child(file_name):
            costs[name] = file.keyed(lambda text: finite(text, "cost"))
            check_same_keys(words, texts, file, costs[name])

    ranked = []
    for key, text in texts.items():
        if not (match := re.fullmatch(r"(.+)-(\d+)", key)):
            raise LMError(f"{words.name}: the key '{key}' must end with a hyphen and a rank")
        scores = {name: -column[key] for name, column in costs.items()}
        ranked.append((int(match[2]), Hypothesis(match[1], text, scores)))
    return with_decoders_scale(NBest.of(row for _, row in sorted(ranked, key=lambda pair: pair[0])))
