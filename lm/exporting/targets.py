"""The one table of runtimes, and `lm.export`. A new target is a module, and a row here."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple

import numpy as np

from lm.asr.weights import Weights
from lm.core.loading import ModelOrPath, as_model
from lm.core.mixture import Mixture
from lm.core.scoring import require_probabilities
from lm.core.units.token_model import share_a_tokenizer
from lm.errors import LMError, check_choice, option
from lm.exporting.source import Reader, Request, Source
from lm.io.atomic import replacing_by_name
from lm.io.paths import FilePath, check_output, check_outputs, exists, is_folder, is_stream
from lm.io.suffixes import check_suffix, compression_suffix
from lm.pretrained.files.identity import files_behind

_TOLERANCE = 1e-3  # In natural logs, for a token.
_EXTRA = "onnx", "onnxruntime", "kaldifst"
_UNITS = {"word": "words", "token": "a recogniser's tokens"}


class Target(NamedTuple):
    writer: str
    """A `module:name`, imported on demand. From a `Request` to a `Reader` of the written file."""
    formats: tuple[str, ...]
    """What the output's name may promise. With none, the output is a folder."""
    units: tuple[str, ...]
    takes_networks: bool = False
    options: tuple[str, ...] = ()


_ONNX = ("an ONNX model",)
TARGETS = {
    "onnx": Target("onnx_files:write_step", _ONNX, ("word", "token", "char", "subword"), True),
    "sherpa-onnx": Target("onnx_files:write_offline", _ONNX, ("token",), True),
    "sherpa-onnx-online": Target("onnx_files:write_online", _ONNX, ("token",), True),
    "nemo": Target("nemo:write", ("ARPA", "a KenLM binary"), ("token",)),
    "fst": Target("fst:write", ("an FST",), ("word", "token"), options=("symbols",)),
    "hf-ctc": Target("hf_ctc:write", (), ("word",), options=("labels", "weights")),
}


@dataclass(frozen=True)
class Exported:
    to: str
    files: list[str]
    sentences: int
    """How many were scored with both the model and what was written."""
    largest_difference: float
    """Between those scores, in natural logs for a token."""


def export(
    model: ModelOrPath,
    output: FilePath,
    *,
    to: str,
    symbols: FilePath | None = None,
    labels: FilePath | None = None,
    weights: Weights | FilePath | None = None,
) -> Exported:
    """Write the file that another runtime loads. It is kept only if it scores as the model does.

    Args:
        to: `onnx`, `sherpa-onnx`, `sherpa-onnx-online`, `nemo`, `fst` or `hf-ctc`.
        symbols: For `fst`, the table of words or tokens. By default one is written beside it.
        labels: For `hf-ctc`, the recogniser: its folder, `hf:NAME`, or its `vocab.json`.
        weights: For `hf-ctc`, those that `lm.decode` has tuned, or their file.
    """
    check_choice("target", to, TARGETS)
    target, output = TARGETS[to], Path(output)
    for name, value in {"symbols": symbols, "labels": labels, "weights": weights}.items():
        if value is not None and name not in target.options:
            raise LMError(f"{option(name)} is not for {option('to', to)}; leave it out")
    inputs = files_behind(model, symbols, weights)
    _check_name(output, target, inputs)
    source = Source(as_model(model, "cpu"))
    _check_suits(source, to)
    try:
        write = resolve_name(f"{__package__}.{target.writer}")
    except ModuleNotFoundError as error:
        if error.name not in _EXTRA:
            raise
        raise LMError(f"{to} needs an extra; run `pip install 'wordodds[export]'`") from None

    place = output if is_folder(output) else output.parent
    with tempfile.TemporaryDirectory(prefix=".export-", dir=place) as folder:
        draft = Path(folder, output.name) if target.formats else Path(folder)
        differences = _differences(
            source, write(Request(source, output, draft, symbols, labels, weights))
        )
        if not (largest := float(np.max(differences))) <= _TOLERANCE:
            raise LMError(f"{output}: not written, since its scores would be off by {largest:.2g}")
        files = _move(Path(folder), output.parent if target.formats else output, inputs)
    return Exported(to, sorted(map(str, files), key=len), len(differences), largest)


def _check_name(output: Path, target: Target, inputs: list[FilePath]) -> None:
    if not target.formats:
        if not (is_folder(output) or (is_folder(output.parent) and not exists(output))):
            raise LMError(f"{output}: name a folder, or a new one in a folder that exists")
        return
    check_output(output, *inputs)
    check_suffix(output, *target.formats)
    if is_stream(output) or compression_suffix(output):
        raise LMError(f"{output}: a runtime loads a plain file; choose another name")


def _check_suits(source: Source, to: str) -> None:
    model, target = source.model, TARGETS[to]
    require_probabilities(model, "no runtime can use them")
    has_kind = source.is_ngram or (source.is_network and target.takes_networks)
    if has_kind and source.unit in target.units:
        return
    members = model.models if isinstance(model, Mixture) else [model]
    distilled_unit = "token" if share_a_tokenizer(members) else "word"
    if distilled_unit in target.units and not source.is_ngram:
        command = "lm distill MODEL --text TEXT --size 1e6 -o NEW.safetensors"
    elif "word" in target.units:
        command = "lm build TEXT --order 4 -o NEW.safetensors"
    else:
        command = "lm build TEXT --tokenizer TOKENIZER --order 6 -o NEW.safetensors"
    kinds = "an n-gram model" + " or a network" * target.takes_networks
    units = " or ".join(_UNITS[unit] for unit in target.units if unit in _UNITS)
    raise LMError(
        f"{to} takes {kinds} of {units}, and this is a {source.unit} {model.kind} model; "
        f"make one with `{command}`"
    )


def _differences(source: Source, read: Reader) -> list[float]:
    differences = []
    for sentence in source.sentences():
        if (written := read(sentence)) is not None:
            found, expected = np.array(list(written)), source.ln_of(sentence)
            if len(found) < len(expected):
                found, expected = found / len(expected), expected.mean(keepdims=True)
            differences.append(np.abs(found - expected).max())
    return differences


def _move(folder: Path, destination: Path, inputs: list[FilePath]) -> list[Path]:
    moves = {
        destination / f.relative_to(folder): f for f in sorted(folder.rglob("*")) if f.is_file()
    }
    for file in moves:
        file.parent.mkdir(parents=True, exist_ok=True)
    check_outputs(list(moves), inputs)
    for file, draft in moves.items():
        with replacing_by_name(file) as temporary:
            draft.replace(temporary)
    return list(moves)
