"""Commands that read a corpus: to build a model, or on the way to one."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import lm
from lm.cli.arguments import check_files, keywords, numbers
from lm.cli.options import (
    AnyFiles,
    Files,
    Json,
    Kenlm,
    MaybeFile,
    Memory,
    Normalize,
    Numbers,
    Output,
    Scheduler,
)
from lm.cli.output import say, tell

CountFiles = Annotated[AnyFiles, Parameter(consume_multiple=True)]


def build(
    text: AnyFiles = (),
    /,
    *,
    output: Output,
    order: int = 3,
    smoothing: str = "modified-kn",
    vocab: MaybeFile = None,
    closed: bool = False,
    interpolate: Annotated[bool | None, Parameter(negative="--backoff")] = None,
    cutoffs: Annotated[Numbers, Parameter(alias="--gtmin")] = None,
    prune: Numbers = None,
    add: float | None = None,
    discount: float | None = None,
    gtmax: Numbers = None,
    weights: Numbers = None,
    dev: MaybeFile = None,
    classes: MaybeFile = None,
    unit: str = "word",
    subwords: int | None = None,
    tokenizer: MaybeFile = None,
    normalize: Normalize = None,
    counts: CountFiles = (),
    kenlm: Kenlm = None,
    memory: Memory = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Estimate an n-gram model from text or counts.

    Example: lm build corpus.txt.gz --order 5 -o model.arpa

    Args:
        text: Files with one sentence a line.
        output: A native model if named *.safetensors, a KenLM binary if *.klm, otherwise ARPA.
        order: The length of the longest n-grams.
        smoothing: mle, additive, good-turing, witten-bell, absolute, kneser-ney, modified-kn,
            jelinek-mercer or stupid-backoff.
        vocab: A file with one word a line. Other words count as <unk>.
        closed: Leave <unk> out of the model.
        interpolate: Use the interpolated or the backoff form, if the method has both. By default,
            interpolated.
        cutoffs: The minimum count that an n-gram needs, for each order. The last value also
            applies to higher orders.
        prune: Instead, drop the n-grams that occur this often or less, by order, as lmplz does.
            0,0,1 drops singletons from order 3 up.
        add: What additive smoothing adds to each count. By default 1.
        discount: What absolute discounting takes from each count. By default estimated.
        gtmax: The highest count that good-turing discounts, by order. By default 1,7.
        weights: The jelinek-mercer weights, unigram first. By default equal.
        dev: Held-out text to learn the jelinek-mercer weights from.
        classes: A class file. The model is then a class n-gram, named *.safetensors.
        unit: word, char or subword. The last two need a name that ends with .safetensors.
        subwords: The number of subwords to learn, besides single characters. By default 4000.
        tokenizer: Build over a recogniser's own tokens, for lm export: a sentencepiece model, a
            tokenizer.json, a tokens.txt of characters, a .nemo archive or hf:NAME.
        counts: Count files to build from, as well as any text.
    """
    options: dict[str, Any] = keywords(locals()) | {
        "text": [Path(file) for file in text] or None,
        "cutoffs": numbers("--cutoffs", cutoffs, int) or 1,
        "prune": numbers("--prune", prune, int) or 0,
        "gtmax": numbers("--gtmax", gtmax, int),
        "weights": numbers("--weights", weights, float),
    }
    check_files([*text, *counts, vocab, dev, classes], output, json=json)
    facts = lm.build_file(**options)
    sizes = " + ".join(f"{size:,}" for size in facts["ngrams"])
    tell(facts, f"wrote a {order}-gram model of {sizes} n-grams to {output}", json)


def count(
    text: AnyFiles = (),
    /,
    *,
    output: Output,
    order: int | None = None,
    vocab: MaybeFile = None,
    counts: CountFiles = (),
    memory: Memory = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Count n-grams into a file, or add count files up.

    Example: lm count corpus.txt --order 4 -o corpus.counts.gz

    Args:
        text: Files with one sentence a line.
        output: The output file, with one line for each n-gram: its words, a tab, its count.
        order: The length of the longest n-grams. By default 3, or that of the count files.
        vocab: A file with one word a line. Other words count as <unk>.
        counts: Count files to add.
    """
    from lm.ngram.counting.count_files import COUNT_FORMATS

    check_files([*text, *counts, vocab], output, json=json, formats=COUNT_FORMATS)
    paths = [Path(file) for file in text] or None
    total = lm.count(paths, order, vocab=vocab, counts=counts, memory=memory, scheduler=scheduler)
    total.save(output)
    tell(total.info(), f"wrote the counts of orders 1 to {total.order} to {output}", json)


def cluster(
    text: Files,
    /,
    *,
    output: Output,
    classes: int,
    vocab: MaybeFile = None,
    iterations: int = 20,
) -> None:
    """Learn word classes with the exchange algorithm.

    Example: lm cluster corpus.txt --classes 200 -o corpus.classes

    Args:
        text: Files with one sentence a line.
        output: The output file, with one line for each word: its class, its probability in that
            class, and the word.
        classes: How many classes.
        vocab: A file with one word a line. Other words count as <unk>, which is in no class.
        iterations: At most this many passes over the words.
    """
    check_files([*text, vocab], output, formats=["text"])
    learnt = lm.cluster([Path(file) for file in text], classes, vocab=vocab, iterations=iterations)
    learnt.save(output)
    say(f"wrote {len(learnt.members):,} words in {classes:,} classes to {output}")
