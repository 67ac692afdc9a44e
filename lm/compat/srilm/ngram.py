"""ngram: evaluate, mix, prune and sample from n-gram models.

  -lm MODEL  -order N (3)  -classes FILE
  -vocab FILE  -limit-vocab  -unk  -map-unk WORD  -tolower  -renorm
  -mix-lm MODEL  -lambda WEIGHT (0.5)  -mix-lmN MODEL  -mix-lambdaN WEIGHT  -bayes 0
  -read-mix-lms      -lm is then a list, with lines of MODEL [-weight W] [-order N]
  -prune THRESHOLD  -prune-history-lm MODEL  -prune-lowprobs  -write-lm ARPA  -write-vocab FILE
  -ppl TEXT  -no-sos  -no-eos  -debug 0|1|2|3  -gen SENTENCES  -seed N  -memuse

Example: lm srilm ngram -lm model.arpa -order 3 -ppl test.txt -debug 2
"""

from collections.abc import Callable, Sequence

from lm.apps.generation import sentences
from lm.compat.srilm import model_flags, vocabulary_flags
from lm.compat.srilm.estimation import SRILMS
from lm.compat.srilm.flags import (
    Flags,
    Kinds,
    check_files,
    check_needs,
    given_files,
    parse_only_flags,
    print_memory,
    real,
    whole,
)
from lm.compat.srilm.ppl_report import print_report
from lm.compat.srilm.vocabulary_flags import SpellingFlags, listed_words
from lm.core.choosing.sampling import Sampler
from lm.core.loading import load
from lm.core.mixture import Mixture
from lm.core.model import LanguageModel
from lm.core.word_classes.classes import Classes
from lm.errors import LMError, warn
from lm.io.kept_bytes import for_printing
from lm.ngram.class_based.model import ClassNgramModel
from lm.ngram.editing.merge import merge_mixture
from lm.ngram.editing.prune import Pruner
from lm.ngram.editing.restrict import renormalise, with_vocabulary, without_unk
from lm.ngram.model import NgramModel
from lm.text.vocabulary import Vocabulary

_INPUTS = "prune-history-lm", "vocab", "classes", "ppl"
FLAGS: Kinds = {
    **vocabulary_flags.FLAGS,
    **model_flags.FLAGS,
    **dict.fromkeys([*_INPUTS, "write-lm"], str),
    **dict.fromkeys(["debug", "gen", "seed"], whole),
    **dict.fromkeys(["bayes", "prune"], real),
    **dict.fromkeys(["renorm", "prune-lowprobs", "memuse"]),
}
_LONGEST_SENTENCE = 50_000


def run(arguments: Sequence[str]) -> None:
    flags = parse_only_flags("ngram", arguments, FLAGS)
    apply(flags, listed_words(flags["vocab"]) if "vocab" in flags else None)


def apply(
    flags: Flags,
    words: Sequence[str] | None,
    to_write: Callable[[NgramModel], NgramModel] = lambda model: model,
) -> None:
    """`words` are those of `-vocab`."""
    _check(flags)
    spelling, parts = SpellingFlags.from_flags(flags), model_flags.components(flags)
    _check_files(flags, [part.path for part in parts])
    if "bayes" in flags and len(parts) > 1 and "write-lm" in flags:
        raise LMError("ngram: a mixture under -bayes has no ARPA form; leave -bayes out to merge")
    classes = Classes.read(flags["classes"]) if "classes" in flags else None
    models = model_flags.read_models(flags, parts, spelling, words)
    weights = [part.weight for part in parts]
    if len(models) > 1 and "bayes" not in flags:
        models, weights = [merge_mixture(Mixture.unchecked(models, weights), SRILMS)], [1]
    if "renorm" in flags:
        models[0] = renormalise(models[0], SRILMS)
    if flags.get("prune"):
        history = load(flags["prune-history-lm"]) if "prune-history-lm" in flags else None
        models[0] = Pruner(models[0], history, SRILMS).at_threshold(flags["prune"])
    if "prune-lowprobs" in flags:
        models[0] = renormalise(models[0], SRILMS, drops_low=True)
    if "write-lm" in flags:
        to_write(models[0]).save_every_order(flags["write-lm"])
    if "write-vocab" in flags:
        spelling.write_vocabulary(flags["write-vocab"], models[0].vocabulary)
    if flags.keys() & {"gen", "ppl"}:
        _generate_and_score(flags, models, weights, classes, spelling)
    if "memuse" in flags:
        print_memory()


def _generate_and_score(
    flags: Flags,
    models: Sequence[NgramModel],
    weights: Sequence[float],
    classes: Classes | None,
    spelling: SpellingFlags,
) -> None:
    if "unk" not in flags and not models[0].vocabulary.closed:
        warn("the model has <unk>, but without -unk unknown words are skipped as OOVs")
        models = list(map(without_unk, models))
    if spelling.cuts:
        vocabulary = models[0].vocabulary
        wider = Vocabulary([*vocabulary, *spelling.cuts], closed=vocabulary.closed)
        models = [with_vocabulary(model, wider) for model in models]
    parts: Sequence[LanguageModel] = models
    if classes:
        respelt = [m._replace(words=tuple(map(spelling.word, m.words))) for m in classes.members]
        classes = Classes(tuple(m._replace(name=spelling.word(m.name)) for m in respelt))
        parts = [ClassNgramModel.expand(model, classes) for model in models]
    model = parts[0] if len(parts) == 1 else Mixture.unchecked(parts, weights)
    if flags.get("gen"):
        sampler = Sampler(flags.get("seed"), draws_unk=not model.vocabulary.closed)
        for sentence in sentences(model, flags["gen"], "", sampler, _LONGEST_SENTENCE):
            words = (spelling.unk if word == "<unk>" else word for word in sentence.split(" "))
            print(for_printing(" ".join(words)))
    if "ppl" in flags:
        debug = flags.get("debug", 0)
        text = spelling.text(flags["ppl"], live=debug > 0)
        print_report(model, [] if classes else models, text, flags["ppl"], spelling, debug)


def _check(flags: Flags) -> None:
    if "lm" not in flags:
        raise LMError("ngram: give a model with -lm")
    check_needs("ngram", flags, {"prune-history-lm": "prune", **model_flags.NEEDS})
    if flags.get("debug", 0) > 3:
        raise LMError("ngram: -debug is supported from 0 to 3")
    if flags.get("bayes", 0):
        raise LMError("ngram: -bayes is supported only with the context length 0")


def _check_files(flags: Flags, models: list[str]) -> None:
    others = [*given_files(flags, _INPUTS), *([flags["lm"]] if "read-mix-lms" in flags else [])]
    outputs = given_files(flags, ["write-lm", "write-vocab"])
    if "read-mix-lms" not in flags and flags["lm"] == flags.get("write-lm") != "-":
        # The same name twice is how scripts rewrite a model, and the write is atomic.
        check_files(models[:1], outputs[1:])
        models = models[1:]
    check_files([*models, *others], outputs)
