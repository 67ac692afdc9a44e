"""A comparison's results as a table."""

import math
from typing import Any

from lm.evaluate.significance import with_spread
from lm.io.table_writer import Table

Report = dict[str, Any]
_Cell = tuple[str, str]
"""A column's title, and the text under it."""


def comparison_table(results: Report, *, brief: bool = False, plain: bool = False) -> Table:
    """Best first, by the first test text. `plain` gives bare numbers, a cell each."""
    texts, models = results["texts"], results["models"]
    shows_smoothing = len({model.get("smoothing") for model in models.values()} - {None}) > 1
    kinds = {
        name: _kind(m, shows_smoothing and not plain) + _layers(m) for name, m in models.items()
    }
    if not texts:
        rows = [["model", "kind"], *map(list, kinds.items())]
        note = "No perplexities: they need a test text, and a model that gives probabilities."
        return Table(rows, 2, [note])
    ranking = _figure(texts, main := "test" if "test" in texts else "dev")
    rows = []
    for name in sorted(models, key=lambda name: models[name][ranking] or math.inf):
        model = models[name]
        cells = [("model", name), ("kind", kinds[name]), ("context", model["context"])]
        for key in texts:
            ppl, *interval, oov, bits = _text_cells(model, texts, key, plain)
            cells.append(ppl)
            if plain and "seeds" in results:
                spread = model.get(f"{_figure(texts, key)}_spread")
                cells.append((f"{ppl[0]} spread", "" if spread is None else f"{spread:.2f}"))
            if key != "dev" or main == "dev":
                cells += [oov] if brief else [*interval, oov, bits]
            if plain and (seen := results.get("in_training", {}).get(key, {}).get("sentences")):
                cells.append((f"{key} sentences also in training", str(seen)))
        if not brief:
            speed = model["words_per_second"]
            cells.append(("MB", f"{model['bytes'] / 1e6:.2f}" if model["bytes"] else ""))
            cells.append(("words/s", "" if speed is None else format(speed, "d" if plain else ",")))
        rows.append([cell for _, cell in cells])
    return Table([[title for title, _ in cells], *rows], 3, _notes(results, brief))


def _figure(texts: Report, key: str) -> str:
    return f"{key}_char_ppl" if _is_per_character(texts[key]) else f"{key}_ppl"


def _is_per_character(text: Report) -> bool:
    return bool(text["unsegmented"] or text.get("per_character"))


def _text_cells(model: Report, texts: Report, key: str, plain: bool) -> list[_Cell]:
    """One model on one text: its perplexity, interval (two cells if `plain`), OOVs and bits."""
    name, report, interval = texts[key]["name"], model[key], model[f"{key}_interval"]
    ppl = model[_figure(texts, key)]
    missing = "" if plain else "undefined" if report else "not a probability"
    title = f"{name} ppl/char" if _is_per_character(texts[key]) else f"{name} ppl"
    form, shown = ".2f" if ppl is None or ppl < 1e7 else ".3g", _figure(texts, key)
    value = (
        missing if ppl is None else format(ppl, form) if plain else with_spread(model, shown, form)
    )
    figure = title, value
    low, high = (f"{end:.2f}" for end in interval) if interval else ("", "")
    oov_rate = f"{100 * report['oovs'] / report['words']:.2f}" if report else ""
    per_character = report and model.get(f"{key}_bits_per_char", report["bits_per_char"])
    no_bits = missing if report else ""
    bits = f"{name} bits/char", no_bits if per_character is None else f"{per_character:.3f}"
    if plain:
        ends = [(f"{name} above best low", low), (f"{name} above best high", high)]
        return [figure, *ends, (f"{name} OOV %", oov_rate), bits]
    span = "above best", f"{low} to {high}" if interval else ""
    return [figure, span, (f"{name} OOV", oov_rate and f"{oov_rate}%"), bits]


