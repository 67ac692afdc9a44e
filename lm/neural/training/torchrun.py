"""The processes that `torchrun` starts. Without it there is one, and these functions do nothing."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any, TypeVar

import torch
from torch import distributed

from lm.errors import LMError
from lm.neural.device import choose_device

T = TypeVar("T")

_PATIENCE = timedelta(days=7)  # The others wait while the first builds n-grams and evaluates.


@contextmanager
def joined(device: str) -> Iterator[None]:
    on_gpu = (chosen := own_device(device)).type == "cuda"
    if on_gpu:
        torch.cuda.set_device(chosen)
    distributed.init_process_group("cpu:gloo,cuda:nccl" if on_gpu else "gloo", timeout=_PATIENCE)
    yield
    gc.collect()  # A network that holds the group keeps its threads, which can abort the exit.
    # Not after an error: this would wait for the others, and the error would never be shown.
    distributed.destroy_process_group()


def own_device(name: str) -> torch.device:
    """Under `torchrun`, each process on a machine takes its own GPU. MPS cannot be shared."""
    device = choose_device(name)
    if device.type == "cuda" and name in ("auto", "cuda"):
        return choose_device(f"cuda:{os.environ.get('LOCAL_RANK', 0)}")
    if device.type == "cuda" and int(os.environ.get("LOCAL_WORLD_SIZE", 1)) > 1:
        raise LMError(f"processes cannot share {name}; set the device to cuda, for a GPU each")
    return torch.device("cpu") if device.type == "mps" and "LOCAL_RANK" in os.environ else device


def count() -> int:
    return distributed.get_world_size() if _is_joined() else 1


def rank() -> int:
    return distributed.get_rank() if _is_joined() else 0


def from_first(value: T) -> T:
    """Every process gets the first one's value."""
    values = [value]
    if _is_joined():
        distributed.broadcast_object_list(values, device=torch.device("cpu"))
    return values[0]


def from_all(value: T) -> list[T]:
    """Every process gets each one's value."""
    values: list[Any] = [value] * count()
    if _is_joined():
        distributed.all_gather_object(values, value)
    return values


def total(*values: float) -> list[float]:
    """Each value, summed over the processes."""
    summed = torch.tensor(values, dtype=torch.float64)
    if _is_joined():
        distributed.all_reduce(summed)
    return summed.tolist()


def _is_joined() -> bool:
    return distributed.is_available() and distributed.is_initialized()
