"""Commands that make a model small enough for a device, and write the file that a runtime loads."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import lm
from lm.cli.arguments import check_files, keywords, numbers
from lm.cli.options import AnyFiles, Device, File, Json, MaybeFile, Output
from lm.cli.output import tell

Number = Annotated[str, Parameter(metavar="N")]


def distill(
    model: File,
    /,
    *,
    output: Output,
    size: Number,
    text: Annotated[AnyFiles, Parameter(consume_multiple=True)] = (),
    order: int = 4,
    dev: MaybeFile = None,
    words: Annotated[str | None, Parameter(metavar="N")] = None,
    seed: int = 0,
    device: Device = "auto",
    json: Json = False,
) -> None:
    """Make a small n-gram model that imitates any model or mixture.

    Example: lm distill lstm.safetensors --text train.txt --size 1e6 -o small.arpa

    Args:
        model: A model file of any kind, or hf:NAME.
        output: A native model if named *.safetensors, a KenLM binary if *.klm, otherwise ARPA.
        size: At most this many n-grams, unigrams included.
        text: Text of the domain, usually the model's training text. N-gram models need none.
        order: The length of the longest n-grams.
        dev: Text that the model was not trained on, to weigh it against the n-grams of --text.
        words: How many words the model reads or writes. More take longer, and give a better result.
        seed: For the words that are drawn.
    """
    options: dict[str, Any] = keywords(locals()) | {
        "text": [Path(file) for file in text] or None,
        "size": _one("--size", size),
        "words": words and _one("--words", words),
    }
    check_files([model, *text, dev], output, json=json)
    facts = lm.distill(**options).info()
    sizes = " + ".join(f"{count:,}" for count in facts["ngrams"])
    tell(facts, f"wrote a {facts['order']}-gram model of {sizes} n-grams to {output}", json)


def export(
    model: File,
    /,
    *,
    output: Output,
    to: str,
    symbols: MaybeFile = None,
    labels: MaybeFile = None,
    weights: MaybeFile = None,
    json: Json = False,
) -> None:
    """Write the file that another runtime loads, and check it.

    Example: lm export model.safetensors --to sherpa-onnx -o lm.onnx

    Args:
        model: A model file.
        output: The file to write, or for hf-ctc the folder.
        to: onnx, sherpa-onnx, sherpa-onnx-online, nemo, fst or hf-ctc.
        symbols: For fst, the table of words or tokens, such as words.txt. By default one is made.
        labels: For hf-ctc, the recogniser: its folder, hf:NAME, or its vocab.json.
        weights: For hf-ctc, a file from lm decode --save-weights.
    """
    result = lm.export(**keywords(locals()))
    checked = f"{result.sentences} sentences score within {result.largest_difference:.1g} a token"
    tell(asdict(result), f"wrote {', '.join(result.files)}; read back, {checked}", json)


def _one(flag: str, text: str) -> int:
    first, *others = numbers(flag, text, int) or [0]
    if others:
        raise lm.LMError(f"{flag} {text}: expected one number, with no comma in it")
    return first