def _notes(results: Report, brief: bool) -> list[str]:
    texts, models, notes = results["texts"], results["models"].values(), []
    zeroprobs = any(m[key] and m[key]["zeroprobs"] for m in models for key in texts)
    if not brief and len(models) > 1:
        notes.append("Above best: a 95% paired bootstrap interval for the excess in perplexity.")
        notes.append(seed_note(results))
    if "seeds" in results:
        notes.append(f"A figure with ± is the mean and standard deviation of {_seeds(results)}.")
    if len({model["context"] for model in models}) > 1:
        notes.append("Contexts differ: a document model also sees the sentences before.")
    if any(text["unsegmented"] for text in texts.values()):
        notes.append("The text is unsegmented, so perplexities are per character.")
        if not all(map(_spells, models)):
            notes.append("They skip every line that a word model lacks; compare character models.")
    elif any(map(_is_per_character, texts.values())):
        notes.append("Units differ, so perplexities are per character of the text as it was given.")
        if not all(map(_spells, models)):
            notes.append("They skip the words that a word model lacks.")
    elif zeroprobs or not results["same_vocabulary"]:
        same = results["same_vocabulary"]
        cause = "Some words have probability zero" if same else "Vocabularies differ"
        shares = (f"{t['shared_words']:,} of {t['words']:,} in {t['name']}" for t in texts.values())
        notes.append(
            f"{cause}, so perplexities are over the words that all models know: "
            f"{', '.join(shares)}."
        )
    overlaps = overlap_notes(results, {key: f"{key} sentences" for key in texts})
    return notes + overlaps + adapter_notes(results["models"])


def _seeds(results: Report) -> str:
    return f"{len(results['seeds'])} seeds"


def seed_note(results: Report) -> str:
    """For below the explanation of an interval."""
    if "seeds" in results:
        return (
            f"It includes the noise of {_seeds(results)}. A difference is significant only if "
            "its interval leaves out 0."
        )
    return "It leaves out training noise: another seed gives a network other figures."


def overlap_notes(results: Report, titles: dict[str, str]) -> list[str]:
    """For each of these texts of a run, how much of it is also in the training text."""
    notes = []
    for key, title in titles.items():
        if (seen := results.get("in_training", {}).get(key)) and seen["sentences"]:
            example = seen["examples"][0]
            example = example if len(example) <= 60 else f"{example[:56]} ..."
            notes.append(
                f"{seen['sentences']:,} of the {seen['of_sentences']:,} {title}, with "
                f"{seen['words'] / seen['of_words']:.1%} of the words, are also in the training "
                f'text, such as "{example}".'
            )
    return notes


def adapter_notes(models: Report) -> list[str]:
    """Which models adapt, and how pretrained ones are shown the text, in mixtures too."""
    notes = []
    for name, info in models.items():
        notes += [f"{name} reads the text with {info['adapter']}."] if "adapter" in info else []
        notes += [f"{name} adapts to the text, with {info['adapt']}."] if "adapt" in info else []
        for part in info.get("models", []):
            notes += adapter_notes({f"{name}'s {_kind(part)}": part})
    return notes


def _kind(info: Report, shows_smoothing: bool = False) -> str:
    if "models" in info:
        parts = zip(info["weights"], info["models"], strict=True)
        mixture = " + ".join(
            f"{weight:.2f} {'mixture' if model['kind'] == 'mixture' else _kind(model)}"
            for weight, model in parts
        )
        return f"adapted ({mixture})" if "adapt" in info else mixture
    kind = info["name"] if "adapter" in info else info["kind"]
    if "order" in info:
        kind = kind.replace("ngram", f"{info['order']}-gram").replace("class-", "class ")
    if unit := info.get("unit", "word" * ("output" in info)):
        kind = f"{unit} {kind}"
    kind = f"adapted {kind}" if "adapt" in info else kind
    return f"{kind}, {info['smoothing']}" if shows_smoothing and "smoothing" in info else kind


def _layers(info: Report) -> str:
    """Of a network."""
    pointer = " + pointer" * bool(info.get("copy_window"))
    return f", {info['output'] or 'full'} softmax{pointer}" if "output" in info else ""


def _spells(info: Report) -> bool:
    is_open = "unit" in info or "adapter" in info or not info.get("vocabulary_size")
    return is_open or any(map(_spells, info.get("models", [])))
