"""Running a pretrained network over many sequences of ids, for scores that can be kept."""

import hashlib
import logging
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import torch
import transformers
from zlib_ng.zlib_ng import crc32

from lm.errors import LMError, is_out_of_memory, option
from lm.neural.device import choose_device
from lm.neural.torch_state import torch_lock
from lm.pretrained.inputs.frame import Ids
from lm.pretrained.inputs.tokens import WordTokenizer
from lm.pretrained.loading import Pretrained, as_array, distinct_weights
from lm.pretrained.score_cache import ScoreCache
from lm.runtime.kernels import Float32s

_LONGEST_WINDOW = 2048  # By default. Attention over more takes much memory, and gains little.
_REPORT_SECONDS = 20

log = logging.getLogger(__name__)


class Network:
    """A subclass says how to score sequences that fit the window."""

    def __init__(
        self,
        pretrained: Pretrained,
        tokens: WordTokenizer,
        device: str,
        precision: str,
        window: int | None,
    ) -> None:
        self.pretrained, self.tokens, self.precision = pretrained, tokens, precision
        self.device = choose_device(device)
        try:
            self.module = pretrained.network.to(self.device)
        except torch.OutOfMemoryError:
            halving = "add the option precision=float16, or " if precision == "float32" else ""
            raise LMError(
                f"{pretrained.name} does not fit on {self.device}; "
                f"{halving}use {option('device', 'cpu')}"
            ) from None
        self.config = self.module.config.get_text_config()
        self.parameters = sum(weight.numel() for weight in self.module.parameters())
        names = "max_position_embeddings", "max_seq_len", "context_length"
        limits = [getattr(self.config, name, None) for name in names]
        # RoBERTa and its like number their positions from after the padding id.
        padding = getattr(getattr(self.module.base_model, "embeddings", None), "padding_idx", None)
        if padding is not None and limits[0]:
            limits[0] -= padding + 1
        limits += [pretrained.tokenizer.model_max_length, window or _LONGEST_WINDOW]
        self.window = int(min(limit for limit in limits if limit and limit > 0))
        self.batch_tokens = 1024 if self.device.type == "cpu" else 8192

    @contextmanager
    def computing(self) -> Iterator[None]:
        """In this network's precision, whatever the caller's is."""
        is_rounded = self.precision != "float32"
        dtype = getattr(torch, self.precision) if is_rounded else None
        try:
            with torch.autocast(self.device.type, dtype, enabled=is_rounded):
                yield
        except RuntimeError as error:
            if not is_rounded or is_out_of_memory(error):
                raise
            raise LMError(
                f"{self.pretrained.name} cannot run in {self.precision} on {self.device} "
                f"({str(error).partition(chr(10))[0][:200]}); leave out the option precision"
            ) from error

    def refuse_nan(self, ln: Float32s) -> None:
        if np.isnan(ln).any():
            cause = "its weights are damaged; copy it again"
            if self.precision == "float16":
                cause = "it may overflow in float16; use precision=bfloat16 or float32"
            raise LMError(f"{self.pretrained.name} gives NaN: {cause}")

    def read(self, sequences: set[Ids]) -> dict[Ids, Float32s]:
        """For each sequence, what `score` gives: a row of figures for each token."""
        with closing(ScoreCache(lambda: self.digest)) as cache:
            scores = cache.get(sequences)
            todo, kept = sorted(sequences - scores.keys()), len(scores)
            began = reported = time.monotonic()
            for scored in _in_turn(self.score(todo)):
                self.refuse_nan(np.concatenate([*scored.values()]))
                cache.put(scored)
                scores |= scored
                if (now := time.monotonic()) - reported > _REPORT_SECONDS:
                    reported, share = now, (len(scores) - kept) / len(todo)
                    log.info(
                        f"{self.pretrained.name}: scored {share:.0%} of {len(todo):,} sentences, "
                        f"about {(now - began) * (1 / share - 1) / 60:.0f} min to go"
                    )
        return scores

    def score(self, sequences: list[Ids]) -> Iterator[dict[Ids, Float32s]]:
        """A batch at a time. The sequences are sorted."""
        raise NotImplementedError

    @cached_property
    def digest(self) -> str:
        """Differs for any two networks that could score a sequence of ids differently."""
        facts: list[Any] = [type(self).__name__, self.precision, self.config.to_json_string()]
        facts += [transformers.__version__, self.tokens.frame, self.tokens.tokenizer.mask_token_id]
        facts.append(crc32(self.tokens.groups.tobytes()))
        for name, weight in distinct_weights(self.module).items():
            facts.append((name, crc32(as_array(weight).ravel().data)))
        return hashlib.sha256(repr(facts).encode()).hexdigest()


def _in_turn(batches: Iterator[dict[Ids, Float32s]]) -> Iterator[dict[Ids, Float32s]]:
    """Other threads, and a fork, get their turn between batches."""
    while True:
        with torch_lock:
            scored = next(batches, None)
        if scored is None:
            return
        yield scored
