"""The keywords of `lm.build`, checked against each other and gathered in one object."""

from dataclasses import dataclass
from typing import Any

from lm.core.word_classes.classes import Classes
from lm.errors import LMError, option
from lm.ngram.estimation.options import PLAN_KEYS, Step, check_keeps_words, plan
from lm.ngram.estimation.smoothing import METHODS
from lm.runtime.memory import Memory
from lm.text.file_names import with_files
from lm.text.normalizing.normalizer import Normalizer
from lm.text.reading import Text
from lm.text.tokenizers.encoders import Encoder
from lm.text.tokenizers.tokenizer import check_unit
from lm.text.vocabulary import Vocabulary


@dataclass(frozen=True)
class BuildOptions:
    steps: list[Step]
    dev: Text | None = None
    classes: Classes | None = None
    vocabulary: Vocabulary | None = None
    normalizer: Normalizer | None = None
    closed: bool = False
    unit: str = "word"
    subwords: int | None = None
    encoder: Encoder | None = None
    """A recogniser's tokenizer. The unit is then `token`."""
    memory: Memory = None
    scheduler: str | None = None

    @classmethod
    def checked(cls, of_counts: bool, order: int, **keywords: Any) -> "BuildOptions":
        """From any of the keywords of `lm.build`. It reads the word list and the classes."""
        estimation = {key: keywords.pop(key) for key in PLAN_KEYS & keywords.keys()}
        steps, dev = plan(order, **estimation), with_files(keywords.pop("dev", None))
        vocab, classes = keywords.pop("vocab", None), keywords.pop("classes", None)
        normalize = keywords.pop("normalize", None)
        unit, has_word_list = keywords.get("unit", "word"), vocab is not None or classes is not None
        check_unit(unit, keywords.get("subwords"))
        if (tokenizer := keywords.pop("tokenizer", None)) is not None:
            if unit != "word":
                raise LMError(f"give either {option('tokenizer')} or {option('unit')}")
            unit = keywords["unit"] = "token"
        if has_word_list or unit != "word":
            check_keeps_words(steps, "a model with a vocab, classes or pieces needs")
        has_weights = METHODS[steps[0].smoothing].option == "weights"
        if dev is not None and not (has_weights and estimation.get("weights") is None):
            raise LMError(
                f"{option('dev')} is for learning jelinek-mercer weights that are not given"
            )
        if unit != "word" and (of_counts or has_word_list or keywords.get("closed")):
            raise LMError(
                f"a {unit} model needs text, not counts, and takes no {option('vocab')}, "
                f"{option('classes')} or {option('closed')}"
            )
        if of_counts and (classes is not None or normalize is not None):
            raise LMError(f"{option('classes')} and {option('normalize')} need text, not counts")

        words = None if vocab is None else Vocabulary.of(vocab)
        if classes is not None and not isinstance(classes, Classes):
            classes = Classes.read(classes)
        if classes is not None and words is not None:
            words = Vocabulary([*words, *classes.words])
        if tokenizer is not None:
            from lm.text.tokenizers.tokenizer_files import open_encoder

            keywords["encoder"] = open_encoder(tokenizer)
        return cls(steps, dev, classes, words, Normalizer.of(normalize), **keywords)
