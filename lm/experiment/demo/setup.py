"""`lm.demo`, and its corpus: the standard library's docstrings and `pydoc` topics."""

import ast
import logging
import re
import sysconfig
import tomllib
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path

from lm.asr.first_pass import Progress
from lm.errors import LMError
from lm.experiment.config import Overrides, load_config, overridden, parse_config
from lm.experiment.runner import Run, logging_to_stderr, run_config
from lm.experiment.written_data import DEMO_FOLDER, WrittenData
from lm.io.paths import FilePath

_HERE = Path(__file__).parent
_FEWEST_SENTENCES = 1000
_NOT_LIBRARY = {"site-packages", "dist-packages", "test", "tests", "idle_test", "__pycache__"}
_DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef)
_SENTENCE_BREAK = re.compile(r"(?<!e\.g)(?<!i\.e)[.!?:;]\s+| -- ")
_WORD = re.compile(r"[a-z]+(?:'[a-z]+)?")
_FEWEST_WORDS = 3
_LEAST_LETTER_SHARE = 0.8
_HELD_OUT_ONE_IN = 20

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


def split_corpus() -> dict[str, list[str]]:
    """Distinct lower-case sentences, as `train`, `dev` and `test`.

    A sentence's hash decides its part, so the split barely changes between Python versions.
    """
    parts: dict[str, list[str]] = {"train": [], "dev": [], "test": []}
    for sentence in dict.fromkeys(s for text in _documents() for s in sentences(text)):
        bucket = zlib.crc32(sentence.encode()) % _HELD_OUT_ONE_IN
        parts[{0: "dev", 1: "test"}.get(bucket, "train")].append(sentence)
    return parts


def sentences(document: str) -> Iterator[str]:
    """The prose of a docstring, without its examples, tables and signatures."""
    for paragraph in re.split(r"\n\s*\n", document.replace("’", "'")):
        prose = " ".join(paragraph.partition(">>>")[0].lower().split())
        for sentence in _SENTENCE_BREAK.split(prose):
            words = _WORD.findall(sentence)
            mostly_letters = len(" ".join(words)) >= _LEAST_LETTER_SHARE * len(sentence)
            if len(words) >= _FEWEST_WORDS and mostly_letters:
                yield " ".join(words)


def _documents() -> Iterator[str]:
    """Parse the source files. Importing them could open a browser or print a poem."""
    root = Path(sysconfig.get_path("stdlib"))
    for file in _source_files(root):
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(file.read_bytes())
        except (SyntaxError, ValueError, OSError):
            continue
        if file == root / "pydoc_data" / "topics.py":
            constants = (node.value for node in ast.walk(tree) if isinstance(node, ast.Constant))
            yield from (value for value in constants if isinstance(value, str))
        else:
            nodes = (node for node in ast.walk(tree) if isinstance(node, _DOCUMENTED))
            yield from filter(None, map(ast.get_docstring, nodes))


def _source_files(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.is_dir() and path.name not in _NOT_LIBRARY:
            yield from _source_files(path)
        elif path.suffix == ".py":
            yield path
