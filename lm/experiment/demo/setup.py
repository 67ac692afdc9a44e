"""`lm.demo`: laying out the demo's data, and running its config like any other."""

import logging
import tomllib
from pathlib import Path

from lm.asr.first_pass import Progress
from lm.errors import LMError
from lm.experiment.config import Overrides, load_config, overridden, parse_config
from lm.experiment.demo.corpus import split_corpus
from lm.experiment.runner import Run, logging_to_stderr, run_config
from lm.experiment.written_data import DEMO_FOLDER, WrittenData
from lm.io.paths import FilePath

_HERE = Path(__file__).parent
_FEWEST_SENTENCES = 1000

log = logging.getLogger(__name__)


def demo(
    *,
    out: FilePath = "runs/demo",
    overrides: Overrides | None = None,
    verbose: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Train, mix and rescore on Python's own documentation, with no download.

    The options are those of `lm.train`. The texts and the n-best lists go to `out/demo-data`.
    """
    data, template = Path(out, DEMO_FOLDER), _HERE / "demo.toml"
    paths = {key: data / Path(path).name for key, path in load_config(template).files()}
    tables = overridden(tomllib.loads(template.read_text("utf-8")), paths)
    config = parse_config(overridden(tables, overrides))
    with logging_to_stderr(verbose):
        log.info("collecting the standard library's docstrings")
        parts = split_corpus()
        if len(parts["train"]) < _FEWEST_SENTENCES:
            raise LMError("this Python has no standard library source files to read; use another")
        files = {data / f"{name}.txt": "\n".join([*lines, ""]) for name, lines in parts.items()}
        files |= {data / file.name: file.read_text("utf-8") for file in (_HERE / "nbest").iterdir()}
        return run_config(config, WrittenData(Path(out), files), progress)
