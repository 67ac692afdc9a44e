"""Commands that run a config, and the check of a device to run one on."""

import sys
import tomllib
from dataclasses import asdict
from typing import Annotated

from cyclopts import Parameter

import lm
from lm.cli.options import OUTPUT, File, Json
from lm.cli.output import number, progress_bar, say, show, table

_FOLDER = Parameter(metavar="DIR")
Overrides = Annotated[
    tuple[str, ...],
    Parameter(
        name="--set",
        metavar="KEY=VALUE",
        help="Change one setting, such as models.lstm.train.minutes=5. May be repeated.",
        show_default=False,
    ),
]


def train(
    config: File,
    /,
    *,
    overrides: Overrides = (),
    output: Annotated[str | None, OUTPUT, _FOLDER] = None,
    resume: bool = False,
    json: Json = False,
) -> None:
    """Train, compare and rescore as a config says.

    Finished models whose settings and data are unchanged are not trained again.

    Example: lm train configs/ptb.toml --set models.kn5.order=4

    Args:
        config: A TOML file.
        output: The run's folder. By default, runs/NAME.
        resume: Continue training an interrupted neural model from its checkpoint.
    """
    changes = _parsed(overrides)
    with progress_bar() as bar:
        run = lm.train(config, out=output or None, overrides=changes, resume=resume, progress=bar)
    _print(run, json)


def demo(
    *,
    overrides: Overrides = (),
    output: Annotated[str, OUTPUT, _FOLDER] = "runs/demo",
    json: Json = False,
) -> None:
    """Train, mix and rescore on Python's own documentation, with no download.

    Example: lm demo -o runs/demo

    Args:
        output: The run's folder.
    """
    with progress_bar() as progress:
        run = lm.demo(out=output, overrides=_parsed(overrides), progress=progress)
    _print(run, json)


def check_device(
    *,
    device: str = "auto",
    size: int = 256,
    batch_tokens: int = 1024,
    steps: int = 20,
    json: Json = False,
) -> None:
    """Check every kind of network on a GPU against the CPU, and time its training.

    The exit status is 1 if any differs or fails.

    Example: lm check-device --device cuda:1

    Args:
        device: auto, cuda, cuda:N or mps.
        size: The width of the networks. A multiple of 4.
        batch_tokens: The tokens in a step.
        steps: How many training steps to time, on each device. At least 10.
    """
    result = lm.check_device(device, size=size, batch_tokens=batch_tokens, steps=steps)
    titles = [f"Tokens/s on {name}" for name in (result.device, "cpu")]
    rows = [["Kind", "Output", "Unit", "Result", "Score gap", "Gradient gap", *titles]]
    for check in result.checks:
        row = [check.kind, check.output, check.unit, "FAILED" if check.problems else "ok"]
        row += [number(gap, ".1e") for gap in (check.score_gap, check.gradient_gap)]
        speeds = check.tokens_per_second, check.cpu_tokens_per_second
        rows.append(row + [number(speed, ",.0f") for speed in speeds])
    show(asdict(result), table(rows, left=4), json)
    if not result.passed:
        sys.exit(1)


def _parsed(assignments: tuple[str, ...]) -> dict[str, object]:
    """Each value is read as TOML, except that a string needs no quotes."""
    overrides: dict[str, object] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not key:
            raise lm.LMError(f"--set {assignment}: expected KEY=VALUE, such as models.kn.order=4")
        overrides.pop(key, None)  # A repeated key takes effect at its last position.
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except (RecursionError, ValueError):
            overrides[key] = text
    return overrides


def _print(run: "lm.Run", json: bool) -> None:
    if not run.models:  # Under torchrun, only the first process has the results.
        return
    say(f"the models, results.json and report.html are in {run.folder}")
    show(run.results, run.table(), json)
