"""ONNX files: a model's one step as it is, and the two forms that sherpa-onnx loads."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import onnxruntime

from lm.core.units.piece_model import PieceModel
from lm.errors import LMError
from lm.exporting import ngram_graph
from lm.exporting.graph import Graph, parsed, serialised
from lm.exporting.source import Reader, Request, Source
from lm.io.files import write_text
from lm.runtime.memory import spell_size

_MOST_BYTES = 2**31 - 2**20  # Of a protobuf message.


class _Step(NamedTuple):
    """A graph from `ids` and `state` to `log_probs` and `next_state`."""

    graph: Graph
    state_size: int
    id_count: int

    @classmethod
    def of(cls, source: Source) -> "_Step":
        info = source.inner.info()
        if source.is_ngram:
            size = 16 * sum(info["ngrams"]) - 8 * info["ngrams"][-1]
            _check_size(size, "make the model smaller with `lm prune MODEL --size 1e7`")
            graph, state_size = ngram_graph.step_graph(source.inner.table, source.own_ids)
        else:
            _check_size(8 * info["parameters"], "train a smaller network")
            network, graph = source.model.torch_module(), Graph("network")
            graph.include(parsed(network.as_onnx()))
            state_size = network.state_size
        return cls(graph, state_size, len(source.own_ids))


def _check_size(size: int, remedy: str) -> None:
    if size > _MOST_BYTES:
        raise LMError(f"this would take {spell_size(size)}, and an ONNX file holds 2G; {remedy}")


def write_step(request: Request) -> Reader:
    source, step = request.source, _Step.of(request.source)
    state = np.float32, ["batch", step.state_size]
    inputs = [("ids", np.int64, ["batch"]), ("state", *state)]
    outputs = [("log_probs", np.float32, ["batch", step.id_count]), ("next_state", *state)]
    metadata = {"start_id": source.start_id, "end_id": source.end_id, "state_size": step.state_size}
    session = _written(request, step.graph.finish(inputs, outputs), metadata)
    lines = (f"{name} {number}\n" for number, name in enumerate(source.names))
    write_text(request.draft.with_suffix(".tokens.txt"), "".join(lines))
    if isinstance(source.model, PieceModel) and (subwords := source.model.tokenizer.subwords):
        request.draft.with_suffix(".subwords.model").write_bytes(subwords.serialised)

    def read(sentence: list[int]) -> Iterator[float]:
        state = np.zeros((1, step.state_size), np.float32)
        for token, target in _pairs(source, sentence):
            ln, state = session.run(None, {"ids": np.array([token], np.int64), "state": state})
            yield ln[0, target]

    return read


def write_online(request: Request) -> Reader:
    """sherpa-onnx carries the two states of an LSTM. All of ours is in the first."""
    source, step, graph = request.source, _Step.of(request.source), Graph("online")
    graph("Squeeze", "x", [1], out="ids")
    graph("Squeeze", "h0", [0], out="state")
    graph.nodes += step.graph.nodes
    graph.constants += step.graph.constants
    graph("Unsqueeze", "next_state", [0], out="next_h0")
    graph("Identity", "c0", out="next_c0")
    state = np.float32, [1, "batch", step.state_size]
    inputs = [("x", np.int64, ["batch", 1]), ("h0", *state), ("c0", *state)]
    outputs = [
        ("log_probs", np.float32, ["batch", step.id_count]),
        ("next_h0", *state),
        ("next_c0", *state),
    ]
    metadata = {"num_layers": 1, "hidden_size": step.state_size, "sos_id": source.start_id}
    session = _written(request, graph.finish(inputs, outputs), metadata)

    def read(sentence: list[int]) -> Iterator[float]:
        h0 = c0 = np.zeros((1, 1, step.state_size), np.float32)
        for token, target in _pairs(source, sentence):
            ln, h0, c0 = session.run(None, {"x": np.array([[token]], np.int64), "h0": h0, "c0": c0})
            yield ln[0, target]

    return read


def write_offline(request: Request) -> Reader:
    """From padded sentences and their lengths to each one's negative log likelihood."""
    source, step, graph = request.source, _Step.of(request.source), Graph("offline")
    body = step.graph
    body("GatherElements", "log_probs", "targets", axis=1, out="scores")
    graph.constants, body.constants = body.constants, []
    state = np.float32, ["batch", step.state_size]
    inputs = [("state", *state), ("ids", np.int64, ["batch"]), ("targets", np.int64, ["batch", 1])]
    scanned = body.finish(inputs, [("next_state", *state), ("scores", np.float32, ["batch", 1])])

    tokens = graph(
        "Transpose", graph("Pad", "x", [0, 1, 0, 1], source.start_id)
    )  # (time + 2, batch)
    ids, following = graph("Slice", tokens, [0], [-1]), graph("Slice", tokens, [1], [2**62])
    times = graph("Unsqueeze", graph("Range", 0, graph("Gather", graph("Shape", ids), 0), 1), [1])
    targets = graph("Where", graph("Equal", times, "x_lens"), source.end_id, following)
    zeros = graph(
        "ConstantOfShape", graph("Concat", graph("Shape", "x_lens"), [step.state_size], axis=0)
    )
    graph("Scan", zeros, ids, graph("Unsqueeze", targets, [2]), body=scanned, num_scan_inputs=2)
    graph.nodes[-1].output.append("all_scores")
    is_real = graph("LessOrEqual", times, "x_lens")
    scores = graph("Where", is_real, graph("Squeeze", "all_scores", [2]), np.float32(0))
    graph("Neg", graph("ReduceSum", scores, [0], keepdims=0), out="nll")
    inputs = [("x", np.int64, ["batch", "time"]), ("x_lens", np.int64, ["batch"])]
    session = _written(request, graph.finish(inputs, [("nll", np.float32, ["batch"])]), {})

    def read(sentence: list[int]) -> list[float]:
        padded, lengths = np.array([[*sentence, 0]], np.int64), np.array([len(sentence)], np.int64)
        return -session.run(None, {"x": padded, "x_lens": lengths})[0]

    return read


def _written(request: Request, graph: Any, metadata: dict[str, Any]) -> Any:
    """Returns the file, opened again."""
    if normalizer := request.source.model.normalizer:
        metadata = metadata | {"normalize": normalizer}
    request.draft.write_bytes(serialised(graph, metadata))
    options = onnxruntime.SessionOptions()
    options.log_severity_level, options.intra_op_num_threads = 3, 1
    return onnxruntime.InferenceSession(request.draft, options, ["CPUExecutionProvider"])


def _pairs(source: Source, sentence: list[int]) -> Iterator[tuple[int, int]]:
    return zip([source.start_id, *sentence], [*sentence, source.end_id], strict=True)
