"""What causal and masked models share: their adapter, their facts and their files."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from lm.core.context import BatchInContext, Context
from lm.core.model import LanguageModel
from lm.core.scores import Scores, scores_for
from lm.io.native_file import Stored
from lm.pretrained import loading
from lm.pretrained.inputs.adapter import Adapter, Opening, closed
from lm.pretrained.inputs.frame import Ids
from lm.pretrained.names import CHOICES, parse_options
from lm.pretrained.network import Network
from lm.runtime.kernels import Float64s
from lm.text.batch import Batch
from lm.text.vocabulary import Vocabulary

LN_UNSEEN_SHARE = -np.log(1_112_064)
"""The unknown token stands for any of Unicode's characters, which divide its probability."""


class PretrainedModel(LanguageModel):
    kind = "pretrained"
    vocabulary: Vocabulary
    before_text: Opening

    def __init__(self, network: Network, options: Mapping[str, str]) -> None:
        """Tuning may change the parts of the adapter that the `options` do not name."""
        self.network, self.options = network, dict(options)
        self.adapter = Adapter.of(options)
        if self.adapter.case == "auto" and not network.tokens.has_lower_case:
            self.adapter = replace(self.adapter, case="keep")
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
            [self.options[key]] if key in self.options else [c for c in CHOICES[key] if c != "auto"]
            for key in ("case", "end")
        )
        prompts = dict.fromkeys([self.adapter.prompt, ""])
        starts = [replace(self.adapter, case=case, prompt=p) for p in prompts for case in cases]
        return [[str(replace(start, end=end)) for end in ends] for start in starts]

    def adapted(self, adapter: str) -> Self:
        kept = {key: value for key, value in self.options.items() if key != "prompt"}
        model = type(self)(self.network, kept | parse_options(adapter))
        model.normalizer = self.normalizer
        return model

    def score_in_context(self, batch: BatchInContext) -> Scores:
        """The context and the sentence are read as one running text."""

        def words_of(context: Context) -> list[str]:
            sentences = filter(None, Batch.from_sentences(context).word_lists())
            return [word for words in sentences for word in closed(self.adapter.cased(words))]

        before = {context: words_of(context) for context in set(batch.contexts)}
        pairs = zip(batch.contexts, batch.word_lists(), strict=True)
        tables = self.as_written([before[c] + self.adapter.cased(words) for c, words in pairs])
        kept = [t[:, len(before[c]) :] for c, t in zip(batch.contexts, tables, strict=True)]
        return self.scores_of(batch, kept)

    def as_written(self, sentences: list[list[str]]) -> list[Float64s]:
        """For each sentence: a row of ln P, and a row that counts each word's unknown tokens."""
        raise NotImplementedError

    @staticmethod
    def scores_of(batch: Batch, tables: list[Float64s]) -> Scores:
        ln, unknown = np.concatenate([np.empty((2, 0)), *tables], axis=1)
        return scores_for(batch, ln / math.log(10), unknown > 0)

    def split(self, batch: Batch) -> tuple[list[list[Ids]], Float64s]:
        """The tokens of each word, by sentence; and how many of each word's are unknown."""
        return self.split_as_written(list(map(self.adapter.cased, batch.word_lists())))

    def split_as_written(self, word_lists: list[list[str]]) -> tuple[list[list[Ids]], Float64s]:
        tokens, gap = self.network.tokens, self.before_text.gap
        sentences = [[(" " if i else gap) + w for i, w in enumerate(words)] for words in word_lists]
        spelt = tokens.split({word for words in sentences for word in words}, self.before_text.lead)
        # A tokenizer may drop a word of control characters, which must still get a score.
        marks = tokens.frame.before + tokens.frame.after
        nothing = marks[:1] if tokens.unk is None else (tokens.unk,)
        split = [[spelt[word] or nothing for word in words] for words in sentences]
        unknown = [tokens.unknown(word, spelt[word]) for words in sentences for word in words]
        return split, np.array(unknown, float)

    def to_stored(self) -> Stored:
        stored = loading.store(self.network.pretrained)
        return Stored({"kind": self.kind, "options": self.options} | stored.header, stored.arrays)
