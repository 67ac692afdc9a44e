"""The `prune` command: one smaller model, or a table and a plot of size against perplexity."""

from typing import Annotated, Any

import lm
from lm.cli.arguments import check_files, keywords, numbers
from lm.cli.options import OUTPUT, File, Json, MaybeFile, Memory, Numbers
from lm.cli.output import say, show
from lm.io.paths import is_standard_stream


def prune(
    model: File,
    /,
    *,
    output: Annotated[MaybeFile, OUTPUT] = None,
    threshold: Numbers = None,
    size: Numbers = None,
    history: MaybeFile = None,
    dev: MaybeFile = None,
    plot: MaybeFile = None,
    memory: Memory = None,
    json: Json = False,
) -> None:
    """Make an n-gram model smaller by entropy pruning.

    Example: lm prune big.arpa --threshold 1e-7 -o small.arpa

    To choose a threshold: lm prune big.arpa --threshold 1e-8,1e-7,1e-6 --dev dev.txt --plot p.png

    Args:
        model: An n-gram model: ARPA, native, or a KenLM trie.
        output: A native model if named *.safetensors, a KenLM binary if *.klm, otherwise ARPA.
        threshold: Remove an n-gram if that increases perplexity by less than this fraction.
        size: Instead, keep at most this many n-grams.
        history: A model that gives the probability of each context. For a Kneser-Ney model, use a
            good-turing model of the same text.
        dev: A text to measure each result's perplexity on.
        plot: A .png, .svg or .pdf file for the curve of perplexity against size.
    """
    options: dict[str, Any] = keywords(locals()) | {
        "threshold": numbers("--threshold", threshold, float),
        "size": numbers("--size", size, int),
    }
    check_files([model, history, dev], output, json=json)
    sweep = lm.prune_sweep(**options)
    if output is not None and is_standard_stream(output):
        kept, whole = sweep.results["pruned"][0], sweep.results["unpruned"]
        say(f"kept {kept['total_ngrams']:,} of {whole['total_ngrams']:,} n-grams")
    else:
        show(sweep.results, sweep.table(), json)
