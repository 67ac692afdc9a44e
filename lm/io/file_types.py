"""Naming what a file is, when it is not the text that was expected."""

import re
from collections.abc import Sequence

from lm.errors import LMError, warn
from lm.io.files import open_input
from lm.io.native_file import is_native_content
from lm.io.paths import FilePath, is_file, is_standard_stream
from lm.io.table_reader import column_names

KENLM_START = b"mmap lm "

_SIGNS = {
    KENLM_START: (
        "this is a KenLM binary model, not text; check the order of the arguments (such a model "
        "must be a file, not a pipe)"
    ),
    rb"SRILM_BINARY": "this is an SRILM binary model; use the ARPA file that it was made from",
    rb"Trie Language Model|.\0\0\0Darpa Trigram LM|Q?blmt ": (
        "this is a Sphinx or IRSTLM binary model; use the ARPA file that it was made from"
    ),
    rb"\x80[\x02-\x05]": (
        "this is a Python pickle, which is never loaded, as it can run code; give text, ARPA or "
        "a native model"
    ),
    rb"PK\x03\x04": (
        "this is a zip archive, such as a PyTorch pickle or an Office file; give text, ARPA or "
        "a native model"
    ),
    rb"\x04\x22\x4d\x18|7z\xbc\xaf|Rar!\x1a|\x1f\x9d|\x5d\0\0|LZIP\x01": (
        "this is compressed in a way that is not read; use gzip, bzip2, xz or zstd"
    ),
    rb"PAR1\x15": "this is a Parquet file; save its text as plain text or JSON lines",
    rb"version https://git-lfs\.": "this is only a Git LFS pointer; run `git lfs pull`",
    rb"%PDF-": "this is a PDF; save its text as a plain file",
    rb".{257}ustar\0|.{257}ustar  \0": "this is a tar archive; unpack it, and name the folder",
    rb"\x1f\x8b|BZh.1AY&SY|\xfd7zXZ|\x28\xb5\x2f\xfd": "this is compressed twice; unpack it once",
    rb"[^\0]{0,1023}\0": "this is not text: it holds zero bytes; if it is UTF-16, give --encoding",
}
_JSON_DOCUMENT = re.compile(r'\s*(?:\[\s*\{\s*|\{[ \t]*\n\s*)"[^"\n]*"\s*:|\s*\[\s*"[^"\n]*",\s*"')
_LINE_SIGNS = {
    r".*\t-?\d[\d.e+-]*": "each line ends with a tab and a number, as in counts or n-best lists",
    r"(?:<S>|<(?i:bos|sos)>|\[CLS\]).*": "each line starts with a marker other than <s>",
    r"\d+(?:\t[^\t]+){9}|# (?:sent_id|text|newdoc).*": "this looks like CoNLL-U, a word a line",
}
_START_SIGNS = {
    r"<\?xml|<(?i:!doctype html|html)|<doc id=": "this looks like XML or HTML",
    r"WEBVTT|\d+\n\d\d:\d\d:\d\d,\d+ -->": "this looks like subtitles, with their times",
}
_FEWEST_LINES = 3
_FEWEST_IDS = 2


def is_kenlm_binary(path: FilePath) -> bool:
    if is_standard_stream(path) or not is_file(path):  # Looking into a pipe would eat its start.
        return False
    with open_input(path) as stream:
        return stream.read(len(KENLM_START)) == KENLM_START


def refuse_binary(head: bytes, name: str) -> None:
    if is_native_content(head):
        raise LMError(
            f"{name}: this is a native model, not text; check the order of the arguments "
            "(a model must be a plain file, not compressed or piped)"
        )
    for sign, problem in _SIGNS.items():
        if re.match(sign, head, re.DOTALL):
            raise LMError(f"{name}: {problem}")


def refuse_model(head: bytes, name: str) -> None:
    if re.search(rb"(?<![^\r\n])[ \t]*\\data\\\s+ngram\s+1\s*=", head):
        raise LMError(f"{name}: this is an ARPA model, not text; check the order of the arguments")


def refuse_json_document(lines: Sequence[str], name: str) -> None:
    if _JSON_DOCUMENT.match("\n".join(lines)):
        raise LMError(f"{name}: this is one JSON document; save it as plain text or as JSON lines")


def warn_if_not_sentences(lines: Sequence[str], name: str) -> None:
    """Check the first lines of a file that is read as plain text."""
    if cause := _cause([line.strip() for line in lines if line.strip()]):
        warn(f"{name}: {cause}, and all of it is read as words; keep only the sentences")


def _cause(lines: Sequence[str]) -> str | None:
    if names := column_names(lines):
        return f"this looks like a table with the columns {', '.join(names)}"
    for sign, cause in _START_SIGNS.items():
        if re.match(sign, "\n".join(lines[:2])):
            return cause
    for sign, cause in _LINE_SIGNS.items() if len(lines) >= _FEWEST_LINES else ():
        if all(re.fullmatch(sign, line) for line in lines):
            return cause
    for form in r"(\S+)\s+\S.*", r".*\((\S+)(?: \S+)?\)":
        ids = [m[1] for line in lines if (m := re.fullmatch(form, line)) and is_id(m[1])]
        # Sentences that all start with a number are rare, but not so rare as to judge by a few.
        enough = _FEWEST_IDS if not "".join(ids).isdigit() else 5 * _FEWEST_IDS
        if len(set(ids)) == len(lines) >= enough:
            return "each line seems to have an utterance id"
    return None


def is_id(word: str) -> bool:
    """Such as `u1`, `1272-128104-0000`, `spk_a` or `clips/one.wav`, but not `3rd` or `$5`."""
    is_number = re.fullmatch(r"\W+\d.*|\d+(?:st|nd|rd|th|s|[ap]m|[%,.:])|\d+[.,:]\d+\W*", word)
    is_name = re.search(r"[0-9]|\w_\w|\w\.(?i:wav|flac|mp3|ogg|opus|m4a|sph)$", word)
    return bool(is_name and not is_number and (word.isascii() or re.search(r"_|\d{3}$", word)))
