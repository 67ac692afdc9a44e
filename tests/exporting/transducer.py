"""A tiny transducer for sherpa-onnx, which hears the same tokens in any sound.

The encoder's frames say nothing. The decoder maps its last two tokens to the logits of the next.
"""

import numpy as np
import onnx
from onnx import helper, numpy_helper

FLOAT, INT = onnx.TensorProto.FLOAT, onnx.TensorProto.INT64


def save(path, nodes, inputs, outputs, constants=(), **metadata):
    graph = helper.make_graph(
        [helper.make_node(op, ins.split(), [out], **dict(more)) for op, ins, out, *more in nodes],
        path.stem,
        *([helper.make_tensor_value_info(*v) for v in values] for values in (inputs, outputs)),
        [numpy_helper.from_array(np.array(value), name) for name, value in constants],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    helper.set_model_props(model, {key: str(value) for key, value in metadata.items()})
    onnx.save(model, path)
    return str(path)


def write_transducer(folder, names, likelier, other, is_online):
    """It prefers the tokens `likelier` to `other`, by 0.2 nats."""
    size = len(names)
    logits = np.full((size, size, size), -200, np.float32)
    logits[:, :, 0] = 0
    for tokens, logit in (other, -0.2), (likelier, 0):
        padded = [0, 0, *tokens]
        for first, second, token in zip(padded, padded[1:], tokens, strict=False):
            logits[first, second, [0, token]] = -200, logit
    frames = ("x", FLOAT, ["N", "T", 80])
    if is_online:
        states = [(name, FLOAT, [1, "N", 1]) for name in ("h", "c", "next_h", "next_c")]
        nodes = [("Identity", "x", "out"), ("Identity", "h", "next_h"), ("Identity", "c", "next_c")]
        sizes = {"num_encoder_layers": 1, "rnn_hidden_size": 1, "d_model": 1}
        encoder = save(
            folder / "encoder.onnx",
            nodes,
            [frames, *states[:2]],
            [("out", *frames[1:]), *states[2:]],
            model_type="lstm",
            T=8,
            decode_chunk_len=8,
            **sizes,
        )
    else:
        nodes = [("Identity", "x", "out"), ("Identity", "lens", "out_lens")]
        outputs = [("out", *frames[1:]), ("out_lens", INT, ["N"])]
        encoder = save(folder / "encoder.onnx", nodes, [frames, ("lens", INT, ["N"])], outputs)
    decoder = save(
        folder / "decoder.onnx",
        [("Max", "y zero", "ids"), ("GatherND", "logits ids", "out")],
        [("y", INT, ["N", 2])],
        [("out", FLOAT, ["N", size])],
        {"zero": 0, "logits": logits}.items(),
        vocab_size=size,
        context_size=2,
    )
    inputs = [("frame", FLOAT, ["N", 80]), ("decoded", FLOAT, ["N", size])]
    nodes, outputs = [("Identity", "decoded", "logit")], [("logit", FLOAT, ["N", size])]
    joiner = save(folder / "joiner.onnx", nodes, inputs, outputs, joiner_dim=size)
    (tokens := folder / "tokens.txt").write_text("".join(f"{n} {i}\n" for i, n in enumerate(names)))
    return {"encoder": encoder, "decoder": decoder, "joiner": joiner, "tokens": str(tokens)}
