"""The client's part: it lays out the tasks, and puts their results in order. Dask does the rest."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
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
from lm.ngram.arpa import writer
from lm.ngram.build_options import BuildOptions
from lm.ngram.cluster import (
    arpa_pieces,
    counting,
    cutting_off,
    estimating,
    joining,
    partitioning,
    reading,
)
from lm.ngram.cluster.shuffle import Future, shuffle
from lm.ngram.estimation.estimator import log10_unlisted_backoff, notes_of, warn_of_fallback
from lm.ngram.model import NgramModel
from lm.runtime.cluster import WorkerTask, ask_workers, connected, tuned_workers
from lm.runtime.workspace import Workspace, slices
from lm.text.reading import Text, no_sentences

_MOST_TOKENS = 1 << 25  # Of a partition.
_PARTITIONS_PER_THREAD = 2
_TALLIES_AT_ONCE = 16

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
            with tuned_workers(client):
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
        tokens, id_count, knows_any = self._one(reading.totals, self._words).result()
        if not tokens:
            raise no_sentences(text)
        survey, warnings = self._one(attrgetter("survey", "warnings"), *tallies).result()
        for warning in warnings:
            warn(warning)
        survey.judge(options.vocabulary, knows_any)

        wanted = max(_PARTITIONS_PER_THREAD * threads, -(-tokens // _MOST_TOKENS))
        sample = partial(partitioning.sample, wanted, len(options.steps) - 1)
        samples = self._each(sample, texts, words=self._words)
        boundaries = self._one(partitioning.choose_boundaries, wanted, id_count, samples).result()
        self._boundaries, numbers = boundaries, range(len(boundaries))
        counted = self._each(partial(counting.count, boundaries), texts, words=self._words)
        tries = self._each(partial(counting.merge, id_count), numbers, self._shuffle(counted))
        del texts, tallies, samples, counted  # Dask frees what no future and no waiting task needs.
        self._parts, self._shared = self._estimate(tries)
        del tries
        weights = self._each(
            joining.unigram_weights, self._parts, [*map(boundaries.words, numbers)]
        )
        self._unigrams = self._one(joining.unigram_table, self._shared, weights)

    def _estimate(self, tries: list[Future]) -> tuple[list[Future], Future]:
        words, steps, boundaries = self._words, self._options.steps, self._boundaries
        plan, order = estimating.BuildPlan(steps, boundaries), len(steps)
        suffixes = self._each(partial(estimating.suffixes, plan), tries)
        routes = self._each(getitem, suffixes, [-1] * len(tries))
        links = self._each(
            partial(estimating.link, plan), tries, self._shuffle(suffixes), words=words
        )
        del suffixes
        summaries = self._each(partial(estimating.summarise, plan), tries, links, words=words)
        shared = self._one(partial(estimating.share, plan), words, summaries)
        estimated = {1: [self._one(getitem, shared, -1)] * len(tries)}
        for n in range(2, order + 1):
            answers = self._each(partial(estimating.lower_probs, n), links, estimated[n - 1])
            inputs = tries, links, routes, self._shuffle(answers)
            evidence = self._each(
                partial(estimating.collect_evidence, plan, n), *inputs, words=words
            )
            inputs = tries, evidence, *self._shared_edges(plan, n, tries, evidence)
            estimate = partial(estimating.estimate, plan, n)
            estimated[n] = self._each(estimate, *inputs, words=words, shared=shared)
        kept = {}
        if self._options.closed or any(s.cutoff > 1 or s.prune or not s.interpolate for s in steps):
            kept[order] = self._each(cutting_off.listed, estimated[order])
            for n in range(order - 1, 1, -1):
                needs = partial(cutting_off.needs, boundaries, n + 1)
                inboxes = self._shuffle(self._each(needs, tries, routes, kept[n + 1]))
                keep = partial(cutting_off.keep, n)
                kept[n] = self._each(keep, tries, links, estimated[n], kept[n + 1], inboxes)
        orders = [[estimated[n][p] for n in range(2, order + 1)] for p in range(len(tries))]
        marks = [[kept[n][p] for n in sorted(kept)] for p in range(len(tries))]
        return self._each(partial(cutting_off.finish, boundaries), tries, orders, marks), shared

    def _shared_edges(
        self, plan: estimating.BuildPlan, n: int, tries: list[Future], evidence: list[Future]
    ) -> tuple[list[list[Future]], list[list[Future]]]:
        """For each partition, the edges of the earlier and of the later ones that share with it."""
        earlier = [plan.boundaries.earlier_sharers(p, n - 1) for p in range(len(tries))]
        later = [plan.boundaries.later_sharers(p, n - 1) for p in range(len(tries))]
        edges = []
        if any(earlier):
            edges = self._each(partial(estimating.edges, plan, n), tries, evidence)
        return [[edges[p] for p in ps] for ps in earlier], [[edges[p] for p in ps] for ps in later]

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
        with arpa_pieces.folder_beside(path) as folder:
            is_shared = all(ask_workers(self._client, arpa_pieces.can_write_in, folder).values())
            if not is_shared:
                log.info("lm: the workers cannot all write beside the output, so this process does")
            if not is_shared or not all(self._sizes()):  # An empty order may have to go.
                (model := self.model(space)).save(path)
                return model.info()
            sizes, notes = self._outcome()
            sizes = [self._boundaries.id_count - options.closed, *sizes]
            writer.warn_of_high_order(path, order)
            unlisted = log10_unlisted_backoff(options.steps)
            pieces = self._pieces(
                folder, path.suffix, writer.header(sizes, unlisted, options.normalizer)
            )
            with replacing_by_name(path) as temporary:
                self._join(pieces, folder / "whole").replace(temporary)
        kind, context = NgramModel.kind, NgramModel.context
        facts = {"kind": kind, "vocabulary_size": sizes[0], "context": context}
        normalize = {"normalize": str(options.normalizer)} if options.normalizer else {}
        return facts | normalize | {"order": order, "ngrams": sizes} | notes

    def _pieces(self, folder: Path, suffix: str, header: bytes) -> Iterator[Path]:
        """The files that make up the ARPA file, each as soon as it is written."""
        spelling, order = self._one(arpa_pieces.spelling, self._words), len(self._options.steps)

        def name(*numbers: int) -> Path:
            return folder / ("-".join(map(str, numbers)) + suffix)

        unigrams = partial(arpa_pieces.write_unigrams, self._options.closed)
        sections = [[self._one(unigrams, self._unigrams, name(1, 0), spelling)]]
        for n in range(2, order + 1):
            names = [name(n, p) for p in range(len(self._parts))]
            write = partial(arpa_pieces.write_order, n)
            sections.append(self._each(write, self._parts, names, spelling=spelling))
        for n, section in enumerate(sections, 1):
            yield arpa_pieces.write_piece(name(n), [header * (n == 1), writer.heading(n)])
            yield from (future.result() for future in section)
        yield arpa_pieces.write_piece(name(order + 1), [writer.END])

    def _join(self, pieces: Iterable[Path], whole: Path) -> Path:
        """The workers copy, one at a time: a network file system may garble writes made at once."""
        end, submit = 0, partial(self._client.submit, pure=False, priority=1)
        with arpa_pieces.shared_file(whole), ThreadPoolExecutor(1) as cleaner:
            for piece in pieces:
                end = submit(arpa_pieces.copy_into, whole, piece, end).result()
                cleaner.submit(piece.unlink)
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

    def _shuffle(self, outgoing: list[Future]) -> list[list[Future]]:
        return shuffle(self._each, outgoing, len(self._boundaries))
