"""The checker and the trainer of `kind = "pretrained"`."""

from lm.core.model import LanguageModel
from lm.core.training import TrainingJob
from lm.errors import LMError
from lm.pretrained.opening import open_name
from lm.pretrained.settings import PretrainedSettings
from lm.text.normalizing.normalizer import Normalize


def check_settings(settings: PretrainedSettings, device: str, _: Normalize) -> None:
    """Opening it now also downloads it, before anything has been trained."""
    if settings.train:
        from lm.neural.training.limits import check_limits

        check_limits(settings.train)
    if not open_name(settings.name, device).normalised and settings.train:
        raise LMError(f"{settings.path}: only a causal model can be fine-tuned, and this is masked")


def train_pretrained(settings: PretrainedSettings, job: TrainingJob) -> LanguageModel:
    if settings.train is None:
        return open_name(settings.name, "cpu")
    from lm.pretrained.fine_tuning import fine_tune

    return fine_tune(settings, job)
