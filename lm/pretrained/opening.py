"""This kind's entries in the table of kinds. transformers is imported only once one is called."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

from lm.errors import LMError
from lm.io.native_file import Stored
from lm.io.paths import FilePath
from lm.pretrained.files.checkpoint import require_transformers
from lm.pretrained.names import FINE_TUNED, Name, checked_options, parse_name

if TYPE_CHECKING:
    from lm.core.model import LanguageModel
    from lm.core.training import TrainingJob
    from lm.pretrained.loading import Pretrained
    from lm.pretrained.model import PretrainedModel
    from lm.pretrained.settings import PretrainedSettings


@contextmanager
def _importing_transformers() -> Iterator[None]:
    require_transformers()
    from lm.neural.torch_state import keeping_environment

    with keeping_environment():
        yield


def open_pretrained(path: FilePath, device: str, _: object = None) -> "PretrainedModel":
    return _open(parse_name(path), device)


def check_settings(settings: "PretrainedSettings", device: str, _: object) -> None:
    """Opening the model now also downloads it, before anything has been trained."""
    if settings.train:
        from lm.neural.training.initialization import check_limits

        check_limits(settings.train)
    if not _open(settings.name, device).normalised and settings.train:
        raise LMError(f"{settings.path}: only a causal model can be fine-tuned, and this is masked")


def train_pretrained(settings: "PretrainedSettings", job: "TrainingJob") -> "LanguageModel":
    """A fine-tuned model keeps the adapter that it was trained with."""
    name = settings.name
    if settings.train is None:
        return _open(name, "cpu")
    from lm.neural.training.torchrun import own_device
    from lm.pretrained.fine_tuning import fine_tune

    options = {"case": "auto", "end": "eos", "start": "auto"} | name.options
    in_float32 = name._replace(options=options | {"precision": "float32"})
    base = _open(in_float32, str(own_device(job.device)))
    base.options = options
    return fine_tune(base, settings, job)


@_importing_transformers()
def _open(name: Name, device: str) -> "PretrainedModel":
    from lm.pretrained.loading import fetch

    return _model(fetch(name, _precision(name.options)), name.options, device)


@_importing_transformers()
def restore(stored: Stored, device: str) -> "PretrainedModel":
    from lm.pretrained import loading

    saved = dict(stored.header["options"])
    options = checked_options({key: str(value) for key, value in saved.items()})
    if stored.header["name"].startswith(FINE_TUNED):
        options.setdefault("start", "bos")  # Releases without this option trained from there.
    return _model(loading.restore(stored, _precision(options)), options, device)


def _precision(options: Mapping[str, str]) -> str:
    """In 16 bits, a sentence's score would depend on its batch."""
    return options.get("precision", "auto").replace("auto", "float32")


def _model(pretrained: "Pretrained", options: Mapping[str, str], device: str) -> "PretrainedModel":
    from lm.neural.torch_state import torch_lock
    from lm.pretrained.causal import CausalModel
    from lm.pretrained.causal_network import CausalNetwork
    from lm.pretrained.inputs.tokens import WordTokenizer
    from lm.pretrained.masked import MaskedModel, MaskedNetwork

    with torch_lock:
        tokens = WordTokenizer.of(pretrained, options.get("start", "auto"))
        settings = tokens, device, _precision(options), int(options.get("window", 0)) or None
        if pretrained.is_masked:
            return MaskedModel(MaskedNetwork(pretrained, *settings), options)
        return CausalModel(CausalNetwork(pretrained, *settings), options)
