"""`lm.distill`: choosing how to learn from a model."""

import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from lm.core.choosing.sampling import Sampler
from lm.core.loading import ModelOrPath, as_model
from lm.core.mixture import Mixture, maximise_likelihood
from lm.core.model import LanguageModel
from lm.core.scoring import listed_words, require_probabilities
from lm.core.units.token_model import cannot_hold_tokenizer, over_tokens, share_a_tokenizer
from lm.errors import LMError, check_whole, collecting_warnings, option
from lm.io.native_file import is_native_name
from lm.io.paths import FilePath, check_output
from lm.ngram.build import files_among, from_corpus
from lm.ngram.build_options import BuildOptions
from lm.ngram.distilling.drawing import draw
from lm.ngram.distilling.smoothing import smoothed
from lm.ngram.editing.merge import merge_mixture
from lm.ngram.editing.prune import Pruner, check_size
from lm.ngram.estimation.backoff_weights import DEFAULTS
from lm.ngram.estimation.options import plan
from lm.ngram.model import NgramModel, check_ngram_output, unrecorded_normalizing
from lm.ngram.trie.levels import check_order
from lm.runtime.workspace import Workspace
from lm.text.corpus import Corpus, read_corpus
from lm.text.file_names import with_files
from lm.text.normalizing.normalizer import normalized
from lm.text.reading import Batches, Text, describe, in_batches, read_sentences
from lm.text.vocabulary import RESERVED, Tokens

_HELD_OUT_STEP = 20
_FLATTERY = 3  # On the Penn Treebank, held-out training text gave 0.14, and dev text 0.41.
_WORDS_PER_WORD, _MOST_WORDS = 2, 5_000_000
_WORD_LIMIT = 100_000_000  # The draws take 128 bytes for each.
_MOST_SAMPLED_WORDS, _LONGEST_SENTENCE = 100_000, 100
_REPORT_SECONDS = 20

log = logging.getLogger(__name__)


def distill(
    model: ModelOrPath,
    text: Text | None = None,
    *,
    size: int,
    order: int = 4,
    dev: Text | None = None,
    words: int | None = None,
    seed: int = 0,
    output: FilePath | None = None,
    device: str = "auto",
) -> LanguageModel:
    """An n-gram model that imitates any model or mixture.

    Args:
        text: Text of the domain, usually the model's training text. N-gram models need none.
        size: At most this many n-grams, unigrams included.
        dev: Text that the model was not trained on, to weigh it against the n-grams of `text`.
        words: How many words the model reads or writes. More take longer, and give a better result.
        output: Where to save the result too. A name that cannot hold it is refused before the work.
    """
    check_order(order)
    check_whole("size", size)
    check_whole("words", words, 1, _WORD_LIMIT)
    check_whole("seed", seed, 0)
    teacher = as_model(model, device)
    require_probabilities(teacher, "there is nothing to imitate")
    is_of_tokens = share_a_tokenizer(_members(teacher))
    if output is not None:
        check_output(output, *files_among(model, text, dev))
        if is_of_tokens and not is_native_name(output):
            raise cannot_hold_tokenizer(output)
        if check_ngram_output(output) and teacher.normalizer:
            raise unrecorded_normalizing(output)
    text, dev = (
        t if t is None else normalized(with_files(t), teacher.normalizer) for t in (text, dev)
    )
    job = _Job(size, order, dev, words, seed, Workspace.within(None))
    small = job.imitate_tokens(teacher, text) if is_of_tokens else job.imitate(teacher, text)
    small.normalizer = teacher.normalizer
    if output is not None:
        small.save(output)
    return small


def _members(model: LanguageModel) -> Sequence[LanguageModel]:
    return model.models if isinstance(model, Mixture) else [model]


