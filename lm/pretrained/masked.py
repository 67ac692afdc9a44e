"""Pseudo-log-likelihoods from a masked model (Salazar et al. 2020).

Each token is masked in turn, and scored given all the others. These are not probabilities of
sentences, but they rank them well.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, groupby
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from lm.core.scores import Scores, Steps
from lm.errors import LMError
from lm.pretrained.inputs.adapter import prompt_opening
from lm.pretrained.inputs.frame import Ids
from lm.pretrained.model import PretrainedModel
from lm.pretrained.network import Network
from lm.runtime.kernels import Float32s, Float64s
from lm.runtime.workspace import slices
from lm.text.batch import Batch
from lm.text.spans import Spans

_MOST_LOGITS = 1 << 25


class MaskedNetwork(Network):
    def score(self, sequences: list[Ids]) -> Iterator[dict[Ids, Float32s]]:
        """Each token's ln P, as one column. Sequences of one length need no padding."""
        for length, alike in groupby(sorted(sequences, key=len), len):
            group = list(alike)
            for chosen in slices(len(group), max(1, self.batch_tokens // length**2)):
                ln = self._masking_each(group[chosen]).reshape(-1, length, 1)
                yield dict(zip(group[chosen], ln, strict=True))

    @torch.inference_mode()
    def _masking_each(self, sequences: list[Ids]) -> Float32s:
        count, length = len(sequences), len(sequences[0])
        before, after, _ = self.tokens.frame
        framed = np.array([(*before, *sequence, *after) for sequence in sequences])
        copies = np.repeat(np.arange(count), length)
        places = np.tile(np.arange(length), count) + len(before)
        at_once = min(self.batch_tokens // framed.shape[1], _MOST_LOGITS // self.tokens.id_count)
        parts = []
        for rows in slices(len(copies), max(1, at_once)):
            inputs = torch.from_numpy(framed[copies[rows]]).to(self.device)
            at = torch.from_numpy(places[rows]).to(self.device)
            each = torch.arange(len(at), device=self.device)
            targets = inputs[each, at]
            inputs[each, at] = self.tokens.tokenizer.mask_token_id
            parts.append(self._logits_at(inputs, each, at).float().log_softmax(1)[each, targets])
        return torch.cat(parts).cpu().numpy()

    def _logits_at(self, inputs: Any, each: Any, at: Any) -> Any:
        """The output layer is given only the masked positions, where the network allows that."""

        def keep_masked(_: Any, __: Any, output: Any) -> None:
            # Perceiver's body has the output layer in it, and its states are not the tokens'.
            if hasattr(output, "last_hidden_state") and not hasattr(output, "logits"):
                output.last_hidden_state = output.last_hidden_state[each, at, None]

        # Funnel halves a text between its blocks, and fails on one that is too short for that.
        blocks = len(getattr(self.config, "block_sizes", [None]))
        padding = 0, max(0, 2 ** (blocks - 1) + 1 - inputs.shape[1])
        ids, is_real = (functional.pad(t, padding) for t in (inputs, torch.ones_like(inputs)))
        with self.module.base_model.register_forward_hook(keep_masked), self.computing():
            logits = self.module(input_ids=ids, attention_mask=is_real).logits
        return logits[:, 0] if logits.shape[1] == 1 else logits[each, at]


class MaskedModel(PretrainedModel):
    normalised = False

    def __init__(self, network: Network, options: Mapping[str, str]) -> None:
        super().__init__(network, options)
        if network.tokens.tokenizer.mask_token_id is None:
            raise LMError(
                f"{network.pretrained.name}: its tokenizer has no mask token; use the model's own"
            )
        self.before_text = prompt_opening(network.tokens, self.adapter.prompt)

    def info(self) -> dict[str, Any]:
        return super().info() | {"scores": "a masked model's pseudo-log-likelihoods"}

    def adapter_choices(self) -> list[list[str]]:
        """Every other score depends on the closing mark, so no two adapters share a pass."""
        return [[adapter] for adapter in chain.from_iterable(super().adapter_choices())]

    def score_batch(self, batch: Batch) -> Scores:
        sentences = list(map(self.adapter.cased, batch.word_lists()))
        return self.scores_of(batch, self.as_written(sentences))

    def as_written(self, sentences: list[list[str]]) -> list[Float64s]:
        """The end scores 0, or with the adapter's punctuation, as a full stop does."""
        split, unknown = self.split_as_written(sentences)
        prompt = self.before_text.ids
        stop = self.network.tokens.encode(["."])[0] if self.adapter.end == "punctuation" else ()
        texts = [(*prompt, *chain.from_iterable(words), *stop) for words in split]
        read = self.network.read({ids for text in texts for ids, _ in self._windows(text)})
        tables, done = [], 0
        for words, text in zip(split, texts, strict=True):
            ln = np.concatenate([[0], *(read[ids][kept, 0] for ids, kept in self._windows(text))])
            by_word = np.diff(ln.cumsum()[np.cumsum([len(prompt), *map(len, [*words, stop])])])
            counts = np.append(unknown[done : (done := done + len(words))], 0)
            tables.append(np.array([by_word, counts]))
        return tables

    def _windows(self, text: Ids) -> Iterator[tuple[Ids, slice]]:
        """Sequences that fit the window, each with the positions, around its middle, to take."""
        frame = self.network.tokens.frame
        size = self.network.window - len(frame.before + frame.after)
        for kept in slices(len(text), size if len(text) <= size else size // 2):
            first = max(0, min(kept.start - size // 4, len(text) - size))
            yield text[first : first + size], slice(kept.start - first, kept.stop - first)

    def advance(self, states: Sequence[Any], words: Spans) -> Steps:
        raise LMError("a masked model reads whole sentences, so it cannot step; use score()")
