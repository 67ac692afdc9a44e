"""Sound files, and tiny recognisers that need no network."""

import json

import numpy as np
import torch
import transformers as hf

from tests.asr.ctc.speech import LETTERS
from tests.pretrained.tiny import byte_level

RATE = 16_000
_SHAPE = ("layers", 2), ("attention_heads", 2), ("ffn_dim", 64)
_MARKERS = "<|startoftranscript|>", "<|en|>", "<|zh|>", "<|transcribe|>", "<|notimestamps|>"


def write(path, samples, rate=RATE, codec=None):
    """`samples` has a row for each channel, or is one such row."""
    import av  # The GPU's tests do without it.

    samples = np.atleast_2d(samples).astype(np.float32)
    layout = "stereo" if len(samples) > 1 else "mono"
    with av.open(str(path), "w") as file:
        stream = file.add_stream(codec or file.default_audio_codec, rate, layout=layout)
        frame = av.AudioFrame.from_ndarray(samples, "fltp", layout)
        frame.sample_rate = rate
        file.mux([*stream.encode(frame), *stream.encode(None)])
    return path


def tone(hertz, seconds, rate=RATE):
    return 0.4 * np.sin(2 * np.pi * hertz * np.arange(round(seconds * rate)) / rate)


def silence(seconds):
    return np.zeros(round(seconds * RATE))


def pitch_of(letter):
    return 200 + 100 * LETTERS.index(letter.replace(" ", "|"))


def hummed(text):
    """Each letter is a tone. `{ab}` is mostly that of `a`, with a little less of that of `b`."""
    parts, letters = [], iter(text)
    for letter in letters:
        sound = tone(pitch_of(next(letters) if letter == "{" else letter), 0.08)
        if letter == "{":
            sound += 0.97 * tone(pitch_of(next(letters)), 0.08)
            next(letters)
        parts += [sound, silence(0.04)]
    return np.concatenate(parts)


def emissions_of_tones(samples):
    """A recogniser for `hummed`. All frames but the first of each tone are blanks."""
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(samples, (0, 640)), 640)[::320]
    spectrum = abs(np.fft.rfft(frames, axis=1)) / (0.4 * 320)
    logits = 10 * spectrum[:, (200 + 100 * np.arange(len(LETTERS))) // 25]
    is_loud = np.append(False, logits[:, 1:].max(axis=1) > 8)
    logits[:, 0] = 30 * (np.diff(is_loud.astype(int)) < 1)
    return (logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)).astype(np.float32)


class LoudnessDetector:
    """It takes the place of Silero's, which takes no tone for speech."""

    def reset(self):
        pass

    def probabilities(self, samples):
        for start in range(0, len(samples), 512):
            yield float(abs(samples[start : start + 512]).max() > 0.01)


def save_whisper(folder):
    """Its random weights are large, so that it says something else for each sound."""
    tokenizer = byte_level(eos_token="<|endoftext|>", pad_token="<|endoftext|>")
    tokenizer.add_special_tokens({"additional_special_tokens": list(_MARKERS)})
    start, english, chinese, transcribe, plain = tokenizer.convert_tokens_to_ids(_MARKERS)
    end = tokenizer.eos_token_id
    marks = {"decoder_start_token_id": start, "eos_token_id": end, "pad_token_id": end}
    marks |= {"bos_token_id": end}
    shape = {f"{side}_{key}": size for side in ("encoder", "decoder") for key, size in _SHAPE}
    config = hf.WhisperConfig(
        vocab_size=len(tokenizer),
        d_model=32,
        max_source_positions=200,
        max_target_positions=40,
        init_std=0.3,
        begin_suppress_tokens=None,
        **shape | marks,
    )
    with torch.random.fork_rng(), torch.no_grad():
        torch.manual_seed(0)
        network = hf.WhisperForConditionalGeneration(config)
        decoder = network.model.decoder
        decoder.embed_tokens.weight[end] = direction = torch.randn(32) * 0.3
        decoder.embed_positions.weight[:] += torch.arange(40)[:, None] * 1.5 * direction
    spelt = [tokenizer.decode([i]) for i in range(len(tokenizer))]
    network.generation_config = hf.GenerationConfig(
        **marks,
        max_length=40,
        is_multilingual=True,
        lang_to_id={"<|en|>": english, "<|zh|>": chinese},
        task_to_id={"transcribe": transcribe},
        no_timestamps_token_id=plain,
        alignment_heads=[[0, 1], [1, 0]],
        begin_suppress_tokens=[end],
        suppress_tokens=[i for i, text in enumerate(spelt) if i != end and not _is_plain(text)],
    )
    for part in network, tokenizer, hf.WhisperFeatureExtractor(chunk_length=4):
        part.save_pretrained(folder)
    return folder


def _is_plain(text):
    return text.isascii() and all(c.isalnum() or c in " .,?$" for c in text)


def save_wav2vec2(folder, takes_mask=False):
    folder.mkdir(exist_ok=True)
    vocabulary = folder / "vocab.json"
    vocabulary.write_text(json.dumps({name: i for i, name in enumerate(LETTERS)}))
    tokenizer = hf.Wav2Vec2CTCTokenizer(
        vocabulary, bos_token=None, eos_token=None, unk_token="<pad>"
    )
    config = hf.Wav2Vec2Config(
        vocab_size=len(LETTERS),
        hidden_size=16,
        num_hidden_layers=1,
        num_attention_heads=2,
        intermediate_size=32,
        conv_dim=[8] * 7,
        num_conv_pos_embeddings=8,
        num_conv_pos_embedding_groups=2,
        initializer_range=1.0,
        feat_extract_norm="layer" if takes_mask else "group",
        do_stable_layer_norm=takes_mask,
    )
    with torch.random.fork_rng():
        torch.manual_seed(0)
        network = hf.Wav2Vec2ForCTC(config)
    for part in network, tokenizer, hf.Wav2Vec2FeatureExtractor(return_attention_mask=takes_mask):
        part.save_pretrained(folder)
    return folder
