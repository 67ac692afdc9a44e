"""Commands that combine, convert and describe model files."""

import sys
from dataclasses import asdict
from textwrap import indent
from typing import Any

import lm
from lm.cli.arguments import check_files, keywords, numbers
from lm.cli.options import Device, File, Files, Json, Kenlm, MaybeFile, Memory, Numbers, Output
from lm.cli.output import show, table
from lm.io.encodings import assumed_encoding
from lm.io.paths import is_stdout


def mix(
    models: Files,
    /,
    *,
    output: Output,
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
    options: dict[str, Any] = keywords(locals()) | {"weights": numbers("--weights", weights, float)}
    check_files([*models, dev, vocab], output, json=json)
    facts = lm.mix(**options).info()
    rows = [[path, f"{weight:.4f}"] for path, weight in zip(models, facts["weights"], strict=True)]
    show(facts, table([["model", "weight"], *rows]), json, aside=is_stdout(output))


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
        compact: Round the n-grams' values to 8 bits, for a native file a quarter of the size.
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
    show(facts, _model_facts(facts), json)


def check(model: File, /, *, json: Json = False) -> None:
    """Say whether a model sums to one, and whether KenLM, Kaldi and PocketSphinx will load it.

    The exit status is 1 if it does not sum to one.

    Example: lm check model.arpa

    Args:
        model: A model file of any kind.
    """
    result = asdict(lm.check(model))
    show(result, _check_facts(result), json)
    if not result["sums_to_one"]:
        sys.exit(1)


def _model_facts(info: dict[str, Any]) -> str:
    """`LanguageModel.info`, with the parts of a mixture indented below it."""
    apart = {"ngrams", "discounts", "models"} | ({"weights"} if "models" in info else set())
    facts = [[key.replace("_", " "), _fact(v)] for key, v in info.items() if key not in apart]
    parts = [table(facts, left=2)]
    if "ngrams" in info:
        rows = [
            ["order", "n-grams"],
            *([f"{n}", f"{c:,}"] for n, c in enumerate(info["ngrams"], 1)),
        ]
        if "discounts" in info:
            for row, cell in zip(rows, ["discounts", *info["discounts"]], strict=True):
                row.append(_fact(cell))
        parts.append(table(rows, left=3))
    for weight, model in zip(info.get("weights", []), info.get("models", []), strict=False):
        parts.append(f"weight {weight:.4f}\n{indent(_model_facts(model), '  ')}")
    return "\n\n".join(parts)


def _fact(value: object) -> str:
    if isinstance(value, list):
        return " ".join(f"{item:.6g}" for item in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:,}" if isinstance(value, int) else str(value)


def _check_facts(result: dict[str, Any]) -> str:
    where = f"after '{result['worst_context']}'" if result["worst_context"] else "for the unigrams"
    scope = "all contexts" if result["exhaustive"] else "a sample of contexts"
    verdict = f"{_fact(result['sums_to_one'])}: of {scope}, the worst is {result['worst_sum']:.7g}"
    rows = [["sums to one", f"{verdict}, {where}"]]
    for name, title in {"kenlm": "KenLM", "kaldi": "Kaldi", "pocketsphinx": "PocketSphinx"}.items():
        first, *rest = [f"no: {reason}" for reason in result["refusals"][name]] or ["yes"]
        rows += [[f"{title} loads it", first], *(["", reason] for reason in rest)]
    rows += [["caution", caution] for caution in result["cautions"]]
    return table(rows, left=2)
