"""Moses: `id ||| text ||| name: values ... ||| total`. A name may also end with `=`."""

import re

from lm.asr.lists import TOTAL, Hypothesis, NBest, finite
from lm.asr.nbest.formats.list_files import ListSource, parse_each, utterance_id

_SEGMENT_MARK = re.compile(r"(?<!\S)\|\d+-\d+(?:,[^|]*)?\|(?!\S)")


def recognises(source: ListSource) -> bool:
    return "|||" in source.first_line


def read(source: ListSource) -> NBest:
    return NBest.of(parse_each(source.file.lines, _hypothesis), sparse=True)


def _hypothesis(line: str) -> Hypothesis:
    if len(fields := line.split("|||")) < 4:
        raise ValueError("expected: id ||| text ||| features ||| total")
    utt, text, features, total = fields[:4]  # Alignments may follow.
    scores, name, count = {}, "feature", 0
    for token in re.sub(r"=(?=[-+.\d][^\s=]*(?!\S))", "= ", features).split():
        if token.endswith((":", "=")):
            name, count = token[:-1], 0
        else:
            count += 1
            scores[name if count == 1 else f"{name}_{count}"] = finite(token, name)
    text = _SEGMENT_MARK.sub("", text)
    return Hypothesis(utterance_id(utt), text, scores | {TOTAL: finite(total.strip())})
