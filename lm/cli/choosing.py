"""The command that chooses among alternatives."""

from dataclasses import asdict
from typing import Annotated, Any

from cyclopts import Parameter

import lm
from lm.cli.arguments import check_files, numbers
from lm.cli.options import OUTPUT, Device, Files, Json, MaybeFile, Numbers
from lm.cli.output import say, show, table
from lm.io.paths import is_stdout


def choose(
    files: Annotated[Files, Parameter(name="MODEL... INPUT")],
    /,
    *,
    pinyin: bool = False,
    map: MaybeFile = None,
    restore: Annotated[str | None, Parameter(metavar="WHAT")] = None,
    correct: bool = False,
    weights: Numbers = None,
    tune: MaybeFile = None,
    tune_ref: MaybeFile = None,
    ref: MaybeFile = None,
    beam: int | None = None,
    output: Annotated[MaybeFile, OUTPUT] = None,
    device: Device = "auto",
    json: Json = False,
) -> None:
    """Convert pinyin, correct spelling, or restore case, accents and punctuation.

    Lines from a pipe or a terminal are answered immediately.

    Example: echo "wo men zai beijing" | lm choose zh.safetensors - --pinyin

    Args:
        files: One or more model files, and then the text, or - for stdin.
        pinyin: Convert pinyin to Chinese characters.
        map: Choose among the candidates that this file lists for each word, as disambig does.
        restore: case, accents or punctuation, or several with commas.
        correct: Correct the spelling.
        weights: One for each model, such as 0.7,0.3. By default they are equal.
        tune: Dev text to tune the weights on.
        tune_ref: The correct lines for --tune.
        ref: The correct lines for the text. It prints the errors, and the lines go only to -o.
        beam: The most hypotheses at a position. By default, the search is exact for one n-gram
            model, and otherwise keeps 8.
        output: The output file. By default, stdout.
    """
    from lm.lattice.chooser import write_answers

    *models, text = files if files[1:] else [*files, "-"]
    if (tune is None) != (tune_ref is None):
        raise lm.LMError("--tune and --tune-ref go together: a dev text, and its correct lines")
    check_files([*models, text, map, tune, tune_ref, ref], output, json=json, formats=["text"])
    jobs: dict[str, Any] = {"pinyin": pinyin, "map": map, "restore": restore, "correct": correct}
    given = numbers("--weights", weights, float)
    chooser = lm.Chooser(models, **jobs, weights=given, beam=beam, device=device)
    if tune and tune_ref:
        chooser.tune(tune, tune_ref)
        say(f"tuned: --weights {','.join(f'{weight:g}' for weight in chooser.weights.values())}")
    facts: dict[str, Any] = {"weights": chooser.weights}
    if ref is None:
        if json and output is None:
            facts["texts"] = list(chooser.texts(text))
        else:
            chooser.write(text, output or "-")
        show(facts, "", json)
        return
    report = chooser.test(text, ref)
    if output:
        write_answers([report.texts], output)
    facts |= asdict(report.result) | {"baseline": asdict(report.baseline)}
    rows = [
        [name, f"{errors.errors:,}", f"{errors.error_rate:.2f}%", f"{errors.line_accuracy:.1f}%"]
        for name, errors in [(report.baseline_name, report.baseline), ("chosen", report.result)]
    ]
    header = ["", f"errors in {report.result.units:,}", "error rate", "lines right"]
    show(facts, table([header, *rows]), json, aside=bool(output and is_stdout(output)))
