"""The readable form of what `--json` prints."""

import math
from textwrap import indent
from typing import Any

from lm.cli.output import number, table

Report = dict[str, Any]


def model_facts(info: Report) -> str:
    """`LanguageModel.info`, with the parts of a mixture indented below it."""
    lists = "ngrams", "discounts", "weights", "models"
    facts = [
        [key.replace("_", " "), f"{value:,}" if isinstance(value, int) else value]
        for key, value in info.items()
        if key not in lists
    ]
    parts = [table(facts, left=2)]
    if "ngrams" in info:
        rows = [
            ["order", "n-grams"],
            *([f"{n}", f"{c:,}"] for n, c in enumerate(info["ngrams"], 1)),
        ]
        if "discounts" in info:
            rows[0] += ["D1", "D2", "D3+"]
            for row, discounts in zip(rows[1:], info["discounts"], strict=True):
                row += [f"{discount:.6g}" for discount in discounts]
        parts.append(table(rows, left=0))
    for weight, model in zip(info.get("weights", []), info.get("models", []), strict=True):
        parts.append(f"weight {weight:.4f}\n{indent(model_facts(model), '  ')}")
    return "\n\n".join(parts)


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
        return table([["model", "kind"], *([name, _kind(m)] for name, m in models.items())], left=2)
    last = list(texts)[-1]
    rows = [["model", "kind", "context", *(f"{text} ppl" for text in texts), f"{last} OOV"]]
    for name in sorted(models, key=lambda name: models[name][f"{last}_ppl"] or math.inf):
        model = models[name]
        ppls = [number(model[f"{text}_ppl"], ".2f") for text in texts]
        oov_rate = model[last]["oovs"] / model[last]["words"]
        rows.append([name, _kind(model), model["context"], *ppls, f"{oov_rate:.2%}"])
    zeroprobs = any(model[text]["zeroprobs"] for model in models.values() for text in texts)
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
    return f"{info['order']}-gram" if info["kind"] == "ngram" else str(info["kind"])
