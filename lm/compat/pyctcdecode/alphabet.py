"""Labels in pyctcdecode's normal form: the blank is empty, and `▁` starts a word of pieces."""

import json
import re
from collections import Counter
from collections.abc import Collection, Iterable

from lm.asr.ctc.labels import ENDS_WORD, STARTS_WORD, Label, Labels
from lm.asr.ctc.units import check_spelling
from lm.asr.piece_styles import SENTENCEPIECE
from lm.compat.pyctcdecode.errors import InputError, as_value_errors
from lm.text.tokenizers.label_files import listed_labels

BPE_TOKEN = "▁"
UNK_TOKEN = "⁇"
UNK_BPE_TOKEN = f"{BPE_TOKEN}{UNK_TOKEN}{BPE_TOKEN}"
BLANK_TOKEN_PTN = re.compile(r"(?i)[<\[]pad[>\]]$")
UNK_TOKEN_PTN = re.compile(r"(?i)[<\[]unk[>\]]$")
SPECIAL_TOKEN_PTN = re.compile(r"[<\[].+[>\]]$")


class Alphabet:
    def __init__(self, labels: list[str], is_bpe: bool) -> None:
        self.labels, self.is_bpe = list(labels), is_bpe
        self.is_blank_told = False
        """Whether the user gave its column, which is then not checked against the emissions."""

    @classmethod
    def build_alphabet(cls, labels: Iterable[str], blank: int | None = None) -> "Alphabet":
        """`blank` is ours: the blank's index, or the number of labels for a column after them."""
        with as_value_errors():  # A vocabulary is read by its numbers, and a set is refused.
            is_plain = isinstance(labels, list | tuple | str)
            labels = list(labels) if is_plain else listed_labels(labels).names
        if repeated := [name for name, count in Counter(labels).items() if count > 1]:
            raise InputError(f"the label {repeated[0]!r} is listed again; list each once")
        is_bpe = any(name.startswith((BPE_TOKEN, "##")) for name in labels)
        if any(name.startswith("##") for name in labels):
            labels = list(map(_in_sentencepiece_form, labels))
        if not is_bpe and " " not in labels:
            labels = [" " if name == "|" else name for name in labels]
        is_told = blank is not None
        if blank is None:
            labels = ["" if BLANK_TOKEN_PTN.match(name) else name for name in labels]
            is_underscore = not is_bpe and "_" in labels
            blank = (
                labels.index("" if "" in labels else "_")
                if "" in labels or is_underscore
                else len(labels)
            )
        if not -len(labels) <= blank <= len(labels):
            raise InputError(f"blank must be a label's index, or {len(labels)}; got {blank}")
        labels += [""] * (blank == len(labels))
        labels[blank], unk = "", UNK_BPE_TOKEN if is_bpe else UNK_TOKEN
        alphabet = cls([unk if UNK_TOKEN_PTN.match(name) else name for name in labels], is_bpe)
        alphabet.is_blank_told = is_told
        return alphabet

    def dumps(self) -> str:
        return json.dumps({"labels": self.labels, "is_bpe": self.is_bpe})

    @classmethod
    def loads(cls, text: str) -> "Alphabet":
        content = json.loads(text)
        if not isinstance(content, dict) or set(content) != {"labels", "is_bpe"}:
            raise InputError("an alphabet must have exactly 'labels' and 'is_bpe'")
        return cls(**content)


@as_value_errors()
def verify_alphabet_coverage(alphabet: Alphabet, unigrams: Collection[str]) -> None:
    """Refuse words that these labels are not made for."""
    check_spelling(search_labels(alphabet), list(unigrams))


def search_labels(alphabet: Alphabet) -> Labels:
    def spelt(name: str) -> Label:
        if name == " " or not alphabet.is_bpe:
            return Label(name.strip(" ").encode(), STARTS_WORD * (name == " "))
        text = name.removeprefix(BPE_TOKEN)
        flags = (STARTS_WORD | ENDS_WORD * text.endswith(BPE_TOKEN)) * (text != name)
        return Label((text.removesuffix(BPE_TOKEN) if flags else text).encode(), flags)

    if "" not in (names := alphabet.labels):
        raise InputError("the alphabet has no blank; make it with Alphabet.build_alphabet")
    return Labels(
        names, list(map(spelt, names)), names.index(""), SENTENCEPIECE if alphabet.is_bpe else None
    )


def _in_sentencepiece_form(name: str) -> str:
    if name.startswith("##"):
        return name.removeprefix("##")
    return name if name in ("", BPE_TOKEN) or SPECIAL_TOKEN_PTN.match(name) else BPE_TOKEN + name
