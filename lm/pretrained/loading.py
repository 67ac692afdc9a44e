"""Getting a network and its tokenizer from the hub, a folder or a native file.

Only safetensors weights are read, and no code that comes with a model is run.
"""

import math
import re
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch
import transformers
from huggingface_hub.utils.tqdm import progress_bar_states
from safetensors import safe_open

from lm.errors import LMError, is_out_of_memory
from lm.io.native_file import Stored, require
from lm.neural.torch_state import torch_lock
from lm.pretrained.files.building import build, is_masked
from lm.pretrained.files.checkpoint import CONFIG, Checkpoint
from lm.pretrained.names import Name
from lm.runtime.memory import available, spell_size

_SAFE: dict[str, Any] = {"trust_remote_code": False}
_MOST_LAYERS = 1000
_LAYER_COUNT = re.compile(r"(n|num|decoder)_(hidden_)?layers?")


@dataclass(frozen=True)
class Pretrained:
    network: Any
    tokenizer: Any = field(repr=False)
    is_masked: bool
    name: str
    revision: str | None
    """The commit on the hub."""


def fetch(name: Name, precision: str) -> Pretrained:
    place, checkpoint = name.place, Checkpoint.find(name)
    with torch_lock, quiet(), explained(place):
        config = config_of(checkpoint)
        masked = is_masked(place, config)
    files = checkpoint.weight_files(getattr(config, "transformers_weights", None))
    with torch_lock, quiet(), explained(place):
        counts = count_weights(files)
        is_16_bits = 2 * (counts["BF16"] + counts["F16"]) > counts.total()
        dtype = _held_as(place, precision, is_16_bits, counts.total())
        network = build(place, config, masked, dtype, counts.total(), folder=checkpoint.folder)
        tokenizer = tokenizer_of(place, checkpoint.commit)
    if len(tokenizer) <= len(tokenizer.all_special_ids) + 1:
        raise LMError(f"{place}: the tokenizer's files are missing; save them beside the weights")
    shown = place if checkpoint.commit else checkpoint.folder.resolve().name
    return Pretrained(network, tokenizer, masked, shown, checkpoint.commit)


def store(pretrained: Pretrained) -> Stored:
    """The weights, and the files of the config and the tokenizer."""
    with torch_lock, tempfile.TemporaryDirectory() as folder, quiet():
        pretrained.network.config.save_pretrained(folder)
        pretrained.tokenizer.save_pretrained(folder)
        files = {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}
    arrays = {f"files/{name}": np.frombuffer(data, np.uint8) for name, data in files.items()}
    header: dict[str, Any] = {"name": pretrained.name, "revision": pretrained.revision}
    header |= {"masked": pretrained.is_masked, "bfloat16": []}
    weights = distinct_weights(pretrained.network)
    was_widened = all(map(_is_widened, weights.values()))
    for name, weight in weights.items():
        tensor = weight.bfloat16() if was_widened else weight
        if tensor.dtype == torch.bfloat16:
            header["bfloat16"].append(name)
        arrays[f"weights/{name}"] = as_array(tensor)
    return Stored(header, arrays)


def restore(stored: Stored, precision: str) -> Pretrained:
    header, weights = stored.header, {}
    for name, array in stored.under("weights/").items():
        tensor = torch.from_numpy(array)
        weights[name] = tensor.view(torch.bfloat16) if name in header["bfloat16"] else tensor
    place, count = header["name"], sum(tensor.numel() for tensor in weights.values())
    with torch_lock, tempfile.TemporaryDirectory() as folder, quiet(), explained(place):
        for name, data in stored.under("files/").items():
            require(re.fullmatch(r"\w[\w.-]*", name), "a file's name is malformed")
            Path(folder, name).write_bytes(data.tobytes())
        config = config_of(Checkpoint(place, Path(folder)))
        dtype = _held_as(place, precision, bool(header["bfloat16"]), count)
        network = build(place, config, header["masked"], dtype, count, state_dict=weights)
        tokenizer = tokenizer_of(folder, None)
    return Pretrained(network, tokenizer, header["masked"], place, header["revision"])


