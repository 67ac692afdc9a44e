"""The flags of `ngram` that say which models to read, with which weights and words."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

from lm.compat.srilm.flags import Flags, Kinds, parse, real, whole
from lm.compat.srilm.vocabulary_flags import PAUSE, SpellingFlags
from lm.core.loading import load
from lm.errors import LMError, warn
from lm.io.kept_bytes import for_printing
from lm.io.line_reader import read_lines
from lm.io.paths import check_file
from lm.ngram.editing.restrict import truncate, with_vocabulary
from lm.ngram.model import NgramModel, backoff_models
from lm.ngram.trie.levels import check_order
from lm.text.vocabulary import Vocabulary

_MORE = range(2, 10)
_MODELS = ["lm", "mix-lm", *(f"mix-lm{n}" for n in _MORE)]
FLAGS: Kinds = {
    **dict.fromkeys(_MODELS, str),
    **dict.fromkeys(["lambda", *(f"mix-lambda{n}" for n in _MORE)], real),
    **{"order": whole, "read-mix-lms": None},
}
NEEDS = {
    "lambda": "mix-lm",
    **{f"mix-lm{n}": f"mix-lambda{n}" for n in _MORE},
    **{f"mix-lambda{n}": f"mix-lm{n}" for n in _MORE},
}


class Component(NamedTuple):
    path: str
    weight: float
    order: int


def components(flags: Flags) -> list[Component]:
    order = flags.get("order", 3)
    if "read-mix-lms" not in flags:
        paths = [flags[name] for name in _MODELS if name in flags]
        parts = [Component(*pair, order) for pair in zip(paths, _weights(flags), strict=True)]
    elif "mix-lm" in flags:
        raise LMError("ngram: give either -read-mix-lms or -mix-lm")
    else:
        parts = _listed(flags["lm"], order)
    for component in parts:
        check_order(component.order)
        check_file(component.path)
    return parts


def _weights(flags: Flags) -> list[float]:
    """`-lambda` weighs `-lm`, `-mix-lambdaN` weighs `-mix-lmN`, and `-mix-lm` takes the rest."""
    more = [flags[f"mix-lambda{n}"] for n in _MORE if f"mix-lm{n}" in flags]
    if "mix-lm" not in flags:
        if more:
            raise LMError("ngram: -mix-lmN needs -mix-lm")
        return [1]
    main = flags.get("lambda", 0.5)
    if main + sum(more) > 1 + 1e-5:
        raise LMError("ngram: -lambda and the -mix-lambdaN add up to more than 1")
    return [main, max(0, 1 - main - sum(more)), *more]


def _listed(path: str, order: int) -> list[Component]:
    """Lines of `FILE [-weight W] [-order N] [-type ARPA]`."""
    parts = []
    for where, line in read_lines(path):
        try:
            flags, files = parse(
                "ngram", line.split(), {"weight": real, "order": whole, "type": str}
            )
        except LMError as error:
            raise LMError(f"{where}: {error}") from None
        if line.strip() and (len(files) != 1 or flags.get("type", "ARPA") != "ARPA"):
            raise LMError(f"{where}: expected one ARPA file, with any -weight and -order")
        values = flags.get("weight", 1), flags.get("order", order)
        parts += [Component(for_printing(file), *values) for file in files]
    if not (total := sum(component.weight for component in parts)):
        raise LMError(f"{path}: no model has a weight; list lines of FILE -weight W")
    if abs(total - 1) > 1e-3:
        warn(f"{path}: the weights add up to {total:g}, so each is divided by that")
    return [component._replace(weight=component.weight / total) for component in parts]


def read_models(
    flags: Flags, parts: Sequence[Component], spelling: SpellingFlags, words: Sequence[str] | None
) -> list[NgramModel]:
    """All on one vocabulary, in which a word that a model lacks has probability zero."""
    models = []
    for path, _, order in parts:
        (model,) = backoff_models([load(path)], "ngram")
        if model.order > order:
            warn(f"{path} has order {model.order}, but -order is {order}: using only that much")
        models.append(truncate(model, order) if model.order > order else model)
    first, respells = models[0].vocabulary, spelling.changes_words or words is not None
    gains_unk = first.closed and "unk" in flags
    if len(models) == 1 and not (respells or gains_unk or PAUSE in first):
        return models

    requested = list(map(spelling.word, words or []))
    listed = [spelling.word(word) for model in models for word in model.vocabulary]
    spelt = requested if "limit-vocab" in flags and words is not None else chain(listed, requested)
    wanted = {*listed} if "subset" in flags else None
    closed = "unk" not in flags and "<unk>" not in listed
    kept = (word for word in spelt if word != PAUSE and (wanted is None or word in wanted))
    vocabulary = Vocabulary(kept, closed=closed)
    for i, model in enumerate(models):
        if list(model.vocabulary) != list(vocabulary):
            models[i] = with_vocabulary(model, vocabulary, spelling.word)
        models[i].arpa_unk = flags.get("map-unk", model.arpa_unk)
    return models