@dataclass(frozen=True)
class _Job:
    size: int
    order: int
    dev: Text | None
    words: int | None
    seed: int
    space: Workspace

    def imitate(self, model: LanguageModel, text: Text | None) -> LanguageModel:
        """Each way gives a large n-gram model, which is then pruned."""
        if all(isinstance(member, NgramModel) for member in _members(model)):
            large = (
                merge_mixture(model, DEFAULTS, self.space) if isinstance(model, Mixture) else model
            )
        elif text is None:
            raise LMError(f"to imitate this {model.kind} model, give its text as {option('text')}")
        elif listed_words(model).scores_unlisted:
            large = self._from_sampled_text(model, text)
        else:
            large = self._from_distributions(model, text)
        return Pruner(large, space=self.space).to_size(self.size, self.order)

    def imitate_tokens(self, model: LanguageModel, text: Text | None) -> LanguageModel:
        members, tokenizer, as_given = over_tokens(_members(model))
        assert tokenizer
        text, dev = (
            None
            if each is None
            else Batches(describe(each), map(tokenizer.split, read_sentences(each)))
            for each in (text, self.dev)
        )
        inner = (
            Mixture.unchecked(members, model.weights) if isinstance(model, Mixture) else members[0]
        )
        return as_given(replace(self, dev=dev).imitate(inner, text))

    def _from_distributions(self, model: LanguageModel, text: Text) -> LanguageModel:
        """A network blurs many of the text's rare n-grams, which cost little to list. So they are
        mixed in, with the weight that suits some sentences that neither part has read.
        """
        check_size(self.size, vocabulary := listed_words(model))
        whole = read_corpus(text, vocabulary, self.space, of_words=False).tokens()
        if self.dev is None:
            is_held = np.arange(1, len(whole) + 1) % _HELD_OUT_STEP == 0
            marks = is_held.repeat(np.diff(whole.offsets))
            held, rest = Tokens.join([whole.ids[marks]]), Tokens.join([whole.ids[~marks]])
        else:
            held, rest = (
                read_corpus(self.dev, vocabulary, self.space, of_words=False).tokens(),
                whole,
            )
        words = self.words or min(max(_WORDS_PER_WORD * len(whole.ids), self.size), _MOST_WORDS)
        draws = draw(model, rest, words, np.random.default_rng(self.seed))
        imitation = smoothed(draws, vocabulary, self.order, self.space)
        del draws
        if not len(held):
            return imitation
        parts = imitation, self._kneser_ney(Corpus(vocabulary, [rest.ids]))
        log10 = [part.storage.score(held.ids, held.offsets[:-1])[held.predicted] for part in parts]
        weight = maximise_likelihood(np.array(log10))[1]
        if self.dev is None:  # The model has probably learnt those sentences, which flatters it.
            weight = max(weight, min(_FLATTERY * weight, 0.5))
            parts = imitation, self._kneser_ney(Corpus(vocabulary, [whole.ids]))
        return merge_mixture(Mixture.unchecked(parts, [1 - weight, weight]), DEFAULTS, self.space)

    def _kneser_ney(self, corpus: Corpus) -> Any:
        with collecting_warnings():  # The user did not ask for its discounts.
            return from_corpus(corpus, BuildOptions(plan(self.order)), self.space)

    def _from_sampled_text(self, model: LanguageModel, text: Text) -> LanguageModel:
        """A model that spells its words has no list of them all, and is slow to score many."""
        batches, name = list(read_sentences(text)), describe(text)
        real = read_corpus(Batches(name, batches), None, self.space)
        check_size(self.size, real.vocabulary)
        words = self.words or min(len(real), _MOST_SAMPLED_WORDS)
        both = Batches(name, chain(batches, in_batches(_sampled(model, words, Sampler(self.seed)))))
        most_words = max(len(real.vocabulary), self.size // 2) - len(RESERVED)
        return self._kneser_ney(read_corpus(both, None, self.space, max_words=most_words))


def _sampled(model: LanguageModel, words: int, sampler: Sampler) -> Iterator[str]:
    done, reported = 0, time.monotonic()
    while done < words:
        sentence: list[str] = []
        for _ in range(_LONGEST_SENTENCE):
            if (word := model.draw_word(sentence, sampler)) == "</s>":
                break
            sentence.append(word)
        done += len(sentence) + 1
        if (now := time.monotonic()) - reported > _REPORT_SECONDS:
            reported = now
            log.info(f"lm: sampled {done:,} of {words:,} words")
        yield " ".join(sentence)
