"""Choosing the settings that a config leaves open, from the text and the budget.

In a fixed time, a wider network makes fewer passes over the text. The chosen size balances width
against passes, and dropout grows with the passes. The constants are from runs on the Penn Treebank.
"""

import logging
import math

import numpy as np
import torch

from lm.core.settings import Settings
from lm.neural.networks.ngram_vectors import JOINED_WIDTH
from lm.neural.networks.pointer import MOST_KEY_WIDTH
from lm.neural.settings import Choices, FeedforwardSettings, NeuralSettings, TransformerSettings
from lm.neural.speed import operations_per_second
from lm.neural.training import torchrun
from lm.neural.training.output_choice import words_per_softmax
from lm.neural.training.schedule import batch_tokens, weight_decay
from lm.runtime.kernels import Int64s

_SIZES = 64, 96, 128, 160, 192, 224, 256, 288, 320, 384, 448, 512, 640, 768, 896, 1024
_UNTIMED_SIZE = 256  # The most without `minutes`, where a wider network would take longer.
_WIDEST_SINGLE_LAYER = 160  # From here, time is better spent on a second recurrent layer.
_WIDTH_PER_BLOCK = 56  # Of a Transformer.
_EFFICIENCY = 0.6  # Of a training step, beside bare matrix products.
_TOKENS_PER_WEIGHT = 10  # That training should read, for each weight that a token passes through.
_WEIGHTS_PER_WORD = 5  # The most that a text supports.
_WORD_ENTROPY = 6.5  # In nats, with no context. A smaller unit counts for its share of a word.
_MEMORIES_PER_RUN = 60  # The most times that weight decay renews the weights.
_COPY_WINDOW = 512
_AFFIX_RATE, _NOISE_PER_DROPOUT = 0.25, 2
_LEAST_COPIED_IDS = 1000  # With a smaller alphabet, a token's having occurred says little.
_WORDS_PER_CLASS = 25
_QUICK_CLASSES = 400  # The time to cluster grows with their number.
_WIDEST_CHARACTER = 128
_CHARACTERS_PER_NGRAM_VECTOR = 16
_NGRAM_VECTORS_PER_SIZE = 320  # The most, since each step updates them all.
_LONG_RUN_TOKENS = 4_000_000  # From here a batch of 1,024 loses nothing, and is quicker.
_CPU_BATCHES, _GPU_BATCHES = (2048,), (2048, 4096, 8192, 16_384)
_FEWEST_STEPS, _FEWEST_STEPS_AN_EPOCH = 10_000, 200
_RATES = {"feedforward": 0.0028, "rnn": 0.0018, "lstm": 0.0035, "gru": 0.0035, "transformer": 0.002}
"""At size 256."""

log = logging.getLogger(__name__)


def choose(settings: NeuralSettings, counts: Int64s, device: torch.device) -> Choices:
    """`counts` are of each id in the text. The device's speed matters only with `minutes`."""
    operations = math.inf
    if minutes := settings.train.minutes:
        speed = _EFFICIENCY * operations_per_second(device, settings.train.precision)
        operations = 60 * minutes * speed * torchrun.count()
    chosen = choose_for(settings, counts, operations, is_gpu=device.type != "cpu")
    flat = {key: value for key, value in (chosen | chosen["train"]).items() if key != "train"}
    if flat:
        log.info("  chose %s", ", ".join(f"{k} = {str(v).lower()}" for k, v in flat.items()))
    return chosen


def choose_for(
    settings: NeuralSettings, counts: Int64s, operations: float, is_gpu: bool = False
) -> Choices:
    """The choices, if there is time for so many floating-point operations."""
    train, tokens, id_count = settings.train, int(counts.sum()), len(counts)
    words = max(1, tokens * min(1, _entropy(counts) / _WORD_ENTROPY))
    lanes = train.accumulate * torchrun.count()

    balanced = math.sqrt(operations / 6 / _TOKENS_PER_WEIGHT)
    wanted = min(balanced, words * _WEIGHTS_PER_WORD)
    sizes = [size for size in _SIZES if train.minutes or size <= _UNTIMED_SIZE]
    shape = min(
        (_left_open(settings, _shape(settings, size, counts)) for size in sizes),
        key=lambda trial: abs(math.log(_weights(settings.with_choices(trial), id_count) / wanted)),
    )
    shaped = settings.with_choices(shape)
    weights = _weights(shaped, id_count)
    read = min(
        operations / (6 * weights),
        (train.epochs or math.inf) * tokens,
        (train.steps or math.inf) * batch_tokens(train, weights) * lanes,
    )
    rest = _dropout(shaped, read / tokens * math.sqrt(weights / words))
    rest["affix_rate"] = _AFFIX_RATE if settings.unit == "word" else 0.0
    schedule = _schedule(shaped, read, id_count)
    if not train.steps:
        schedule |= _large_batch(read / lanes, tokens / lanes, is_gpu)
    schedule = _left_open(settings, {"train": schedule})["train"]

    scheduled = train.model_copy(update=schedule)
    batch = batch_tokens(scheduled, weights)
    remembered = max(words, read / _MEMORIES_PER_RUN) / (batch * lanes)
    schedule["weight_decay"] = round(weight_decay(scheduled, remembered, batch), 3)
    return shape | _left_open(settings, rest | {"train": schedule})


