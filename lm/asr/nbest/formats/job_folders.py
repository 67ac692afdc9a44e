"""Folders for each job of a decoding, whose files have a key and a value on each line.

ESPnet 2: `logdir/output.J/Kbest_recog/text` and `score`, somewhere below the given folder.
Kaldi: `words_text` and costs, all keyed by `UTTERANCE-RANK`.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from lm.asr.lists import TOTAL, Hypothesis, NBest, finite
from lm.asr.nbest.formats.json_documents import is_espnet1, read_espnet1
from lm.asr.nbest.formats.list_files import ListSource, T, parse_each
from lm.asr.nbest.score_columns import with_decoders_scale
from lm.errors import LMError
from lm.io.line_reader import split_words
from lm.io.paths import is_file
from lm.io.record_reader import RecordFile
from lm.io.suffixes import COMPRESSED_SUFFIXES

_Ranked = Iterator[tuple[int, Hypothesis]]

_COSTS = [
    {"acoustic": "acwt", "graph": "lmwt.nolm", "lm": "lmwt.lmonly"},
    {"acoustic": "ac_cost", "graph": "lmwt.nolm", "lm": "lmwt.lmonly"},
    {"acoustic": "ac_cost", "lm": "lm_cost"},
    {"acoustic": "acwt", "lm": "lm_cost"},
]


def espnet_folders(source: ListSource) -> list[Path]:
    paths = (path for folder in source.folders for path in folder.rglob("*best_recog"))
    return [path for path in paths if re.fullmatch(r"\d+best_recog", path.name)]


def read_espnet(source: ListSource) -> NBest:
    if not (folders := espnet_folders(source)) and is_espnet1(source):
        return read_espnet1(source)
    return _joined(folders, _espnet_job)


def _espnet_job(folder: Path) -> _Ranked:
    words, score = _file(folder, "text"), _file(folder, "score")
    if not (words and score):
        raise LMError(f"{folder}: expected the files text and score")
    rank = int(folder.name.removesuffix("best_recog"))
    return ((rank, hypothesis) for hypothesis in _hypotheses(words, {TOTAL: score}, _tensor))


def _tensor(text: str) -> float:
    match = re.fullmatch(r"tensor\(([^,)]*)(,.*)?\)", text)
    return finite(match[1] if match else text)


def kaldi_folders(source: ListSource) -> list[Path]:
    """The folder itself, or else those directly in it, such as `archives.1`."""
    jobs = ([path] if _file(path, "words_text") else path.iterdir() for path in source.folders)
    return [path for paths in jobs for path in paths if _file(path, "words_text")]


def read_kaldi(source: ListSource) -> NBest:
    return with_decoders_scale(_joined(kaldi_folders(source) or [Path(source.path)], _kaldi_job))


def _kaldi_job(folder: Path) -> _Ranked:
    for names in _COSTS:
        costs = {name: path for name in names if (path := _file(folder, names[name]))}
        if len(costs) == len(names) and (words := _file(folder, "words_text")):
            break
    else:
        raise LMError(
            f"{folder}: expected words_text, with ac_cost and lm_cost or with acwt, lmwt.nolm "
            "and lmwt.lmonly"
        )
    for key, text, scores in _hypotheses(words, costs, lambda cost: -finite(cost, "cost")):
        if not (match := re.fullmatch(r"(.+)-(\d+)", key)):
            raise LMError(f"{words}: the key '{key}' must end with a hyphen and a rank")
        yield int(match[2]), Hypothesis(match[1], text, scores)


def _joined(folders: Iterable[Path], read_job: Callable[[Path], _Ranked]) -> NBest:
    """The hypotheses by their rank, and then by the number of their job."""
    ranked: list[tuple[int, Hypothesis]] = []
    folder_of: dict[tuple[str, int], Path] = {}
    for folder in sorted(set(folders), key=lambda path: (len(str(path)), path)):
        for rank, hypothesis in read_job(folder):
            utt = hypothesis.utterance
            if (first := folder_of.setdefault((utt, rank), folder)) is not folder:
                raise LMError(f"{folder}: '{utt}' is also in {first}; name one decoding's folder")
            if ranked and hypothesis.scores.keys() != ranked[0][1].scores.keys():
                raise LMError(f"{folder}: this job has other files of costs than the first")
            ranked.append((rank, hypothesis))
    return NBest.of(hypothesis for _, hypothesis in sorted(ranked, key=lambda pair: pair[0]))


def _hypotheses(
    words: Path, score_files: dict[str, Path], parse_score: Callable[[str], float]
) -> Iterator[Hypothesis]:
    """Each key with its text, and with a score from each of the other files."""
    texts = _keyed(words, str)
    scores = {name: _keyed(path, parse_score) for name, path in score_files.items()}
    for name, path in score_files.items():
        if unmatched := texts.keys() ^ scores[name].keys():
            raise LMError(
                f"{path}: {len(unmatched):,} id(s), such as '{min(unmatched)}', are only here or "
                f"only in {words}; the two must list the same hypotheses"
            )
    for key, text in texts.items():
        yield Hypothesis(key, text, {name: column[key] for name, column in scores.items()})


def _keyed(path: Path, parse_value: Callable[[str], T]) -> dict[str, T]:
    values: dict[str, T] = {}

    def add(line: str) -> None:
        key, *rest = split_words(line)
        if key in values:
            raise ValueError(f"'{key}' appears twice")
        values[key] = parse_value(" ".join(rest))

    parse_each(RecordFile.read(path).lines, add)
    return values


def _file(folder: Path, name: str) -> Path | None:
    """Compressed or not."""
    paths = (folder / (name + suffix) for suffix in ["", *COMPRESSED_SUFFIXES])
    return next(filter(is_file, paths), None)
