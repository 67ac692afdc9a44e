"""References and best hypotheses: Kaldi's `UTT word ...` or sclite's `word ... (UTT)`."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from lm.errors import LMError, warn
from lm.files import write_text
from lm.paths import FilePath, display_name
from lm.text.batch import read_batches
from lm.text.reader import read_lines, split_words

Transcripts = FilePath | Mapping[str, str]
"""A file, or each utterance's text."""

_TRN = re.compile(r"(.*)\(([^\s()]+)\)\s*", re.ASCII)


def read_transcripts(given: Transcripts) -> dict[str, str]:
    """A file is `trn` if most of its lines end with an id in brackets."""
    if not isinstance(given, str | os.PathLike):
        if not isinstance(given, Mapping) or not given:
            raise LMError("transcripts must be a file, or a mapping from utterance ids to texts")
        return tidy_transcripts(given)
    lines = [(where, line) for where, line in read_lines(given) if split_words(line)]
    matches = [_TRN.fullmatch(" ".join(split_words(line))) for _, line in lines]
    is_trn = 2 * sum(map(bool, matches)) > len(lines)
    texts: dict[str, str] = {}
    for (where, line), match in zip(lines, matches, strict=True):
        if is_trn and not match:
            raise LMError(f"{where}: expected the words and then (ID), as on the other lines")
        utt, *words = [match[2], match[1]] if is_trn and match else split_words(line)
        if utt in texts:
            raise LMError(
                f"{where}: the utterance '{utt}' appears twice; each line must be a unique id "
                "and then its words"
            )
        texts[utt] = " ".join(words)
    if not texts:
        raise LMError(f"{display_name(given)}: empty; each line must be an id and then its words")
    return tidy_transcripts(texts)


def write_transcripts(path: FilePath, texts: Mapping[str, str]) -> None:
    """As `trn` if the name has that suffix."""
    is_trn = ".trn" in Path(path).suffixes[-2:]
    lines = (f"{text} ({utt})" if is_trn else f"{utt} {text}" for utt, text in texts.items())
    write_text(path, "".join(f"{line.strip(' ')}\n" for line in lines))


def tidy(texts: Iterable[str]) -> list[str]:
    """The words that a model would score: single spaces, and no sentence markers."""
    return [sentence for batch in read_batches(texts) for sentence in batch]


def tidy_transcripts(texts: Mapping[str, str]) -> dict[str, str]:
    return dict(zip(texts, tidy(texts.values()), strict=True))


def warn_about_ids(ids: list[str], what: str) -> None:
    if ids:
        more = ", ..." if len(ids) > 3 else ""
        warn(f"{len(ids):,} utterance(s) {what}: {', '.join(map(str, ids[:3]))}{more}")
