"""Getting a network and its tokenizer from the hub, a folder or a native file.

Only safetensors weights are read, and no code that comes with a model is run.
"""

import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch
import transformers
from huggingface_hub import constants, errors, hf_hub_download, utils
from transformers.models.auto import modeling_auto

from lm.errors import LMError, is_out_of_memory
from lm.io.native_file import Stored, require
from lm.io.paths import exists, is_folder
from lm.pretrained.names import Name, is_pretrained

_SAFE: dict[str, Any] = {"trust_remote_code": False}
_SAME_BUT_FASTER = {"gelu_new": "gelu_pytorch_tanh"}


@dataclass(frozen=True)
class Pretrained:
    network: Any
    tokenizer: Any = field(repr=False)
    is_masked: bool
    name: str
    revision: str | None
    """The commit on the hub."""


def fetch(name: Name, keeps_16_bits: bool) -> Pretrained:
    """`keeps_16_bits` leaves weights that are stored in bfloat16 as they are, to save memory."""
    place, revision = name.place, None
    with _quiet(), _explained(place):
        if exists(place) or place.startswith((".", "/")):
            if not is_pretrained(place):
                raise LMError(f"{place}: expected a folder with config.json; check the path")
        else:
            revision = Path(
                hf_hub_download(place, "config.json", revision=name.revision)
            ).parent.name
        where = _SAFE | ({"revision": revision} if revision else {})
        config = transformers.AutoConfig.from_pretrained(place, **where)
        is_masked = _is_masked(place, config)
        is_16_bits = keeps_16_bits and getattr(config, "dtype", None) == torch.bfloat16
        dtype = torch.bfloat16 if is_16_bits else torch.float32
        network = _network(place, config, is_masked, dtype, use_safetensors=True, **where)
        tokenizer = transformers.AutoTokenizer.from_pretrained(place, **where)
    if len(tokenizer) <= len(tokenizer.all_special_ids) + 1:
        raise LMError(f"{place}: the tokenizer's files are missing; save them beside the weights")
    shown = Path(place).resolve().name if is_folder(place) else place
    return Pretrained(network, tokenizer, is_masked, shown, revision)


def store(pretrained: Pretrained) -> Stored:
    """The weights, and the files of the config and the tokenizer."""
    with tempfile.TemporaryDirectory() as folder, _quiet():
        pretrained.network.config.save_pretrained(folder)
        pretrained.tokenizer.save_pretrained(folder)
        files = {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}
    arrays = {f"files/{name}": np.frombuffer(data, np.uint8) for name, data in files.items()}
    header: dict[str, Any] = {"name": pretrained.name, "revision": pretrained.revision}
    header |= {"masked": pretrained.is_masked, "bfloat16": []}
    for name, tensor in distinct_weights(pretrained.network).items():
        if tensor.dtype == torch.bfloat16:
            header["bfloat16"].append(name)
        arrays[f"weights/{name}"] = as_array(tensor)
    return Stored(header, arrays)


def restore(stored: Stored, keeps_16_bits: bool) -> Pretrained:
    header, weights = stored.header, {}
    for name, array in stored.under("weights/").items():
        tensor = torch.from_numpy(array)
        weights[name] = tensor.view(torch.bfloat16) if name in header["bfloat16"] else tensor
    dtype = torch.bfloat16 if keeps_16_bits and header["bfloat16"] else torch.float32
    with tempfile.TemporaryDirectory() as folder, _quiet(), _explained(header["name"]):
        for name, data in stored.under("files/").items():
            require(re.fullmatch(r"\w[\w.-]*", name), "a file's name is malformed")
            Path(folder, name).write_bytes(data.tobytes())
        config = transformers.AutoConfig.from_pretrained(folder, **_SAFE)
        network = _network(None, config, header["masked"], dtype, state_dict=weights)
        tokenizer = transformers.AutoTokenizer.from_pretrained(folder, **_SAFE)
    return Pretrained(network, tokenizer, header["masked"], header["name"], header["revision"])


def distinct_weights(network: Any) -> dict[str, torch.Tensor]:
    """Tied weights once, under their first name."""
    found: dict[int, tuple[str, torch.Tensor]] = {}
    for name, tensor in network.state_dict(keep_vars=True).items():
        found.setdefault(id(tensor), (name, tensor.detach()))
    return dict(found.values())


