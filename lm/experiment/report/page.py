"""The page, the order of its sections, and the table of error rates that a `Run` also prints."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from lm.asr.system_comparison import SystemComparison, error_table
from lm.core.model import LanguageModel
from lm.evaluate.comparison_table import comparison_table, overlap_notes
from lm.experiment.config import RunConfig
from lm.experiment.report import plots, sample_sentences
from lm.experiment.run_files import RunFiles
from lm.experiment.sweeps import MARK, model_of, sweep_tables
from lm.io.files import write_text
from lm.io.table_writer import Table

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem; }
section { overflow-x: auto; margin-top: 2.5rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .8rem 0; }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #ddd; }
td:first-child, td[style$="right"] { white-space: nowrap; }
p { color: #555; margin: .3rem 0; }
img { max-width: 100%; }
summary { cursor: pointer; font-weight: 600; margin-top: 1rem; }
.words { width: 100%; }
.words th { width: 7rem; text-align: left; vertical-align: top; font-weight: 400; color: #555; }
.words td { overflow-wrap: anywhere; }
.words caption { text-align: left; font-weight: 600; padding: 0 .7rem; }
.words span, del, ins { padding: .1rem .15rem; border-radius: .2rem; }
.settings td { white-space: normal; vertical-align: top; }
.oov { text-decoration: underline dotted; }
del { background: #ffd9c7; }
ins { background: #c9e4ff; }
"""


def write_report(
    files: RunFiles,
    results: dict[str, Any],
    models: Mapping[str, LanguageModel],
    rescoring: SystemComparison | None,
    run: RunConfig,
) -> None:
    config, sweeps = run.as_tables(), results.get("sweeps", {})

    def curves(variants: Mapping[str, str]) -> str:
        """Of each variant, by its title."""
        folders = {title: files.curves(variant) for title, variant in variants.items()}
        units = {title: _unit(run, sweeps, variant) for title, variant in variants.items()}
        return plots.learning_curves(folders, units)

    trained = {}
    for name in run.models:
        trained[name] = sweeps[name]["chosen"] if name in sweeps else name
        trained |= {f"{name}, seed {seed}": each for each, seed in run.repeats(name).items()}
    sections = {
        "Perplexity": comparison_table(results).render("html"),
        "Learning curves": curves(trained),
    }
    for name, table in zip(sweeps, sweep_tables(results), strict=True):
        trials = {trial.partition(MARK)[2]: trial for trial in sweeps[name]["trials"]}
        sections[f"The sweep of {name}"] = table.render("html") + curves(trials)
    if rescoring:
        errors = rescoring_table(results).render("html")
        sections["Rescoring"] = errors + plots.weight_curves(rescoring)
        sections["What rescoring changed"] = sample_sentences.changes(rescoring)
    if text := config["data"].get("test") or config["data"].get("dev"):
        sections["Word by word"] = sample_sentences.coloured(models, text)
    sections["Data"] = _data(config, results["texts"])
    sections["Settings"] = _settings(config)
    body = [f"<section><h2>{title}</h2>\n{s}\n</section>" for title, s in sections.items() if s]
    name = sample_sentences.escaped(results["name"])
    lines = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{name}</title>\n<style>{_STYLE}</style>\n<h1>{name}</h1>",
    ]
    write_text(files.report, "\n".join([*lines, *body, "</html>\n"]))


def _unit(run: RunConfig, sweeps: Mapping[str, Any], variant: str) -> str:
    name, trials = model_of(variant), run.all_trials()
    trial = variant if variant in trials else sweeps[name]["chosen"] if name in sweeps else name
    return "token" if trials[trial].kind == "pretrained" else getattr(trials[trial], "unit", "word")


def _data(config: Mapping[str, Any], texts: Mapping[str, Any]) -> str:
    rows = [["key", "value", "words"]]
    for table in "data", "rescore":
        for key, value in _flat(config.get(table, {})):
            size = f"{texts[key]['words']:,}" if table == "data" and key in texts else ""
            rows += [[f"{table}.{key}", value, size]] if value else []
    return Table(rows, 2).render("html")


def _settings(config: Mapping[str, Any]) -> str:
    top_level = {key: value for key, value in config.items() if not isinstance(value, Mapping)}
    rows = [
        [name, ", ".join(f"{key} = {value}" for key, value in _flat(settings))]
        for name, settings in [*config["models"].items(), ("the run", top_level)]
    ]
    return f'<div class="settings">{Table([["model", "settings"], *rows], 2).render("html")}</div>'


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            values = value if isinstance(value, list) else [value]
            spelt = (str(v).lower() if isinstance(v, bool) else str(v) for v in values)
            yield prefix + key, " ".join(spelt)


def rescoring_table(results: dict[str, Any]) -> Table:
    table = error_table(results)
    texts = {"dev_ref": "dev references", "test_ref": "test references"}
    return replace(table, notes=[*table.notes, *overlap_notes(results, texts)])