def distinct_weights(network: Any) -> dict[str, torch.Tensor]:
    """Tied weights once, under their first name."""
    by_identity: dict[int, tuple[str, torch.Tensor]] = {}
    for name, tensor in network.state_dict(keep_vars=True).items():
        by_identity.setdefault(id(tensor), (name, tensor.detach()))
    return dict(by_identity.values())


def as_array(tensor: torch.Tensor) -> Any:
    """numpy has no bfloat16, so that becomes its bytes."""
    tensor = tensor.cpu().contiguous()
    return (tensor.view(torch.uint8) if tensor.dtype == torch.bfloat16 else tensor.float()).numpy()


def _is_widened(weight: torch.Tensor) -> bool:
    """Whether it is held as float32, though bfloat16 would lose nothing."""
    is_float32 = weight.dtype == torch.float32 and weight.ndim > 0
    return is_float32 and torch.equal(weight, weight.bfloat16().float())


def config_of(checkpoint: Checkpoint) -> Any:
    config = checkpoint.read_json(checkpoint.folder / CONFIG)
    for table in config, *(part for part in config.values() if isinstance(part, dict)):
        for key, value in table.items():
            if _LAYER_COUNT.fullmatch(key) and isinstance(value, int) and value > _MOST_LAYERS:
                raise LMError(
                    f"{checkpoint.place}: its config has {key} = {value:,}, and the limit is "
                    f"{_MOST_LAYERS:,}; use the config.json that was saved with the weights"
                )
    return transformers.AutoConfig.from_pretrained(checkpoint.folder, **_SAFE)


def tokenizer_of(place: str, commit: str | None) -> Any:
    """mistral-common's tokenizer lacks much of the usual interface."""
    where = _SAFE | ({"revision": commit} if commit else {})
    return transformers.AutoTokenizer.from_pretrained(place, mistral_format=False, **where)


def count_weights(files: list[Path]) -> Counter[str]:
    """How many numbers of each type the files hold."""
    counts = Counter[str]()
    for file in files:
        with safe_open(file, "pt") as opened:
            for tensor in map(opened.get_slice, opened.keys()):
                counts[tensor.get_dtype()] += math.prod(tensor.get_shape())
    return counts


def _held_as(place: str, precision: str, is_16_bits: bool, count: int) -> torch.dtype:
    """Under bfloat16, float32 weights keep their digits, and only the products are rounded."""
    if precision == "float16":
        return torch.float16
    if precision == "bfloat16" and is_16_bits:
        return torch.bfloat16
    if is_16_bits and 4 * count > available():
        raise LMError(
            f"{place}: in float32 its weights take {spell_size(4 * count)}, and "
            f"{spell_size(available())} is free; the option precision=bfloat16 halves that"
        )
    return torch.float32


@contextmanager
def quiet() -> Iterator[None]:
    """Hide transformers' log and progress bars, and then restore the caller's settings."""
    logging: Any = transformers.logging
    level, had_bars = logging.get_logger().level, logging.is_progress_bar_enabled()
    hub_bars = dict(progress_bar_states)
    logging.set_verbosity_error()
    logging.disable_progress_bar()  # It also replaces the hub's settings for every group of bars.
    try:
        yield
    finally:
        logging.set_verbosity(level)
        if had_bars:
            logging.enable_progress_bar()
        progress_bar_states.clear()
        progress_bar_states.update(hub_bars)


@contextmanager
def explained(place: str) -> Iterator[None]:
    try:
        yield
    except LMError:
        raise
    except Exception as error:  # transformers fails in many ways.
        if is_out_of_memory(error):
            raise
        said = " ".join(str(error).split())
        if "trust_remote_code" in said:
            cause = "this model needs code of its own, which is never run; try a newer transformers"
        else:
            cause = f"cannot be loaded: {said[:300]}"
        raise LMError(f"{place}: {cause}") from error
