"""The references of recordings, and how the errors of a transcript are counted by default."""

from collections.abc import Mapping
from dataclasses import replace

from lm.asr.audio.sound import Recording
from lm.evaluate.error_rates.metric import Metric
from lm.evaluate.error_rates.pairing import Side, references_for
from lm.evaluate.error_rates.transcripts import Transcripts
from lm.text.chinese import is_unsegmented
from lm.text.languages import language_of
from lm.text.normalizing.normalizer import Normalizer

_SAMPLED_REFERENCES = 1000


def references_of(
    recordings: Mapping[str, Recording] | None, ref: Transcripts | None, form: str | None
) -> dict[str, str] | None:
    if recordings is None or ref is None:
        return None
    side = Side(ref, "ref", form)
    if len(recordings) == 1 and getattr(side.known, "form", "") == "subtitles":
        return dict.fromkeys(recordings, " ".join(side.known.texts))
    return references_for(side, list(recordings), from_zero=False)


def counting(
    metric: Metric, references: list[dict[str, str] | None], language: str | None, is_given: bool
) -> Metric:
    """Case, punctuation and the spelling of numbers are no errors. Scripts without spaces are
    counted in characters, unless the unit `is_given`.
    """
    sample = [
        text for each in references if each for text in [*each.values()][:_SAMPLED_REFERENCES]
    ]
    code = (language or "").lower().replace("_", "-").partition("-")[0]
    code = language_of(sample) or {"english": "en"}.get(code, code)
    if metric.normalizer is None:
        setting = {"zh": "zh,segment=none,case=lower", "en": "en", "tr": "tr", "az": "az"}
        metric = replace(metric, normalizer=Normalizer.of(setting.get(code, "any")))
    if not is_given and (code == "zh" or is_unsegmented(" ".join(sample))):
        metric = replace(metric, unit="mixed")
    return replace(metric, ignore_script=code == "zh")
