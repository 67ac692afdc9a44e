"""This kind's entries in the table of kinds. transformers is imported only once one is called."""

from collections.abc import Mapping
from importlib.util import find_spec
from typing import TYPE_CHECKING

from lm.errors import LMError
from lm.io.native_file import Stored
from lm.io.paths import FilePath
from lm.pretrained.names import Name, parse_name, parse_options

if TYPE_CHECKING:
    from lm.pretrained.loading import Pretrained
    from lm.pretrained.model import PretrainedModel


def open_pretrained(path: FilePath, device: str) -> "PretrainedModel":
    return open_name(parse_name(path), device)


def open_name(name: Name, device: str) -> "PretrainedModel":
    require_transformers()
    from lm.pretrained.loading import fetch

    return _model(fetch(name, name.options.get("precision") != "float32"), name.options, device)


def restore(stored: Stored, device: str) -> "PretrainedModel":
    require_transformers()
    from lm.pretrained import loading

    given = dict(stored.header["options"])
    prompt = {"prompt": str(given.pop("prompt"))} if "prompt" in given else {}
    options = parse_options(",".join(f"{key}={value}" for key, value in given.items())) | prompt
    return _model(loading.restore(stored, options.get("precision") != "float32"), options, device)


def require_transformers() -> None:
    if find_spec("transformers") is None:
        raise LMError("a pretrained model needs transformers; run `pip install 'wordodds[hf]'`")


def _model(pretrained: "Pretrained", options: Mapping[str, str], device: str) -> "PretrainedModel":
    from lm.pretrained.causal import CausalModel
    from lm.pretrained.causal_network import CausalNetwork
    from lm.pretrained.masked import MaskedModel, MaskedNetwork

    settings = device, options.get("precision", "auto"), int(options.get("window", 0)) or None
    if pretrained.is_masked:
        return MaskedModel(MaskedNetwork(pretrained, *settings), options)
    return CausalModel(CausalNetwork(pretrained, *settings), options)
