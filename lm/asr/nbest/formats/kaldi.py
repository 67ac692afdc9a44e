"""Kaldi: for each job, a folder with `words_text` and costs, all keyed by `UTTERANCE-RANK`."""

import re
from collections.abc import Iterator
from pathlib import Path

from lm.asr.nbest.first_pass import with_decoders_scale
from lm.asr.nbest.formats.list_files import ListSource, check_same_keys
from lm.asr.nbest.nbest import Hypothesis, NBest, finite
from lm.errors import LMError

_COSTS = [
    {"acoustic": "acwt", "graph": "lmwt.nolm", "lm": "lmwt.lmonly"},
    {"acoustic": "ac_cost", "graph": "lmwt.nolm", "lm": "lmwt.lmonly"},
    {"acoustic": "ac_cost", "lm": "lm_cost"},
    {"acoustic": "acwt", "lm": "lm_cost"},
]


def recognises(source: ListSource) -> bool:
    return bool(_job_folders(source))


def read(source: ListSource) -> NBest:
    ranked: list[tuple[int, Hypothesis]] = []
    folder_of: dict[tuple[str, int], ListSource] = {}
    for folder in _job_folders(source) or [source]:
        for rank, hypothesis in _read_job(folder):
            if (first := folder_of.setdefault((hypothesis.utterance, rank), folder)) is not folder:
                raise LMError(
                    f"{folder.name}: '{hypothesis.utterance}' is also in {first.name}; name one "
                    "decoding's folder"
                )
            if ranked and hypothesis.scores.keys() != ranked[0][1].scores.keys():
                raise LMError(f"{folder.name}: this job has other files of costs than the first")
            ranked.append((rank, hypothesis))
    return with_decoders_scale(NBest.of(row for _, row in sorted(ranked, key=lambda pair: pair[0])))


def _job_folders(source: ListSource) -> list[ListSource]:
    """The folder itself, or else those directly in it, such as `archives.1`, by their number."""
    paths: list[Path] = []
    for folder in source.folders:
        paths += [folder] if ListSource(folder).child("words_text") else folder.iterdir()
    jobs = map(ListSource, sorted(paths, key=lambda path: (len(str(path)), path)))
    return [job for job in jobs if job.child("words_text")]


def _read_job(folder: ListSource) -> Iterator[tuple[int, Hypothesis]]:
    words = folder.child("words_text")
    names = next((names for names in _COSTS if all(map(folder.child, names.values()))), None)
    if not (words and names):
        raise LMError(
            f"{folder.name}: expected words_text, with ac_cost and lm_cost or with acwt, lmwt.nolm "
            "and lmwt.lmonly"
        )
    texts, costs = words.keyed(str), {}
    for name, file_name in names.items():
        if file := folder.child(file_name):
            costs[name] = file.keyed(lambda text: finite(text, "cost"))
            check_same_keys(words, texts, file, costs[name])
    for key, text in texts.items():
        if not (match := re.fullmatch(r"(.+)-(\d+)", key)):
            raise LMError(f"{words.name}: the key '{key}' must end with a hyphen and a rank")
        scores = {name: -column[key] for name, column in costs.items()}
        yield int(match[2]), Hypothesis(match[1], text, scores)
