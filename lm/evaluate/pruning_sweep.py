"""Pruning one model to several sizes, with a table and a plot of size against perplexity."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from lm.core.loading import ModelOrPath
from lm.errors import LMError, explaining_missing_packages, option
from lm.io.files import open_output
from lm.io.paths import FilePath, check_output
from lm.io.table_writer import Table
from lm.ngram.editing.prune import Pruner, check_targets
from lm.ngram.editing.restrict import scoring_within
from lm.ngram.model import NgramModel, check_ngram_output
from lm.runtime.memory import Memory
from lm.text.file_names import with_files
from lm.text.reading import Batches, Text, read_sentences

Row = dict[str, Any]


@dataclass(frozen=True)
class PruningSweep:
    results: dict[str, Any]
    """What `lm prune --json` prints: a row for the `unpruned` model, and the `pruned` ones."""
    has_dev: bool

    def table(self, format: str = "text") -> str:
        rows = [self.results["unpruned"], *self.results["pruned"]]
        orders = [f"{n}-grams" for n in range(1, len(rows[0]["ngrams"]) + 1)]
        lines = [["size" if "size" in rows[1] else "threshold", *orders, "total", "dev ppl"]]
        for row in rows:
            sizes = (f"{size:,}" for size in (*row["ngrams"], row["total_ngrams"]))
            ppl = "undefined" if row["dev_ppl"] is None else f"{row['dev_ppl']:.2f}"
            lines.append([_label(row), *sizes, ppl])
        return Table([line if self.has_dev else line[:-1] for line in lines]).render(format)


@explaining_missing_packages()
def prune_sweep(
    model: ModelOrPath,
    threshold: float | Iterable[float] | None = None,
    *,
    size: int | Iterable[int] | None = None,
    history: ModelOrPath | None = None,
    dev: Text | None = None,
    output: FilePath | None = None,
    plot: FilePath | None = None,
    memory: Memory = None,
) -> PruningSweep:
    """Prune as `prune` does, at each of several thresholds or sizes, and measure every result.

    Args:
        dev: A text to measure each result's perplexity on.
        output: Where to save the pruned model, if there is only one.
        plot: A .png, .svg or .pdf file for the curve of perplexity against size.
    """
    thresholds, sizes, dev = _listed(threshold), _listed(size), with_files(dev)
    check_targets(thresholds, sizes)
    save_flag = option("output", flag="-o")
    if output is not None and len(thresholds or sizes) > 1:
        raise LMError(
            f"{save_flag} takes one model; give one threshold or size, or leave {save_flag} out"
        )
    if output is None and dev is None:
        raise LMError(
            f"give {save_flag} to write the pruned model, or {option('dev')} to measure it"
        )
    dev_files = [item for item in dev if isinstance(item, Path)] if isinstance(dev, list) else [dev]
    inputs = [item for item in (model, history, *dev_files) if isinstance(item, str | os.PathLike)]
    if output is not None:
        check_output(output, *inputs)
        check_ngram_output(output)
    if plot is not None:
        if dev is None:
            raise LMError(f"{option('plot')} needs a text to measure on; give {option('dev')}")
        _check_can_plot(plot)
        check_output(plot, *inputs)

    pruner = Pruner.within(memory, model, history)
    name = os.fspath(dev) if isinstance(dev, str | os.PathLike) else "dev"
    text = None if dev is None else Batches(name, list(read_sentences(dev)))

    def measured(result: NgramModel, **target: float) -> Row:
        ngrams, ppl = result.info()["ngrams"], None
        if text is not None:
            from lm.evaluate.perplexity import perplexity  # Pruning alone starts sooner without it.

            ppl = perplexity(pruner.as_given(scoring_within(result, pruner.space)), text).ppl
        return target | {"ngrams": ngrams, "total_ngrams": sum(ngrams), "dev_ppl": ppl}

    rows = [measured(pruner.model)]
    for value in thresholds:
        rows.append(measured(pruned := pruner.at_threshold(value), threshold=value))
    for limit in sizes:
        rows.append(measured(pruned := pruner.to_size(limit), size=limit))
    if output is not None:
        pruner.as_given(pruned).save(output)
    if plot is not None:
        _plot(rows, plot)
    return PruningSweep({"unpruned": rows[0], "pruned": rows[1:]}, dev is not None)


def _listed(values: Any) -> list[Any]:
    """One number or several, as Python's numbers, which JSON can hold."""
    if values is None:
        return []
    return np.array(list(values) if isinstance(values, Iterable) else [values]).tolist()


def _label(row: Row) -> str:
    if "threshold" in row:
        return f"{row['threshold']:g}"
    return f"{row['size']:,}" if "size" in row else "unpruned"


def _check_can_plot(path: FilePath) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise LMError(f"{path}: end a plot's name with .png, .svg or .pdf")
    import_module("matplotlib")  # If it is missing, say so before the work.


def _plot(rows: list[Row], path: FilePath) -> None:
    from matplotlib.figure import Figure  # Slow to import.

    points = [(_label(row), row["total_ngrams"], row["dev_ppl"]) for row in rows]
    labels, sizes, ppls = zip(*sorted(points, key=lambda point: point[1]), strict=True)
    figure = Figure(figsize=(6.4, 4), dpi=150, layout="constrained")
    axes = figure.subplots()
    axes.plot(sizes, ppls, marker="o")
    for label, size, ppl in zip(labels, sizes, ppls, strict=True):
        axes.annotate(label, (size, ppl), xytext=(4, 6), textcoords="offset points", fontsize=8)
    axes.set(xscale="log", xlabel="n-grams", ylabel="dev perplexity")
    axes.margins(0.12)
    axes.grid(alpha=0.3)
    with open_output(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:].lower())
