"""The report's plots, as SVG images inside the page."""

import base64
import io
import logging
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lm.model import LanguageModel
from lm.rescore.rerank import Reranked
from lm.rescore.trial import Trial

_FACTORS = np.linspace(0, 3, 25)


class _Line(NamedTuple):
    x: Sequence[float]
    y: Sequence[float]
    marked: int
    """The point that was chosen."""


def learning_curves(folders: Mapping[str, Path], models: Mapping[str, LanguageModel]) -> str:
    panels: dict[str, dict[str, _Line]] = {}
    for name, folder in folders.items():
        if points := _dev_points(folder):
            steps, ppls = zip(*points, strict=True)
            title = f"dev perplexity per {models[name].info().get('unit', 'word')}"
            panels.setdefault(title, {})[name] = _Line(steps, ppls, int(np.argmin(ppls)))
    if not panels:
        return ""
    note = "<p>On a sample of the dev text. The dot is the model that was kept.</p>"
    return _image(panels, "training step", "Learning curves") + note


def _dev_points(folder: Path) -> list[tuple[int, float]]:
    if not folder.is_dir():
        return []
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    logging.getLogger("tensorboard").setLevel(logging.ERROR)  # It remarks on every resumed run.
    events, tag = EventAccumulator(str(folder)).Reload(), "dev/perplexity"
    points = events.Scalars(tag) if tag in events.Tags()["scalars"] else []
    return sorted({point.step: point.value for point in points}.items())


def weight_curves(trial: Trial) -> str:
    metric, systems = trial.test.metric.name, trial.systems.items()
    panels = {
        f"dev {metric}, %": {name: _error_line(system.dev) for name, system in systems},
        f"test {metric}, %": {name: _error_line(system.test) for name, system in systems},
    }
    note = "<p>The other weights are scaled along with it. The dot is what tuning chose on dev.</p>"
    return _image(panels, "LM weight", f"{metric} against LM weight") + note


def _error_line(result: Reranked) -> _Line:
    features, graded = result.features, result.graded
    assert graded is not None
    tuned, count = features.vector(result.weights), len(features.models)
    direction = tuned.copy()
    if not tuned[:count].any():  # Tuning found the models useless, and the line shows why.
        direction[:count] = 1 / 3 / count
    rates = [graded.rate(features.lists.winners(features.total(f * direction))) for f in _FACTORS]
    chosen = int(np.argmin(np.abs(_FACTORS - tuned[:count].any())))
    return _Line((_FACTORS * direction[:count].sum()).tolist(), [r.wer for r in rates], chosen)


def _image(panels: Mapping[str, Mapping[str, _Line]], x_title: str, description: str) -> str:
    from matplotlib import rc_context  # Slow to import.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.4 * len(panels), 3.8), layout="constrained")
    for axes, (title, lines) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True
    ):
        styles = (["-", "--", ":"][number // 10 % 3] for number in range(len(lines)))
        drawn = [
            axes.plot(line.x, line.y, linestyle=style, marker="o", markevery=[line.marked])[0]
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
    return f'\n<img alt="{description}" src="data:image/svg+xml;base64,{data}">\n'
