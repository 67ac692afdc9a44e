"""Building an ONNX graph one operator at a time."""

from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

OPSET, _IR_VERSION = 18, 8

Value = tuple[str, Any, Any]
"""An input's or an output's name, type and shape."""


class Graph:
    def __init__(self, prefix: str) -> None:
        self.nodes: list[Any] = []
        self.constants: list[Any] = []
        self._names = (f"{prefix}/{number}" for number in count())

    def constant(self, value: Any) -> str:
        self.constants.append(numpy_helper.from_array(np.asarray(value), name := next(self._names)))
        return name

    def __call__(
        self, operator: str, *inputs: Any, out: str | None = None, **attributes: Any
    ) -> str:
        """Add a node, and name its output. An input that is no name becomes a constant."""
        names = [each if isinstance(each, str) else self.constant(each) for each in inputs]
        self.nodes.append(
            helper.make_node(operator, names, [out := out or next(self._names)], **attributes)
        )
        return out

    def cast(self, name: str, dtype: Any, out: str | None = None) -> str:
        return self("Cast", name, to=_onnx_type(dtype), out=out)

    def include(self, other: Any) -> None:
        """Take the nodes and constants of a finished graph, whose inputs are named by now."""
        self.nodes += other.node
        self.constants += other.initializer

    def finish(self, inputs: Sequence[Value], outputs: Sequence[Value]) -> Any:
        declared = (
            [
                helper.make_tensor_value_info(name, _onnx_type(dtype), shape)
                for name, dtype, shape in values
            ]
            for values in (inputs, outputs)
        )
        return helper.make_graph(self.nodes, next(self._names), *declared, self.constants)


def serialised(graph: Any, metadata: Mapping[str, object]) -> bytes:
    opsets = [helper.make_opsetid("", OPSET)]
    model = helper.make_model(
        graph, opset_imports=opsets, ir_version=_IR_VERSION, producer_name="wordodds"
    )
    helper.set_model_props(model, {key: str(value) for key, value in metadata.items()})
    return model.SerializeToString()


def parsed(data: bytes) -> Any:
    return onnx.load_from_string(data).graph


def _onnx_type(dtype: Any) -> int:
    return helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
