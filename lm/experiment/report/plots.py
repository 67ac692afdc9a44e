"""The report's plots, as SVG images inside the page."""

import base64
import io
import logging
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lm.asr.result import Reranked
from lm.asr.system_comparison import SystemComparison

_FACTORS = np.linspace(0, 3, 25)
_WIDEST_LINEAR = 3

log = logging.getLogger(__name__)


class _Line(NamedTuple):
    x: Sequence[float]
    y: Sequence[float]
    marked: list[int]
    """The point that was chosen, if any."""


def learning_curves(folders: Mapping[str, Path], units: Mapping[str, str]) -> str:
    panels: dict[str, dict[str, _Line]] = {}
    for name, folder in folders.items():
        unit, curves = units[name], _curves(folder)
        if points := curves.get("dev/perplexity"):
            steps, ppls = zip(*points, strict=True)
            # The point before training is no candidate.
            kept = min(range(len(steps)), key=lambda i: (not steps[i], ppls[i]))
            panels.setdefault(f"dev perplexity per {unit}", {})[name] = _Line(steps, ppls, [kept])
        if points := curves.get("train/loss"):
            steps, losses = zip(*points, strict=True)
            panels.setdefault(f"training loss per {unit}", {})[name] = _Line(steps, losses, [])
    if not panels:
        return ""
    note = "<p>Perplexity is on a sample of the dev text. The dot is the model that was kept.</p>"
    return _image(panels, "training step", "Learning curves", note)


def _curves(folder: Path) -> dict[str, list[tuple[int, float]]]:
    """Each tag's steps and values."""
    if not folder.is_dir():
        return {}
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    def is_error(record: logging.LogRecord) -> bool:
        return record.levelno >= logging.ERROR

    logger = logging.getLogger("tensorboard")
    logger.addFilter(is_error)  # It warns about every resumed run.
    try:
        events = EventAccumulator(str(folder)).Reload()
    finally:
        logger.removeFilter(is_error)
    return {
        tag: sorted({point.step: point.value for point in events.Scalars(tag)}.items())
        for tag in events.Tags()["scalars"]
    }


def weight_curves(rescoring: SystemComparison) -> str:
    systems = rescoring.systems.items()
    metric = next(system.test.utterances.metric.name for _, system in systems)
    panels = {
        f"dev {metric}, %": {name: _error_line(system.dev) for name, system in systems},
        f"test {metric}, %": {name: _error_line(system.test) for name, system in systems},
    }
    note = (
        "<p>The dot is what tuning chose on dev. The other weights are scaled along with the LM "
        "weight, unless that was tuned to 0.</p>"
    )
    return _image(panels, "LM weight", f"{metric} against LM weight", note)


def _error_line(result: Reranked) -> _Line:
    features, references = result.features, result.utterances.references
    assert features is not None
    assert references is not None
    tuned, count = features.vector(result.weights), len(features.models)
    start, direction = np.zeros_like(tuned), tuned
    if not tuned[:count].any():  # Tuning found the models useless, and the line shows why.
        start, direction = tuned, np.where(np.arange(len(tuned)) < count, 1 / 3 / count, 0)
    lists = result.nbest
    totals = (features.total(start + factor * direction) for factor in _FACTORS)
    rates = [references.rate(lists.transcripts(lists.winners(total))) for total in totals]
    chosen = int(np.argmin(np.abs(_FACTORS - tuned[:count].any())))
    return _Line((_FACTORS * direction[:count].sum()).tolist(), [r.wer for r in rates], [chosen])


def _image(
    panels: Mapping[str, Mapping[str, _Line]], x_title: str, description: str, note: str
) -> str:
    try:
        from matplotlib import rc_context  # Slow to import.
        from matplotlib.figure import Figure
        from matplotlib.ticker import LogFormatter
    except ModuleNotFoundError:
        log.info("lm: the report has no plots, because matplotlib is not installed")
        return ""

    rows, columns = -(-len(panels) // 2), min(len(panels), 2)
    figure = Figure(figsize=(5.4 * columns, 3.8 * rows), layout="constrained")
    for place, (title, lines) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, place)
        values = [value for line in lines.values() for value in line.y]
        if "perplexity" in title and max(values) > _WIDEST_LINEAR * min(values):
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter(LogFormatter())  # 200, and not 2 × 10².
            axes.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
        styles = (["-", "--", ":"][number // 10 % 3] for number in range(len(lines)))
        drawn = [
            axes.plot(line.x, line.y, linestyle=style, marker="o", markevery=line.marked)[0]
            for line, style in zip(lines.values(), styles, strict=True)
        ]
        axes.legend(drawn, list(lines), fontsize=8)
        axes.set(xlabel=x_title, ylabel=title)
        axes.grid(alpha=0.3)
    svg = io.BytesIO()
    # The browser draws the text, with fonts for scripts that matplotlib's own lack.
    with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(svg, format="svg", metadata={"Date": None})
    data = base64.b64encode(svg.getvalue()).decode()
    return f'\n<img alt="{description}" src="data:image/svg+xml;base64,{data}">\n{note}'
