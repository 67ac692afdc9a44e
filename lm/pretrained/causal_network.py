"""A causal network's log probabilities for many sequences, with shared prefixes read once.

`a b c` and `a b d` are packed into the row `a b c d`, in which `d` has position 2 and attends only
to `a b`. So the keys and values of a shared prefix are computed once.
"""

import inspect
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lm.errors import LMError
from lm.neural.torch_state import torch_lock
from lm.pretrained.inputs.frame import Ids
from lm.pretrained.network import Network
from lm.pretrained.softmax import Head
from lm.runtime.kernels import Bools, Float32s, Int64s

NEXT, WORD_START, TEXT_END, CLOSING_MARK = range(4)
"""The columns of a sequence's scores: after each token, ln P of the next, and of each group."""

_ROW_TOKENS = 340  # In a longer row, attention costs more than fewer cuts save.
_WIDEST_ROW, _LONG_PREFIX = 2048, 12
_MOST_WHOLE_LOGITS = 1 << 26
_LOCAL_WINDOWS = "sliding_window", "window_size", "attention_chunk_size"
_PROBE_TOKENS = 24
_NO_SHORTCUT = AssertionError, AttributeError, IndexError, RuntimeError, TypeError, ValueError


@dataclass
class Row:
    ids: list[int] = field(default_factory=list)
    paths: dict[Ids, list[int]] = field(default_factory=dict)
    """For each sequence, where its tokens are in the row."""

    @classmethod
    def of_one(cls, sequence: Ids) -> "Row":
        return cls(list(sequence), {sequence: list(range(len(sequence)))})

    def layout(self, width: int) -> tuple[Int64s, Bools]:
        """Each token's position, and which tokens each may attend to. Padding sees only itself."""
        positions, sees = np.zeros(width, np.int64), np.eye(width, dtype=bool)
        for path in self.paths.values():
            positions[path] = np.arange(len(path))
            sees[np.ix_(path, path)] |= np.tri(len(path), dtype=bool)
        return positions, sees


def shared_rows(sequences: Iterable[Ids], width: int) -> Iterator[Row]:
    """The sequences must be sorted, and none longer than `width`.

    A row ends at `_ROW_TOKENS`, unless that would part sequences that share a long prefix, as the
    hypotheses after one context do.
    """
    row, path = Row(), list[int]()
    for family in _families(sequences):
        tokens = sum(len(sequence) - shared for sequence, shared in family)
        is_full = len(row.ids) + tokens > min(width, _ROW_TOKENS)
        for sequence, shared in family:
            if row.ids and (is_full or len(row.ids) + len(sequence) - shared > width):
                yield row
                row, path = Row(), []
            path, is_full = path[:shared], False
            new = sequence[len(path) :]
            path += range(len(row.ids), len(row.ids) + len(new))
            row.ids += new
            row.paths[sequence] = path
    if row.ids:
        yield row


def _families(sequences: Iterable[Ids]) -> Iterator[list[tuple[Ids, int]]]:
    """Runs of sequences with a long common prefix. Each has how much it shares with the last."""
    family: list[tuple[Ids, int]] = []
    previous: Ids = ()
    for sequence in sequences:
        pairs = enumerate(zip(sequence, previous, strict=False))
        shared = next((i for i, (a, b) in pairs if a != b), min(len(sequence), len(previous)))
        if family and shared < _LONG_PREFIX:
            yield family
            family = []
        family.append((sequence, shared))
        previous = sequence
    yield family


