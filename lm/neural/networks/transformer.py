"""A causal Transformer (Vaswani et al. 2017) whose attention window slides along the text.

Position enters as a penalty on distance (Press et al. 2022), so no length is too long. The
shift is that of RWKV (Peng et al. 2023), and the gated MLP is SwiGLU (Shazeer 2020).
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from lm.neural.dropout import Dropout
from lm.neural.predictions import State
from lm.neural.settings import TransformerSettings

_FIRST_SHIFT = 0.3


class Transformer(nn.Module):
    """Each layer's state is its keys and values that are still in the window, and with `shift`
    the latest inputs of its attention and of its MLP.
    """

    def __init__(self, settings: TransformerSettings) -> None:
        super().__init__()
        self.heads, self.window = settings.heads, settings.window
        width, size = settings.embedding_width, settings.size
        self.widen = nn.Identity() if width == size else nn.Linear(width, size)
        self.blocks = nn.ModuleList(_Block(settings) for _ in range(settings.layers))

    def forward(
        self, inputs: Tensor, state: State, filled: Tensor | None = None
    ) -> tuple[Tensor, State]:
        x = self.widen(inputs).float()  # (batch, time, size)
        bias = self._bias(state[0].shape[1] if state else 0, x.shape[1], x.device)
        if filled is not None:
            positions = torch.arange(bias.shape[3], device=x.device)
            is_padding = positions < self.window - 1 - filled[:, None, None, None]
            bias = torch.where(is_padding, -torch.inf, bias)  # (batch, heads, time, earlier + time)
        kept: State = ()
        parts = len(state) // len(self.blocks)
        for layer, block in enumerate(self.blocks):
            x, (memory, *latest) = block(x, state[layer * parts : (layer + 1) * parts], bias)
            kept += memory[:, max(0, memory.shape[1] - self.window + 1) :], *latest
        return x, kept

    def _bias(self, earlier: int, time: int, device: torch.device) -> Tensor:
        positions = torch.arange(earlier + time, device=device)
        distance = positions[earlier:, None] - positions  # (time, earlier + time)
        slopes = 2 ** torch.linspace(0, -6, self.heads, dtype=torch.float32, device=device)
        bias = -slopes[None, :, None, None] * distance  # (1, heads, time, earlier + time)
        return bias.masked_fill((distance < 0) | (distance >= self.window), -torch.inf)


class _Block(nn.Module):
    def __init__(self, settings: TransformerSettings) -> None:
        super().__init__()
        size, self.heads = settings.size, settings.heads
        self.norm = nn.LayerNorm(size)
        self.query, self.key_value = nn.Linear(size, size), nn.Linear(size, 2 * size)
        self.join = nn.Linear(size, size)
        self.mlp = nn.Sequential(
            nn.LayerNorm(size),
            nn.Linear(size, 4 * size),
            _SwiGlu() if settings.gated else nn.ReLU(),
            nn.Linear((2 if settings.gated else 4) * size, size),
        )
        self.shifts = (
            nn.Parameter(torch.full((2 * size,), _FIRST_SHIFT)) if settings.shift else None
        )
        self.dropout = Dropout(settings.dropout / 2)

    def forward(self, x: Tensor, state: State, bias: Tensor) -> tuple[Tensor, State]:
        normed = self.norm(x)
        shifted, first = self._shifted(normed, state, 0)
        new = self.key_value(shifted)
        old = state[0].to(new.dtype) if state else new[:, :0]
        x = x + self.dropout(self.join(self._attend(self.query(normed), old, new, bias)))

        norm, widen, activation, narrow = self.mlp
        shifted, second = self._shifted(norm(x), state, 1)
        x = x + self.dropout(narrow(activation(widen(shifted))))
        return x, (torch.cat([old, new], dim=1), *first, *second)

    def _shifted(self, x: Tensor, state: State, number: int) -> tuple[Tensor, State]:
        """Each value mixed with the one before it in time, and the last ones as a state."""
        if self.shifts is None:
            return x, ()
        before = state[1 + number] if state else torch.zeros_like(x[:, :1])
        previous = torch.cat([before, x[:, :-1]], dim=1)
        return x.addcmul(previous - x, self.shifts.chunk(2)[number]), (x[:, -1:],)

    def _attend(self, queries: Tensor, old: Tensor, new: Tensor, bias: Tensor) -> Tensor:
        """`old` and `new` hold keys and values, as (batch, time, 2 size)."""
        shape = self.heads, self.query.out_features // self.heads

        def by_head(x: Tensor) -> Tensor:
            return x.unflatten(2, shape).transpose(1, 2)  # (batch, heads, time, -)

        pairs = zip(old.chunk(2, dim=2), new.chunk(2, dim=2), strict=True)
        q, (k, v) = by_head(queries), (torch.cat([*map(by_head, pair)], dim=2) for pair in pairs)
        # In bfloat16 on a CPU, torch's fused attention takes over twice as long as this.
        scores = (q * q.shape[3] ** -0.5) @ k.transpose(2, 3) + bias.to(
            q.dtype
        )  # (batch, heads, time, seen)
        return (scores.softmax(3) @ v).transpose(1, 2).flatten(2)


class _SwiGlu(nn.Module):
    def forward(self, x: Tensor) -> Tensor:
        gate, value = x.chunk(2, dim=-1)
        return functional.silu(gate) * value
