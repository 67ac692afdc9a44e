"""Commands that suggest, choose, make up and match words."""

from dataclasses import asdict
from typing import Annotated, Any

from cyclopts import Parameter

import lm
from lm.cli.arguments import check_files, numbers
from lm.cli.options import OUTPUT, Device, File, Json, MaybeFile, Numbers, Output, Phrase, Phrases
from lm.cli.output import say, show, table
from lm.io.paths import is_stdout
from lm.text.commas import COMMAS, split_commas

_TOP_K = Parameter(alias="-k")


def predict(
    model: File,
    context: Phrase = "",
    /,
    *,
    top_k: Annotated[int, _TOP_K] = 10,
    prefix: Phrase = "",
    candidates: Annotated[Phrases, Parameter(consume_multiple=True)] = (),
    device: Device = "auto",
    json: Json = False,
) -> None:
    """List the most probable next words, or the best words for a blank.

    Example: lm predict model.arpa "return the" --prefix va

    For a blank: lm predict model.arpa "return ___ value" --candidates a,an,the

    Args:
        model: A model file of any kind.
        context: The start of a sentence, or a whole sentence with ___ for a blank.
        top_k: How many to list.
        prefix: Only words that begin with this.
        candidates: The words or phrases to choose among, with commas or as separate arguments.
    """
    check_files([model])
    choices = _listed(candidates) or None
    ranked = lm.predict(model, context, top_k, prefix=prefix, candidates=choices, device=device)
    lines = (f"{word}\t{prob:.6g}" for word, prob in ranked)
    show([{"word": word, "probability": prob} for word, prob in ranked], "\n".join(lines), json)


def _listed(arguments: tuple[str, ...]) -> list[str]:
    """`a,an,the` and `a, an, the` are lists. Otherwise each argument is a candidate."""
    is_list = all(len(argument) > 1 and argument[-1] in COMMAS for argument in arguments[:-1])
    parts = list(filter(None, split_commas(" ".join(arguments)))) if is_list else []
    return parts or list(arguments)


def generate(
    model: File,
    /,
    *,
    count: Annotated[int, Parameter(alias="-n")] = 10,
    prompt: Phrase = "",
    seed: int | None = None,
    temperature: float = 1.0,
    top_k: Annotated[int | None, _TOP_K] = None,
    max_words: int = 100,
    output: Output = "-",
    device: Device = "auto",
) -> None:
    """Sample sentences from a model.

    Example: lm generate model.arpa -n 5 --prompt "return the" --seed 1

    Args:
        model: A model file of any kind.
        count: How many sentences.
        prompt: The first words of every sentence.
        seed: The same seed gives the same sentences. By default, they differ each time.
        temperature: Values below 1 favour probable words. 0 always chooses the most probable word.
        top_k: Sample only from this many most probable words.
        max_words: The maximum number of new words in a sentence.
        output: The output file, with one sentence per line.
    """
    check_files([model])
    lm.generate(**locals())


