"""Strings in a list are sentences, but people also list their files that way."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from lm.errors import LMError
from lm.io.paths import check_input, exists, is_file, is_folder

T = TypeVar("T")

_SUFFIXED = re.compile(r"[^\n]{0,1000}[^\s.]\.[a-zA-Z]\w{0,9}", re.ASCII)
_WITH_FOLDER = re.compile(r"\S*[/\\]\S*")
_OF_TEXT = re.compile(r"(?i)\S+\.(?:txt|text|jsonl?|[ct]sv|gz|bz2|xz|zst)")
_LIKE_A_PATH = re.compile(r"(?!\S*</s>)\S*(?:\.[a-zA-Z]\w{1,4}|/\S*|\S\\\S+)", re.ASCII)
r"""It has a suffix or a folder. The words `</s>` and `\data\` have neither."""
_SAMPLED = 100


def with_files(text: Any) -> Any:
    """For a corpus: strings that are a list of file names become paths, and each must exist.

    Never use it on strings that come from strangers, since those could then name any file.
    """
    text = without_keys(text)
    if not isinstance(text, list | tuple | set | Iterator):
        return text
    head = _possible_names(rest := iter(text))
    if not (_has_files(head) or _are_all(head, is_file) or _are_all(head, _OF_TEXT.fullmatch)):
        if _are_all(head, _LIKE_A_PATH.fullmatch):  # A mistyped name must not become a sentence.
            raise LMError(
                f"{head[0]}: no such file; check the path, or to keep it as text, add a space to it"
            )
        return chain(head, rest) if isinstance(text, Iterator) else text
    items = [*head, *rest]
    if not all(isinstance(item, str | os.PathLike) for item in items):
        return items
    paths = [Path(item) for item in items]
    for path in paths:
        check_input(path)
    return sorted(paths) if isinstance(text, set) else paths


def without_keys(text: Any) -> Any:
    """A mapping, as from ids to sentences, stands for its values."""
    if hasattr(text, "columns") and hasattr(text, "shape"):
        raise LMError("a text cannot be a whole table; give its column of sentences")
    if not isinstance(text, Mapping):
        return text
    if not all(isinstance(value, str | os.PathLike) for value in text.values()):
        raise LMError(
            "the values of this dict are not sentences or files; give a list of sentences, such "
            "as its keys or one of its values"
        )
    return list(text.values())


def unless_file_names(strings: Iterable[T]) -> Iterator[T]:
    """The strings, or an error if they are clearly a list of file names."""
    head = _possible_names(rest := iter(strings))
    if _has_files(head) and all(isinstance(item, str) for item in head):
        raise LMError(
            f"'{next(filter(_is_clearly_a_file, head))}' names a file, but strings in a list are "
            "text; to read the files, pass Path objects, or to keep it as text, add a space to it"
        )
    return chain(head, rest)


def _possible_names(items: Iterator[T]) -> list[T]:
    """The first items, up to and with one that is clearly a sentence."""
    head: list[T] = []
    for item in items:
        head.append(item)
        if len(head) == _SAMPLED or not _may_be_name(item):
            break
    return head


def _may_be_name(item: object) -> bool:
    if not isinstance(item, str):
        return isinstance(item, os.PathLike)
    return bool(re.fullmatch(r"\S+", item) or _SUFFIXED.fullmatch(item) or is_file(item))


def _has_files(items: Sequence[Any]) -> bool:
    """One is surely a file, and the others may be mistyped, but most are not just words."""
    strings = [item for item in items if isinstance(item, str)]
    if not (all(map(_may_be_name, items)) and any(map(_is_clearly_a_file, items))):
        return False
    words = sum(not (_looks_like_name(string) or is_file(string)) for string in strings)
    is_mixed = len(strings) < len(items)  # Paths may stand among sentences.
    return not words if is_mixed else 2 * words <= len(items)


def _looks_like_name(string: str) -> bool:
    return bool(_SUFFIXED.fullmatch(string) or _WITH_FOLDER.fullmatch(string))


def _is_clearly_a_file(item: object) -> bool:
    if not isinstance(item, str):
        return True
    has_letter = any(map(str.isalnum, item[-100:]))  # `/` is a folder, but also a word.
    is_pattern = "*" in item and is_folder(item.partition("*")[0].rpartition("/")[0])
    return has_letter and _looks_like_name(item) and (exists(item) or is_pattern)


def _are_all(items: Sequence[Any], test: Callable[[str], object]) -> bool:
    return bool(items) and all(isinstance(item, str) and test(item) for item in items)