class CausalNetwork(Network):
    """Architectures differ, so each shortcut is first tried against the network's plain pass."""

    _recent: tuple[Ids, Any, Tensor] | None = None

    def score(self, sequences: list[Ids]) -> Iterator[dict[Ids, Float32s]]:
        if not sequences:
            return
        short = [ids for ids in sequences if len(ids) <= self._row_width]
        long = sorted((ids for ids in sequences if len(ids) > self._row_width), key=len)
        packed = sorted(shared_rows(short, self._row_width), key=lambda row: len(row.ids))
        for rows in self._batches(packed):
            yield self._score_rows(rows, shared=True)
        for rows in self._batches(map(Row.of_one, long)):
            yield self._score_rows(rows, shared=False)

    @torch.inference_mode()
    def next_log_probs(self, ids: Ids) -> Tensor:
        """Ln P of every token. Where `ids` go on from the last call's, only the new one is read."""
        with torch_lock, self.computing():
            known, cache, ln = self._recent or ((), None, torch.empty(0))
            if known != ids:
                self._recent = None  # The cache is changed in place.
                ln, cache = self._step(ids, cache if known == ids[:-1] else None, self._stepping)
                self.refuse_nan(ln.numpy())
                self._recent = ids, cache, ln
        return ln

    def _step(self, ids: Ids, cache: Any, stepping: str) -> tuple[Tensor, Any]:
        """Ln P of the next token, and the new cache. The given one has read all but the last id."""
        first = 0 if cache is None else len(ids) - 1
        inputs = {"input_ids": torch.tensor([ids[first:]], device=self.device)}
        if stepping == "cache and positions":
            inputs["position_ids"] = torch.arange(first, len(ids), device=self.device)[None]
        name = "" if stepping == "whole" else self._cache_name
        output = self._body(**inputs, use_cache=bool(name), **{name: cache} if name else {})
        return self.head.log_probs(output[0][0, -1:])[0].cpu(), getattr(output, name, None)

    @cached_property
    def _stepping(self) -> str:
        """What the network needs to read one more token. Bamba must be told the token's position,
        and RoBERTa counts positions in its own way.
        """
        ids = self._probes[0]
        plain = self._step(ids, None, "whole")[0]
        for stepping in ("cache and positions", "cache") if self._cache_name else ():
            with suppress(*_NO_SHORTCUT):
                cache = self._step(ids[:-1], None, stepping)[1]
                if self._is_near(self._step(ids, cache, stepping)[0][None], plain[None]):
                    return stepping
        return "whole"

    def _batches(self, rows: Iterable[Row]) -> Iterator[list[Row]]:
        most = self.batch_tokens
        if self._body is self.module:
            most = min(most, _MOST_WHOLE_LOGITS // self.tokens.id_count)
        batch: list[Row] = []
        for row in rows:
            if batch and (len(batch) + 1) * max(len(member.ids) for member in [*batch, row]) > most:
                yield batch
                batch = []
            batch.append(row)
        if batch:
            yield batch

    @torch.inference_mode()
    def _score_rows(self, rows: list[Row], shared: bool) -> dict[Ids, Float32s]:
        firsts = np.cumsum([0, *(len(row.ids) for row in rows)])
        paths = {
            ids: at + np.array(p)
            for row, at in zip(rows, firsts, strict=False)
            for ids, p in row.paths.items()
        }
        places = np.concatenate(list(paths.values()))
        targets = np.concatenate([(*ids[1:], 0) for ids in paths])  # The last has none.
        with self.computing():
            hidden = self._states(self._body, rows, shared)
            on_device = (torch.from_numpy(array).to(self.device) for array in (places, targets))
            picked, masses = self.head.chosen(hidden, *on_device, self._groups)  # type: ignore[call-arg]
        table = np.column_stack([picked.cpu().numpy(), masses.cpu().numpy()[places]])
        ends = np.cumsum([len(ids) for ids in paths])
        return dict(zip(paths, np.split(table, ends[:-1]), strict=True))

    def _states(self, module: Any, rows: list[Row], shared: bool) -> Tensor:
        """The module's first output for every token, row after row. Padding is on the right, where
        no real token sees it.
        """
        width = max(len(row.ids) for row in rows)
        ids = np.array([row.ids + row.ids[-1:] * (width - len(row.ids)) for row in rows])
        if shared:
            positions, sees = map(np.array, zip(*(row.layout(width) for row in rows), strict=True))
            barrier = np.where(sees, 0, -1e30).astype(np.float32)[:, None]
            inputs = {"input_ids": ids, "position_ids": positions, "attention_mask": barrier}
        else:
            inputs = {"input_ids": ids, "attention_mask": np.ones_like(ids)}
        tensors = {name: torch.from_numpy(array).to(self.device) for name, array in inputs.items()}
        states = module(**tensors, use_cache=False)[0]
        return torch.cat([padded[: len(row.ids)] for padded, row in zip(states, rows, strict=True)])

    @cached_property
    def _groups(self) -> Tensor:
        marks = np.vstack([self.tokens.groups, np.ones(self.tokens.id_count, bool)])
        return torch.from_numpy(marks.T.astype(np.float32, order="C")).to(self.device)

    @cached_property
    def _cache_name(self) -> str:
        names = inspect.signature(self._body.forward).parameters
        return next((name for name in ("past_key_values", "cache") if name in names), "")

    @cached_property
    def head(self) -> Head:
        layer = None if self._body is self.module else self.module.get_output_embeddings()
        return Head(layer, self.config)

    @cached_property
    @torch.inference_mode()
    def _body(self) -> Any:
        """The network without its output layer, if that layer can be applied apart."""
        rows = [Row.of_one(self._probes[0])]
        with self.computing():
            whole = self._states(self.module, rows, shared=False).float().log_softmax(1)
            self.refuse_nan(whole.cpu().numpy())
            other = self._states(self.module, [Row.of_one(self._probes[1])], shared=False)
            if not self._is_near(other[:2].float().log_softmax(1), whole[:2]):
                raise LMError(
                    f"{self.pretrained.name}: this model looks at later tokens, so it gives no "
                    "probabilities of next words"
                )
            try:
                body, layer = self.module.base_model, self.module.get_output_embeddings()
                apart = Head(layer, self.config).log_probs(self._states(body, rows, shared=False))
            except _NO_SHORTCUT:
                return self.module
        return body if layer is not None and self._is_near(apart, whole, 10) else self.module

    @cached_property
    @torch.inference_mode()
    def _row_width(self) -> int:
        """How long a row of shared prefixes may be. 0 for a network that cannot be told each
        token's position and what it sees, such as one with ALiBi or a recurrent state.
        """
        body, first, second = self._body, *sorted(self._probes)
        takes_positions = "position_ids" in inspect.signature(body.forward).parameters
        if not takes_positions or getattr(self.config, "alibi", False):
            return 0
        (row,) = shared_rows([first, second], 2 * len(first))
        with self.computing():
            plain = self._states(body, [Row.of_one(second)], shared=False)
            try:
                shared = self._states(body, [row], shared=True)[row.paths[second]]
            except _NO_SHORTCUT:
                return 0
        limits = [_WIDEST_ROW, self.window, *(getattr(self.config, n, 0) for n in _LOCAL_WINDOWS)]
        return min(filter(None, limits)) if self._is_near(shared, plain) else 0

    @cached_property
    def _probes(self) -> tuple[Ids, Ids]:
        """Two random sequences whose first two tokens are the same."""
        local = (getattr(self.config, name, 0) for name in _LOCAL_WINDOWS)
        size = max(3, min(_PROBE_TOKENS, *(limit // 2 for limit in (self.window, *local) if limit)))
        drawn = np.random.default_rng(0).integers(self.tokens.id_count, size=(2, size))
        drawn[1, :2] = drawn[0, :2]
        return tuple(drawn[0].tolist()), tuple(drawn[1].tolist())

    def _is_near(self, shortcut: Tensor, plain: Tensor, slack: float = 1) -> bool:
        """`slack` allows for the larger rounding of whole logits in 16 bits."""
        if shortcut.shape != plain.shape:
            return False
        rounding = 1e-4 if self.precision == "float32" else 0.03 * slack
        spread = (plain - plain.mean(1, keepdim=True)).float().norm()
        return bool((shortcut - plain).float().norm() <= rounding * spread + 1e-5)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_recent": None}
