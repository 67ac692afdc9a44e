"""The readable form of what `--json` prints."""

from collections.abc import Sequence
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


def perplexity_facts(result: Report, context: str, notes: Sequence[str]) -> str:
    rows = [
        ["sentences", f"{result['sentences']:,}", ""],
        ["words", f"{result['words']:,}", ""],
        ["oovs", f"{result['oovs']:,}", f"{result['oovs'] / result['words']:.2%} of the words"],
        ["zeroprobs", f"{result['zeroprobs']:,}", ""],
        ["log10_prob", number(result["log10_prob"]), ""],
        ["ppl", _ppl(result["ppl"]), f"OOVs skipped, as in SRILM; {context} context"],
        ["ppl1", _ppl(result["ppl1"]), "the same, not counting sentence ends"],
        ["ppl_with_oovs", _ppl(result["ppl_with_oovs"]), "OOVs scored as <unk>, as in KenLM"],
        ["bits_per_char", number(result["bits_per_char"]), ""],
    ]
    if result["unsegmented"]:
        note = "per character: the text is unsegmented, so each word below is a whole phrase"
        rows.insert(0, ["char_ppl", number(result["char_ppl"]), note])
    return "\n".join([table(rows, left=3), f"{'signature':15}{result['signature']}", *notes])


def _ppl(value: float | None) -> str:
    return number(value, ".3g" if value and value > 1e15 else ".3f")


def accuracy_facts(result: Report) -> str:
    confusion = result["confusion"]
    header = ["true \\ given", *next(iter(confusion.values()))]
    rows = ([true, *(f"{n:,}" for n in given.values())] for true, given in confusion.items())
    summary = "accuracy {accuracy:.2f}%: {correct:,} of {examples:,}".format(**result)
    return f"{summary}\n\n{table([header, *rows])}"
