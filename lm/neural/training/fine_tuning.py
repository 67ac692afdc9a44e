"""Fine-tuning a trained network, with its vocabulary or with added words."""

import logging

import torch

from lm.core.units.piece_model import PieceModel
from lm.core.units.token_model import TokenModel
from lm.errors import LMError, warn
from lm.io import native_file
from lm.io.native_file import Stored
from lm.neural.model import NeuralModel
from lm.neural.networks import NETWORKS
from lm.neural.predictor import Predictor
from lm.neural.settings import NeuralSettings
from lm.text.tokenizers.tokenizer import Tokenizer
from lm.text.tokenizers.tokenizer_files import open_encoder
from lm.text.tokenizers.tokens import TokenSplitter
from lm.text.vocabulary import Vocabulary

Splitter = Tokenizer | TokenSplitter

_SUSPICIOUS_OOV_RATE, _HOPELESS_OOV_RATE = 0.2, 0.5

log = logging.getLogger(__name__)


def open_base(settings: NeuralSettings) -> tuple[Splitter | None, NeuralModel]:
    """The model to fine-tune, if the settings do not ask for another shape."""
    path = settings.start_from or ""
    tokenizer, base = _open_network(path)
    asked = {"kind": settings.kind} | settings.model_dump(exclude_defaults=True)
    own = tokenizer.encoder.data if isinstance(tokenizer, TokenSplitter) else None
    if (named := asked.pop("tokenizer", None)) and open_encoder(named).data != own:
        raise LMError(f"{path}: this model has another tokenizer, which cannot be changed")
    for key, value in asked.items():
        stored = getattr(base.predictor.settings, key, None)
        if key not in {*settings.training_keys, "add_words"} and value != stored:
            raise LMError(f"{path}: this model has {key} = {stored!r}, which cannot be changed")
    if settings.train.samples and base.predictor.settings.output != "full":
        raise LMError(f"{path}: train.samples needs a full softmax, which this model lacks")
    if settings.add_words and tokenizer:
        raise LMError(f"{path}: this model spells any word from its pieces; remove add_words")
    return tokenizer, base


def _open_network(path: str) -> tuple[Splitter | None, NeuralModel]:
    def restore(stored: Stored) -> tuple[Splitter | None, NeuralModel]:
        tokenizer: Splitter | None
        tokenizer, inner = PieceModel.unpack(stored) if PieceModel.holds(stored) else (None, stored)
        if TokenModel.holds(stored):
            tokenizer, inner = TokenSplitter.restore(stored), stored.part("model")
        if inner.header["kind"] not in NETWORKS:
            raise LMError(f"{path}: this is not a neural model, so it cannot be fine-tuned")
        return tokenizer, NeuralModel.restore(inner, "cpu")

    if not native_file.is_native(path):
        raise LMError(f"{path}: this is not a neural model, so it cannot be fine-tuned")
    return native_file.restored(path, restore)


def with_words(old: Vocabulary, wanted: Vocabulary) -> Vocabulary:
    """The old words keep their ids."""
    vocabulary = Vocabulary([*old.words, *wanted.words], closed=old.closed)
    log.info("  adding %s word(s)", f"{vocabulary.id_count - old.id_count:,}")
    return vocabulary


def check_unknown(settings: NeuralSettings, share: float, has_words: bool) -> None:
    """`share` of the text is `<unk>` to the model."""
    may_add = has_words and not settings.add_words
    advice = "; add_words = true would add the words that it lacks" if may_add else ""
    report = f"{share:.2%} of the text's tokens are <unk> to {settings.start_from}{advice}"
    if share > _HOPELESS_OOV_RATE and not settings.add_words:
        raise LMError(
            f"{report}. It would learn little but <unk>, so check that the text has the model's "
            "language and letter case, or remove start_from"
        )
    if share > _SUSPICIOUS_OOV_RATE:
        warn(report)
    elif share:
        log.info("  %s", report)


def continued(old: Predictor, settings: NeuralSettings, id_count: int) -> Predictor:
    """New words join the output's largest group, which is one of rare words, and each starts as a
    typical member of it. All the old weights are kept.
    """
    changes = {key: value for key, value in settings if key in settings.training_keys}
    added, group = id_count - len(old.layout.order), int(old.layout.sizes.argmax())
    layout = old.layout.with_more(added, group)
    predictor = Predictor(old.settings.model_copy(update=changes), layout)
    weights, shapes = old.state_dict(), predictor.state_dict()
    for name, table in weights.items():
        if table.shape != shapes[name].shape:
            has_every_group = len(table) == len(old.layout.order)
            first = int(old.layout.starts[group]) if has_every_group else 0
            end = first + int(old.layout.sizes[group])
            typical = table[first:end].median(0).values.expand(added, *table.shape[1:])
            weights[name] = torch.cat([table[:end], typical, table[end:]])
    predictor.load_state_dict(weights)
    return predictor
