"""Commands that run a config, and the check of a device to run one on."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter, validators

from lm.cli.options import OUTPUT, File, Json
from lm.cli.output import number, print_json, progress_bar, say, table
from lm.errors import LMError

if TYPE_CHECKING:
    from lm.experiment.schema import Config

_FOLDER = Parameter(metavar="DIR")
_POSITIVE = Parameter(validator=validators.Number(gt=0))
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
        resume: Go on with a stopped neural model from its checkpoint.
    """
    from lm.experiment.config import load_config

    loaded = load_config(config, overrides)
    _run(loaded, Path(output or f"runs/{loaded.name}"), json, resume)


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
    from lm.experiment.demo.setup import prepare

    _run(prepare(Path(output), overrides), Path(output), json)


def check_device(
    *,
    device: str = "auto",
    size: Annotated[int, _POSITIVE] = 256,
    batch_tokens: Annotated[int, _POSITIVE] = 1024,
    steps: Annotated[int, Parameter(validator=validators.Number(gte=10))] = 20,
    json: Json = False,
) -> None:
    """Check every kind of network on a GPU against the CPU, and time its training.

    The exit status is 1 if any differs or fails.

    Example: lm check-device --device cuda:1

    Args:
        device: auto, cuda, cuda:N or mps.
        size: The width of the networks. A multiple of 4.
        batch_tokens: The tokens in a step.
        steps: How many training steps to time, on each device.
    """
    from lm.neural import device_check

    if size % 4:
        raise LMError("--size must be a multiple of 4, the Transformer's number of heads")
    chosen, outcomes = device_check.device_to_check(device), []
    for own in device_check.check_device(chosen, size, batch_tokens, steps):
        say(f"{own.kind}, {own.output}, {own.unit}: {'; '.join(own.problems) or 'ok'}")
        outcomes.append(own)
    if json:
        print_json({"device": str(chosen), "checks": [asdict(own) for own in outcomes]})
    else:
        speeds = [f"Tokens/s on {name}" for name in (chosen, "cpu")]
        rows = [["Kind", "Output", "Unit", "Result", "Score gap", "Gradient gap", *speeds]]
        for own in outcomes:
            gaps = [number(gap, ".1e") for gap in (own.score_gap, own.gradient_gap)]
            speeds = [number(n, ",.0f") for n in (own.tokens_per_second, own.cpu_tokens_per_second)]
            result = "FAILED" if own.problems else "ok"
            rows.append([own.kind, own.output, own.unit, result, *gaps, *speeds])
        print(table(rows, left=4))
    if any(own.problems for own in outcomes):
        sys.exit(1)


def _run(config: "Config", folder: Path, json: bool, resume: bool = False) -> None:
    from lm.experiment.runner import run

    with progress_bar() as progress:
        finished = run(config, folder, progress, resume=resume)
    if finished is None:
        return
    say(f"the models, results.json and report.html are in {folder}")
    if json:
        print_json(finished.results)
    else:
        print(finished.table())
