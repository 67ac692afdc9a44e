"""From text or counts to an n-gram model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from lm.core.model import LanguageModel
from lm.core.piece_model import PieceModel
from lm.core.saving import check_model_output, is_arpa_file
from lm.core.scoring import with_normalizer
from lm.core.word_classes.classes import Classes
from lm.errors import LMError
from lm.io.paths import FilePath
from lm.ngram.class_based.model import ClassNgramModel
from lm.ngram.class_based.words_to_classes import ClassEncoder, apart_from_words
from lm.ngram.counting.counts import Counts, on_vocabulary
from lm.ngram.counting.missing_counts import with_gaps_filled
from lm.ngram.counting.order import Order
from lm.ngram.counting.sharding import count_corpus, workspace_for
from lm.ngram.estimation.estimator import estimate, notes_of
from lm.ngram.estimation.jelinek_mercer_weights import learn_weights
from lm.ngram.estimation.options import Step, check_keeps_words, plan, shares_from_weights
from lm.ngram.estimation.smoothing import METHODS
from lm.ngram.model import NgramModel
from lm.runtime.memory import Memory
from lm.runtime.workspace import Workspace
from lm.text.corpus import Corpus, read_corpus, read_held_out
from lm.text.file_names import with_files
from lm.text.normalizing.normalizer import Normalize, Normalizer, normalized
from lm.text.reading import Batches, Text, read_sentences
from lm.text.tokenizers.tokenizer import Tokenizer, check_unit
from lm.text.vocabulary import Tokens, Vocabulary
from lm.text.word_lists import Words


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
    normalize: Normalize = None,
    memory: Memory = None,
    scheduler: str | None = None,
) -> LanguageModel:
    """Estimate an n-gram model from a file, from several `Path`s, from sentences or from counts.

    Args:
        vocab: A file or a collection of words. Others count as `<unk>`. By default, every word.
        closed: Leave `<unk>` out of the model.
        interpolate: False gives the backoff form. By default, interpolated where that exists.
        cutoffs: The least count of a listed n-gram, by order. The last serves all higher orders.
        prune: Instead, drop the n-grams that occur this often or less, by order, as `lmplz` does.
        add: What `additive` adds to each count. By default 1.
        discount: What `absolute` takes from each count. By default estimated for each order.
        gtmax: The highest count that `good-turing` discounts, by order. By default (1, 7).
        weights: Those of `jelinek-mercer`, unigram first. By default equal.
        dev: Held-out text to learn those weights from.
        classes: Build a class n-gram model with these classes.
        unit: `word`, `char` or `subword`. The order counts these, and scores are still per word.
        subwords: How many pieces longer than a character to learn. By default 4,000.
        normalize: A language, such as `en`, or options as for `lm.normalize`. The model keeps them,
            and does the same to the text that it scores.
        memory: The most to use, such as `2G` or `50%`. The rest goes to temporary files.
        scheduler: The address of a dask.distributed scheduler, whose workers build from files
            that they can see, and otherwise do the counting.
    """
    text, dev = with_files(text), with_files(dev)
    options: dict[str, Any] = {"add": add, "discount": discount, "gtmax": gtmax, "weights": weights}
    steps = plan(order, smoothing, interpolate=interpolate, cutoffs=cutoffs, prune=prune, **options)
    if vocab is not None or classes is not None or unit != "word":
        check_keeps_words(steps, "a model with a vocab, classes or pieces needs")
    if dev is not None and (METHODS[smoothing].option != "weights" or weights is not None):
        raise LMError("'dev' is for learning jelinek-mercer weights that are not given")
    check_unit(unit, subwords)
    for_words = isinstance(text, Counts) or vocab is not None or classes is not None or closed
    if unit != "word" and for_words:
        raise LMError(f"a {unit} model takes no counts, vocab or classes, and is not closed")
    if isinstance(text, Counts) and (classes is not None or normalize is not None):
        raise LMError("a class model needs text, not counts, and so does normalize")
    vocabulary = None if vocab is None else Vocabulary.of(vocab)
    if isinstance(text, Counts):
        if memory not in (None, text.space.memory):
            text = Counts(text.vocabulary, text.orders, Workspace.within(memory))
        counts = text if vocabulary is None else on_vocabulary(text, vocabulary)
        return from_counts(counts, steps, closed=closed, dev=dev)
    if classes is not None and not isinstance(classes, Classes):
        classes = Classes.read(classes)
    if classes is not None and vocabulary is not None:
        vocabulary = Vocabulary([*vocabulary, *classes.words])
    space = workspace_for(memory, scheduler)
    normalizer = Normalizer.of(normalize)
    if scheduler and unit == "word" and classes is None and dev is None:
        from lm.ngram.cluster.job import Job, build_on_cluster

        job = Job(scheduler, text, steps, vocabulary, closed, normalizer)
        if (built := build_on_cluster(job, space)) is not None:
            return built
    text, dev = normalized(text, normalizer), None if dev is None else normalized(dev, normalizer)
    if unit != "word":
        return with_normalizer(from_pieces(text, steps, space, unit, subwords, dev=dev), normalizer)
    model = from_corpus(
        read_corpus(text, vocabulary, space), steps, space, closed=closed, dev=dev, classes=classes
    )
    return with_normalizer(model, normalizer)


def build_file(
    text: Text,
    path: FilePath,
    order: int,
    estimation: dict[str, Any],
    memory: Memory,
    scheduler: str,
    *,
    vocab: Words | None,
    closed: bool,
    normalize: Normalize,
) -> dict[str, Any]:
    """Build a word model on a cluster, save it, and return its `info()`.

    Where they can, the workers write ARPA's lines too, and the model never comes to this process.
    """
    from lm.ngram.cluster.job import Job, write_on_cluster

    check_model_output(path, False, None)
    words = None if vocab is None else Vocabulary.of(vocab)
    if is_arpa_file(path):
        steps, space = plan(order, **estimation), workspace_for(memory, scheduler)
        job = Job(scheduler, text, steps, words, closed, Normalizer.of(normalize))
        if (facts := write_on_cluster(job, path, space)) is not None:
            return facts
    own: dict[str, Any] = {
        "vocab": words,
        "closed": closed,
        "normalize": normalize,
        "memory": memory,
    }
    (model := build(text, order, scheduler=scheduler, **own | estimation)).save(path)
    return model.info()


def from_counts(counts: Counts, steps: list[Step], *, closed: bool, dev: Text | None) -> NgramModel:
    if not counts.orders[0].counts.any():
        problem = "have no unigrams" if counts.order > 1 else "are empty"
        raise LMError(f"the counts {problem}; count every order, as `lm count` does")
    if counts.order < len(steps):
        raise LMError(
            f"the counts go up to order {counts.order}; ask for that order or a lower one"
        )
    held_out = None if dev is None else read_held_out(dev, counts.vocabulary)
    orders = with_gaps_filled(counts.orders, counts.space)[: len(steps)]
    return _estimate(counts.vocabulary, orders, steps, counts.space, closed, held_out)


def from_corpus(
    corpus: Corpus,
    steps: list[Step],
    space: Workspace,
    *,
    closed: bool,
    dev: Text | None,
    classes: Classes | None = None,
) -> LanguageModel:
    held_out = None if dev is None else read_held_out(dev, corpus.vocabulary)
    if classes is not None:
        if steps[0].smoothing == "stupid-backoff":
            raise LMError("a class model needs probabilities, which stupid-backoff does not give")
        classes = apart_from_words(classes.normalised(), corpus.vocabulary)
        encoder = ClassEncoder(classes, corpus.vocabulary)
        corpus = corpus.rewritten(encoder.vocabulary, encoder.encode, space)
        held_out = held_out and Tokens.join([encoder.encode(held_out.ids)])
    vocabulary, orders = corpus.vocabulary, count_corpus(corpus, len(steps), space)
    del corpus
    model = _estimate(vocabulary, orders, steps, space, closed, held_out)
    return model if classes is None else ClassNgramModel.expand(model, classes)


def from_pieces(
    text: Text,
    steps: list[Step],
    space: Workspace,
    unit: str,
    subwords: int | None,
    *,
    dev: Text | None,
) -> PieceModel:
    corpus = read_corpus(text, None, space, of_words=False)
    tokenizer = Tokenizer.learn_from(corpus, unit, subwords)
    spelt_dev = None if dev is None else Batches("dev", map(tokenizer.split, read_sentences(dev)))
    of_pieces = from_corpus(
        tokenizer.split_corpus(corpus, space), steps, space, closed=False, dev=spelt_dev
    )
    return PieceModel(tokenizer, of_pieces)


def _estimate(
    vocabulary: Vocabulary,
    orders: list[Order],
    steps: list[Step],
    space: Workspace,
    closed: bool,
    dev: Tokens | None,
) -> NgramModel:
    notes: dict[str, Any] = {"smoothing": steps[0].smoothing, "interpolated": steps[0].interpolate}
    vocabulary = Vocabulary(vocabulary, closed=True) if closed else vocabulary
    if dev is not None:
        notes["order_weights"] = learn_weights(vocabulary, orders, dev)
        shares = shares_from_weights(notes["order_weights"], len(steps))
        steps = [replace(step, value=share) for step, share in zip(steps, shares, strict=True)]
    vocabulary, table, parameters = estimate(vocabulary, orders, steps, space)
    notes |= notes_of(steps, parameters)
    return NgramModel(vocabulary, table, notes, threads=space.threads)
