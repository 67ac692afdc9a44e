"""The client's part: it lays out the tasks, and puts their results in order. Dask does the rest."""

import logging
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from operator import attrgetter, getitem
from pathlib import Path
from typing import Any

import numpy as np

from lm.core.scoring import with_normalizer
from lm.errors import warn
from lm.io.atomic import replacing_by_name
from lm.io.encodings import assumed_encoding
from lm.io.files import open_output
from lm.ngram.arpa import writer
from lm.ngram.build_options import BuildOptions
from lm.ngram.cluster import counting, estimating, joining, reading
from lm.ngram.estimation.estimator import log10_unlisted_backoff, notes_of, warn_of_fallback
from lm.ngram.model import NgramModel
from lm.runtime.cluster import WorkerTask, ask_workers, connected
from lm.runtime.kernels import Int64s
from lm.runtime.workspace import Workspace, slices
from lm.text.reading import Text, no_sentences
from lm.text.vocabulary import EOS

_MOST_TOKENS = 1 << 25  # Of a partition, unless one word has more.
_PARTITIONS_PER_THREAD = 2
_MOST_PARTITIONS = 1 << 12
_TALLIES_AT_ONCE = 16

Future = Any

log = logging.getLogger(__name__)


@contextmanager
def started_on_cluster(text: Text, options: BuildOptions) -> Iterator["ClusterBuild | None"]:
    """The build that the workers have begun, or None if they can only count for this process.

    This is the one place that decides. The workers build a word model of two or more orders that
    keeps all its words and learns no weights, from regular files that they can all read.
    """
    is_of_words = options.unit == "word" and options.classes is None
    is_plain = len(options.steps) > 1 and not options.steps[0].prune and options.dev is None
    if not (options.scheduler and is_of_words and is_plain and (files := reading.files_of(text))):
        yield None
        return
    with connected(options.scheduler) as client:
        answers, here = ask_workers(client, reading.stamps, files), reading.stamps(files)
        if all(there == here for there in answers.values()):
            yield ClusterBuild(client, text, files, options)
        else:
            log.info("lm: the workers cannot all see the text, so they only count it")
            yield None


