"""Whisper's encoder, and its decoder one token at a time.

The layers are those of transformers. Its own beam search copies the encoder's keys and values for
every hypothesis. Here the hypotheses of one segment share them, which is many times faster.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from transformers.models.whisper.tokenization_whisper import TO_LANGUAGE_CODE

from lm.asr.audio.sound import RATE
from lm.errors import LMError, option, suggest
from lm.pretrained.speech import SpeechModel
from lm.runtime.kernels import Float32s, Int64s

FRAME_SAMPLES = 320
"""For each frame of the encoder's output."""

_EXPECTED_LANGUAGE_BONUS = 4.0  # In nats. Whisper often mistakes the language of a few words.


class WhisperNetwork:
    def __init__(self, speech: SpeechModel) -> None:
        network, extractor, generation = speech.network, speech.extractor, speech.generation
        self._network, self._extractor, self._generation = network, extractor, generation
        config, self.device = network.config, network.device
        self.longest = 2 * config.max_source_positions * extractor.hop_length
        self.most_tokens, self.end = config.max_target_positions, int(generation.eos_token_id)
        tags = generation.lang_to_id if generation.is_multilingual else {}
        self.languages = {tag.strip("<|>"): token for tag, token in tags.items()}
        layers, heads = config.decoder_layers, config.decoder_attention_heads
        last_layer = [(layers - 1, head) for head in range(heads)]
        self._aligning = getattr(generation, "alignment_heads", None) or last_layer
        self._suppressed = [
            torch.tensor(tokens or [], dtype=torch.long, device=self.device)
            for tokens in (generation.suppress_tokens, generation.begin_suppress_tokens)
        ]

    def checked_language(self, language: str) -> str:
        """Whisper's code for a name such as `en-US` or `Chinese`."""
        name = language.lower().replace("_", "-").strip("<|>")
        code = TO_LANGUAGE_CODE.get(name) or name.partition("-")[0]
        if code not in (known := self.languages or ["en"]):
            raise LMError(
                f"{option('language')}: this recogniser knows no '{language}'; "
                f"{suggest(code, known)}"
            )
        return code

    def prompt(self, language: str) -> list[int]:
        """It asks for a transcript without timestamps."""
        generation = self._generation
        task = (
            [self.languages[language], generation.task_to_id["transcribe"]]
            if self.languages
            else []
        )
        return [generation.decoder_start_token_id, *task, generation.no_timestamps_token_id]

    @torch.inference_mode()
    def listen(self, segments: Sequence[Float32s]) -> list[Float32s]:
        """The encoder's output for each. On the CPU, a batch would only be slower."""
        features = self._extractor(list(segments), sampling_rate=RATE, return_tensors="pt")
        batch = features.input_features.to(self.device, self._network.dtype)
        parts = batch.split(1 if self.device.type == "cpu" else len(batch))
        encoder = self._network.model.encoder
        return [row for part in parts for row in encoder(part)[0].float().cpu().numpy()]

    def decoding(self, encoded: Sequence[Float32s], frames: int) -> "Decoding":
        """`frames` is the most that hold sound in any of the segments."""
        states = torch.from_numpy(np.stack(encoded)).to(self.device, self._network.dtype)
        return Decoding(self._network, states, self._aligning, self._suppressed, frames)

    def likeliest_languages(self, decoding: "Decoding", expected: str | None) -> list[str]:
        """Of each segment. `expected` is that of the language model."""
        if not self.languages:
            return ["en"] * len(decoding)
        start = np.full((len(decoding), 1), self._generation.decoder_start_token_id)
        codes, tokens = list(self.languages), list(self.languages.values())
        scores = decoding.logits(start)[:, 0, tokens].cpu().numpy()
        decoding.restart()
        scores = scores + _EXPECTED_LANGUAGE_BONUS * (np.array(codes) == expected)
        return [codes[best] for best in scores.argmax(axis=1)]


