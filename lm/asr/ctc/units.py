"""Whether a model is over words, characters or labels, and whether the labels can spell it."""

import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from lm.asr.ctc.hypothesis import FIRST_TOKEN, NONE, LabelSymbols
from lm.asr.ctc.labels import BAR, SEPARATORS, TAG, Labels
from lm.asr.ctc.models.parts import members_of, unit_of
from lm.core.model import LanguageModel
from lm.errors import LMError, check_choice, option
from lm.ngram.model import NgramModel
from lm.text.chinese import IDEOGRAPHIC
from lm.text.tokenizers.tokenizer import WORD_END

UNITS = "word", "label"

_NEMO_OFFSET = 100  # NeMo trains on the character whose code is a label's index plus this.
_GAPS = BAR, *SEPARATORS[1:], "_", WORD_END
_UNSEEN = "\ufffd"
_NEARLY_ALL, _MOST, _FEW = 0.9, 0.5, 0.25
_MANY_LETTERS, _SEVERAL_LETTERS = 20, 5

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SmallUnits:
    """What a model of smaller units than words reads."""

    by_label: list[str] | None
    """The token of each label, or an empty string. With None, it reads each character."""
    gap: str | None = None
    """Its token for a space."""
    ends_with_gap: bool = False
    cuts_are_gaps: bool = False


def symbols_of(labels: Labels, tokens: SmallUnits | None = None) -> tuple[LabelSymbols, list[str]]:
    """For labels in the model's form. The strings are the tokens that its rows stand for."""
    rows: dict[str, int] = {}

    def symbol(token: str) -> int:
        return FIRST_TOKEN + rows.setdefault(token, len(rows))

    symbols: list[list[int]] = []
    for column, label in enumerate(labels.spelt):
        if tokens is None or tokens.by_label is not None:
            token = tokens.by_label[column] if tokens and tokens.by_label else ""
            symbols.append([*([symbol(token)] if token else []), *label.text])
            continue
        symbols.append([])
        for character in label.string:
            data = character.encode(errors="surrogateescape")
            if character != " " and data[0] & 0xC0 != 0x80:
                symbols[-1].append(symbol(character if data.decode(errors="ignore") else _UNSEEN))
            symbols[-1] += data
    reading = LabelSymbols(
        np.array([*chain.from_iterable(symbols)], np.int32),
        np.cumsum([0, *map(len, symbols), 0], dtype=np.int32),
    )
    if tokens:
        reading = reading._replace(
            gap=symbol(tokens.gap) - FIRST_TOKEN if tokens.gap else NONE,
            ends_with_gap=tokens.ends_with_gap,
            cuts_are_gaps=tokens.cuts_are_gaps,
            tells_spellings=tokens.by_label is not None,
        )
    return reading, [*rows]


def small_units_of(
    labels: Labels, formed: Labels, model: LanguageModel, words: list[str], unit: str | None
) -> SmallUnits | None:
    """None for a model that is read word by word. `words` are its commonest, and `formed` the
    labels in its form.
    """
    if unit is not None:
        check_choice("unit of the model", unit, UNITS)
    units = set(map(unit_of, members_of(model)))
    if units == {"char"}:
        rules = model.normalizer
        segments = bool(rules and rules.segments_chinese)
        return SmallUnits(None, WORD_END, ends_with_gap=True, cuts_are_gaps=segments)
    if units != {"word"} or unit == "word":
        return None
    return _label_tokens(labels, formed, model, words, unit == "label")