class ClusterBuild:
    """Each task is a function of its inputs, so dask redoes those of a worker that is lost."""

    def __init__(self, client: Any, text: Text, files: list[Path], options: BuildOptions) -> None:
        threads = max(1, sum(client.nthreads().values()))
        shares = reading.divide(files, threads)
        self._client, self._options = client, options
        texts = self._each(partial(reading.read, assumed_encoding(), options.normalizer), shares)
        tallies = self._each(attrgetter("tally"), texts)
        while len(tallies) > 1:
            groups = [tallies[group] for group in slices(len(tallies), _TALLIES_AT_ONCE)]
            tallies = self._each(reading.add_tallies, groups)
        choose_words = partial(reading.choose_words, options.vocabulary, options.closed)
        self._words = self._one(choose_words, *tallies)
        bounds, knows_any = self._one(partial(_partitioned, threads), self._words).result()
        if bounds is None:
            raise no_sentences(text)
        survey, warnings = self._one(attrgetter("survey", "warnings"), *tallies).result()
        for warning in warnings:
            warn(warning)
        survey.judge(options.vocabulary, knows_any)
        self._plan = estimating.Partitioning(options.steps, bounds)
        count = partial(counting.count, len(options.steps), bounds)
        counted = self._each(count, texts, words=self._words)
        tries = self._each(partial(counting.merge, int(bounds[-1])), self._exchange(counted))
        del texts, tallies, counted  # Dask frees what no future and no waiting task needs.
        self._parts, self._shared = self._estimate(tries)
        del tries
        firsts, ends = bounds[:-1].tolist(), bounds[1:].tolist()
        weights = self._each(joining.unigram_weights, self._parts, firsts, ends)
        self._unigrams = self._one(joining.unigram_table, self._shared, weights)

    def _estimate(self, tries: list[Future]) -> tuple[list[Future], Future]:
        plan, words, order = self._plan, self._words, len(self._options.steps)
        asked = self._exchange(self._each(partial(estimating.suffixes, plan), tries))
        numbers = list(range(len(tries)))
        links = self._each(partial(estimating.link, plan), numbers, tries, asked, words=words)
        summaries = self._each(partial(estimating.summarise, plan), tries, links, words=words)
        shared = self._one(partial(estimating.share, plan), words, summaries)
        estimated = {1: [self._one(getitem, shared, -1)] * len(tries)}
        for n in range(2, order + 1):
            answers = self._each(partial(estimating.lower_probs, n), links, estimated[n - 1])
            task, lower = partial(estimating.estimate, plan, n), self._exchange(answers)
            estimated[n] = self._each(task, tries, links, lower, words=words, shared=shared)
        kept = {}
        drops_rows = any(s.cutoff > 1 or s.prune or not s.interpolate for s in plan.steps)
        if self._options.closed or drops_rows:
            kept[order] = self._each(estimating.listed, estimated[order])
            for n in range(order - 1, 1, -1):
                needs = self._each(partial(estimating.to_holders, plan, n + 1), tries, kept[n + 1])
                inputs = tries, links, estimated[n], kept[n + 1], self._exchange(needs)
                kept[n] = self._each(partial(estimating.keep, n), *inputs)
        orders = [[estimated[n][p] for n in range(2, order + 1)] for p in numbers]
        marks = [[kept[n][p] for n in sorted(kept)] for p in numbers]
        return self._each(estimating.finish, tries, orders, marks), shared

    def model(self, space: Workspace) -> NgramModel:
        sizes, notes = self._outcome()
        parts = (part.result() for part in self._parts)
        table = joining.join_tables(self._unigrams.result(), sizes, parts, space)
        table = replace(table, log10_unlisted_backoff=log10_unlisted_backoff(self._options.steps))
        model = NgramModel(self._words.result().vocabulary, table, notes, space=space)
        return with_normalizer(model, self._options.normalizer)

    def write_arpa(self, path: Path, space: Workspace) -> dict[str, Any]:
        """Returns the model's `info()`. Where the workers write it, it never comes here."""
        options, order = self._options, len(self._options.steps)
        with tempfile.TemporaryDirectory(prefix=".pieces-", dir=path.resolve().parent) as folder:
            is_shared = all(ask_workers(self._client, joining.can_write_in, folder).values())
            if not is_shared:
                log.info("lm: the workers cannot all write beside the output, so this process does")
            if not is_shared or not all(self._sizes()):  # An empty order may have to go.
                (model := self.model(space)).save(path)
                return model.info()
            sizes, notes = self._outcome()
            sizes = [int(self._plan.bounds[-1]) - options.closed, *sizes]
            writer.warn_of_high_order(path, order)
            spelling = self._one(joining.spelling, self._words)

            def name(*numbers: int) -> Path:
                return Path(folder, "-".join(map(str, numbers)) + path.suffix)

            def written(text: bytes, n: int) -> Path:
                with open_output(name(n)) as stream:
                    stream.write(text)
                return name(n)

            def pieces(sections: list[list[Future]]) -> Iterator[Path]:
                unlisted = log10_unlisted_backoff(options.steps)
                yield written(writer.header(sizes, unlisted, options.normalizer), 0)
                for n, section in enumerate(sections, 1):
                    yield written(writer.heading(n), n)
                    yield from (future.result() for future in section)
                yield written(writer.END, order + 1)

            sections = []
            for n, parts in enumerate([[self._unigrams], *[self._parts] * (order - 1)], 1):
                task = partial(joining.write_lines, options.closed, n)
                names = [name(n, p) for p in range(len(parts))]
                sections.append(self._each(task, parts, names, spelling=spelling))
            with replacing_by_name(path) as temporary:
                self._join(pieces(sections), Path(folder, "whole")).replace(temporary)
        kind, context = NgramModel.kind, NgramModel.context
        facts = {"kind": kind, "vocabulary_size": sizes[0], "context": context}
        normalize = {"normalize": str(options.normalizer)} if options.normalizer else {}
        return facts | normalize | {"order": order, "ngrams": sizes} | notes

    def _join(self, pieces: Iterable[Path], whole: Path) -> Path:
        """The workers copy, one at a time: a network file system may garble writes made at once."""
        whole.touch()
        end, submit = 0, partial(self._client.submit, pure=False, priority=1)
        for piece in pieces:
            end = submit(joining.copy_into, whole, piece, end).result()
            submit(Path.unlink, piece, missing_ok=True).result()
        return whole

    def _sizes(self) -> list[int]:
        return np.sum(self._client.gather(self._each(joining.sizes, self._parts)), axis=0).tolist()

    def _outcome(self) -> tuple[list[int], dict[str, Any]]:
        """The sizes from order 2 up, and the model's notes."""
        steps = self._options.steps
        parameters, fell_back = self._one(getitem, self._shared, slice(2)).result()
        warn_of_fallback(steps, fell_back)
        return self._sizes(), notes_of(steps, parameters)

    def _one(self, function: Callable[..., Any], *arguments: Any) -> Future:
        return self._client.submit(WorkerTask(function), *arguments, pure=False)

    def _each(
        self, function: Callable[..., Any], *lists: Sequence[Any], **shared: Future
    ) -> list[Future]:
        return self._client.map(WorkerTask(function), *lists, pure=False, **shared)

    def _exchange(self, outgoing: list[Future]) -> list[list[Future]]:
        """From lists with a message for each partition, to the messages of each."""
        count = len(self._plan.bounds) - 1
        senders = [future for future in outgoing for _ in range(count)]
        messages = self._each(getitem, senders, list(range(count)) * len(outgoing))
        return [messages[receiver::count] for receiver in range(count)]


def _partitioned(threads: int, words: reading.CountedVocabulary) -> tuple[Int64s | None, bool]:
    """The partitions' bounds, unless there is no text, and whether any word of it is known."""
    if not (tokens := int(words.counts.sum())):
        return None, False
    count = max(_PARTITIONS_PER_THREAD * threads, -(-tokens // _MOST_TOKENS))
    bounds = counting.first_words(words.counts, min(count, _MOST_PARTITIONS))
    return bounds, bool(words.counts[EOS + 1 :].any())
