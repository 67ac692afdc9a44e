"""Commands that label texts: `lm classify` and `lm langid`, each with subcommands."""

import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from typing import Annotated, Any

from cyclopts import App, Parameter

import lm
from lm.cli.arguments import check_files, keywords
from lm.cli.options import OUTPUT, AnyFiles, Device, File, Files, Json, Normalize
from lm.cli.output import number, print_json, show, table, tell

classify = App(
    name="classify",
    help="Label texts, with a model for each label.\n\n"
    "Example: lm classify train topics/ -o topics.safetensors",
)
langid = App(
    name="langid",
    help="Identify languages, with profiles of your own text.\n\n"
    "Example: lm langid train languages/ -o languages.safetensors",
)

Data = Annotated[
    Files,
    Parameter(
        help="A folder with a file or a folder for each label, those files or folders themselves, "
        "or a table with the columns label and text."
    ),
]
Texts = Annotated[AnyFiles, Parameter(help="Files with one text a line. By default, stdin.")]
Saved = Annotated[File, OUTPUT, Parameter(help="One file, named *.safetensors.")]
ClassifierFile = Annotated[File, Parameter(help="From lm classify train or combine.")]
ProfilesFile = Annotated[File, Parameter(help="From lm langid train.")]
PerFile = Annotated[bool, Parameter(help="Take each file as one text, not each line.")]
Priors = Annotated[
    str | None, Parameter(help="The labels' priors: equal, or ratios such as spam=1,ham=9.")
]
Threshold = Annotated[
    float | None,
    Parameter(
        help="Answer unknown if the text's distance to the nearest language is this many standard "
        "deviations above that language's typical distance. The default is 5 for model and 3.5 for "
        "rank. inf disables the threshold."
    ),
]


@classify.command(name="train", sort_key=0)
def train_classifier(
    data: Data,
    /,
    *,
    output: Saved,
    order: int | None = None,
    unit: str = "word",
    smoothing: str | None = None,
    priors: Priors = None,
    normalize: Normalize = None,
    per_file: PerFile = False,
    json: Json = False,
) -> None:
    """Build an n-gram model for each label. The priors are by default the examples' shares.

    Example: lm classify train topics/ -o topics.safetensors

    Args:
        order: By default 5 for characters, and otherwise 2.
        unit: word, char or subword.
        smoothing: As for lm build. By default witten-bell for characters, and otherwise absolute.
    """
    options = keywords(locals(), "output")
    check_files(data, output, json=json, native=True)
    classifier = lm.Classifier.train(**options)
    _save(classifier, list(classifier.models), output, json)


@classify.command(name="combine", sort_key=1)
def combine(models: Files, /, *, output: Saved, priors: Priors = None, json: Json = False) -> None:
    """Make a classifier from existing models. The priors are by default equal.

    Example: lm classify combine spam.arpa ham.arpa -o mail.safetensors

    Args:
        models: Model files of any kind, each named after its label.
    """
    check_files(models, output, json=json, native=True)
    classifier = lm.Classifier(models, priors, device="cpu")
    _save(classifier, list(classifier.models), output, json)


@classify.command(name="label", sort_key=2)
def label_with_classifier(
    classifier: ClassifierFile,
    text: Texts = ("-",),
    /,
    *,
    priors: Priors = None,
    per_file: PerFile = False,
    device: Device = "auto",
    json: Json = False,
) -> None:
    """Print each text's most probable label and its posterior. JSON has all the posteriors.

    Example: lm classify label topics.safetensors test.txt
    """
    check_files([classifier, *text])
    loaded = lm.Classifier.read(classifier, priors=priors, device=device)
    results = loaded.label_files(text, per_file=per_file)
    _print_labels(results, lambda result: f"{result.posteriors[result.label]:.4f}", per_file, json)


@classify.command(name="test", sort_key=3)
def measure_classifier(
    classifier: ClassifierFile,
    data: Data,
    /,
    *,
    priors: Priors = None,
    per_file: PerFile = False,
    device: Device = "auto",
    json: Json = False,
) -> None:
    """Measure accuracy on labelled texts, with a confusion matrix.

    Example: lm classify test topics.safetensors held-out/
    """
    check_files([classifier, *data])
    loaded = lm.Classifier.read(classifier, priors=priors, device=device)
    _print_accuracy(loaded.test(data, per_file=per_file), json)


@langid.command(name="train", sort_key=0)
def train_profiles(
    data: Data,
    /,
    *,
    output: Saved,
    method: str = "model",
    order: int | None = None,
    size: int = 5000,
    json: Json = False,
) -> None:
    """Learn a profile of each language.

    Example: lm langid train languages/ -o languages.safetensors

    Args:
        method: model for character models, or rank for out-of-place distance.
        order: The longest n-grams, in characters. By default 3 for model, and 5 for rank.
        size: For rank, how many n-grams a profile holds.
    """
    check_files(data, output, json=json, native=True)
    identifier = lm.LanguageIdentifier.train(data, order, method=method, size=size)
    _save(identifier, identifier.languages, output, json)


@langid.command(name="label", sort_key=1)
def label_languages(
    profiles: ProfilesFile,
    text: Texts = ("-",),
    /,
    *,
    threshold: Threshold = None,
    per_file: PerFile = False,
    json: Json = False,
) -> None:
    """Print each text's language or unknown, and its strangeness. JSON has every distance.

    Example: lm langid label languages.safetensors test.txt
    """
    check_files([profiles, *text])
    identifier = lm.LanguageIdentifier.read(profiles)
    results = identifier.label_files(text, threshold=threshold, per_file=per_file)
    _print_labels(results, lambda result: number(result.strangeness, ".2f"), per_file, json)


@langid.command(name="test", sort_key=2)
def measure_profiles(
    profiles: ProfilesFile,
    data: Data,
    /,
    *,
    threshold: Threshold = None,
    per_file: PerFile = False,
    json: Json = False,
) -> None:
    """Measure accuracy on labelled texts. For a language with no profile, unknown is right.

    Example: lm langid test languages.safetensors held-out/
    """
    check_files([profiles, *data])
    identifier = lm.LanguageIdentifier.read(profiles)
    _print_accuracy(identifier.test(data, threshold=threshold, per_file=per_file), json)


def _save(
    labeller: "lm.Classifier | lm.LanguageIdentifier", labels: list[str], output: str, json: bool
) -> None:
    labeller.save(output)
    tell(labeller.info(), f"wrote {len(labels)} labels to {output}: {', '.join(labels)}", json)


def _print_labels(
    batches: Iterable[tuple[str, Sequence[Any]]],
    figure: Callable[[Any], str],
    per_file: bool,
    json: bool,
) -> None:
    listing = []
    for name, results in batches:
        for result in results:
            if json:
                listing.append(asdict(result) | ({"file": name} if per_file else {}))
            else:
                print(result.label, figure(result), *[name] * per_file, sep="\t")
        sys.stdout.flush()
    if json:
        print_json(listing)


def _print_accuracy(result: "lm.Accuracy", json: bool) -> None:
    header = ["true \\ given", *next(iter(result.confusion.values()))]
    rows = ([true, *(f"{n:,}" for n in row.values())] for true, row in result.confusion.items())
    summary = f"accuracy {result.accuracy:.2f}%: {result.correct:,} of {result.examples:,}"
    show(asdict(result), f"{summary}\n\n{table([header, *rows])}", json)
