"""From text or counts to an n-gram model."""

import os
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lm.core.model import LanguageModel
from lm.core.saving import is_arpa_file
from lm.core.scoring import with_normalizer
from lm.core.units.piece_model import PieceModel
from lm.core.word_classes.classes import Classes
from lm.errors import LMError, by_interface
from lm.io.native_file import SUFFIX, is_native_name
from lm.io.paths import FilePath, check_output
from lm.ngram.build_options import BuildOptions
from lm.ngram.class_based.model import ClassNgramModel
from lm.ngram.class_based.words_to_classes import ClassEncoder, apart_from_words
from lm.ngram.counting.counts import (
    Counts,
    check_reaches,
    count,
    on_vocabulary,
    read_counts,
    with_gaps_filled,
)
from lm.ngram.counting.sharding import count_corpus, workspace_for
from lm.ngram.estimation.estimator import estimate, notes_of
from lm.ngram.estimation.jelinek_mercer_weights import learn_weights
from lm.ngram.estimation.options import shares_from_weights
from lm.ngram.model import NgramModel, check_ngram_output, unrecorded_normalizing
from lm.runtime.memory import Memory
from lm.runtime.workspace import Workspace
from lm.text.corpus import Corpus, read_corpus, read_held_out
from lm.text.file_names import with_files
from lm.text.normalizing.normalizer import normalized
from lm.text.normalizing.options import Normalize
from lm.text.reading import Batches, Text, read_sentences
from lm.text.tokenizers.tokenizer import Tokenizer
from lm.text.vocabulary import Tokens, Vocabulary
from lm.text.word_lists import Words

if TYPE_CHECKING:
    from lm.ngram.cluster.job import ClusterBuild
    from lm.text.tokenizers.tokens import TokenSplitter


def build(
    text: Text | Counts,
    order: int = 3,
    *,
    smoothing: str = "modified-kn",
    vocab: Words | None = None,
    closed: bool = False,
    interpolate: bool | None = None,
    cutoffs: int | Sequence[int] = 1,
    prune: int | Sequence[int] = 0,
    add: float | None = None,
    discount: float | None = None,
    gtmax: int | Sequence[int] | None = None,
    weights: Sequence[float] | None = None,
    dev: Text | None = None,
    classes: FilePath | Classes | None = None,
    unit: str = "word",
    subwords: int | None = None,
    tokenizer: FilePath | None = None,
    normalize: Normalize = None,
    memory: Memory = None,
    scheduler: str | None = None,
) -> LanguageModel:
    """Estimate an n-gram model from a file, from several `Path`s, from sentences or from counts.

    Args:
        vocab: A file or a collection of words. Others count as `<unk>`. By default, every word.
        closed: Leave `<unk>` out of the model.
        interpolate: False gives the backoff form. By default, interpolated where that exists.
        cutoffs: The minimum count that an n-gram needs, for each order. The last value also
            applies to higher orders.
        prune: Instead, drop the n-grams that occur this often or less, by order, as `lmplz` does.
        add: What `additive` adds to each count. By default 1.
        discount: What `absolute` takes from each count. By default estimated for each order.
        gtmax: The highest count that `good-turing` discounts, by order. By default (1, 7).
        weights: The `jelinek-mercer` weights, unigram first. By default equal.
        dev: Held-out text to learn those weights from.
        classes: Build a class n-gram model with these classes.
        unit: `word`, `char` or `subword`. The order counts these, and scores are still per word.
        subwords: The number of subwords to learn, besides single characters. By default 4,000.
        tokenizer: Instead of a unit, a recogniser's tokenizer, whose tokens the order counts: a
            sentencepiece model, a `tokenizer.json`, a `tokens.txt` of characters, a `.nemo` archive
            or `hf:NAME`.
        normalize: A language, such as `en`, or options as for `lm.normalize`. The model keeps them,
            and does the same to the text that it scores.
        memory: The most to use, such as `2G` or `50%`. The rest goes to temporary files.
        scheduler: The address of a dask.distributed scheduler, whose workers build from files
            that they can see, and otherwise do the counting.
    """
    keywords = dict(locals())
    options = BuildOptions.checked(isinstance(keywords.pop("text"), Counts), **keywords)
    if isinstance(text, Counts):
        return from_counts(text, options)
    text, space = with_files(text), workspace_for(memory, scheduler)
    with _on_cluster(text, options) as workers:
        if workers:
            return workers.model(space)
    return from_text(text, options, space)


def build_file(
    text: Text | Counts | None,
    output: FilePath,
    order: int = 3,
    *,
    counts: FilePath | Sequence[FilePath] = (),
    kenlm: str | None = None,
    **keywords: Any,
) -> dict[str, Any]:
    """Build a model as `build` does with these keywords, save it, and return its `info()`.

    With a `scheduler`, the workers also write an ARPA file where they can, so that the model never
    has to fit in this process.

    Args:
        output: The name gives the format, as in `LanguageModel.save`.
        counts: Count files to build from, as well as the text, which may then be None.
        kenlm: Write a KenLM binary of this structure.
    """
    text = with_files(text)
    counts = [Path(counts)] if isinstance(counts, str | os.PathLike) else list(map(Path, counts))
    options = BuildOptions.checked(bool(counts) or isinstance(text, Counts), order, **keywords)
    if options.encoder and not is_native_name(output):
        from lm.core.units.token_model import cannot_hold_tokenizer

        raise cannot_hold_tokenizer(output)
    if (options.classes is not None or options.unit != "word") and not is_native_name(output):
        raise LMError(f"{output}: this model cannot be written as ARPA; end the name with {SUFFIX}")
    inputs = text, counts, options.dev, *map(keywords.get, ["vocab", "classes", "tokenizer"])
    check_output(output, *files_among(*inputs))
    if (structure := check_ngram_output(output, kenlm)) and options.normalizer:
        raise unrecorded_normalizing(output)

    model: LanguageModel | None
    if isinstance(text, Counts):
        model = from_counts(text + read_counts(counts, text.space) if counts else text, options)
    elif counts or text is None:
        memory, scheduler = options.memory, options.scheduler
        model = from_counts(
            count(text, order, counts=counts, memory=memory, scheduler=scheduler), options
        )
    else:
        space = workspace_for(options.memory, options.scheduler)
        with _on_cluster(text, options) as workers:
            if workers and not structure and is_arpa_file(output):
                return workers.write_arpa(Path(output), space)
            model = workers.model(space) if workers else None
        model = model or from_text(text, options, space)
    model.save(output, kenlm=kenlm)
    return model.info()


