"""From the name of a recogniser to its search."""

from lm.asr.audio.recogniser import Recogniser
from lm.asr.audio.sound import RATE
from lm.core.model import LanguageModel
from lm.errors import LMError, by_interface, option
from lm.io.paths import HUB_PREFIX, FilePath
from lm.neural.torch_state import keeping_environment
from lm.pretrained.names import is_pretrained, parse_name
from lm.text.word_lists import Words

_CTC_BEAM = 256  # Even this takes little time beside the network.


def check_name(asr: FilePath) -> None:
    """Nothing is downloaded unless its name says so."""
    if not is_pretrained(asr):
        name = by_interface(python="asr", command="--asr")
        raise LMError(
            f"{name}: {asr} is no folder with a config.json; for a model on the hub, write "
            f"{HUB_PREFIX}{asr if '/' in str(asr) else 'openai/whisper-base'}"
        )


@keeping_environment()
def open_recogniser(
    asr: FilePath,
    device: str,
    model: LanguageModel | None,
    subtracted: LanguageModel | None,
    language: str | None,
    beam: int | None,
    respell: bool,
    lexicon: Words | bool | None,
    model_unit: str | None,
) -> Recogniser:
    from lm.asr.audio.ctc_search import CtcSearch
    from lm.asr.audio.whisper.search import WhisperSearch
    from lm.pretrained.speech import fetch_recogniser

    speech = fetch_recogniser(parse_name(asr), device)
    if (rate := speech.extractor.sampling_rate) != RATE:
        raise LMError(f"{asr}: it takes {rate:,} samples a second, and only {RATE:,} are supported")
    if speech.generation:
        for name, value in ("lexicon", lexicon), ("model_unit", model_unit):
            if value not in (None, False):
                raise LMError(f"{option(name)} is for CTC models; Whisper can spell any word")
        return WhisperSearch(speech, model, subtracted, language, beam, respell)
    if getattr(speech.network.config, "adapter_attn_dim", None) and language not in (None, "en"):
        raise LMError(
            f"{asr}: this model has an adapter for each language; load that of {language} with "
            "transformers, save the model to a folder, and name that without a language"
        )
    return CtcSearch(
        speech,
        model=model,
        subtract=subtracted,
        beam=_CTC_BEAM if beam is None else beam,
        respell=respell,
        lexicon=False if lexicon is None else lexicon,
        model_unit=model_unit,
    )
