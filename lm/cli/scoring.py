"""Commands that score text."""

import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import partial
from typing import Annotated, Any

from cyclopts import Parameter

import lm
from lm.cli.arguments import check_files
from lm.cli.options import Adapt, AnyFiles, Device, File, Files, Json, MaybeFile, TuneAdapting
from lm.cli.output import number, print_json, say, show, table
from lm.io.paths import short_names
from lm.io.table_writer import check_format


def ppl(
    model: File,
    text: File,
    /,
    *,
    per_word: bool = False,
    adapt: Adapt = (),
    tune: TuneAdapting = None,
    save: MaybeFile = None,
    device: Device = "auto",
    json: Json = False,
) -> None:
    """Measure a model's perplexity on a text.

    Example: lm ppl model.arpa test.txt

    Args:
        model: A model file of any kind.
        text: One sentence a line. Blank lines are skipped.
        per_word: Also list each word with its log10 probability.
        save: Save the adapted model, with its parameters, to this *.safetensors file.
    """
    from lm.evaluate.comparison_table import adapter_notes
    from lm.evaluate.perplexity import open_to_measure

    check_files([model, text, tune], save, native=True)
    how = ",".join(adapt) if adapt else None
    opened = open_to_measure(model, text, how=how, tune=tune, save=save, device=device)
    listing: list[list[dict[str, Any]]] = []
    on_words = partial(_list_words, listing) if json else _print_words
    result = asdict(lm.perplexity(opened, text, per_word=on_words if per_word else None))
    info = opened.info()
    result |= {"adapt": info["adapt"]} if "adapt" in info else {}
    facts = _perplexity_facts(result, opened.context, adapter_notes({"The model": info}))
    show(result | {"per_word": listing} if per_word else result, facts, json)


def _perplexity_facts(result: dict[str, Any], context: str, notes: Sequence[str]) -> str:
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


def _word_scores(
    sentences: list[list[str]], scores: "lm.Scores"
) -> Iterator[list[tuple[str, float, bool]]]:
    """For each sentence: each word and then the end, with its score and its OOV flag."""
    log10, oov = iter(scores.word_log10.tolist()), iter(scores.oov.tolist())
    for words in sentences:
        yield list(zip([*words, "</s>"], log10, oov, strict=False))


def _print_words(sentences: list[list[str]], scores: "lm.Scores") -> None:
    for entries in _word_scores(sentences, scores):
        lines = (f"{word}\t{log10:.6f}" + "\tOOV" * oov for word, log10, oov in entries)
        print("\n".join(lines), end="\n\n")
    sys.stdout.flush()


def _list_words(listing: list[Any], sentences: list[list[str]], scores: "lm.Scores") -> None:
    listing += (
        [
            {"word": word, "log10": log10 if math.isfinite(log10) else None, "oov": oov}
            for word, log10, oov in entries
        ]
        for entries in _word_scores(sentences, scores)
    )


def score(
    model: File, text: File = "-", /, *, independent: bool = False, device: Device = "auto"
) -> None:
    """Print the log10 probability of each line.

    The total includes the sentence end. Out-of-vocabulary words are scored as <unk>. Lines from a
    pipe or a terminal are answered immediately.

    Example: echo "the cat sat" | lm score model.arpa

    Args:
        model: A model file of any kind.
        text: One sentence a line. A blank line is scored as an empty sentence.
        independent: Score each line alone, even with a model that has document context.
    """
    check_files([model, text])
    for scores in lm.score(model, text, independent=independent, device=device):
        sys.stdout.writelines(f"{total:.6f}\n" for total in scores.sentence_log10.tolist())
        sys.stdout.flush()


def compare(
    models: Files,
    /,
    *,
    test: AnyFiles = (),
    dev: MaybeFile = None,
    adapt: Adapt = (),
    tune: TuneAdapting = None,
    format: str = "text",
    device: Device = "auto",
    json: Json = False,
) -> None:
    """Rank models by perplexity, over the words that all of them know.

    Example: lm compare kn3.arpa kn5.arpa lstm.safetensors --test test.txt

    Args:
        models: Model files of any kind, or a run's folder.
        test: The text on which the models are ranked. Repeat the option to add more texts. For a
            run folder, the default is the run's test text.
        dev: A dev text, whose perplexity is shown in another column.
        format: text, md, csv, latex, html or json.
    """
    check_format("text" if format == "json" else format)
    how = ",".join(adapt) if adapt else None
    check_files([*models, *test, dev, tune])
    names = short_names(test) if test[1:] else ["test"]
    texts = dict(zip(names, test, strict=True)) if test else None
    comparison = lm.compare(models, texts, dev=dev, adapt=how, tune=tune, device=device)
    _print_comparison(comparison, format, json)
    if format == "csv":  # It has no place for them.
        for note in comparison.notes:
            say(note)


def pairs(
    models: Files,
    /,
    *,
    test: Annotated[Files, Parameter(consume_multiple=True)],
    normalize: Annotated[str | None, Parameter(metavar="LANG")] = None,
    format: str = "text",
    device: Device = "auto",
    json: Json = False,
) -> None:
    """Measure how often models prefer the good sentence of a minimal pair.

    Example: lm pairs hf:openai-community/gpt2 kn5.arpa --test blimp/

    Args:
        models: Model files of any kind.
        test: Files or folders of pairs: BLiMP's JSON lines, or tables of a good and a bad sentence.
        normalize: Normalize the sentences for every model, as in en,case=upper.
        format: text, md, csv, latex, html or json.
    """
    check_format("text" if format == "json" else format)
    check_files([*models, *test])
    _print_comparison(lm.pairs(models, test, normalize=normalize, device=device), format, json)


def _print_comparison(result: "lm.Comparison | lm.PairComparison", format: str, json: bool) -> None:
    if json or format == "json":
        print_json(result.results)
    else:
        print(result.table(format))
