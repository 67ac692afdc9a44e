"""The readable form of what `--json` prints."""

import math
from textwrap import indent
from typing import Any

from lm.cli.output import number, table

Report = dict[str, Any]


def model_facts(info: Report) -> str:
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
        parts.append(f"weight {weight:.4f}\n{indent(model_facts(model), '  ')}")
    return "\n\n".join(parts)


def _fact(value: object) -> str:
    if isinstance(value, list):
        return " ".join(f"{item:.6g}" for item in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:,}" if isinstance(value, int) else str(value)


def check_facts(result: Report) -> str:
    where = f"after '{result['worst_context']}'" if result["worst_context"] else "for the unigrams"
    scope = "all contexts" if result["exhaustive"] else "a sample of contexts"
    verdict = f"{_fact(result['sums_to_one'])}: of {scope}, the worst is {result['worst_sum']:.7g}"
    rows = [["sums to one", f"{verdict}, {where}"]]
    for name, title in {"kenlm": "KenLM", "kaldi": "Kaldi", "pocketsphinx": "PocketSphinx"}.items():
        first, *rest = [f"no: {reason}" for reason in result["refusals"][name]] or ["yes"]
        rows += [[f"{title} loads it", first], *(["", reason] for reason in rest)]
    rows += [["caution", caution] for caution in result["cautions"]]
    return table(rows, left=2)


def perplexity_facts(result: Report, context: str) -> str:
    rows = [
        ["sentences", f"{result['sentences']:,}", ""],
        ["words", f"{result['words']:,}", ""],
        ["oovs", f"{result['oovs']:,}", f"{result['oovs'] / result['words']:.2%} of the words"],
        ["zeroprobs", f"{result['zeroprobs']:,}", ""],
        ["log10_prob", number(result["log10_prob"]), ""],
        ["ppl", number(result["ppl"]), f"OOVs skipped, as in SRILM; {context} context"],
        ["ppl1", number(result["ppl1"]), "the same, not counting sentence ends"],
        ["ppl_with_oovs", number(result["ppl_with_oovs"]), "OOVs scored as <unk>, as in KenLM"],
        ["bits_per_char", number(result["bits_per_char"]), ""],
    ]
    return f"{table(rows, left=3)}\n{'signature':15}{result['signature']}"


def comparison_table(results: Report) -> str:
    """Best first, by the last text evaluated."""
    texts, models = results["texts"], results["models"]
    if not texts:
        rows = [["model", "kind"], *([name, _kind(model)] for name, model in models.items())]
        note = "No perplexities: they need a test text, and a model that gives probabilities."
        return f"{table(rows, left=2)}\n{note}"
    last = list(texts)[-1]
    per_char = any(text["unsegmented"] for text in texts.values())
    key, title = ("char_ppl", "ppl/char") if per_char else ("ppl", "ppl")
    rows = [["model", "kind", "context", *(f"{text} {title}" for text in texts), f"{last} OOV"]]
    for name in sorted(models, key=lambda name: models[name][f"{last}_{key}"] or math.inf):
        model = models[name]
        cells = [number(model[f"{text}_{key}"], ".2f") for text in texts]
        if own := model[last]:
            cells.append(f"{own['oovs'] / own['words']:.2%}")
        else:
            cells.append("not a probability")
        rows.append([name, _kind(model), model["context"], *cells])
    if per_char:
        note = "The text is unsegmented Chinese, so perplexities are per character."
        if not all(map(_spells, models.values())):
            note += " They skip every line that a word model lacks; compare character models."
        return f"{table(rows, left=3)}\n{note}"
    zeroprobs = any(m[text] and m[text]["zeroprobs"] for m in models.values() for text in texts)
    if results["same_vocabulary"] and not zeroprobs:
        return table(rows, left=3)
    cause = (
        "Some words have probability zero" if results["same_vocabulary"] else "Vocabularies differ"
    )
    shares = [f"{t['shared_words']:,} of {t['words']:,} in {name}" for name, t in texts.items()]
    note = f"{cause}, so perplexities are over the words that all models know: {', '.join(shares)}."
    return f"{table(rows, left=3)}\n{note}"


def wer_table(results: Report) -> str:
    """A run's error rates, with the weights that were tuned on dev."""

    def baseline(label: str, key: str) -> list[str]:
        return [label, *(f"{results['rescore'][t][key]:.2f}%" for t in ("dev", "test")), "", "", ""]

    rows = [["", "dev WER", "test WER", "LM weight", "word bonus", "OOV penalty"]]
    rows.append(baseline("first pass", "first_pass_wer"))
    for name, model in results["models"].items():
        weights = model["rescore_weights"]
        values = weights["lm"][name], weights["word_bonus"], weights["oov_penalty"]
        rates = f"{model['dev_wer']:.2f}%", f"{model['test_wer']:.2f}%"
        rows.append([f"rescored with {name}", *rates, *(f"{value:g}" for value in values)])
    rows.append(baseline("oracle", "oracle_wer"))
    return table(rows)


def rescoring_facts(result: Report) -> str:
    weights = result["weights"]
    rates = {"first-pass WER": "first_pass_wer", "rescored WER": "wer", "oracle WER": "oracle_wer"}
    rows = [
        [label, f"{result[key]:.2f}%"] for label, key in rates.items() if result[key] is not None
    ]
    rows += [[f"LM weight of {name}", f"{weight:g}"] for name, weight in weights["lm"].items()]
    rows += [["word bonus", f"{weights['word_bonus']:g}"]]
    rows += [["OOV penalty", f"{weights['oov_penalty']:g}"]]
    return table(rows)


def _kind(info: Report) -> str:
    if info["kind"] == "mixture":
        parts = zip(info["weights"], info["models"], strict=True)
        return " + ".join(
            f"{weight:.2f} {'mixture' if model['kind'] == 'mixture' else _kind(model)}"
            for weight, model in parts
        )
    kind = info["kind"].replace("ngram", f"{info.get('order')}-gram").replace("class-", "class ")
    return f"{info['unit']} {kind}" if "unit" in info else kind


def _spells(info: Report) -> bool:
    return "unit" in info or any(map(_spells, info.get("models", [])))
