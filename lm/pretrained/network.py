"""Running a pretrained network over many sequences of ids, for scores that can be kept."""

import hashlib
import logging
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing
from functools import cached_property
from typing import Any

import torch
from zlib_ng.zlib_ng import crc32

from lm.neural.device import choose_device, mixed_precision
from lm.pretrained.loading import Pretrained, as_array, distinct_weights
from lm.pretrained.score_cache import ScoreCache
from lm.pretrained.tokens import Ids, Tokens
from lm.runtime.kernels import Float32s

_LONGEST_WINDOW = 2048  # By default. Attention over more takes much memory, and gains little.
_FEWEST_FOR_16_BITS = 50_000_000  # Weights. A smaller network is quick enough in float32.
_REPORT_SECONDS = 20

log = logging.getLogger(__name__)


class Network:
    """A subclass says how to score sequences that fit the window."""

    def __init__(
        self, pretrained: Pretrained, device: str, precision: str, window: int | None
    ) -> None:
        self.pretrained, self.device = pretrained, choose_device(device)
        self.module = pretrained.network.to(self.device)
        self.config = self.module.config.get_text_config()
        self.parameters = sum(weight.numel() for weight in self.module.parameters())
        self.tokens = Tokens(pretrained.tokenizer, self.config.vocab_size)
        is_small = precision == "auto" and self.parameters < _FEWEST_FOR_16_BITS
        with mixed_precision(self.device, "float32" if is_small else precision):
            is_mixed = torch.is_autocast_enabled(self.device.type)
        if not is_mixed:
            self.module.float()
        self.precision = "bfloat16" if is_mixed else "float32"
        names = "max_position_embeddings", "max_seq_len", "context_length"
        limits = [getattr(self.config, name, None) for name in names]
        # RoBERTa and its like number their positions from after the padding id.
        padding = getattr(getattr(self.module.base_model, "embeddings", None), "padding_idx", None)
        if padding is not None and limits[0]:
            limits[0] -= padding + 1
        limits += [pretrained.tokenizer.model_max_length, window or _LONGEST_WINDOW]
        self.window = int(min(limit for limit in limits if limit and limit > 0))
        self.batch_tokens = 1024 if self.device.type == "cpu" else 8192

    def computing(self) -> AbstractContextManager[object]:
        return mixed_precision(self.device, self.precision)

    def read(self, sequences: set[Ids]) -> dict[Ids, Float32s]:
        """For each sequence, what `score` gives: a row of figures for each token."""
        with closing(ScoreCache(lambda: self.digest)) as cache:
            found = cache.get(sequences)
            todo, kept = sorted(sequences - found.keys()), len(found)
            began = reported = time.monotonic()
            for scored in self.score(todo):
                cache.put(scored)
                found |= scored
                if (now := time.monotonic()) - reported > _REPORT_SECONDS:
                    reported, share = now, (len(found) - kept) / len(todo)
                    log.info(
                        f"{self.pretrained.name}: scored {share:.0%} of {len(todo):,} sentences, "
                        f"about {(now - began) * (1 / share - 1) / 60:.0f} min to go"
                    )
        return found

    def score(self, sequences: list[Ids]) -> Iterator[dict[Ids, Float32s]]:
        """A batch at a time. The sequences are sorted."""
        raise NotImplementedError

    @cached_property
    def digest(self) -> str:
        """Differs for any two networks that could score a sequence of ids differently."""
        facts: list[Any] = [type(self).__name__, self.precision, self.config.to_json_string()]
        facts.append(crc32(self.tokens.groups.tobytes()))
        for name, weight in distinct_weights(self.module).items():
            facts.append((name, crc32(as_array(weight).ravel().data)))
        return hashlib.sha256(repr(facts).encode()).hexdigest()
