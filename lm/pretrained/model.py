"""What causal and masked models share: their adapter, their facts and their files."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from lm.core.model import LanguageModel
from lm.io.native_file import Stored
from lm.pretrained import loading
from lm.pretrained.adapter import Adapter
from lm.pretrained.names import CHOICES, parse_options
from lm.pretrained.network import Network
from lm.pretrained.tokens import Ids
from lm.runtime.kernels import Float64s
from lm.text.batch import Batch
from lm.text.vocabulary import Vocabulary

LN_UNSEEN_SHARE = -np.log(1_112_064)
"""The unknown token stands for any of Unicode's characters, which divide its probability."""


class PretrainedModel(LanguageModel):
    kind = "pretrained"
    vocabulary: Vocabulary

    def __init__(self, network: Network, options: Mapping[str, str]) -> None:
        """Tuning may change the parts of the adapter that the `options` do not name."""
        self.network, self.options = network, dict(options)
        self.adapter = Adapter.of(options)
        self.vocabulary = Vocabulary([], any_word=True)

    def info(self) -> dict[str, Any]:
        network, source = self.network, self.network.pretrained
        return super().info() | {
            "name": source.name,
            "revision": source.revision,
            "adapter": str(self.adapter),
            "parameters": network.parameters,
            "window": network.window,
            "precision": network.precision,
        }

    def adapter_choices(self) -> list[list[str]]:
        cases, ends = (
            [self.options[key]] if key in self.options else CHOICES[key] for key in ("case", "end")
        )
        prompts = dict.fromkeys([self.adapter.prompt, ""])
        starts = [replace(self.adapter, case=case, prompt=p) for p in prompts for case in cases]
        return [[str(replace(start, end=end)) for end in ends] for start in starts]

    def adapted(self, adapter: str) -> Self:
        kept = {key: value for key, value in self.options.items() if key != "prompt"}
        model = type(self)(self.network, kept | parse_options(adapter))
        model.normalizer = self.normalizer
        return model

    def with_network(self, network: Network) -> Self:
        model = copy(self)
        model.network = network
        return model

    def split(self, batch: Batch) -> tuple[list[list[Ids]], Float64s]:
        """The tokens of each word, by sentence; and how many of each word's are unknown."""
        tokens, prompt = self.network.tokens, self.adapter.prompt
        gap = " " * bool(prompt.rstrip(" ") and not prompt.endswith("\n"))
        sentences = [
            [(" " if i else gap) + self.adapter.cased(word, not i) for i, word in enumerate(words)]
            for words in batch.word_lists()
        ]
        spelt = tokens.split({word for words in sentences for word in words})
        # A tokenizer may drop a word of control characters, which must still get a score.
        nothing = (tokens.start[0] if tokens.unk is None else tokens.unk,)
        split = [[spelt[word] or nothing for word in words] for words in sentences]
        unknown = [tokens.unknown(word, spelt[word]) for words in sentences for word in words]
        return split, np.array(unknown, float)

    def prompt_ids(self) -> Ids:
        return self.network.tokens.encode([self.adapter.prompt.rstrip(" ")])[0]

    def to_stored(self) -> Stored:
        stored = loading.store(self.network.pretrained)
        return Stored({"kind": self.kind, "options": self.options} | stored.header, stored.arrays)
