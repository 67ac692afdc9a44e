"""Finding a recogniser's tokenizer in a file, a folder, a NeMo archive or on the hub."""

import json
import os
import re
import tarfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

from lm.errors import LMError, errors_in
from lm.io.native_file import MALFORMED
from lm.io.paths import HUB_PREFIX, FilePath, check_file, is_file, is_folder, is_hub_name
from lm.runtime.memory import MB, spell_size
from lm.text.tokenizers.encoders import (
    CharacterEncoder,
    Encoder,
    JsonEncoder,
    SentencepieceEncoder,
    is_tag,
)
from lm.text.tokenizers.label_files import listed_labels

_MOST_BYTES = 64 * MB
_IN_A_FOLDER = (
    "tokenizer.json",
    "tokenizer.model",
    "bpe.model",
    "spiece.model",
    "vocab.json",
    "tokens.txt",
)
_SENTENCEPIECE_START = re.compile(rb"\n[\x03-\x7f]\n[\x01-\x7f]")  # A first piece, in protobuf.
_DISAMBIGUATION = re.compile(r"#\d+")


def open_encoder(source: FilePath) -> Encoder:
    path = tokenizer_file(source)
    try:
        if path.suffix.lower() == ".nemo":
            with errors_in(str(path)):
                return _from_archive(path)
        return _from_file(path)
    except (*MALFORMED, tarfile.TarError, EOFError, OSError) as error:
        raise LMError(
            f"{os.fspath(source)}: this tokenizer cannot be read ({error}); give a sentencepiece "
            "model, a tokenizer.json, a tokens.txt of characters or a .nemo archive"
        ) from error


def tokenizer_file(source: FilePath) -> Path:
    if not (is_hub_name(source) or is_folder(source)):
        check_file(source)
        return Path(source)
    if found := next(filter(None, map(file_finder(source), _IN_A_FOLDER)), None):
        return found
    raise LMError(
        f"{os.fspath(source)}: this has none of {', '.join(_IN_A_FOLDER)}; check the name"
    )


def file_finder(source: FilePath) -> Callable[[str], Path | None]:
    """For a folder or `hf:NAME`: from a file's name to its path, if there is such a file."""
    name = os.fspath(source).removeprefix(HUB_PREFIX if is_hub_name(source) else "")
    if is_folder(name):
        return lambda file: Path(name, file) if is_file(Path(name, file)) else None
    try:
        from lm.io import hub
    except ImportError:
        raise LMError("the hub needs an extra; run `pip install 'wordodds[export]'`") from None
    repository, _, revision = name.partition("@")
    return lambda file: hub.fetched(repository, file, revision or None)


def _from_file(path: Path) -> Encoder:
    if not is_file(path):
        raise LMError(f"{path}: a tokenizer is read more than once; save it to a file")
    with errors_in(str(path)):
        _check_size(path.stat().st_size)
    data = path.read_bytes()
    if path.suffix.lower() == ".model" or _SENTENCEPIECE_START.match(data):
        return SentencepieceEncoder(data)
    if b'"added_tokens"' in data:
        return JsonEncoder(data)
    names = listed_labels(path).names
    with errors_in(str(path)):
        return _of_characters(names)


def _check_size(size: int) -> None:
    if size > _MOST_BYTES:
        raise LMError(f"a tokenizer has at most {spell_size(_MOST_BYTES)}; check the path")


def _of_characters(names: Sequence[str]) -> Encoder:
    """An FST's table ends with disambiguation symbols, which are no tokens."""
    names = list(names)
    while names and _DISAMBIGUATION.fullmatch(names[-1]):
        names.pop()
    if pieces := [name for name in names if len(name) > 1 and not is_tag(name)]:
        raise LMError(
            f"tokens such as {pieces[len(pieces) // 2]!r} are no single characters, and a list "
            "does not say how to split text into them; give the recogniser's sentencepiece model, "
            "such as bpe.model, or its tokenizer.json"
        )
    return CharacterEncoder(json.dumps(names).encode())


def _from_archive(path: Path) -> Encoder:
    """Only the small members that matter are read, and into memory."""
    found: dict[str, set[bytes]] = {"tokenizer.model": set(), "model_config.yaml": set()}
    with tarfile.open(path) as archive:
        for member in archive:
            name = PurePosixPath(member.name).name
            if member.isfile() and (wanted := next(filter(name.endswith, found), None)):
                _check_size(member.size)
                if stream := archive.extractfile(member):
                    found[wanted].add(stream.read())
            if max(map(len, found.values())) > 1:
                raise LMError("this archive has several tokenizers; unpack the one that you need")
    if models := found["tokenizer.model"]:
        return SentencepieceEncoder(models.pop())
    if labels := _labels_in(found["model_config.yaml"]):
        return _of_characters(labels)
    raise LMError("this archive has no sentencepiece model and no list of characters")


def _labels_in(configs: Iterable[bytes]) -> Any:
    try:
        import yaml
    except ImportError:
        raise LMError("its config needs an extra; run `pip install 'wordodds[export]'`") from None
    for config in configs:
        try:
            settings = yaml.load(
                config, yaml.BaseLoader
            )  # It makes only strings, so `n` is no bool.
        except yaml.YAMLError as error:
            raise ValueError("its config is not valid YAML") from error
        return settings.get("labels") or settings.get("decoder", {}).get("vocabulary")
    return None
