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
from lm.core.loading import load, recognised_kind
from lm.core.mixture import Mixture
from lm.core.model import LanguageModel
from lm.core.piece_model import PieceModel
from lm.core.user_models import require_model
from lm.errors import LMError
from lm.io.native_file import is_native
from lm.io.paths import FilePath, check_file, display_name
from lm.ngram.kenlm_model import KenlmModel
from lm.ngram.model import NgramModel
from lm.ngram.trie.links import link
from lm.ngram.trie.sum_to_one import worst_sum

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


def check(model: FilePath | LanguageModel) -> Check:
    """Check a file as it is, or a model as it would be saved in ARPA."""
    if not isinstance(model, str | os.PathLike):
        require_model(model)
    objections, warnings, is_binary = [], [], False
    if not isinstance(model, LanguageModel) and recognised_kind(model):
        model = load(model, device="cpu")
        if is_binary := isinstance(model, KenlmModel):
            objections.append(Objection("it is a KenLM binary", (KALDI, SPHINX)))
    elif not isinstance(model, LanguageModel):
        path = Path(model)
        check_file(path)
        if not path.is_file():
            raise LMError(f"{display_name(path)}: checking reads a model twice; save it to a file")
        model = load(path, device="cpu")
        if isinstance(model, NgramModel) and is_native(path):
            objections.append(Objection("it is a native file; `lm convert` writes ARPA", CONSUMERS))
        elif isinstance(model, NgramModel):
            objections += objections_to_file(path, model)

    is_hashed = isinstance(model, KenlmModel) and not model.is_listable
    if isinstance(model, NgramModel) and not is_hashed:
        linked = link(model.table)
        objections += objections_to_model(model, linked)
        warnings = list(cautions(linked))
        if model.info().get("compact"):
            warnings.append("it is compact, so rounded, and its sums are only near one")
        elif "q=" in model.info().get("kenlm", ""):
            warnings.append("it is quantised, so its sums are only near one")
        total, ids = worst_sum(model.vocabulary, linked)
        context = " ".join(model.vocabulary.words[word] for word in ids)
    else:
        if not is_binary:
            objections.append(Objection(f"this {model.kind} model has no ARPA form", CONSUMERS))
        total, context = _worst_of_sample(model)
    return Check(
        sums_to_one=model.normalised and abs(total - 1) <= TOLERANCE,
        worst_sum=total,
        worst_context=context,
        exhaustive=isinstance(model, NgramModel) and not is_hashed,
        cautions=warnings,
        refusals={
            name: [o.reason for o in objections if name in o.consumers] for name in CONSUMERS
        },
    )


def _worst_of_sample(model: LanguageModel) -> tuple[float, str]:
    """The worst sum after each likely first word, and along the likeliest sentence."""
    if isinstance(model, PieceModel):  # Its words are endless, so only its pieces can be summed.
        return _worst_of_sample(model.of_pieces)
    if model.kind == "pretrained":
        raise LMError("a pretrained model has endless words and no ARPA form, so nothing to check")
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
