"""A causal Transformer (Vaswani et al. 2017) whose attention window slides along the text.

Position enters as a penalty on distance (Press et al. 2022), so no length is too long.
"""

import torch
from torch import Tensor, nn

from lm.neural.dropout import Dropout
from lm.neural.predictions import State
from lm.neural.settings import TransformerSettings


class Transformer(nn.Module):
    """The state is each layer's keys and values that are still in the window."""

    def __init__(self, settings: TransformerSettings) -> None:
        super().__init__()
        self.heads, self.window = settings.heads, settings.window
        width, size = settings.embedding_width, settings.size
        self.widen = nn.Identity() if width == size else nn.Linear(width, size)
        self.blocks = nn.ModuleList(_Block(settings) for _ in range(settings.layers))

    def forward(self, inputs: Tensor, state: State) -> tuple[Tensor, State]:
        x = self.widen(inputs)  # (batch, time, size)
        bias = self._bias(state[0].shape[1] if state else 0, x.shape[1], x.device)
        kept = []
        for layer, block in enumerate(self.blocks):
            x, memory = block(x, state[layer] if state else None, bias)
            kept.append(memory[:, max(0, memory.shape[1] - self.window + 1) :])
        return x, tuple(kept)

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
            nn.LayerNorm(size), nn.Linear(size, 4 * size), nn.ReLU(), nn.Linear(4 * size, size)
        )
        self.dropout = Dropout(settings.dropout / 2)

    def forward(self, x: Tensor, memory: Tensor | None, bias: Tensor) -> tuple[Tensor, Tensor]:
        normed = self.norm(x)
        new = self.key_value(normed)
        memory = new if memory is None else torch.cat([memory, new], dim=1)  # (batch, seen, 2 size)
        q, k, v = (
            part.unflatten(2, (self.heads, -1)).transpose(1, 2)  # (batch, heads, time or seen, -)
            for part in (self.query(normed), *memory.chunk(2, dim=2))
        )
        # In bfloat16 on a CPU, torch's fused attention takes over twice as long as this.
        scores = (q * q.shape[3] ** -0.5) @ k.mT + bias.to(q.dtype)  # (batch, heads, time, seen)
        attended = scores.softmax(3) @ v
        x = x + self.dropout(self.join(attended.transpose(1, 2).flatten(2)))
        return x + self.dropout(self.mlp(x)), memory