def as_array(tensor: torch.Tensor) -> Any:
    """numpy has no bfloat16, so that becomes its bytes."""
    tensor = tensor.cpu().contiguous()
    return (tensor.view(torch.uint8) if tensor.dtype == torch.bfloat16 else tensor.float()).numpy()


def _is_masked(place: str, config: Any) -> bool:
    heads = " ".join(config.architectures or [])
    can_mask = config.model_type in modeling_auto.MODEL_FOR_MASKED_LM_MAPPING_NAMES
    is_causal = "CausalLM" in heads or getattr(config, "is_decoder", False)
    if can_mask and not is_causal and not getattr(config, "is_encoder_decoder", False):
        return True
    is_whole = not getattr(config, "is_encoder_decoder", False)
    if config.model_type not in modeling_auto.MODEL_FOR_CAUSAL_LM_MAPPING_NAMES or not is_whole:
        raise LMError(
            f"{place}: this {config.model_type} model is no causal or masked language model; "
            "name one like GPT-2 or BERT"
        )
    return False


def _network(place: str | None, config: Any, is_masked: bool, dtype: Any, **options: Any) -> Any:
    if getattr(config, "quantization_config", None):
        raise LMError(f"{place}: quantized weights need kernels of their own; name the full model")
    if activation := _SAME_BUT_FASTER.get(getattr(config, "activation_function", "")):
        config.activation_function = activation
    table = (
        modeling_auto.MODEL_FOR_MASKED_LM_MAPPING
        if is_masked
        else modeling_auto.MODEL_FOR_CAUSAL_LM_MAPPING
    )
    # A config may name an attention kernel on the hub, which is code.
    attention = "sdpa" if getattr(kind := table[type(config)], "_supports_sdpa", False) else "eager"
    with torch.random.fork_rng(devices=[]):
        network, report = kind.from_pretrained(
            place,
            config=config,
            dtype=dtype,
            attn_implementation=attention,
            output_loading_info=True,
            **options,
        )
    if missing := sorted(report["missing_keys"]):
        raise LMError(
            f"{place or 'the model'}: {len(missing)} weight(s) such as {missing[0]} are missing, "
            "and would be random; name a checkpoint that has a language-model head"
        )
    return network.eval().requires_grad_(False)


@contextmanager
def _quiet() -> Iterator[None]:
    """transformers' reports and bars are not ours to print. A download still shows its progress."""
    logging: Any = transformers.logging
    verbosity, had_bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    shows_downloads = not utils.are_progress_bars_disabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()  # It turns off the hub's bars too.
    if shows_downloads and sys.stderr and sys.stderr.isatty():
        utils.enable_progress_bars()
    try:
        yield
    finally:
        logging.set_verbosity(verbosity)
        if had_bars:
            logging.enable_progress_bar()
        (utils.enable_progress_bars if shows_downloads else utils.disable_progress_bars)()


@contextmanager
def _explained(place: str) -> Iterator[None]:
    try:
        yield
    except LMError:
        raise
    except Exception as error:  # The hub's client and transformers fail in many ways.
        if is_out_of_memory(error):
            raise
        raise LMError(f"{place}: {_cause(error)}") from error


def _cause(error: Exception) -> str:
    said = " ".join(str(error).split())
    if isinstance(error, errors.LocalEntryNotFoundError):
        if constants.HF_HUB_OFFLINE:
            return "not in the hub's cache, and HF_HUB_OFFLINE is set; unset it, or name a folder"
        return (
            "not in the cache, and the hub does not answer with it; check the name and the network"
        )
    if isinstance(error, errors.GatedRepoError):
        return "this model is gated; accept its terms on the hub, and run `hf auth login`"
    if isinstance(error, errors.RevisionNotFoundError):
        return "the hub has no such revision; check what follows the @"
    if isinstance(error, errors.HfHubHTTPError | errors.HFValidationError):
        return "no such folder, and the hub gives no such model; check the name, as in OWNER/MODEL"
    if "trust_remote_code" in said:
        return "this model needs code of its own, which is never run; try a newer transformers"
    if "safetensors" in said and isinstance(error, OSError):
        return "it has no safetensors weights, and pickles are never loaded; convert them"
    return f"cannot be loaded: {said[:300]}"
