"""Naming what a file is, when it is not the text that was expected."""

import codecs
import re
from collections.abc import Sequence

from lm.errors import LMError, warn
from lm.io.encodings import Encoding
from lm.io.files import open_input
from lm.io.kept_bytes import are_bytes_kept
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
}
_TIME = r"\d+(?:\.\d*)?"
_LINE_SIGNS = {
    r"[\d\s]*[^\d\s].*\t-?\d[\d.e+-]*": (
        "each line ends with a tab and a number, as in counts or n-best lists"
    ),
    r"(?:<S>|<(?i:bos|sos)>|\[CLS\]).*": "each line starts with a marker other than <s>",
    r"__label__.*": "each line starts with a label",
    r"\d[\d.-]*(?:\t[^\t]+){9}|# (?:sent_id|text|new).*": "this looks like CoNLL-U, a word a line",
    rf";;.*|\S+\s+[12AB]\s+(?:\S+\s+)?{_TIME}\s+{_TIME}\s[\d\s]*[^\d\s].*": (
        "this looks like STM or CTM, with their times"
    ),
}
_START_SIGNS = {
    r"<\?xml|<(?i:!doctype html|html)|<doc id=": "this looks like XML or HTML",
    r"WEBVTT\b|(?:\d+\n)?[\d:]+:\d\d[,.]\d+ -->|\[Script Info\]": (
        "this looks like subtitles, with their times"
    ),
    r'File type = "ooTextFile': "this looks like a Praat TextGrid",
}
_MARKED_SENTENCE = re.compile(r"<s>(?!.*</s>\s*\()")  # Sphinx puts an id after the end marker.
_BYTES_WITHOUT_ZEROS = 1024
_LONG_ID = 6
_FEWEST_LINES, _MANY_LINES = 2, 10


def is_kenlm_binary(path: FilePath) -> bool:
    if is_standard_stream(path) or not is_file(path):  # Looking into a pipe would eat its start.
        return False
    with open_input(path) as stream:
        return stream.read(len(KENLM_START)) == KENLM_START


def refuse_binary(head: bytes, name: str, encoding: Encoding) -> None:
    if is_native_content(head):
        raise LMError(
            f"{name}: this is a native model, not text; check the order of the arguments "
            "(a model must be a plain file, not compressed or piped)"
        )
    for sign, problem in _SIGNS.items():
        if re.match(sign, head, re.DOTALL):
            raise LMError(f"{name}: {problem}")
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        wide = "utf-32" if head.startswith(codecs.BOM_UTF32_LE) else "utf-16"
        raise LMError(f"{name}, line 1: this has the byte-order mark of {wide}; {encoding.remedy}")
    if (zero := head.find(b"\0", 0, _BYTES_WITHOUT_ZEROS)) >= 0:
        line = 1 + head.count(b"\n", 0, zero)
        raise LMError(
            f"{name}, line {line}: this is not text: it holds zero bytes; if it is UTF-16, "
            f"{encoding.remedy}"
        )


def refuse_model(head: bytes, name: str) -> None:
    if re.search(rb"(?<![^\r\n])[ \t]*\\data\\\s+ngram\s+1\s*=", head):
        raise LMError(f"{name}: this is an ARPA model, not text; check the order of the arguments")


def refuse_non_sentences(lines: Sequence[str], name: str) -> None:
    """Check the first lines of a file that is read as plain text."""
    if not (cause := _why_not_sentences(lines)):
        return
    if not are_bytes_kept():
        raise LMError(
            f"{name}: {cause}; keep only the sentences, or, if all of it is to be read as words, "
            "start its first line with <s>"
        )
    warn(f"{name}: {cause}, and all of it is read as words, as SRILM and KenLM do")


def _why_not_sentences(lines: Sequence[str]) -> str | None:
    """What else a file's first lines seem to be. A line that starts with <s> is a sentence."""
    lines = [line.strip() for line in lines if line.strip()]
    if not lines or _MARKED_SENTENCE.match(lines[0]):
        return None
    if names := column_names(lines):
        return f"this looks like a table with the columns {', '.join(names)}"
    for sign, cause in _START_SIGNS.items():
        if re.match(sign, "\n".join(lines[:2])):
            return cause
    for sign, cause in _LINE_SIGNS.items() if len(lines) >= _FEWEST_LINES else ():
        if all(re.fullmatch(sign, line) for line in lines):
            return cause
    tabs = {line.count("\t") if " " in line else 0 for line in lines}
    if len(lines) >= _MANY_LINES and len(tabs) == 1 and tabs != {0}:
        return f"each line has {tabs.pop() + 1} columns, of which `cut -f N` keeps one"
    if _have_ids(lines, r"(?P<id>\S+)(?P<words>\s.*|)"):
        return "each line seems to start with an utterance id, which `cut -d' ' -f2-` removes"
    if _have_ids(lines, r"(?P<words>.*)\((?P<id>[^\s()]+)(?: [^\s()]+)?\)"):
        return "each line seems to end with an utterance id"
    return None


def _have_ids(lines: Sequence[str], form: str) -> bool:
    """Ids are alike, and unlike the words. A text of tokens such as `w17` or `203` has none."""
    rows = [row for line in lines if (row := re.fullmatch(form, line)) and is_id(row["id"])]
    ids, words = (
        {row["id"] for row in rows},
        [word for row in rows for word in row["words"].split()],
    )
    # Sentences that all start with a number are rare, but not so rare as to judge by a few.
    shapes = set(map(_shape, ids))
    is_alike = shapes != {"0"} and (len(shapes) == 1 or all(len(id) > _LONG_ID for id in ids))
    enough = _FEWEST_LINES if is_alike else _MANY_LINES
    if not len(ids) == len(lines) >= enough or len(words) < len(lines):
        return False
    return 4 * sum(_shape(word) in shapes for word in words) < len(words)


def _shape(word: str) -> str:
    return re.sub(r"\d+", "0", word)


def is_id(word: str) -> bool:
    """Such as `u1`, `1272-128104-0000`, `spk_a` or `clips/one.wav`, but not `3rd` or `$5`."""
    is_number = re.fullmatch(r"\W+\d.*|\d+(?:st|nd|rd|th|s|[ap]m|[%,.:])|\d+[.,:]\d+\W*", word)
    is_name = re.search(r"[0-9]|\w_\w|\w\.(?i:wav|flac|mp3|ogg|opus|m4a|sph)$", word)
    return bool(is_name and not is_number and (word.isascii() or re.search(r"_|\d{3}$", word)))
