"""A CTC model of transformers as a `Recogniser`, with the beam search of `lm.Decoder`."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import lru_cache
from typing import Any

import numpy as np
import torch

from lm.asr.audio.recogniser import Heard, Listener, SearchTurn
from lm.asr.audio.sound import RATE
from lm.asr.ctc.decoder import Decoder
from lm.asr.ctc.stream import Stream
from lm.asr.pool import Ranking, plain_totals
from lm.asr.weights import SearchWeights
from lm.pretrained.speech import SpeechModel
from lm.runtime.kernels import Float32s
from lm.runtime.threads import threaded_map

_LONGEST_SECONDS = 30
_SHORTEST_SAMPLES = RATE // 5  # The first layers need some context.


def labels_of(speech: SpeechModel) -> list[str]:
    """One for each column of the emissions, as the tokenizer would write it."""
    tokenizer = speech.tokenizer
    names = {column: name for name, column in tokenizer.get_vocab().items()}
    if delimiter := getattr(tokenizer, "word_delimiter_token", None):
        names = {i: " " if name == str(delimiter) else name for i, name in names.items()}
    case = str.lower if getattr(tokenizer, "do_lower_case", False) else str
    return [case(names.get(column, "<pad>")) for column in range(speech.network.config.vocab_size)]


class CtcSearch:
    """`options` are those of the `Decoder`."""

    kind, defaults, longest = "", SearchWeights(0.7), _LONGEST_SECONDS * RATE

    def __init__(self, speech: SpeechModel, **options: Any) -> None:
        self._network, self._extractor = speech.network, speech.extractor
        labels, blank = labels_of(speech), speech.network.config.pad_token_id
        self._alone = Decoder(labels, blank=blank, beam=options["beam"])
        self._decoder = Decoder(labels, blank=blank, **options)
        self._with_hotwords = lru_cache(2)(self._decoder.with_hotwords)
        self.ranking: Ranking | None = plain_totals if self._decoder.is_delayed else None

    def listen(self, segments: Sequence[Float32s]) -> list[Float32s]:
        """Padding changes the output of a model that takes no mask, so such a one gets each
        segment alone. So does any on the CPU, where a batch gains nothing.
        """
        padded = [np.pad(each, (0, max(0, _SHORTEST_SAMPLES - len(each)))) for each in segments]
        has_mask = getattr(self._extractor, "return_attention_mask", False)
        can_pad = has_mask and hasattr(self._network, "_get_feat_extract_output_lengths")
        if can_pad and self._network.device.type != "cpu":
            return self.emissions(padded)
        return [self.emissions([segment])[0] for segment in padded]

    @torch.inference_mode()
    def emissions(self, batch: list[Float32s]) -> list[Float32s]:
        network = self._network
        inputs = self._extractor(batch, sampling_rate=RATE, padding=True, return_tensors="pt")
        inputs = inputs.to(network.device, network.dtype)
        log_probs = network(**inputs).logits.float().log_softmax(-1).cpu().numpy()
        if len(batch) == 1:
            return list(log_probs)
        lengths = network._get_feat_extract_output_lengths(inputs["attention_mask"].sum(-1))  # noqa: SLF001
        return [rows[:length] for rows, length in zip(log_probs, lengths.tolist(), strict=True)]

    def search(self, turns: Sequence[SearchTurn]) -> list[list[Heard]]:
        for turn in turns:
            turn.listener.memory = turn.listener.memory or self._stream(turn.listener)
        return list(threaded_map(self._decode, turns))

    def _stream(self, listener: Listener) -> Stream:
        if listener.is_alone:
            return self._alone.stream()
        weights = asdict(listener.weights) | {"hotword_scale": listener.hotword_scale}
        return self._with_hotwords(listener.hotwords).with_weights(**weights).stream()

    @staticmethod
    def _decode(turn: SearchTurn) -> list[Heard]:
        stream: Stream = turn.listener.memory
        frame_ms = 1000 * turn.seconds / stream.feed(turn.output)
        best = stream.cut(turn.listener.nbest)
        return [
            Heard(
                each.text,
                each.said,
                [
                    word._replace(
                        start=round(word.start * frame_ms), end=round(word.end * frame_ms)
                    )
                    for word in each.words
                ],
                scores,
                each.parts,
            )
            for each, (_, scores) in zip((best, *best.alternatives), best.nbest, strict=True)
        ]
