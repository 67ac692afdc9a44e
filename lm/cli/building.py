"""Commands that read a corpus: to build a model, or on the way to one."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import lm
from lm.cli.options import (
    OUTPUT,
    AnyFiles,
    File,
    Files,
    Json,
    Kenlm,
    MaybeFile,
    Memory,
    Normalize,
    Numbers,
    Scheduler,
    check_files,
    check_kenlm,
    numbers,
)
from lm.cli.output import print_json, say

CountFiles = Annotated[AnyFiles, Parameter(consume_multiple=True)]


def build(
    text: AnyFiles = (),
    /,
    *,
    output: Annotated[File, OUTPUT],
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
        interpolate: The form, where the method has both. By default, interpolated.
        cutoffs: The least count of a listed n-gram, by order. The last serves all higher orders.
        prune: Instead, drop the n-grams that occur this often or less, by order, as lmplz does.
            0,0,1 drops singletons from order 3 up.
        add: What additive smoothing adds to each count. By default 1.
        discount: What absolute discounting takes from each count. By default estimated.
        gtmax: The highest count that good-turing discounts, by order. By default 1,7.
        weights: Those of jelinek-mercer, unigram first. By default equal.
        dev: Held-out text to learn the jelinek-mercer weights from.
        classes: A class file. The model is then a class n-gram, named *.safetensors.
        unit: word, char or subword. The last two need a name that ends with .safetensors.
        subwords: How many pieces longer than a character to learn. By default 4000.
        counts: Count files to build from, as well as any text.
    """
    native = bool(classes) or unit in ("char", "subword")
    check_files([*text, *counts, vocab, dev, classes], output, json=json, native=native)
    check_kenlm(output, kenlm)
    if normalize:
        _check_records_normalizing(output, kenlm, normalize)
    paths = [Path(file) for file in text]
    estimation: dict[str, Any] = {
        "smoothing": smoothing,
        "interpolate": interpolate,
        "cutoffs": numbers("--cutoffs", cutoffs, int) or 1,
        "prune": numbers("--prune", prune, int) or 0,
        "add": add,
        "discount": discount,
        "gtmax": numbers("--gtmax", gtmax, int),
        "weights": numbers("--weights", weights, float),
    }
    words: dict[str, Any] = {"vocab": vocab, "closed": closed, "normalize": normalize}
    is_plain = unit == "word" and not any([counts, classes, dev, kenlm, subwords is not None])
    if scheduler and text and is_plain:
        from lm.ngram.build import build_file

        facts = build_file(paths, output, order, estimation, memory, scheduler, **words)
    else:
        model = lm.build(
            _counted(paths, counts, order, None, memory, scheduler)
            if counts or not text
            else paths,
            order,
            dev=dev,
            classes=classes,
            unit=unit,
            subwords=subwords,
            memory=memory,
            scheduler=scheduler,
            **estimation,
            **words,
        )
        model.save(output, kenlm=kenlm)
        facts = model.info()
    if json:
        print_json(facts)
    else:
        sizes = " + ".join(f"{size:,}" for size in facts["ngrams"])
        say(f"wrote a {order}-gram model of {sizes} n-grams to {output}")


def _check_records_normalizing(output: str, kenlm: str | None, normalize: str) -> None:
    from lm.core.saving import kenlm_structure
    from lm.ngram.model import unrecorded_normalizing
    from lm.text.normalizing.normalizer import Normalizer

    if kenlm_structure(output, False, kenlm) and Normalizer.of(normalize):
        raise unrecorded_normalizing(output)


def count(
    text: AnyFiles = (),
    /,
    *,
    output: Annotated[File, OUTPUT],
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
        output: Gets a line for each n-gram: its words, a tab, its count.
        order: The length of the longest n-grams. By default 3, or that of the count files.
        vocab: A file with one word a line. Other words count as <unk>.
        counts: Count files to add.
    """
    from lm.ngram.counting.count_files import COUNT_FORMATS

    check_files([*text, *counts, vocab], output, json=json, formats=COUNT_FORMATS)
    total = _counted([Path(file) for file in text], counts, order, vocab, memory, scheduler)
    total.save(output)
    if json:
        print_json(total.info())
    else:
        say(f"wrote the counts of orders 1 to {total.order} to {output}")


def _counted(
    text: list[Path],
    files: Sequence[str],
    order: int | None,
    vocab: str | None,
    memory: str | None,
    scheduler: str | None,
) -> "lm.Counts":
    from lm.ngram.counting.counts import count_text, on_vocabulary, read_counts
    from lm.ngram.counting.sharding import workspace_for
    from lm.ngram.trie.levels import check_order
    from lm.text.vocabulary import Vocabulary

    if not text and not files:
        raise lm.LMError("name one or more text files, or count files with --counts")
    if not files:
        order = 3 if order is None else order
        return lm.count(text, order, vocab=vocab, memory=memory, scheduler=scheduler)
    total = read_counts(files, workspace_for(memory, scheduler))
    check_order(order := total.order if order is None else order)
    if total.order == 1 and not total.orders[0].counts.any():
        if not text:
            raise lm.LMError(
                f"{', '.join(files)}: empty; list an n-gram and its count on each line"
            )
    elif order > total.order:
        raise lm.LMError(f"the counts go up to order {total.order}; give that or less with --order")
    total = total.with_order(order)
    if text:
        total += count_text(text, order, None, total.space)
    return total if vocab is None else on_vocabulary(total, Vocabulary.of(vocab))


def cluster(
    text: Files,
    /,
    *,
    output: Annotated[File, OUTPUT],
    classes: int,
    vocab: MaybeFile = None,
    iterations: int = 20,
) -> None:
    """Learn word classes with the exchange algorithm.

    Example: lm cluster corpus.txt --classes 200 -o corpus.classes

    Args:
        text: Files with one sentence a line.
        output: Gets a line for each word: its class, its probability there, the word.
        classes: How many classes.
        vocab: A file with one word a line. Other words count as <unk>, which is in no class.
        iterations: At most this many passes over the words.
    """
    check_files([*text, vocab], output, formats=["text"])
    learnt = lm.cluster([Path(file) for file in text], classes, vocab=vocab, iterations=iterations)
    learnt.save(output)
    say(f"wrote {len(learnt.members):,} words in {classes:,} classes to {output}")
