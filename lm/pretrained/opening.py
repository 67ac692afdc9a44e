"""This kind's entries in the table of kinds. transformers is imported only once one is called."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from lm.io.native_file import Stored
from lm.io.paths import FilePath
from lm.pretrained.files.checkpoint import require_transformers
from lm.pretrained.names import FINE_TUNED, Name, parse_name, parse_options

if TYPE_CHECKING:
    from lm.pretrained.loading import Pretrained
    from lm.pretrained.model import PretrainedModel


def open_pretrained(path: FilePath, device: str) -> "PretrainedModel":
    return open_name(parse_name(path), device)


def open_name(name: Name, device: str) -> "PretrainedModel":
    require_transformers()
    from lm.pretrained.loading import fetch

    return _model(fetch(name, _precision(name.options)), name.options, device)


def restore(stored: Stored, device: str) -> "PretrainedModel":
    require_transformers()
    from lm.pretrained import loading

    given = dict(stored.header["options"])
    prompt = {"prompt": str(given.pop("prompt"))} if "prompt" in given else {}
    options = parse_options(",".join(f"{key}={value}" for key, value in given.items())) | prompt
    if stored.header["name"].startswith(FINE_TUNED):
        options.setdefault("start", "bos")  # Releases without this option trained from there.
    return _model(loading.restore(stored, _precision(options)), options, device)


def _precision(options: Mapping[str, str]) -> str:
    """In 16 bits, a sentence's score would depend on its batch."""
    return options.get("precision", "auto").replace("auto", "float32")


def _model(pretrained: "Pretrained", options: Mapping[str, str], device: str) -> "PretrainedModel":
    from lm.neural.lock import torch_lock
    from lm.pretrained.causal import CausalModel
    from lm.pretrained.causal_network import CausalNetwork
    from lm.pretrained.inputs.tokens import Tokens
    from lm.pretrained.masked import MaskedModel, MaskedNetwork

    with torch_lock:
        tokens = Tokens.of(pretrained, options.get("start", "auto"))
        settings = tokens, device, _precision(options), int(options.get("window", 0)) or None
        if pretrained.is_masked:
            return MaskedModel(MaskedNetwork(pretrained, *settings), options)
        return CausalModel(CausalNetwork(pretrained, *settings), options)
