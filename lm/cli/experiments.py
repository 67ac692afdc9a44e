"""Commands that run a config."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from lm.cli.options import OUTPUT, File, Json
from lm.cli.output import print_json, progress_bar, say

if TYPE_CHECKING:
    from lm.experiment.schema import Config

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
