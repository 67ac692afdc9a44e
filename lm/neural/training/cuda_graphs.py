"""Keeping a CUDA GPU busy.

A step is hundreds of small kernels, which take longer to launch from Python than to run. A graph
launches them all at once, and the host prepares the next step while they run.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from itertools import chain
from typing import NamedTuple

import torch
from torch import Tensor

from lm.neural.device import sent

Tensors = Sequence[Tensor]

_CALLS_BEFORE_CAPTURE = 6  # Capturing takes as long as a few calls, so rare shapes go without.


class _Capture(NamedTuple):
    graph: torch.cuda.CUDAGraph
    inputs: Tensors
    outputs: Tensors


class Graphed:
    """A function of groups of tensors, with a graph for each of their usual shapes.

    The function gets its tensors on the GPU. It must not wait for the GPU, and its work must depend
    only on the shapes. Random numbers are drawn afresh in each call.
    """

    def __init__(self, function: Callable[..., Tensors], device: torch.device) -> None:
        self._function, self._device = function, device
        self._calls: Counter[Hashable] = Counter()
        self._captures: dict[Hashable, _Capture] = {}
        self._stream, self._memory = torch.cuda.Stream(device), torch.cuda.graph_pool_handle()

    def __call__(self, *groups: Tensors) -> Tensors:
        inputs = [[sent(tensor, self._device) for tensor in group] for group in groups]
        shapes = tuple(tuple(tensor.shape for tensor in group) for group in groups)
        self._calls[shapes] += 1
        if self._calls[shapes] == _CALLS_BEFORE_CAPTURE + 1 and self._has_room():
            self._captures[shapes] = self._capture(inputs)
        if not (capture := self._captures.get(shapes)):
            return self._function(*inputs)
        for kept, tensor in zip(capture.inputs, chain(*inputs), strict=True):
            kept.copy_(tensor)
        capture.graph.replay()
        return [tensor.clone() for tensor in capture.outputs]  # The graphs share their memory.

    def _has_room(self) -> bool:
        """Graphs need as much memory again. A step that fills the GPU would gain little anyway."""
        free, _ = torch.cuda.mem_get_info(self._device)
        return free > torch.cuda.memory_reserved(self._device)

    def _capture(self, groups: Sequence[Tensors]) -> _Capture:
        graph, inputs = torch.cuda.CUDAGraph(), [[t.clone() for t in group] for group in groups]
        with torch.cuda.device(self._device), torch.cuda.stream(self._stream):
            # The program's other threads may go on using the GPU.
            graph.capture_begin(self._memory, capture_error_mode="thread_local")
            try:
                outputs = self._function(*inputs)
            finally:
                graph.capture_end()
        return _Capture(graph, [*chain(*inputs)], outputs)


class LateReader:
    """Reads a number from the GPU one call late, when the next work is already in its queue."""

    def __init__(self) -> None:
        self._latest: tuple[Tensor, torch.cuda.Event] | None = None

    def __call__(self, number: Tensor) -> float:
        """Return the number of the call before. The first call returns its own."""
        copy = number.to("cpu", non_blocking=True)
        latest = copy, torch.cuda.current_stream(number.device).record_event()
        (copy, copied), self._latest = self._latest or latest, latest
        copied.synchronize()
        return copy.item()
