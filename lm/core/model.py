"""The question that every model answers: given sentences, how probable is each word?"""

import os
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from lm.core import saving, scoring
from lm.core.answer_checks import checked_rows, guard_fast_paths
from lm.core.choosing.ranking import check_k
from lm.core.choosing.sampling import Sampler
from lm.core.scores import Scorer, Scores, Steps, concatenate
from lm.core.user_models import vocabulary_of
from lm.errors import LMError
from lm.io.paths import FilePath
from lm.runtime.kernels import Float64s
from lm.text.batch import Batch
from lm.text.normalizing.normalizer import Normalizer
from lm.text.reading import read_batches
from lm.text.spans import Spans
from lm.text.vocabulary import BOS, UNK, Candidates


class LanguageModel:
    """A model of sentences. Get one from `lm.load`, `lm.build`, `lm.train` or `lm.Mixture`.

    For a model of your own, subclass this and define `score_words`. All else follows from that,
    and the methods under "Fast paths" are there to be overridden for speed.
    """

    kind: str = "LanguageModel"
    """As in a config: `ngram`, `lstm`, `mixture` and so on. By default, the name of the class."""
    vocabulary: Any = None
    """The words that it knows, as any collection. With None, it knows every word."""
    context: str = "sentence"
    """What a score is conditioned on: its `sentence`, or with `document`, earlier ones too."""
    normalised: bool = True
    """False if the scores are not probabilities, as with stupid backoff."""
    normalizer: Normalizer | None = None
    """What was done to its training text, and so is done to text before it is scored."""
    thread_safe: bool = False
    """Whether batches gain from being scored on several threads, and may be."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.kind in (parent.__name__ for parent in cls.__mro__):
            cls.kind = cls.__name__
        has_fast_path = cls.score_batch is not LanguageModel.score_batch
        if "score_words" in vars(cls) and "score_batch" not in vars(cls) and has_fast_path:
            raise LMError(
                f"{cls.__name__} inherits a score_batch that would never call its score_words; "
                "subclass lm.LanguageModel, and keep the other model in an attribute"
            )
        guard_fast_paths(cls)

    def score_words(self, sentences: list[list[str]]) -> Iterable[Iterable[float]]:
        """For each sentence: the log10 probability of each of its words, and then of its end."""
        if type(self).score_batch is LanguageModel.score_batch:
            raise LMError(f"{type(self).__name__} must define score_words(self, sentences)")
        scores = self.score_batch(Batch.of_words(sentences))
        return [row.tolist() for row in np.split(scores.word_log10, scores.offsets[1:])[:-1]]

    def score(self, sentences: Iterable[str], *, independent: bool = False) -> Scores:
        """Score each white-space-separated word and each sentence end.

        An empty sentence has one score: that of ending at once. A model with document context
        reads the sentences as one text, unless they are `independent`. One that was trained with
        `normalize` scores the words and the sentence ends that normalising finds in each.
        """
        if isinstance(sentences, str):
            raise LMError("score() takes several sentences; for one, write score([sentence])")
        batches = [sentences] if isinstance(sentences, Batch) else read_batches(sentences)
        scored = scoring.scored_lines(self, batches, independent)
        return concatenate([scores for _, scores in scored])

    def next_words(self, context: str = "", k: int | None = 10) -> list[tuple[str, float]]:
        """The `k` likeliest words after the start of a sentence, with their probabilities.

        `</s>` and `<unk>` are among them. With `k=None` it is the whole distribution.
        """
        check_k(k)
        ids = np.flatnonzero(scoring.listed_words(self).predictable)
        return scoring.ranked_words(self, context, ids, k)

    def step(self, state: Hashable, word: str) -> tuple[float, Hashable]:
        """The word's log10 probability, and the state after it. `</s>` ends the sentence."""
        log10, states = self.step_batch([state], [word])
        return log10.item(), states[0]

    def step_batch(
        self, states: Sequence[Hashable], words: Sequence[str]
    ) -> tuple[Float64s, list[Hashable]]:
        """`step` for each pair of a state and a word, which is quicker for networks."""
        spans = Spans.of_each(words)
        if len(states) != len(spans):
            raise LMError(f"got {len(states)} state(s) for {len(spans)} word(s); give one for each")
        if not len(spans):
            return np.empty(0), []
        if not self.owns_states(states):
            raise scoring.foreign_state()
        steps = scoring.stepped(self, states, spans)
        return steps.log10, steps.states

    def save(self, path: FilePath, *, compact: bool = False, kenlm: str | None = None) -> None:
        """Write one self-contained file: native if named `*.safetensors`, a KenLM binary if named
        `*.klm`, `*.bin` or `*.trie`, and otherwise ARPA. Another format's suffix is refused.

        Args:
            compact: Round an n-gram model's values to 8 bits, for a native file a quarter the size.
            kenlm: Write a KenLM binary of this kind: `probing`, or a trie, as in `trie,q=8,a=22`.
        """
        saving.save(self, path, compact, kenlm)

    def torch_module(self) -> Any:
        """A copy of a trained network, as a plain `torch.nn.Module`.

        It takes (batch, time) ids and a state, which is None or zeros at a sentence's start. It
        returns the natural log of the probability of every id after each, and the next state.
        """
        raise LMError(f"this {self.kind} model is no network that wordodds has trained")

    def info(self) -> dict[str, Any]:
        """Facts about the model, as `lm info --json` prints them."""
        words = vocabulary_of(self)
        size = len(words) if words.has_list else None
        facts = {"kind": self.kind, "vocabulary_size": size, "context": self.context}
        return facts | {"normalize": str(self.normalizer)} if self.normalizer else facts

    def __repr__(self) -> str:
        words = vocabulary_of(self)
        return f"<{self.kind} model{f' over {len(words):,} words' * words.has_list}>"

    # Fast paths. Each default goes through `score_words`, and a user's overrides are checked.

    def score_batch(self, batch: Batch) -> Scores:
        """Score each sentence on its own, as it stands."""
        return checked_rows(self, batch, self.score_words(batch.word_lists()))

    def document_scorer(self) -> Scorer:
        """A function for the batches of one text. With document context, it remembers them."""
        if self.context == "document":
            raise LMError(f"{self.kind} has document context, so it must define document_scorer")
        return self.score_batch

    def next_log10(self, history: list[str], candidates: Candidates) -> Float64s:
        """Log10 P(word | history) for each candidate, where the history starts a sentence.

        The candidates may also be a plain list of words.
        """
        if not isinstance(candidates, Candidates):
            return scoring.next_log10_of_words(self, history, candidates)
        # Each word is tried in turn. Where unlisted words have scores, `<unk>` gets what is left.
        words = candidates.vocabulary
        ids, places = np.unique(candidates.ids, return_inverse=True)
        is_rest = (ids == UNK) & words.scores_unlisted
        log10, tried = np.full(len(ids), -np.inf), np.flatnonzero((ids != BOS) & ~is_rest)
        log10[tried] = scoring.next_log10_of_words(self, history, Candidates(words, ids[tried]))
        log10[is_rest] = np.log10(max(1 - (10**log10).sum(), np.finfo(float).tiny))
        return log10[places]

    def draw_word(self, history: list[str], sampler: Sampler) -> str:
        """A random word to follow a history that starts a sentence."""
        words = scoring.listed_words(self)
        log10, ids = np.full(words.id_count, -np.inf), np.flatnonzero(words.predictable)
        log10[ids] = self.next_log10(history, Candidates(words, ids))
        return words.words[sampler.word(log10)]

    def start_state(self) -> Hashable:
        """The state before a sentence's first word. Equal states give equal scores from then on."""
        return ()

    def owns_states(self, states: Sequence[Any]) -> bool:
        """Whether each has the form of this model's states, so that `advance` can trust it."""
        if type(self).advance is not LanguageModel.advance:
            return True
        return all(isinstance(s, tuple) and all(isinstance(w, str) for w in s) for s in states)

    def advance(self, states: Sequence[Any], words: Spans) -> Steps:
        """Read one word in each state. With sentence context, the state after `</s>` is unused."""
        if self.context == "document":
            raise LMError(f"{self.kind} has document context, so to step it must define advance")
        # Here a state is the sentence so far, which is scored again with each word.
        strings = words.strings()
        following = [(*history, word) for history, word in zip(states, strings, strict=True)]
        return Steps(*scoring.last_scores(self, states, strings), following)


def require_model(model: object) -> None:
    """Refuse what is not a model, such as a model's class."""
    if isinstance(model, LanguageModel):
        return
    remedy = f"got {type(model).__name__}"
    if isinstance(model, type) and issubclass(model, LanguageModel):
        remedy = f"{model.__name__} is a class, so write {model.__name__}()"
    elif isinstance(model, str | os.PathLike):
        remedy = f"open the file first, with lm.load({os.fspath(model)!r})"
    raise LMError(f"a model must be an instance of lm.LanguageModel; {remedy}")
