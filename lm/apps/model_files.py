"""Making a model file from others: mixing them, or converting one to another format."""

from collections.abc import Iterable, Sequence

from lm.core.loading import ModelOrPath, load_within
from lm.core.model import LanguageModel
from lm.errors import LMError, option
from lm.io.encodings import assume_model_encoding
from lm.io.native_file import SUFFIX, is_native_name
from lm.io.paths import FilePath, check_output
from lm.ngram.model import check_ngram_output
from lm.pretrained.files.identity import files_behind
from lm.runtime.memory import Memory
from lm.text.reading import Text
from lm.text.word_lists import Words


def mix(
    models: Sequence[ModelOrPath],
    output: FilePath,
    *,
    dev: Text | None = None,
    weights: Iterable[float] | None = None,
    merge: bool = False,
    vocab: Words | None = None,
    memory: Memory = None,
    device: str = "auto",
) -> LanguageModel:
    """Interpolate models, save the result, and return it.

    Args:
        output: If it is named `*.safetensors`, it gets an exact `Mixture` of any models. Otherwise
            it gets n-gram models merged into one, as by `merge`.
        dev: Held-out text to learn the weights from, if they are not given.
        merge: Merge even though the output is named `*.safetensors`.
        vocab: Merge, and limit the result to these words.
        memory: The budget for merging.
    """
    # Imported here, so that `convert` starts sooner.
    from lm.core.mixture import Mixture, normalised_weights
    from lm.ngram.editing import merge as merging

    if isinstance(models, str) or not isinstance(models, Sequence) or not models:
        raise LMError("mixing takes a list of one or more models, or of their files")
    weights = None if weights is None else list(weights)
    if (dev is None) == (weights is None) and (weights or len(models) > 1):
        raise LMError(
            f"give either {option('dev')}, a text to learn the weights from, or "
            f"{option('weights', [0.8, 0.2])}"
        )
    normalised_weights(weights, len(models))
    check_output(output, *files_behind(*models, dev, vocab))
    check_ngram_output(output)
    is_native = is_native_name(output)
    is_merged = merge or vocab is not None or not is_native
    if memory is not None and not is_merged:
        raise LMError(
            f"{option('memory')} is for merging n-gram models; add {option('merge', True)}, or "
            "leave it out"
        )
    parts = [load_within(model, memory, device) for model in models]
    if not is_native and any(part.kind != "ngram" for part in parts):
        raise LMError(f"{output}: this model cannot be written as ARPA; end the name with {SUFFIX}")
    if is_merged:
        mixed = merging.merge(parts, weights, dev=dev, vocab=vocab, memory=memory)
    else:
        mixed = Mixture(parts, weights) if dev is None else Mixture.fit(parts, dev)
    mixed.save(output)
    return mixed


def convert(
    model: ModelOrPath,
    output: FilePath,
    *,
    compact: bool = False,
    kenlm: str | None = None,
    memory: Memory = None,
    encoding: str | None = None,
) -> None:
    """Save a model in the format that the output's name stands for, within a memory budget.

    `compact` and `kenlm` are as for `LanguageModel.save`, and `encoding` is as for `load`.
    """
    check_output(output, *files_behind(model))
    check_ngram_output(output, kenlm, compact)
    with assume_model_encoding(encoding):
        opened = load_within(model, memory)
    opened.save(output, compact=compact, kenlm=kenlm)
