"""Laying out the demo's data, for the ordinary runner to use."""

import logging
from collections.abc import Iterable
from pathlib import Path

import tomli_w

from lm.errors import LMError
from lm.experiment.config import load_config
from lm.experiment.demo.corpus import split_corpus
from lm.experiment.run_folder import claim
from lm.experiment.schema import Config
from lm.experiment.written_data import DEMO_FOLDER, write_data

_HERE = Path(__file__).parent
_FEWEST_SENTENCES = 1000

log = logging.getLogger(__name__)


def prepare(folder: Path, overrides: Iterable[str]) -> Config:
    """Write the texts and the n-best lists to `folder/demo-data`, and point the config at them."""
    data, template = folder / DEMO_FOLDER, _HERE / "demo.toml"
    moved = [
        f"{key}={_quoted(data / Path(path).name)}" for key, path in load_config(template).files()
    ]
    config = load_config(template, [*moved, *overrides])
    claim(folder, config)

    log.info("collecting the standard library's docstrings")
    parts = split_corpus()
    if len(parts["train"]) < _FEWEST_SENTENCES:
        raise LMError("this Python has no standard library source files to read; use another")
    files = {data / f"{name}.txt": "\n".join([*lines, ""]) for name, lines in parts.items()}
    files |= {data / file.name: file.read_text("utf-8") for file in (_HERE / "nbest").iterdir()}
    write_data(folder, files)
    return config


def _quoted(path: Path) -> str:
    return tomli_w.dumps({"": str(path)}).partition("=")[2]