def choose(
    model: File,
    /,
    *files: File,
    pinyin: bool = False,
    map: MaybeFile = None,
    restore: Annotated[str | None, Parameter(metavar="WHAT")] = None,
    correct: bool = False,
    weights: Numbers = None,
    tune: MaybeFile = None,
    tune_ref: MaybeFile = None,
    ref: MaybeFile = None,
    beam: int | None = None,
    output: Annotated[MaybeFile, OUTPUT] = None,
    device: Device = "auto",
    json: Json = False,
) -> None:
    """Convert pinyin, correct spelling, or restore case, accents and punctuation.

    Lines from a pipe or a terminal are answered immediately.

    Example: echo "wo men zai beijing" | lm choose zh.safetensors --pinyin

    Args:
        model: A model file of any kind.
        files: Any more models, and then the text, or - for stdin.
        pinyin: Convert pinyin to Chinese characters.
        map: Choose among the candidates that this file lists for each word, as disambig does.
        restore: case, accents or punctuation, or several with commas.
        correct: Correct the spelling.
        weights: One for each model, such as 0.7,0.3. By default they are equal.
        tune: Dev text to tune the weights on.
        tune_ref: The correct lines for --tune.
        ref: The correct lines for the text. It prints the errors, and the lines go only to -o.
        beam: The most hypotheses at a position. By default 8, or all for one n-gram model.
        output: The output file. By default, stdout.
    """
    from lm.lattice.chooser import write_answers

    models, text = [model, *files[:-1]], files[-1] if files else "-"
    if (tune is None) != (tune_ref is None):
        raise lm.LMError("--tune and --tune-ref go together: a dev text, and its correct lines")
    check_files([*models, text, map, tune, tune_ref, ref], output, json=json, formats=["text"])
    jobs: dict[str, Any] = {"pinyin": pinyin, "map": map, "restore": restore, "correct": correct}
    given = numbers("--weights", weights, float)
    chooser = lm.Chooser(models, **jobs, weights=given, beam=beam, device=device)
    if tune and tune_ref:
        chooser.tune(tune, tune_ref)
        say(f"tuned: --weights {','.join(f'{weight:g}' for weight in chooser.weights.values())}")
    facts: dict[str, Any] = {"weights": chooser.weights}
    if ref is None:
        if json and output is None:
            facts["texts"] = list(chooser.texts(text))
        else:
            chooser.write(text, output or "-")
        show(facts, "", json)
        return
    report = chooser.test(text, ref)
    if output:
        write_answers([report.texts], output)
    facts |= asdict(report.result) | {"baseline": asdict(report.baseline)}
    rows = [
        [name, f"{errors.errors:,}", f"{errors.error_rate:.2f}%", f"{errors.line_accuracy:.1f}%"]
        for name, errors in [(report.baseline_name, report.baseline), ("chosen", report.result)]
    ]
    header = ["", f"errors in {report.result.units:,}", "error rate", "lines right"]
    show(facts, table([header, *rows]), json, aside=bool(output and is_stdout(output)))


def similar(
    strings: Phrases,
    /,
    *,
    among: MaybeFile = None,
    order: int = 2,
    unit: str = "char",
    pad: bool = False,
    ignore_case: bool = False,
    top_k: Annotated[int, _TOP_K] = 10,
    by: str = "dice",
    json: Json = False,
) -> None:
    """Compare two strings by their n-grams, or find the nearest entries of a list.

    Example: lm similar Gorbachev Gorbechyov

    In a list: lm similar retrun vlaue --among words.txt --pad -k 3

    Args:
        strings: Two strings to compare. With --among, any number of queries.
        among: A file with one entry a line.
        order: The length of the n-grams.
        unit: char or word.
        pad: Pad both ends, so that the first and last units count as much as the others.
        ignore_case: Take upper and lower case as the same.
        top_k: How many entries to list for each string.
        by: The measure for ranking: dice or distance.
    """
    if among is not None:
        check_files([among])
        index = lm.StringIndex(among, order, unit=unit, pad=pad, ignore_case=ignore_case)
        rows = [(query, *pair) for query in strings for pair in index.nearest(query, top_k, by=by)]
        _print_matches(rows, json)
    elif len(strings) == 2:
        a, b = strings
        _print_pair(lm.similarity(a, b, order, unit=unit, pad=pad, ignore_case=ignore_case), json)
    else:
        raise lm.LMError("give two strings to compare, or a list to search with --among FILE")


def _print_pair(similarity: "lm.Similarity", json: bool) -> None:
    sizes = "{} shared, of {} and {}".format(similarity.shared, *similarity.sizes)
    rows = ["distance", f"{similarity.distance}"], ["dice", f"{similarity.dice:.4f}"]
    show(asdict(similarity), table([*rows, ["n-grams", sizes]], left=2), json)


def _print_matches(rows: list[tuple[str, str, "lm.Similarity"]], json: bool) -> None:
    listing = [{"query": query, "entry": entry} | asdict(match) for query, entry, match in rows]
    lines = (f"{query}\t{entry}\t{m.dice:.4f}\t{m.distance}" for query, entry, m in rows)
    show(listing, "\n".join(lines), json)