def _label_tokens(
    labels: Labels, formed: Labels, model: LanguageModel, words: list[str], insists: bool
) -> SmallUnits | None:
    """Words may be single letters too, so a model over labels must show more than its tokens."""
    gap = next((token for token in _GAPS if token in words), None)
    names = [_listed_spelling(name, model) for name in labels.names]
    codes = [chr(column + _NEMO_OFFSET) for column in range(len(labels))]

    def share(tokens: Sequence[str]) -> float:
        return len({*words} & {*tokens, gap}) / max(1, len(words))

    if labels.style and share(codes) >= _NEARLY_ALL > max(share(names), share([*formed.alphabet])):
        log.info("lm: the model is taken to be over the labels, in NeMo's coding")
        return _each_label(labels, formed, codes, model, None)
    if insists and words and share(names) < _MOST:
        raise LMError(
            f"{option('model_unit')} is label, but only {share(names):.0%} of the model's tokens "
            "are labels; leave it out, or give a model of these labels"
        )
    if labels.style:
        has_marks = any(labels.style.is_shown_by(word) for word in words)
        are_labels = has_marks and share(names) >= _MOST
    else:
        are_labels = share(names) >= _NEARLY_ALL and bool(gap or _are_letters(words))
    if insists or are_labels:
        log.info("lm: the model is taken to be over the labels, not over words")
        return _each_label(labels, formed, names, model, None if labels.style else gap)
    if _are_letters([word for word in words if word != gap]):
        log.info("lm: the model is taken to be over characters, not over words")
        return SmallUnits(None, gap, _ends_with(model, gap))
    return None


def _listed_spelling(name: str, model: LanguageModel) -> str:
    spellings = name, name.lower(), name.upper()
    return next((spelling for spelling in spellings if spelling in model.vocabulary), name)


def _are_letters(words: Sequence[str]) -> bool:
    """Whether they are too many single letters to be words. Chinese characters may well be."""
    plain = [word for word in words if not TAG.fullmatch(word)]
    letters = [word for word in plain if len(word) == 1 and not re.match(IDEOGRAPHIC, word)]
    fewest = _MANY_LETTERS if "".join(letters).isascii() else _SEVERAL_LETTERS
    return len(letters) >= max(fewest, _NEARLY_ALL * len(plain))


def _each_label(
    labels: Labels, formed: Labels, tokens: list[str], model: LanguageModel, gap: str | None
) -> SmallUnits:
    """A lone ▁ is a piece like any other. Punctuation that the model lacks is not read."""

    def is_read(column: int) -> bool:
        label = labels.spelt[column]
        is_mark = label.text and not formed.spelt[column].text.strip()
        if (is_mark and tokens[column] not in model.vocabulary) or re.search(
            "[\0- ]", tokens[column]
        ):
            return False
        return bool(label.text or (labels.style and label.flags))

    by_label = [token * is_read(column) for column, token in enumerate(tokens)]
    return SmallUnits(by_label, gap, _ends_with(model, gap))


def _ends_with(model: LanguageModel, gap: str | None) -> bool:
    """Whether the gap follows the last word as well."""
    first = next(members_of(model))
    if not (gap and isinstance(first, NgramModel)):
        return False
    stepper = first.stepper
    return stepper.step(stepper.step(b"", gap)[1], "</s>")[2] > 1


def check_spelling(labels: Labels, words: Sequence[str]) -> None:
    """Refuse a model whose commonest `words` the labels are not made for. A few labels cannot spell
    many words of any model, so those need only be of its script.
    """
    words = [word for word in words if not TAG.fullmatch(word) and word not in _GAPS]
    unspelt = [word for word in words if not labels.can_spell(word)]
    if len(unspelt) <= (1 - _FEW) * len(words):
        return
    letters = [letter for letter in labels.alphabet if letter.isalpha()]
    scripts = Counter(_script(letter) for letter in "".join(words) if letter.isalpha())
    is_alphabet = sum(not re.match(IDEOGRAPHIC, letter) for letter in letters) >= _MANY_LETTERS
    has_script = any(_script(letter) in dict(scripts.most_common(1)) for letter in letters)
    if is_alphabet or not has_script:
        raise LMError(
            f"the labels cannot spell {len(unspelt) / len(words):.0%} of the model's commonest "
            f"words, such as '{unspelt[0]}'; give a model of the recogniser's language, script, "
            "letter case and units"
        )


def _script(letter: str) -> tuple[str, bool]:
    """With its case."""
    return unicodedata.name(letter, "").partition(" ")[0], letter.isupper()
