"""compute-best-mix: mixture weights by EM, from the `ngram -debug 2 -ppl` reports of one text.

  [lambda="W1 W2 ..."] [precision=0.001] REPORT...

Example: lm srilm compute-best-mix general.ppl domain.ppl
"""

import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from lm.compat.srilm.flags import check_files, parse
from lm.core.mixture import em_step
from lm.errors import LMError
from lm.io.encodings import ALWAYS_UTF8
from lm.io.line_reader import read_lines
from lm.runtime.kernels import Float64s

_WORD_LINE = re.compile(r"\s*p\( (\S+) \|.*\[ (\S+) \]", re.ASCII)
_SETTING = re.compile(r"([a-z]+)=(.*)")
_MAX_ITERATIONS = 100_000


def run(arguments: Sequence[str]) -> None:
    _, others = parse("compute-best-mix", arguments, {})
    files = [argument for argument in others if not _SETTING.fullmatch(argument)]
    if len(files) < 2:
        raise LMError("compute-best-mix: name two or more reports of `ngram -debug 2 -ppl`")
    weights, precision = _settings([other for other in others if other not in files], len(files))
    check_files(files)
    probs = _read_reports(files)

    for iteration in range(1, _MAX_ITERATIONS):
        ppl = np.exp(-np.log(weights @ probs).mean())
        print(f"iteration {iteration}, lambda = ({_row(weights)}), ppl = {ppl:g}", file=sys.stderr)
        previous, weights = weights, em_step(weights, probs)
        if abs(weights - previous).max() <= precision:
            break
    print(f"{probs.shape[1]} non-oov words, best lambda ({_row(weights)})")
    print(f"pairwise cumulative lambda ({_row(weights / np.maximum(weights.cumsum(), 1e-300))})")


def _settings(arguments: list[str], count: int) -> tuple[Float64s, float]:
    settings = {"lambda": "1 " * count, "precision": "0.001"}
    for name, _, value in (setting.partition("=") for setting in arguments):
        if name not in settings:
            raise LMError(f"compute-best-mix: the option {name}= is not supported")
        settings[name] = value
    with suppress(ValueError):
        weights = np.array(settings["lambda"].split(), float)
        precision = float(settings["precision"])
        if len(weights) == count and ((weights > 0) & (weights < np.inf)).all() and precision > 0:
            return weights / weights.sum(), precision
    raise LMError(
        f"compute-best-mix: lambda= takes {count} numbers and precision= one, all above 0"
    )


def _read_reports(files: list[str]) -> Float64s:
    """A row of probabilities for each model, over the words that some model allows."""
    reports = [list(_word_scores(file)) for file in files]
    for file, report in zip(files, reports, strict=True):
        if not report:
            raise LMError(f"{file}: no word scores found; write it with `ngram -debug 2 -ppl`")
        ends = [[word == "</s>" for word, _ in scores] for scores in (report, reports[0])]
        if ends[0] != ends[1]:
            raise LMError(f"{file} and {files[0]} report on different texts; use the same one")
    probs = 10 ** np.array([[log10 for _, log10 in report] for report in reports])
    if not probs.any():
        raise LMError("compute-best-mix: no model gives any word a probability")
    return probs[:, probs.any(axis=0)]


def _word_scores(file: str) -> Iterator[tuple[str, float]]:
    for where, line in read_lines(file, ALWAYS_UTF8):
        if match := _WORD_LINE.match(line):
            yield match[1], _log10(match[2], where)


def _log10(text: str, where: str) -> float:
    with suppress(ValueError):
        if (log10 := float(text)) < 1:  # Rounding can leave it a little above 0.
            return log10
    raise LMError(f"{where}: {text[:40]} is not a log probability; write the report again")


def _row(values: Float64s) -> str:
    return " ".join(f"{value:g}" for value in values)