class Decoding:
    """The decoder's memory for some segments, which all have equally many hypotheses."""

    @torch.inference_mode()
    def __init__(
        self,
        network: Any,
        encoded: Tensor,
        aligning: Sequence[Sequence[int]],
        suppressed: Sequence[Tensor],
        frames: int,
    ) -> None:
        self._decoder, self._output = network.model.decoder, network.proj_out
        self._heads, self._frames = network.config.decoder_attention_heads, frames
        self._suppressed, self._device = suppressed, encoded.device
        layers = self._decoder.layers
        self._aligning = [[h for i, h in aligning if i == layer] for layer in range(len(layers))]
        self._sound = [  # segments × heads × frames × size
            [self._by_head(project(encoded)).contiguous() for project in (a.k_proj, a.v_proj)]
            for a in (layer.encoder_attn for layer in layers)
        ]
        self.restart()

    def __len__(self) -> int:
        return len(self._sound[0][0])

    def restart(self) -> None:
        self._past: list[list[Tensor]] = [[] for _ in self._decoder.layers]
        self._position, self._attention = 0, list[Tensor]()

    @torch.inference_mode()
    def keep(self, segments: Sequence[int], parents: Int64s) -> None:
        """Go on with these segments, and in each with these of its hypotheses.

        A segment may move only to a lower place, whose own segment has ended.
        """
        for pair in self._sound:
            for i, table in enumerate(pair):
                for place, segment in enumerate(segments):
                    if place != segment:
                        table[place] = table[segment]
                pair[i] = table[: len(segments)]
        rows = parents + self._width * np.array(segments)[:, None]
        index = torch.from_numpy(rows.ravel()).to(self._device)
        self._past = [[table.index_select(0, index) for table in pair] for pair in self._past]

    @torch.inference_mode()
    def best_tokens(
        self, tokens: Int64s, count: int, is_first: bool
    ) -> tuple[Float32s, Int64s, Float32s]:
        """After one more token of each hypothesis: the `count` highest log probabilities, their
        tokens, and the attention of the aligning heads to each frame.
        """
        log_probs = self.logits(tokens).log_softmax(-1)
        for suppressed in self._suppressed[: 1 + is_first]:
            log_probs.index_fill_(-1, suppressed, -torch.inf)
        values, best = log_probs.topk(min(count, log_probs.shape[-1]))
        attention = torch.cat(self._attention, 1).transpose(1, 2).float()
        return values.cpu().numpy(), best.cpu().numpy(), attention.cpu().numpy()

    @torch.inference_mode()
    def logits(self, tokens: Int64s) -> Tensor:
        return self._output(self.read(tokens)).float()  # segments × hypotheses × tokens

    @torch.inference_mode()
    def read(self, tokens: Int64s) -> Tensor:
        decoder, self._width, self._attention = self._decoder, tokens.shape[1], []
        x = decoder.embed_tokens(torch.from_numpy(tokens).to(self._device))
        x = x + decoder.embed_positions.weight[self._position]  # segments × hypotheses × width
        for i, layer in enumerate(decoder.layers):
            x = x + self._to_text(i, layer.self_attn, layer.self_attn_layer_norm(x))
            x = x + self._to_sound(i, layer.encoder_attn, layer.encoder_attn_layer_norm(x))
            x = x + layer.fc2(layer.activation_fn(layer.fc1(layer.final_layer_norm(x))))
        self._position += 1
        return decoder.layer_norm(x)

    def _to_text(self, layer: int, attention: Any, x: Tensor) -> Tensor:
        """Self-attention."""
        rows = x.flatten(0, 1)[:, None]
        query, *new = (
            self._by_head(project(rows))  # rows × heads × 1 × size
            for project in (attention.q_proj, attention.k_proj, attention.v_proj)
        )
        if past := self._past[layer]:
            new = [torch.cat(pair, 2) for pair in zip(past, new, strict=True)]
        self._past[layer] = keys, values = new
        mixed = functional.scaled_dot_product_attention(query, keys, values)
        return attention.out_proj(mixed.reshape(x.shape))

    def _to_sound(self, layer: int, attention: Any, x: Tensor) -> Tensor:
        """Cross-attention, with a segment's hypotheses as its queries."""
        (keys, values), query = self._sound[layer], self._by_head(attention.q_proj(x))
        weights = (query * attention.scaling @ keys.mT).softmax(-1)
        if heads := self._aligning[layer]:
            self._attention.append(weights[..., : self._frames][:, heads])
        return attention.out_proj((weights @ values).transpose(1, 2).flatten(2))

    def _by_head(self, x: Tensor) -> Tensor:
        return x.unflatten(-1, (self._heads, -1)).transpose(1, 2)
