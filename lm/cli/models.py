"""Commands that make and describe model files."""

from pathlib import Path
from typing import Annotated

import lm
from lm.cli.options import OUTPUT, Device, File, Files, Json, MaybeFile, check_inputs
from lm.cli.output import print_json, say, table
from lm.cli.reports import model_facts
from lm.files import check_output, is_standard_stream


def build(
    text: Files,
    /,
    *,
    output: Annotated[File, OUTPUT],
    order: int = 3,
    smoothing: str = "modified-kn",
    vocab: MaybeFile = None,
    json: Json = False,
) -> None:
    """Estimate an n-gram model from text.

    Example: lm build corpus.txt.gz --order 5 -o model.arpa

    Args:
        text: Files with one sentence a line.
        output: A native model if named *.safetensors, otherwise ARPA.
        order: The length of the longest n-grams.
        smoothing: modified-kn is interpolated modified Kneser-Ney.
        vocab: A file with one word a line. Other words count as <unk>.
    """
    check_inputs(*text, vocab)
    check_output(output, *text, vocab)
    if json and is_standard_stream(output):
        raise lm.LMError("the model and the JSON cannot both go to stdout; give -o a file")
    model = lm.build([Path(file) for file in text], order, smoothing=smoothing, vocab=vocab)
    model.save(output)
    if json:
        print_json(model.info())
    else:
        counts = " + ".join(f"{count:,}" for count in model.info()["ngrams"])
        say(f"wrote a {order}-gram model of {counts} n-grams to {output}")


def mix(
    models: Files,
    /,
    *,
    output: Annotated[File, OUTPUT],
    dev: MaybeFile = None,
    weights: str | None = None,
    device: Device = "auto",
    json: Json = False,
) -> None:
    """Interpolate models word by word, into one file.

    Example: lm mix kn5.arpa lstm.safetensors --dev dev.txt -o both.safetensors

    Args:
        models: Model files of any kind.
        output: The mixture, named *.safetensors.
        dev: Held-out text to learn the weights from.
        weights: The weights instead, such as 0.8,0.2.
    """
    from lm.mixture import normalised_weights
    from lm.storage import SUFFIX, is_native_name

    if (dev is None) == (weights is None):
        raise lm.LMError("give either --dev TEXT, to learn the weights, or --weights 0.8,0.2")
    try:
        given = None if weights is None else [float(weight) for weight in weights.split(",")]
    except ValueError:
        raise lm.LMError(f"--weights {weights}: expected numbers such as 0.8,0.2") from None
    normalised_weights(given, len(models))
    check_inputs(*models, dev)
    check_output(output, *models, dev)
    if not is_native_name(output):
        raise lm.LMError(
            f"{output}: a mixture cannot be written as ARPA; end the name with {SUFFIX}"
        )

    parts = [lm.load(path, device=device) for path in models]
    mixture = lm.Mixture(parts, given) if dev is None else lm.Mixture.fit(parts, dev)
    mixture.save(output)
    if json:
        print_json(mixture.info())
    else:
        rows = [[path, f"{w:.4f}"] for path, w in zip(models, mixture.weights, strict=True)]
        print(table([["model", "weight"], *rows]))


def convert(model: File, output: File, /) -> None:
    """Convert between ARPA and the native format, which opens at once.

    Example: lm convert model.arpa.gz model.safetensors

    Args:
        model: The model to read.
        output: A native model if named *.safetensors, otherwise ARPA.
    """
    check_output(output, model)
    lm.load(model, device="cpu").save(output)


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
