"""Getting a speech recogniser from the hub or a folder: Whisper, or any CTC model.

Only safetensors weights are read, and no code that comes with a model is run.
"""

from dataclasses import dataclass
from typing import Any

import torch
import transformers
from transformers.models.auto.modeling_auto import MODEL_FOR_CTC_MAPPING
from transformers.models.whisper.tokenization_whisper import LANGUAGES

from lm.errors import LMError
from lm.neural.device import choose_device
from lm.neural.torch_state import torch_lock
from lm.pretrained import loading
from lm.pretrained.files.building import from_weights
from lm.pretrained.files.checkpoint import Checkpoint
from lm.pretrained.names import Name

_ONLY_IN_TRAINING = "masked_spec_embed"
_MULTILINGUAL_TOKENS = 51_865  # The models for English alone have one fewer.


@dataclass(frozen=True)
class SpeechModel:
    network: Any
    tokenizer: Any
    extractor: Any
    generation: Any
    """Whisper's settings. A CTC model has none."""


def fetch_recogniser(name: Name, device: str) -> SpeechModel:
    if others := name.options.keys() - {"precision"}:
        raise LMError(f"{name.place}: a recogniser has no option {min(others)}, only precision")
    dtype = getattr(torch, name.options.get("precision", "auto").replace("auto", "float32"))
    place, checkpoint, chosen = name.place, Checkpoint.find(name), choose_device(device)
    where = {"revision": checkpoint.commit} if checkpoint.commit else {}
    with torch_lock, loading.quiet(), loading.explained(place):
        config = loading.config_of(checkpoint)
        kind, is_whisper = _class_for(place, config), config.model_type == "whisper"
        files = checkpoint.weight_files(getattr(config, "transformers_weights", None))
        count = loading.count_weights(files).total()
        network, report = from_weights(place, kind, config, dtype, count, folder=checkpoint.folder)
        misfits = [*report["missing_keys"], *(key for key, *_ in report["mismatched_keys"])]
        if misfits := sorted(key for key in misfits if _ONLY_IN_TRAINING not in key):
            raise LMError(
                f"{place}: {len(misfits)} weight(s) such as {misfits[0]} are missing or misshapen, "
                "and would be random; name a model that was trained to recognise speech"
            )
        tokenizer = loading.tokenizer_of(place, checkpoint.commit)
        extractor = transformers.AutoFeatureExtractor.from_pretrained(
            place, trust_remote_code=False, **where
        )
        generation = _whisper_settings(place, where, config, tokenizer) if is_whisper else None
    return SpeechModel(network.to(chosen), tokenizer, extractor, generation)


def _class_for(place: str, config: Any) -> Any:
    if config.model_type == "whisper":
        return transformers.WhisperForConditionalGeneration
    if type(config) not in MODEL_FOR_CTC_MAPPING:
        raise LMError(
            f"{place}: this {config.model_type} model is neither Whisper nor a CTC model; name one "
            "such as hf:openai/whisper-base or hf:facebook/wav2vec2-base-960h"
        )
    return MODEL_FOR_CTC_MAPPING[type(config)]


def _whisper_settings(place: str, where: dict[str, Any], config: Any, tokenizer: Any) -> Any:
    """Many fine-tuned models were saved without them, and then the tokenizer has the ids."""
    try:
        settings = transformers.GenerationConfig.from_pretrained(place, **where)
    except OSError:
        settings = transformers.GenerationConfig.from_model_config(config)
    ids = tokenizer.get_vocab()
    usual = {
        "is_multilingual": config.vocab_size >= _MULTILINGUAL_TOKENS,
        "lang_to_id": {f"<|{c}|>": ids[f"<|{c}|>"] for c in LANGUAGES if f"<|{c}|>" in ids},
        "task_to_id": {"transcribe": ids.get("<|transcribe|>")},
        "no_timestamps_token_id": ids.get("<|notimestamps|>"),
        "eos_token_id": tokenizer.eos_token_id,
    }
    for key, value in usual.items():
        if not isinstance(getattr(settings, key, None), type(value)):
            setattr(settings, key, value)
    if settings.no_timestamps_token_id is None:
        raise LMError(f"{place}: the tokenizer's files are missing; save them beside the weights")
    return settings
