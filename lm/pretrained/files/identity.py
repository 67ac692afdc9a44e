"""Which files a pretrained model's name stands for, and whether they have changed.

Neither torch nor transformers is imported.
"""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from lm.errors import LMError
from lm.io.files import file_digest
from lm.io.paths import FilePath, exists, expand, is_file, is_folder
from lm.pretrained.files.checkpoint import CONFIG, Checkpoint, require_transformers
from lm.pretrained.names import is_pretrained, parse_name

_NEVER_READ = ".bin", ".ckpt", ".gguf", ".h5", ".md", ".msgpack", ".onnx", ".ot", ".pt", ".pth"


def identity(path: FilePath) -> str:
    """A digest that changes whenever the model's weights, config, tokenizer or options do.

    A folder counts by the content of its files, and a name on the hub by its commit.
    """
    name = parse_name(path)
    checkpoint = Checkpoint.find(name)
    facts: list[object] = [sorted(name.options.items()), checkpoint.commit]
    if not checkpoint.commit:
        files = _files(checkpoint.folder)
        facts += [(f.name, file_digest(f)) for f in files if f.suffix not in _NEVER_READ]
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def local_files(path: FilePath) -> list[Path]:
    """The model's files in its folder, or in the hub's cache. The hub is not asked."""
    name = parse_name(path)
    if is_folder(name.place):
        return _files(Path(name.place))
    require_transformers()
    from lm.io import hub

    config = hub.cached(name.place, CONFIG, name.revision)
    return _files(config.parent) if config else []


def files_behind(*arguments: object) -> list[FilePath]:
    """The files that these models and texts are read from. A list may also hold sentences."""
    files: list[FilePath] = []
    for argument in arguments:
        if isinstance(argument, list | tuple):
            files += [a for a in argument if isinstance(a, str | os.PathLike) and exists(a)]
        elif isinstance(argument, str | os.PathLike):
            files += local_files(argument) if is_pretrained(argument) else expand(argument)
    return files


def _files(folder: Path) -> list[Path]:
    """Subfolders often hold the checkpoints of a training run, which are other models."""
    files = {*folder.glob("[!.]*"), *folder.glob("additional_chat_templates/*")}
    with suppress(LMError):  # Opening the model reports what is wrong with its weights.
        checkpoint = Checkpoint(str(folder), folder)
        named = checkpoint.read_json(folder / CONFIG).get("transformers_weights")
        files.update(checkpoint.weight_files(named))
    return sorted(filter(is_file, files))