def _shape(settings: NeuralSettings, size: int, counts: Int64s) -> Choices:
    size = settings.size if "size" in settings.model_fields_set else size
    copies = settings.context == "document" and len(counts) >= _LEAST_COPIED_IDS
    shape: Choices = {"size": size, "copy_window": _COPY_WINDOW if copies else 0}
    if settings.unit == "char":
        rows = math.ceil(counts.sum() / _CHARACTERS_PER_NGRAM_VECTOR)
        shape["ngram_vectors"] = min(rows, size * _NGRAM_VECTORS_PER_SIZE)
        if size > _WIDEST_CHARACTER:
            shape["embedding_size"] = _WIDEST_CHARACTER
    if settings.cluster:
        # Learnt classes are uneven, so with the usual √words, most tokens would be in large ones.
        words = int(np.count_nonzero(counts)) - 2
        classes = min(words // _WORDS_PER_CLASS, _QUICK_CLASSES)
        if classes**2 > words > 0:
            shape["classes"] = classes
    if settings.kind in ("lstm", "gru"):
        widest_single = _WIDEST_SINGLE_LAYER if settings.train.minutes else _UNTIMED_SIZE
        shape |= {"skip": True, "layers": 1 if size <= widest_single else 2}
    if isinstance(settings, TransformerSettings):
        shape["size"] = math.ceil(size / settings.heads) * settings.heads
        shape |= {"shift": True, "gated": True}
        if settings.train.minutes:
            shape["layers"] = max(2, round(size / _WIDTH_PER_BLOCK))
    if "size" in settings.model_fields_set:
        shape.pop("layers", None)
    return shape


def _dropout(settings: NeuralSettings, exposure: float) -> Choices:
    """Overfitting grows with the passes over the text and with the weights per word of it."""
    scale = 0.045 if settings.unit == "char" else 0.06
    rate = round(min(0.6, scale * math.log1p(exposure)), 2)
    chosen = {"dropout": rate, "word_dropout": rate / 3, "weight_dropout": rate * 2 / 3}
    given = settings.dropout if "dropout" in settings.model_fields_set else rate
    chosen["input_noise"] = _NOISE_PER_DROPOUT * given
    if settings.unit == "char":
        chosen |= {"word_dropout": 0.0, "input_noise": 0.0}
    return {key: round(value, 2) for key, value in chosen.items()}


def _schedule(settings: NeuralSettings, tokens_read: float, id_count: int) -> Choices:
    rate = _RATES[settings.kind] * math.sqrt(256 / max(128, settings.size))
    chosen: Choices = {"learning_rate": round(rate, 4)}
    if tokens_read >= _LONG_RUN_TOKENS and not settings.train.steps:
        chosen["batch_tokens"] = 1024
        if id_count < _LEAST_COPIED_IDS or isinstance(settings, TransformerSettings):
            chosen["bptt"] = 64
    return chosen


def _large_batch(tokens_read: float, epoch_tokens: float, is_gpu: bool) -> Choices:
    """It fills a GPU, and spares a CPU updates of the weights. The need for steps limits it."""
    most = min(tokens_read / _FEWEST_STEPS, epoch_tokens / _FEWEST_STEPS_AN_EPOCH)
    fitting = [size for size in (_GPU_BATCHES if is_gpu else _CPU_BATCHES) if size <= most]
    return {"batch_tokens": fitting[-1]} if fitting else {}


def _left_open(settings: NeuralSettings, choices: Choices) -> Choices:
    """Those for keys that this kind has, and that the config does not set."""

    def of(table: Settings, values: Choices) -> Choices:
        fixed = {key for key in table.model_fields_set if getattr(table, key) is not None}
        return {key: v for key, v in values.items() if hasattr(table, key) and key not in fixed}

    return of(settings, choices) | {"train": of(settings.train, choices.get("train", {}))}


def _weights(settings: NeuralSettings, id_count: int) -> int:
    """How many a token passes through. Training takes six operations for each."""
    size, width, layers = settings.size, settings.embedding_width, settings.layers
    if isinstance(settings, TransformerSettings):
        network = layers * size * ((10 if settings.gated else 12) * size + 4 * settings.window)
    elif isinstance(settings, FeedforwardSettings):
        network = size * (settings.window * width + (layers - 1) * size)
    else:
        gates = {"rnn": 1, "gru": 3, "lstm": 4}[settings.kind]
        network = gates * size * (width + (2 * layers - 1) * size)
        network += size * (size + width) if getattr(settings, "skip", False) else 0
    keys = min(size, MOST_KEY_WIDTH) if settings.copy_window else 0
    pointer = 2 * keys * (size + settings.copy_window)
    ngrams = JOINED_WIDTH * width if settings.ngram_vectors else 0
    return network + pointer + ngrams + width * words_per_softmax(settings, id_count)


def _entropy(counts: Int64s) -> float:
    shares = counts[counts > 0] / counts.sum()
    return float(-shares @ np.log(shares))
