"""The plot of perplexity against model size."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from lm.errors import LMError
from lm.io.files import open_output
from lm.io.paths import FilePath


def check_can_plot(path: FilePath) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise LMError(f"{path}: end a plot's name with .png, .svg or .pdf")
    import_module("matplotlib")  # If it is missing, say so before the work.


def plot_size_against_perplexity(points: Sequence[tuple[str, int, float]], path: FilePath) -> None:
    """Each point is a label, a number of n-grams and a perplexity."""
    from matplotlib.figure import Figure  # Slow to import.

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
