"""Making transformers build a network from a config, with exactly the weights that it describes."""

import re
from collections.abc import Iterable
from typing import Any

import torch
from torch import nn
from transformers.models.auto import modeling_auto

from lm.errors import LMError

_SAME_BUT_FASTER = {"gelu_new": "gelu_pytorch_tanh"}
_OLD_BUFFERS = re.compile(r"((attn|attention)\.(masked_)?bias|causal_mask|inv_freq|_ids)$")
"""Constants that older releases of transformers saved with the weights."""


def is_masked(place: str, config: Any) -> bool:
    """Refuse a model that is neither masked nor causal."""
    kind, heads = type(config), " ".join(config.architectures or [])
    is_causal = "CausalLM" in heads or any(getattr(config, n, 0) for n in ("is_decoder", "causal"))
    if not getattr(config, "is_encoder_decoder", False):
        if kind in modeling_auto.MODEL_FOR_MASKED_LM_MAPPING and not is_causal:
            return True
        if _causal_class(config):
            return False
    raise LMError(
        f"{place}: this {config.model_type} model is no causal or masked language model; "
        "name one like GPT-2 or BERT"
    )


def build(
    place: str, config: Any, masked: bool, dtype: torch.dtype, weight_count: int, **source: Any
) -> Any:
    """`source` has the `folder` or the `state_dict`, which holds `weight_count` numbers."""
    table = modeling_auto.MODEL_FOR_MASKED_LM_MAPPING
    kind = table[type(config)] if masked else _causal_class(config)
    _refuse_quantized(place, config)
    network, report = from_weights(
        place, kind, _config_for(kind, config), dtype, weight_count, **source
    )
    _check_weights(place, network, report)
    return network


def from_weights(
    place: str, kind: Any, config: Any, dtype: torch.dtype, weight_count: int, **source: Any
) -> tuple[Any, dict[str, Any]]:
    """A network of this class, and transformers' report on the weights that did not fit it."""
    _refuse_quantized(place, config)
    # A config may name an attention kernel on the hub, which is code. sdpa cannot cap attention.
    is_capped = getattr(config.get_text_config(), "attn_logit_softcapping", None)
    attention = "sdpa" if getattr(kind, "_supports_sdpa", False) and not is_capped else "eager"
    with torch.random.fork_rng(devices=[]):
        _check_size(place, kind, config, attention, weight_count)
        network, report = kind.from_pretrained(
            source.pop("folder", None),
            config=config,
            dtype=dtype,
            attn_implementation=attention,
            use_safetensors=True,
            ignore_mismatched_sizes=True,
            output_loading_info=True,
            **source,
        )
    for tensor in *network.parameters(), *network.buffers():
        tensor.data = tensor.data.clone()  # It may be mapped from a file that is overwritten later.
    return network.eval().requires_grad_(False), report


def _refuse_quantized(place: str, config: Any) -> None:
    if getattr(config, "quantization_config", None):
        raise LMError(f"{place}: quantized weights need kernels of their own; name the full model")


def _causal_class(config: Any) -> Any:
    """Some multimodal models have no class for text alone, and then read text without images."""
    tables = (
        modeling_auto.MODEL_FOR_CAUSAL_LM_MAPPING,
        modeling_auto.MODEL_FOR_IMAGE_TEXT_TO_TEXT_MAPPING,
    )
    return next((table[type(config)] for table in tables if type(config) in table), None)


def _config_for(kind: Any, config: Any) -> Any:
    if kind.config_class is config.sub_configs.get("text_config"):
        whole, config = config, config.get_text_config()
        vars(config).pop("transformers_weights", None)  # Only the outer one has been checked.
        if named := getattr(whole, "transformers_weights", None):
            config.transformers_weights = named
    if activation := _SAME_BUT_FASTER.get(getattr(config, "activation_function", "")):
        config.activation_function = activation
    if getattr(config, "attention_type", None) == "block_sparse":
        # BigBird changes to this for good at its first short text, so order would matter.
        config.attention_type = "original_full"
    return config


def _check_size(place: str, kind: Any, config: Any, attention: str, weight_count: int) -> None:
    """transformers would allocate all that a config asks for, however few weights there are."""
    with torch.device("meta"):
        empty = kind._from_config(config, attn_implementation=attention)  # noqa: SLF001
    if (wanted := sum(weight.numel() for weight in empty.parameters())) > 4 * weight_count:
        raise LMError(
            f"{place}: its config describes {wanted:,} parameters, and its weights hold only "
            f"{weight_count:,}; use the config.json that was saved with them"
        )


def _check_weights(place: str, network: Any, report: dict[str, Any]) -> None:
    remedy = "use the config.json that was saved with the weights"
    if misshapen := sorted(name for name, *_ in report["mismatched_keys"]):
        raise LMError(
            f"{place}: {len(misshapen)} weight(s) such as {misshapen[0]} have another shape than "
            f"its config says; {remedy}"
        )
    if missing := sorted(report["missing_keys"]):
        raise LMError(
            f"{place}: {len(missing)} weight(s) such as {missing[0]} are missing, and would be "
            f"random; name a checkpoint that has a language-model head, and {remedy}"
        )
    if unused := sorted(_of_the_language_model(network, report["unexpected_keys"])):
        raise LMError(
            f"{place}: {len(unused)} weight(s) such as {unused[0]} have no place in the network "
            f"that its config describes; {remedy}"
        )


def _of_the_language_model(network: Any, names: Iterable[str]) -> list[str]:
    """The names that lie in one of the network's layers, or in a list of layers past its end.

    Others belong to a part that scoring has no use for, such as an image encoder or a pooler.
    """
    layers = [
        name
        for root in (network, network.base_model)
        for name, module in root.named_modules()
        if name and (isinstance(module, nn.ModuleList) or not any(module.children()))
    ]
    config, spare = network.config.get_text_config(), list[str]()
    if drafting := getattr(config, "num_nextn_predict_layers", 0):  # They guess further tokens.
        spare = [f"layers.{config.num_hidden_layers + i}." for i in range(drafting)]
    inside = tuple(f"{name}." for name in layers)
    return [
        name
        for name in names
        if (name.startswith(inside) or name.replace("language_model.", "").startswith(inside))
        and not _OLD_BUFFERS.search(name)
        and not any(layer in name for layer in spare)
    ]
