"""Is a model a proper distribution, and will other toolkits load it?"""

import os
from dataclasses import dataclass
from pathlib import Path

from lm.compat.arpa_consumers import (
    CONSUMERS,
    KALDI,
    SPHINX,
    Objection,
    cautions,
    objections_to_file,
    objections_to_model,
)
from lm.core.loading import ModelOrPath, load, recognised_kind
from lm.core.mixture import Mixture
from lm.core.model import LanguageModel, require_model
from lm.core.units.piece_model import PieceModel
from lm.core.units.token_model import TokenModel
from lm.errors import LMError, by_interface
from lm.io.native_file import is_native
from lm.io.paths import FilePath, check_file, display_name, is_file
from lm.ngram.model import NgramModel
from lm.ngram.trie.links import link, worst_sum

TOLERANCE = 1e-3
"""Wide enough for the four decimals that some toolkits write."""

_SAMPLED_WORDS = 20


@dataclass(frozen=True)
class Check:
    sums_to_one: bool
    worst_sum: float
    """The total of the next-word probabilities that is furthest from one."""
    worst_context: str
    exhaustive: bool
    """Every context was checked, as for any list of word n-grams. Otherwise, a sample."""
    refusals: dict[str, list[str]]
    """For `kenlm`, `kaldi` and `pocketsphinx`: why it will not load the model. Empty if it will."""
    cautions: list[str]
    """What will go wrong in a toolkit that does load it."""


def check(model: ModelOrPath) -> Check:
    """Check a file as it is, or a model as it would be saved in ARPA."""
    if isinstance(model, str | os.PathLike):
        model, objections = _load(model)
    else:
        require_model(model)
        objections = []
    warnings: list[str] = []
    if isinstance(model, NgramModel) and model.storage.is_listable:
        linked, exhaustive = link(model.table), True
        objections += objections_to_model(model, linked)
        warnings += cautions(linked)
        if model.info().get("compact"):
            warnings.append("it is compact, so rounded, and its sums are only near one")
        elif "q=" in model.info().get("kenlm", ""):
            warnings.append("it is quantised, so its sums are only near one")
        total, ids = worst_sum(model.vocabulary, linked)
        context = " ".join(model.vocabulary.words[word] for word in ids)
    else:
        if not objections:
            objections.append(Objection(f"this {model.kind} model has no ARPA form", CONSUMERS))
        (total, context), exhaustive = _worst_of_sample(model), False
    return Check(
        sums_to_one=model.normalised and abs(total - 1) <= TOLERANCE,
        worst_sum=total,
        worst_context=context,
        exhaustive=exhaustive,
        cautions=warnings,
        refusals={
            name: [o.reason for o in objections if name in o.consumers] for name in CONSUMERS
        },
    )


def _load(path: FilePath) -> tuple[LanguageModel, list[Objection]]:
    """The model, and what other toolkits would object to in the format of its file."""
    if not recognised_kind(path):
        check_file(path)
        if not is_file(path):
            raise LMError(f"{display_name(path)}: checking reads a model twice; save it to a file")
    model = load(path, device="cpu")
    if not isinstance(model, NgramModel):
        return model, []
    if model.binary is not None:
        return model, [Objection("it is a KenLM binary", (KALDI, SPHINX))]
    if is_native(path):
        convert = by_interface(python='save("model.arpa")', command="`lm convert`")
        return model, [Objection(f"it is a native file; {convert} writes ARPA", CONSUMERS)]
    return model, list(objections_to_file(Path(path), model))


def _worst_of_sample(model: LanguageModel) -> tuple[float, str]:
    """The worst sum after each likely first word, and along the likeliest sentence."""
    if isinstance(model, PieceModel):  # It has no finite list of words, so sum over its pieces.
        return _worst_of_sample(model.of_pieces)
    if isinstance(model, TokenModel):
        return _worst_of_sample(model.of_tokens)
    if model.kind == "pretrained":
        raise LMError("a pretrained model has no word list and no ARPA form, so nothing to check")
    if isinstance(model, Mixture) and model.vocabulary.scores_unlisted:
        return max(map(_worst_of_sample, model.models), key=_error)
    contexts = [word for word, _ in model.next_words("", _SAMPLED_WORDS) if word != "</s>"]
    sentence = ""
    for _ in range(_SAMPLED_WORDS):
        contexts.append(sentence.strip())
        sentence += "".join([f" {w}" for w, _ in model.next_words(sentence, 2) if w != "</s>"][:1])
    totals = [(sum(p for _, p in model.next_words(c, None)), f"<s> {c}".strip()) for c in contexts]
    return max(totals, key=_error)


def _error(total_and_context: tuple[float, str]) -> float:
    return abs(total_and_context[0] - 1)
