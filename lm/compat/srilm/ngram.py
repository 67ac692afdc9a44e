"""ngram: evaluate, mix, prune and sample from n-gram models.

  -lm ARPA  -order N (3)  -classes FILE
  -vocab FILE  -limit-vocab  -unk  -map-unk WORD  -tolower  -renorm
  -mix-lm ARPA  -lambda WEIGHT (0.5)  -mix-lmN ARPA  -mix-lambdaN WEIGHT  -bayes 0
  -prune THRESHOLD  -prune-history-lm ARPA  -write-lm ARPA
  -ppl TEXT  -debug 0|1|2  -gen SENTENCES  -seed N

Example: lm srilm ngram -lm model.arpa -order 3 -ppl test.txt -debug 2
"""

from collections.abc import Sequence
from itertools import chain

from lm.apps.generation import sentences
from lm.compat.srilm import vocabulary_flags
from lm.compat.srilm.estimation import SRILMS
from lm.compat.srilm.flags import Flags, check_needs, parse_only_flags, real, whole
from lm.compat.srilm.ppl_report import print_report
from lm.compat.srilm.vocabulary_flags import PAUSE, Spelling
from lm.core.loading import load
from lm.core.mixture import Mixture
from lm.core.model import LanguageModel
from lm.core.sampling import Sampler
from lm.core.word_classes.classes import Classes
from lm.errors import LMError, warn
from lm.io.paths import check_input, check_output
from lm.ngram.class_based.model import ClassNgramModel
from lm.ngram.editing.merge import merge_mixture
from lm.ngram.editing.prune import Pruner
from lm.ngram.editing.restrict import renormalise, truncate, with_vocabulary
from lm.ngram.model import NgramModel, backoff_models
from lm.ngram.trie.levels import check_order
from lm.text.vocabulary import Vocabulary

_MORE = range(2, 10)
_MODELS = ["lm", "mix-lm", *(f"mix-lm{n}" for n in _MORE)]
_INPUTS = [*_MODELS, "prune-history-lm", "vocab", "classes", "ppl"]
_FLAGS = {
    **vocabulary_flags.FLAGS,
    **dict.fromkeys([*_INPUTS, "write-lm"], str),
    **dict.fromkeys(["order", "debug", "gen", "seed"], whole),
    **dict.fromkeys(["lambda", "bayes", "prune", *(f"mix-lambda{n}" for n in _MORE)], real),
    "renorm": None,
}
_NEEDS = {
    "limit-vocab": "vocab",
    "prune-history-lm": "prune",
    "lambda": "mix-lm",
    **{f"mix-lm{n}": f"mix-lambda{n}" for n in _MORE},
    **{f"mix-lambda{n}": f"mix-lm{n}" for n in _MORE},
}
_LONGEST_SENTENCE = 50_000


def run(arguments: Sequence[str]) -> None:
    flags = parse_only_flags("ngram", arguments, _FLAGS)
    _check(flags)
    spelling, weights = Spelling.from_flags(flags), _weights(flags)
    classes = Classes.read(flags["classes"]) if "classes" in flags else None
    models = _read_models(flags, spelling)
    if len(models) > 1 and "bayes" not in flags:
        models, weights = [merge_mixture(Mixture(models, weights), SRILMS)], [1]
    if "renorm" in flags:
        models[0] = renormalise(models[0], SRILMS)
    if flags.get("prune"):
        history = load(flags["prune-history-lm"]) if "prune-history-lm" in flags else None
        models[0] = Pruner(models[0], history, SRILMS).at_threshold(flags["prune"])
    if "write-lm" in flags:
        models[0].save_every_order(flags["write-lm"])
    if not flags.keys() & {"gen", "ppl"}:
        return

    if "unk" not in flags and not models[0].vocabulary.closed:
        warn("the model has <unk>, but without -unk unknown words are skipped as OOVs")
        closed = Vocabulary(models[0].vocabulary, closed=True)
        models = [with_vocabulary(model, closed) for model in models]
    parts: Sequence[LanguageModel] = models
    if classes:
        respelt = [m._replace(words=tuple(map(spelling.word, m.words))) for m in classes.members]
        classes = Classes(tuple(m._replace(name=spelling.word(m.name)) for m in respelt))
        parts = [ClassNgramModel.expand(model, classes) for model in models]
    model = parts[0] if len(parts) == 1 else Mixture(parts, weights)
    sampler = Sampler(flags.get("seed"), draws_unk=not model.vocabulary.closed)
    for sentence in sentences(model, flags.get("gen", 0), "", sampler, _LONGEST_SENTENCE):
        print(" ".join(spelling.unk if word == "<unk>" else word for word in sentence.split(" ")))
    if "ppl" in flags:
        debug = flags.get("debug", 0)
        text = spelling.text(flags["ppl"], live=debug > 0)
        print_report(model, [] if classes else models, text, flags["ppl"], spelling.unk, debug)


def _check(flags: Flags) -> None:
    if "lm" not in flags:
        raise LMError("ngram: give a model with -lm")
    check_order(flags.get("order", 3))
    check_needs("ngram", flags, _NEEDS)
    if flags.get("debug", 0) > 2:
        raise LMError("ngram: -debug is supported from 0 to 2; `lm check` tests the sums")
    if flags.get("bayes", 0):
        raise LMError("ngram: -bayes is supported only with the context length 0")
    if "bayes" in flags and "mix-lm" in flags and "write-lm" in flags:
        raise LMError("ngram: a mixture under -bayes has no ARPA form; leave -bayes out to merge")
    for name in flags.keys() & _INPUTS:
        check_input(flags[name])
    if "write-lm" in flags:  # Scripts do rewrite a model in place, and the write is atomic.
        check_output(flags["write-lm"], *map(flags.get, ["vocab", "classes", "ppl"]))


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


def _read_models(flags: Flags, spelling: Spelling) -> list[NgramModel]:
    """All on one vocabulary, in which a word that a model lacks has probability zero."""
    order, models = flags.get("order", 3), []
    for path in (flags[name] for name in _MODELS if name in flags):
        (model,) = backoff_models([load(path)], "ngram")
        if model.table.order > order:
            warn(
                f"{path} has order {model.table.order}, but -order is {order}: using only that much"
            )
        models.append(truncate(model, order))

    given = spelling.vocabulary(flags["vocab"]) if "vocab" in flags else []
    listed = [spelling.word(word) for model in models for word in model.vocabulary]
    spelt = given if "limit-vocab" in flags else chain(listed, given)
    closed = "unk" not in flags and "<unk>" not in listed
    vocabulary = Vocabulary((word for word in spelt if word != PAUSE), closed=closed)
    for i, model in enumerate(models):
        if list(model.vocabulary) != list(vocabulary):
            models[i] = with_vocabulary(model, vocabulary, spelling.word)
        models[i].arpa_unk = flags.get("map-unk", model.arpa_unk)
    return models
