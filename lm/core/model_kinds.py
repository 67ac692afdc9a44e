"""The one table of kinds of model. A new kind is a package, and a row here.

Each entry is a `module:name` that is imported on demand, so that n-gram work never loads torch.
"""

from pkgutil import resolve_name
from typing import Any, NamedTuple

from lm.core.model import LanguageModel
from lm.core.scoring import with_normalizer
from lm.errors import LMError
from lm.io.native_file import Stored
from lm.text.normalizing.normalizer import Normalizer


class Kind(NamedTuple):
    loader: str = ""
    """Takes a `Stored` and a device, and gives the model."""
    settings: str = ""
    """Its table in a config."""
    trainer: str = ""
    """Takes those settings and a `TrainingJob`, and gives the model."""
    checker: str = ""
    """Takes the settings, a device and `data.normalize`, and refuses now what would fail later.
    It gives the normalizer of any model that training starts from.
    """
    reader: str = ""
    """From the path of a file that is not native, a device and any `Workspace`, to the model."""
    recogniser: str = ""
    """Says whether a path is for that reader. The one without gets all that no other claims."""


def _neural(settings: str) -> Kind:
    return Kind(
        "lm.neural.model:NeuralModel.restore",
        f"lm.neural.settings:{settings}",
        "lm.neural.training.loop:train_network",
        "lm.neural.training.initialization:check_settings",
    )


KINDS = {
    "ngram": Kind(
        "lm.ngram.model:NgramModel.restore",
        "lm.ngram.settings:NgramSettings",
        "lm.ngram.from_config:train_ngram",
        reader="lm.ngram.model:NgramModel.from_arpa",
    ),
    "kenlm": Kind(
        "lm.ngram.model:NgramModel.restore_kenlm",
        reader="lm.ngram.model:NgramModel.from_kenlm",
        recogniser="lm.io.file_types:is_kenlm_binary",
    ),
    "class-ngram": Kind(
        "lm.ngram.class_based.model:ClassNgramModel.restore",
        "lm.ngram.settings:ClassNgramSettings",
        "lm.ngram.from_config:train_class_ngram",
    ),
    "pruned": Kind("", "lm.ngram.settings:PrunedSettings", "lm.ngram.from_config:train_pruned"),
    "merged": Kind(trainer="lm.ngram.from_config:train_merged"),
    "feedforward": _neural("FeedforwardSettings"),
    "rnn": _neural("RnnSettings"),
    "lstm": _neural("LstmSettings"),
    "gru": _neural("GruSettings"),
    "transformer": _neural("TransformerSettings"),
    "pretrained": Kind(
        "lm.pretrained.opening:restore",
        "lm.pretrained.settings:PretrainedSettings",
        "lm.pretrained.opening:train_pretrained",
        "lm.pretrained.opening:check_settings",
        "lm.pretrained.opening:open_pretrained",
        "lm.pretrained.names:is_pretrained",
    ),
    "mixture": Kind(
        "lm.core.mixture:Mixture.restore",
        "lm.core.settings:MixtureSettings",
        "lm.core.training:train_mixture",
    ),
    "adapted": Kind(
        "lm.core.adaptation.model:Adapted.restore",
        "lm.core.settings:AdaptedSettings",
        "lm.core.training:train_adapted",
    ),
    "spelt": Kind("lm.core.units.piece_model:PieceModel.restore"),
    "tokens": Kind("lm.core.units.token_model:TokenModel.restore"),
    "file": Kind("", "lm.core.settings:FileSettings", "lm.core.training:open_file"),
}
CONFIG_KINDS = [name for name, kind in KINDS.items() if kind.settings]


def settings_class(kind: str) -> Any:
    return resolve_name(KINDS[kind].settings)


def restore_model(stored: Stored, device: str) -> LanguageModel:
    if not (loader := KINDS.get(kind := stored.header["kind"], Kind()).loader):
        raise LMError(f"this release has no models of kind '{kind}'; upgrade wordodds")
    model: LanguageModel = resolve_name(loader)(stored, device)
    normalizer = Normalizer.stored(stored.header.get("normalize"))
    return with_normalizer(model, normalizer or model.normalizer)