def files_among(*inputs: object) -> list[FilePath]:
    """A string is a file, but in a list only a `Path` is."""
    items = [item for each in inputs if isinstance(each, list | tuple) for item in each]
    files: list[FilePath] = [item for item in inputs if isinstance(item, str | os.PathLike)]
    return files + [item for item in items if isinstance(item, os.PathLike)]


def _on_cluster(text: Text, options: BuildOptions) -> AbstractContextManager["ClusterBuild | None"]:
    if options.scheduler is None:
        return nullcontext()
    from lm.ngram.cluster.job import started_on_cluster  # A local build starts sooner without it.

    return started_on_cluster(text, options)


def from_counts(counts: Counts, options: BuildOptions) -> NgramModel:
    if options.memory not in (None, counts.space.memory):
        counts = Counts(counts.vocabulary, counts.orders, Workspace.within(options.memory))
    if options.vocabulary is not None:
        counts = on_vocabulary(counts, options.vocabulary)
    if not counts.orders[0].counts.any():
        problem = "have no unigrams" if counts.order > 1 else "are empty"
        counter = by_interface(python="lm.count", command="`lm count`", config="`lm count`")
        raise LMError(f"the counts {problem}; count every order, as {counter} does")
    check_reaches(counts, order := len(options.steps))
    held_out = None if options.dev is None else read_held_out(options.dev, counts.vocabulary)
    orders = with_gaps_filled(counts.orders, counts.space)[:order]
    return _estimate(Counts(counts.vocabulary, orders, counts.space), held_out, options)


def from_text(text: Text, options: BuildOptions, space: Workspace) -> LanguageModel:
    text, normalizer = normalized(text, options.normalizer), options.normalizer
    if options.dev is not None:
        options = replace(options, dev=normalized(options.dev, normalizer))
    if options.unit != "word":
        return with_normalizer(from_pieces(text, options, space), normalizer)
    model = from_corpus(read_corpus(text, options.vocabulary, space), options, space)
    return with_normalizer(model, normalizer)


def from_corpus(corpus: Corpus, options: BuildOptions, space: Workspace) -> LanguageModel:
    held_out = None if options.dev is None else read_held_out(options.dev, corpus.vocabulary)
    if (classes := options.classes) is not None:
        if options.steps[0].smoothing == "stupid-backoff":
            raise LMError("a class model needs probabilities, which stupid-backoff does not give")
        classes = apart_from_words(classes.normalised(), corpus.vocabulary)
        encoder = ClassEncoder(classes, corpus.vocabulary)
        corpus = corpus.rewritten(encoder.vocabulary, encoder.encode, space)
        held_out = held_out and Tokens.join([encoder.encode(held_out.ids)])
    vocabulary = corpus.vocabulary
    orders = count_corpus(corpus, len(options.steps), space, options.scheduler)
    del corpus
    model = _estimate(Counts(vocabulary, orders, space), held_out, options)
    return model if classes is None else ClassNgramModel.expand(model, classes)


def from_pieces(text: Text, options: BuildOptions, space: Workspace) -> LanguageModel:
    corpus = read_corpus(text, None, space, of_words=False)

    def of_pieces(splitter: "Tokenizer | TokenSplitter") -> LanguageModel:
        dev = options.dev and Batches("dev", map(splitter.split, read_sentences(options.dev)))
        return from_corpus(splitter.split_corpus(corpus, space), replace(options, dev=dev), space)

    if options.encoder:
        from lm.core.units.token_model import TokenModel
        from lm.text.tokenizers.tokens import TokenSplitter

        splitter = TokenSplitter.learn_from(options.encoder, corpus)
        return TokenModel(splitter, of_pieces(splitter))
    tokenizer = Tokenizer.learn_from(corpus, options.unit, options.subwords)
    return PieceModel(tokenizer, of_pieces(tokenizer))


def _estimate(counts: Counts, dev: Tokens | None, options: BuildOptions) -> NgramModel:
    """It empties the counts, to free memory."""
    steps, weights = options.steps, None
    vocabulary = Vocabulary(counts.vocabulary, closed=True) if options.closed else counts.vocabulary
    if dev is not None:
        weights = learn_weights(vocabulary, counts.orders, dev)
        shares = shares_from_weights(weights, len(steps))
        steps = [replace(step, value=share) for step, share in zip(steps, shares, strict=True)]
    vocabulary, table, parameters = estimate(vocabulary, counts.orders, steps, counts.space)
    notes = notes_of(steps, parameters, weights)
    return NgramModel(vocabulary, table, notes, space=counts.space)
