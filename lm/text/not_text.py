"""Naming what a file is, when it is not the text that was expected."""

import re

from lm.errors import LMError
from lm.storage import is_native_content

_SIGNS = {
    rb"mmap lm |SRILM_BINARY": (
        "this is a KenLM or SRILM binary model; use the ARPA file that it was made from"
    ),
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
    rb"%PDF-": "this is a PDF; save its text as a plain file",
    rb".{257}ustar\0|.{257}ustar  \0": "this is a tar archive; unpack it, and name the folder",
    rb"\x1f\x8b|\xfd7zXZ|\x28\xb5\x2f\xfd": "this is compressed twice; unpack it once",
    rb"[^\0]{0,1023}\0": "this is not text: it holds zero bytes; if it is UTF-16, give --encoding",
}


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
