"""SRILM: a file for each utterance, with lines of `acoustic lm nwords word...` in log10."""

import math
import re
from functools import partial
from pathlib import Path

from lm.asr.lists import Hypothesis, NBest, finite
from lm.asr.nbest.formats.list_files import ListSource, parse_each, utterance_id
from lm.asr.nbest.score_columns import with_decoders_scale
from lm.io.line_reader import split_words
from lm.io.suffixes import COMPRESSED_SUFFIXES

_NOT_WORDS = ("<s>", "</s>", "-pau-")
_SUFFIXES = (".score", ".nbest", ".txt")


def recognises(source: ListSource) -> bool:
    first = next((file.first_line for file in source.files() if file.first_line), "")
    is_nemo = re.fullmatch(r"[^\t]*\t *-[.\d]+ *", first)
    return bool(re.match(r"\s*([-+.\d][-+.\deE]*\s+){2}\d+(\s|$)", first)) and not is_nemo


def read(source: ListSource) -> NBest:
    lists: dict[str, list[Hypothesis]] = {}
    for part in source.files():
        path = Path(part.path)
        for suffixes in COMPRESSED_SUFFIXES, _SUFFIXES:
            path = path.with_suffix("") if path.suffix in suffixes else path
        if (utt := utterance_id(path.name)) in lists:
            raise ValueError(f"two files are for the utterance '{utt}'; remove one")
        lists[utt] = parse_each(part.file.lines, partial(_hypothesis, utt))
    hypotheses = (row for utt, rows in lists.items() for row in rows or [Hypothesis(utt, "", {})])
    return with_decoders_scale(NBest.of(hypotheses))


def _hypothesis(utt: str, line: str) -> Hypothesis:
    if len(fields := split_words(line)) < 3 or not fields[2].isdigit():
        raise ValueError("expected an acoustic score, an LM score, a number of words, the words")
    pairs = zip(("acoustic", "lm"), fields, strict=False)
    scores = {name: finite(value, name) * math.log(10) for name, value in pairs}
    return Hypothesis(utt, " ".join(word for word in fields[3:] if word not in _NOT_WORDS), scores)
