"""Moses: `id ||| text ||| name: values ... ||| total`. A name may also end with `=`."""

from lm.rescore.formats.source import Source, utterance_id
from lm.rescore.nbest import TOTAL, Hypothesis, NBest, finite


def recognises(source: Source) -> bool:
    return "|||" in source.first_line


def read(source: Source) -> NBest:
    return NBest.of(source.parse(_hypothesis))


def _hypothesis(line: str) -> Hypothesis:
    if len(fields := line.split("|||")) < 4:
        raise ValueError("expected: id ||| text ||| features ||| total")
    utt, text, features, total = fields[:4]  # Alignments may follow.
    scores, name, count = {}, "feature", 0
    for token in features.replace("=", "= ").split():
        if token.endswith((":", "=")):
            name, count = token[:-1], 0
        else:
            count += 1
            scores[name if count == 1 else f"{name}_{count}"] = finite(token, name)
    return Hypothesis(utterance_id(utt), text, scores | {TOTAL: finite(total.strip())})
