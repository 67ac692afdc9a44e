"""Commands that score text."""

import math
import sys
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

import lm
from lm.cli.options import (
    Adapt,
    AnyFiles,
    Device,
    File,
    Files,
    Json,
    MaybeFile,
    TuneAdapting,
    check_files,
)
from lm.cli.output import print_json, say
from lm.cli.reports import perplexity_facts
from lm.errors import warn
from lm.io.paths import short_names
from lm.io.table_writer import check_format

if TYPE_CHECKING:
    from lm.experiment.stored_run import StoredRun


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
        save: Gets the model with the numbers of --adapt, as a *.safetensors file.
    """
    from lm.evaluate.comparison_table import adapter_notes
    from lm.evaluate.perplexity import Tally, scored_sentences

    how = _how_to_adapt(adapt, tune, save)
    check_files([model, text, tune], save, native=True)
    if tune and Path(tune).resolve() == Path(text).resolve():
        warn(f"{tune} is also the text that is tuned on, so its perplexity is optimistic")
    loaded = lm.load(model, device=device)
    if how:
        loaded = lm.adapt(loaded, how, tune=tune)
    if save:
        loaded.save(save)
    tally = Tally(loaded)
    listing: list[list[dict[str, Any]]] = []
    for batch, scores in scored_sentences(loaded, text, live=per_word and not json):
        tally.add(batch, scores)
        if per_word and json:
            listing += _word_scores(batch, scores)
        elif per_word:
            sys.stdout.writelines(map(_word_lines, _word_scores(batch, scores)))
            sys.stdout.flush()
    result = asdict(tally.result())
    result |= {"adapt": own} if (own := loaded.info().get("adapt")) else {}
    if json:
        print_json(result | {"per_word": listing} if per_word else result)
    else:
        print(perplexity_facts(result, loaded.context, adapter_notes({"The model": loaded.info()})))


def _how_to_adapt(adapt: tuple[str, ...], *options: str | None) -> str:
    from lm.core.adaptation.options import Adaptation

    if not adapt and any(options):
        raise lm.LMError("there is nothing to tune or save without --adapt; add --adapt cache")
    if adapt:
        Adaptation.parse(",".join(adapt))
    return ",".join(adapt)


def _word_scores(sentences: Iterable[str], scores: "lm.Scores") -> Iterator[list[dict[str, Any]]]:
    entries = zip(scores.word_log10.tolist(), scores.oov.tolist(), strict=True)
    for sentence in sentences:
        yield [
            {"word": word, "log10": log10 if math.isfinite(log10) else None, "oov": oov}
            for word, (log10, oov) in zip([*sentence.split(" "), "</s>"], entries, strict=False)
        ]


def _word_lines(sentence: list[dict[str, Any]]) -> str:
    lines = []
    for entry in sentence:
        log10 = -math.inf if entry["log10"] is None else entry["log10"]
        lines.append(f"{entry['word']}\t{log10:.6f}" + ("\tOOV\n" if entry["oov"] else "\n"))
    return "".join(lines) + "\n"


def score(
    model: File, text: File = "-", /, *, independent: bool = False, device: Device = "auto"
) -> None:
    """Print the log10 probability of each line.

    It includes the sentence end, and unknown words as <unk>. Each line of a pipe or a terminal is
    answered at once.

    Example: echo "the cat sat" | lm score model.arpa

    Args:
        model: A model file of any kind.
        text: One sentence a line. A blank line is scored as an empty sentence.
        independent: Score each line alone, even with a model that has document context.
    """
    from lm.core.forms.oov_diagnosis import UnknownWords
    from lm.core.scoring import scored_lines
    from lm.text.reading import read_batches

    check_files([model, text])
    loaded = lm.load(model, device=device)
    unknown = UnknownWords(loaded)
    for batch, scores in scored_lines(loaded, read_batches(text, live=True), independent):
        sys.stdout.writelines(f"{total:.6f}\n" for total in scores.sentence_log10.tolist())
        sys.stdout.flush()
        unknown.add(batch, scores)
    unknown.warn()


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
        test: The text to rank them on. Repeat the option to add columns for other texts. For a
            run, it is by default the run's own.
        dev: A text whose perplexity gets a column too.
        format: text, md, csv, latex, html or json.
    """
    from lm.evaluate.comparison_table import comparison_table

    check_format("text" if format == "json" else format)
    run = None if test else _run_among(models)
    if run:
        say(f"lm: using the texts that {run.files.config} names")
        test, dev = (run.test,), dev or run.config.data.dev
    how = _how_to_adapt(adapt, tune)
    check_files([*models, *test, dev, tune])
    texts = dict(zip(short_names(test) if test[1:] else ["test"], test, strict=True))
    with run.reading_texts() if run else nullcontext():
        comparison = lm.compare(models, texts, dev=dev, adapt=how or None, tune=tune, device=device)
    if run:
        run.add_overlaps(comparison.results)
    if json or format == "json":
        print_json(comparison.results)
    else:
        print(comparison.table(format))
    if format == "csv":  # It has no place for them.
        for note in comparison_table(comparison.results).notes:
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
    comparison = lm.pairs(models, test, normalize=normalize, device=device)
    if json or format == "json":
        print_json(comparison.results)
    else:
        print(comparison.table(format))


def _run_among(models: list[str]) -> "StoredRun":
    from lm.experiment.stored_run import StoredRun

    if not (run := next(filter(None, map(StoredRun.open, models)), None)):
        raise lm.LMError("give the text to rank the models on with --test")
    return run
