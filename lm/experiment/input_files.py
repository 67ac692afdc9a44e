"""The files that a config names: whether they can be read, and whether they have changed."""

import hashlib
from contextlib import suppress
from pathlib import Path

from lm.core.loading import recognised_kind
from lm.errors import LMError
from lm.io.files import file_digest
from lm.io.line_reader import read_blocks
from lm.io.paths import check_file, check_input, expand, folders, is_file, is_hub_name
from lm.pretrained.files.identity import identity, local_files
from lm.text.batch import Batch
from lm.text.reading import Batches, read_sentences


def is_model(key: str) -> bool:
    return key.endswith((".path", ".start_from"))


def _is_folder_of_lists(key: str, path: str) -> bool:
    return key.endswith("_nbest") and bool(folders(path))


def check_named_file(key: str, path: str) -> None:
    if _is_folder_of_lists(key, path) or (is_model(key) and recognised_kind(path)):
        return
    (check_file if is_model(key) or key.endswith(".word_vectors") else check_input)(path)
    if not all(map(is_file, expand(path))):
        raise LMError(f"{path}: an experiment reads its data more than once; save it to a file")


def existing_files(key: str, path: str) -> list[Path]:
    """The existing files that a path, pattern, folder or model name stands for."""
    if is_model(key) and is_hub_name(path):
        return local_files(path)
    if _is_folder_of_lists(key, path):
        return folders(path)
    with suppress(LMError):  # Checking the inputs reports a pattern that matches nothing.
        return [Path(file) for file in expand(path) if is_file(file)]
    return []


def input_digest(key: str, path: str) -> str:
    """The digest of a text does not depend on its compression, encoding or spacing."""
    if _is_folder_of_lists(key, path):
        return str(Path(path).resolve())  # No model depends on the lists.
    if is_model(key) and is_hub_name(path):
        return identity(path)
    if is_model(key) or key.endswith(".word_vectors"):
        return " ".join(map(file_digest, expand(path)))
    digest = hashlib.sha256()
    as_written = (Batch.from_lines(block.data, unglue=False) for block in read_blocks(path))
    is_text = key in ("data.train", "data.dev", "data.test")
    for batch in read_sentences(path if is_text else Batches(path, as_written)):
        digest.update(batch.canonical().data)
    return digest.hexdigest()
