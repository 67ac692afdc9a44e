"""A trained network for other programs: ids and one tensor of state in, log probabilities out."""

import io
import math
import warnings

import numpy as np
import torch
from torch import Tensor, nn

from lm.neural.predictor import Predictor
from lm.neural.torch_state import torch_lock
from lm.runtime.kernels import Float32s, Integers
from lm.text.vocabulary import BOS, EOS

ONNX_OPSET = 18


class PlainNetwork(nn.Module):
    """The state is (batch, `state_size`), and zeros at the start of a text. A sentence's ids follow
    `start_id`, and the probability of its end is that of `end_id`.
    """

    own_ids: Tensor
    """The predictor's, for each of the caller's."""

    def __init__(self, predictor: Predictor, own_ids: Integers | None = None) -> None:
        super().__init__()
        self.predictor, settings = predictor, predictor.settings
        self.start_id, self.end_id = (BOS, EOS) if own_ids is None else (len(own_ids),) * 2
        ids = np.arange(len(predictor.layout.order)) if own_ids is None else np.append(own_ids, EOS)
        self.register_buffer("own_ids", torch.tensor(ids, device=predictor.device))
        self._is_renumbered = own_ids is not None
        self._reach = max(settings.copy_window, getattr(settings, "window", 1))
        with torch.no_grad():  # After so many ids, no part of the state grows any more.
            _, state = predictor.eval().read(torch.full((1, self._reach), BOS), ())
        self._shapes = [part.shape[1:] for part in state]
        self.state_size = 1 + sum(map(math.prod, self._shapes))
        self.eval()

    def numbered(self, own_ids: Integers) -> "PlainNetwork":
        """For a recogniser's ids. The one after its last both starts and ends a sentence."""
        return PlainNetwork(self.predictor, own_ids)

    def forward(self, ids: Tensor, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """From (batch, time) ids to (batch, time, ids) natural logs, and the next state."""
        if state is None:
            state = torch.zeros(len(ids), self.state_size, device=self.own_ids.device)
        batch, time = ids.shape
        # A window of one token leaves a part empty, and reshaping that would crash the exporter.
        sizes = [size for size in map(math.prod, self._shapes) if size]
        filled, *columns = state.split([1, *sizes], dim=1)
        parts = [
            columns.pop(0).reshape(batch, *shape) if all(shape) else state.new_zeros(batch, *shape)
            for shape in self._shapes
        ]
        inputs = self.own_ids.masked_fill(self.own_ids == EOS, BOS)[ids]
        read, following = self.predictor.read(inputs, tuple(parts), filled[:, 0])
        ln = self.predictor.log_probs(read)
        ln = ln.index_select(1, self.own_ids) if self._is_renumbered else ln
        pairs = zip(following, self._shapes, strict=True)
        columns = [
            (filled + time).clamp(max=self._reach),
            *(p.flatten(1) for p, s in pairs if all(s)),
        ]
        return ln.reshape(batch, time, -1), torch.cat(columns, dim=1)

    @torch.inference_mode()
    def step(self, ids: Integers, state: Float32s) -> tuple[Float32s, Float32s]:
        """Read one id in each row, and give the next ids' probabilities, not their logs."""
        device = self.own_ids.device
        inputs = torch.from_numpy(ids).long()[:, None], torch.from_numpy(state)
        ln, following = self(*(each.to(device) for each in inputs))
        return ln[:, 0].exp_().cpu().numpy(), following.cpu().numpy()

    def as_onnx(self) -> bytes:
        """The graph of one step, from (batch) `ids` and `state` to `log_probs` and `next_state`."""
        example = torch.full((2,), self.start_id), torch.zeros(2, self.state_size)
        inputs, outputs, file = ["ids", "state"], ["log_probs", "next_state"], io.BytesIO()
        with torch_lock, torch.no_grad(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            torch.onnx.export(
                _OneStep(self.cpu()).eval(),
                example,
                file,  # type: ignore[arg-type]
                input_names=inputs,
                output_names=outputs,
                dynamic_axes={name: {0: "batch"} for name in inputs + outputs},
                opset_version=ONNX_OPSET,
                dynamo=False,
            )
        return file.getvalue()


class _OneStep(nn.Module):
    def __init__(self, network: PlainNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(self, ids: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        ln, following = self.network(ids[:, None], state)
        return ln[:, 0], following
