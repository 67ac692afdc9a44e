"""The `prune` command: one smaller model, or a table and a plot of size against perplexity."""

from typing import Annotated, Any

import lm
from lm.cli.options import (
    OUTPUT,
    File,
    Json,
    MaybeFile,
    Memory,
    Numbers,
    check_files,
    check_kenlm,
    load_within,
    numbers,
)
from lm.cli.output import number, print_json, say, table
from lm.io.paths import check_output, is_standard_stream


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
        threshold: Drop the n-grams whose loss raises perplexity by less than this fraction.
        size: Instead, keep at most this many n-grams.
        history: A model to say how often each context occurs. For a Kneser-Ney model, use a
            good-turing one of the same text.
        dev: A text to measure each result's perplexity on.
        plot: A .png, .svg or .pdf file for the curve of perplexity against size.
    """
    from lm.evaluate.pruning_plot import check_can_plot, plot_size_against_perplexity
    from lm.ngram.editing.prune import Pruner, check_threshold
    from lm.ngram.editing.restrict import scoring_within
    from lm.ngram.model import NgramModel, backoff_models
    from lm.runtime.workspace import Workspace
    from lm.text.reading import Batches, read_sentences

    thresholds, sizes = numbers("--threshold", threshold, float), numbers("--size", size, int)
    if bool(thresholds) == bool(sizes):
        raise lm.LMError("give either --threshold, such as 1e-7, or --size, a number of n-grams")
    for value in thresholds or []:
        check_threshold(value)
    if output is not None and len(thresholds or sizes or []) > 1:
        raise lm.LMError("-o takes one model; give one threshold or size, or leave -o out")
    if output is None and dev is None:
        raise lm.LMError("give -o to write the pruned model, or --dev to measure it")
    check_files([model, history, dev], output, json=json)
    if output is not None:
        check_kenlm(output, None)
    if plot is not None:
        if dev is None:
            raise lm.LMError("--plot needs a text to measure on; give --dev")
        check_can_plot(plot)
        check_output(plot, model, history, dev)

    files = filter(None, [model, history])
    whole, *source = backoff_models([load_within(file, memory) for file in files], "pruning")
    space = Workspace.within(memory)
    pruner = Pruner(whole, source[0] if source else None, space=space)
    text = None if dev is None else list(read_sentences(dev))

    def describe(result: NgramModel, **target: float) -> dict[str, Any]:
        ngrams = result.info()["ngrams"]
        ppl = text and lm.perplexity(scoring_within(result, space), Batches(dev or "", text)).ppl
        return target | {"ngrams": ngrams, "total_ngrams": sum(ngrams), "dev_ppl": ppl}

    rows = [describe(whole)]
    for value in thresholds or []:
        rows.append(describe(pruned := pruner.at_threshold(value), threshold=value))
    for limit in sizes or []:
        rows.append(describe(pruned := pruner.to_size(limit), size=limit))
    if output is not None:
        pruned.save(output)
    if plot is not None:
        points = [(_label(row), row["total_ngrams"], row["dev_ppl"]) for row in rows]
        plot_size_against_perplexity(points, plot)
    if json:
        print_json({"unpruned": rows[0], "pruned": rows[1:]})
    elif output is not None and is_standard_stream(output):
        say(f"kept {rows[1]['total_ngrams']:,} of {rows[0]['total_ngrams']:,} n-grams")
    else:
        print(_table(rows, "threshold" if thresholds else "size", with_ppl=dev is not None))


def _label(row: dict[str, Any]) -> str:
    if "threshold" in row:
        return f"{row['threshold']:g}"
    return f"{row['size']:,}" if "size" in row else "unpruned"


def _table(rows: list[dict[str, Any]], target: str, *, with_ppl: bool) -> str:
    orders = [f"{n}-grams" for n in range(1, len(rows[0]["ngrams"]) + 1)]
    lines = [[target, *orders, "total", "dev ppl"]]
    for row in rows:
        sizes = (f"{size:,}" for size in (*row["ngrams"], row["total_ngrams"]))
        lines.append([_label(row), *sizes, number(row["dev_ppl"], ".2f")])
    return table([line if with_ppl else line[:-1] for line in lines])
