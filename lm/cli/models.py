"""Commands that combine, convert and describe model files."""

import sys
from dataclasses import asdict
from typing import Annotated, Any

import lm
from lm.cli.options import (
    OUTPUT,
    Device,
    File,
    Files,
    Json,
    Kenlm,
    MaybeFile,
    Memory,
    Numbers,
    check_files,
    numbers,
)
from lm.cli.output import print_json, table
from lm.cli.reports import check_facts, model_facts
from lm.io.encodings import assumed_encoding
from lm.io.paths import is_standard_stream


def mix(
    models: Files,
    /,
    *,
    output: Annotated[File, OUTPUT],
    dev: MaybeFile = None,
    weights: Numbers = None,
    merge: bool = False,
    vocab: MaybeFile = None,
    memory: Memory = None,
    device: Device = "auto",
    json: Json = False,
) -> None:
    """Interpolate models word by word, or merge n-gram models into one.

    Example: lm mix general.arpa domain.arpa --dev dev.txt -o merged.arpa

    Args:
        models: Model files.
        output: A *.safetensors name gives an exact mixture of any models. Any other name gives
            one merged n-gram model: a KenLM binary for *.klm, and otherwise ARPA.
        dev: Held-out text to learn the weights from.
        weights: Fixed weights, such as 0.8,0.2, instead of --dev.
        merge: Merge even though the output is named *.safetensors.
        vocab: Merge, and limit the result to the words in this file.
    """
    options: dict[str, Any] = locals() | {"weights": numbers("--weights", weights, float)}
    del options["json"]
    check_files([*models, dev, vocab], output, json=json)
    model = lm.mix(**options)
    if json:
        print_json(model.info())
    else:
        rows = [[path, f"{w:.4f}"] for path, w in zip(models, model.info()["weights"], strict=True)]
        stream = sys.stderr if is_standard_stream(output) else sys.stdout
        print(table([["model", "weight"], *rows]), file=stream)


def convert(
    model: File,
    output: File,
    /,
    *,
    compact: bool = False,
    kenlm: Kenlm = None,
    memory: Memory = None,
) -> None:
    """Convert between ARPA, KenLM binaries and the native format, which loads fastest.

    With --encoding NAME, the model's words are read in that encoding. The output is UTF-8.

    Example: lm convert model.arpa.gz model.safetensors

    Args:
        model: The model to read.
        output: A native model if named *.safetensors, a KenLM binary if *.klm, *.bin, *.binary
            or *.trie, otherwise ARPA.
        compact: Round the n-grams' values to 8 bits, for a native file about a third the size.
    """
    check_files([model], output)
    encoding = assumed_encoding()
    lm.convert(model, output, compact=compact, kenlm=kenlm, memory=memory, encoding=encoding)


def info(model: File, /, *, json: Json = False) -> None:
    """Describe a model.

    Example: lm info model.safetensors

    Args:
        model: A model file of any kind.
    """
    facts = lm.load(model, device="cpu").info()
    if json:
        print_json(facts)
    else:
        print(model_facts(facts))


def check(model: File, /, *, json: Json = False) -> None:
    """Say whether a model sums to one, and whether KenLM, Kaldi and PocketSphinx will load it.

    The exit status is 1 if it does not sum to one.

    Example: lm check model.arpa

    Args:
        model: A model file of any kind.
    """
    result = asdict(lm.check(model))
    if json:
        print_json(result)
    else:
        print(check_facts(result))
    if not result["sums_to_one"]:
        sys.exit(1)
