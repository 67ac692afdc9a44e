"""ESPnet 2: a folder with `logdir/output.J/Kbest_recog/text` and `score` somewhere below it."""

import re
from pathlib import Path

from lm.asr.nbest.formats import espnet1
from lm.asr.nbest.formats.list_files import ListSource, check_same_keys
from lm.asr.nbest.nbest import TOTAL, Hypothesis, NBest, finite
from lm.errors import LMError


def recognises(source: ListSource) -> bool:
    return bool(_ranked_folders(source))


def read(source: ListSource) -> NBest:
    if not recognises(source) and espnet1.recognises(source):
        return espnet1.read(source)
    hypotheses = []
    folder_of: dict[tuple[str, int], Path] = {}
    for rank, folder in _ranked_folders(source):
        text, score = (ListSource(folder).child(name) for name in ("text", "score"))
        if not (text and score):
            raise LMError(f"{folder}: expected the files text and score")
        texts, scores = text.keyed(str), score.keyed(_score)
        check_same_keys(text, texts, score, scores)
        for utt in texts:
            if (first := folder_of.setdefault((utt, rank), folder)) != folder:
                raise LMError(f"{folder}: '{utt}' is also in {first}; name one decoding's folder")
            hypotheses.append(Hypothesis(utt, texts[utt], {TOTAL: scores[utt]}))
    return NBest.of(hypotheses)


def _ranked_folders(source: ListSource) -> list[tuple[int, Path]]:
    """The `Kbest_recog` folders, by rank and then by job."""
    paths = (path for folder in source.folders for path in folder.rglob("*best_recog"))
    ranked = [(int(m[1]), p) for p in paths if (m := re.fullmatch(r"(\d+)best_recog", p.name))]
    return sorted(ranked, key=lambda pair: (pair[0], len(str(pair[1])), pair[1]))


def _score(text: str) -> float:
    match = re.fullmatch(r"tensor\(([^,)]*)(,.*)?\)", text)
    return finite(match[1] if match else text)
