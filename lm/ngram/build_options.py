"""The keywords of `lm.build`, checked against each other and gathered in one object."""

from dataclasses import dataclass
from typing import Any

from lm.core.word_classes.classes import Classes
from lm.errors import LMError, option
from lm.io.paths import FilePath
from lm.ngram.estimation.options import Step, check_keeps_words, plan
from lm.ngram.estimation.smoothing import METHODS
from lm.runtime.memory import Memory
from lm.text.file_names import with_files
from lm.text.normalizing.normalizer import Normalizer
from lm.text.normalizing.options import Normalize
from lm.text.reading import Text
from lm.text.tokenizers.tokenizer import check_unit
from lm.text.vocabulary import Vocabulary
from lm.text.word_lists import Words


@dataclass(frozen=True)
class BuildOptions:
    steps: list[Step]
    closed: bool = False
    dev: Text | None = None
    classes: Classes | None = None
    unit: str = "word"
    subwords: int | None = None
    vocabulary: Vocabulary | None = None
    normalizer: Normalizer | None = None
    memory: Memory = None
    scheduler: str | None = None

    @classmethod
    def checked(
        cls,
        order: int,
        of_counts: bool,
        *,
        vocab: Words | None = None,
        closed: bool = False,
        dev: Text | None = None,
        classes: FilePath | Classes | None = None,
        unit: str = "word",
        subwords: int | None = None,
        normalize: Normalize = None,
        memory: Memory = None,
        scheduler: str | None = None,
        **estimation: Any,
    ) -> "BuildOptions":
        steps, has_word_list = plan(order, **estimation), vocab is not None or classes is not None
        if has_word_list or unit != "word":
            check_keeps_words(steps, "a model with a vocab, classes or pieces needs")
        has_weights = METHODS[steps[0].smoothing].option == "weights"
        if dev is not None and not (has_weights and estimation.get("weights") is None):
            raise LMError(
                f"{option('dev')} is for learning jelinek-mercer weights that are not given"
            )
        check_unit(unit, subwords)
        if unit != "word" and (of_counts or has_word_list or closed):
            raise LMError(
                f"a {unit} model needs text, not counts, and takes no {option('vocab')}, "
                f"{option('classes')} or {option('closed')}"
            )
        if of_counts and (classes is not None or normalize is not None):
            raise LMError(f"{option('classes')} and {option('normalize')} need text, not counts")

        vocabulary = None if vocab is None else Vocabulary.of(vocab)
        if classes is not None and not isinstance(classes, Classes):
            classes = Classes.read(classes)
        if classes is not None and vocabulary is not None:
            vocabulary = Vocabulary([*vocabulary, *classes.words])
        dev, normalizer = with_files(dev), Normalizer.of(normalize)
        return cls(
            steps, closed, dev, classes, unit, subwords, vocabulary, normalizer, memory, scheduler
        )
