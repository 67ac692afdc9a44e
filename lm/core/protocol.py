"""The members of a model that the modules below `LanguageModel` use.

`LanguageModel` builds its default methods on those modules, so they cannot import it. It documents
each member.
"""

from collections.abc import Hashable, Sequence
from typing import Any, Protocol

from lm.core.scores import Scorer, Scores, Steps
from lm.runtime.kernels import Float64s
from lm.text.batch import Batch
from lm.text.normalizing.normalizer import Normalizer
from lm.text.spans import Spans
from lm.text.vocabulary import Candidates


class ModelLike(Protocol):
    kind: str
    vocabulary: Any
    context: str
    normalised: bool
    normalizer: Normalizer | None
    thread_safe: bool

    def info(self) -> dict[str, Any]: ...

    def score_batch(self, batch: Batch) -> Scores: ...

    def document_scorer(self) -> Scorer: ...

    def next_log10(self, history: list[str], candidates: Candidates) -> Float64s: ...

    def start_state(self) -> Hashable: ...

    def advance(self, states: Sequence[Any], words: Spans) -> Steps: ...
