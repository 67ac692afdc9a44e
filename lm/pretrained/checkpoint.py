"""Finding a model's files, in a folder or on the hub, and allowing only safetensors weights."""

import json
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Self

from lm.errors import LMError
from lm.io.paths import exists, is_file
from lm.pretrained.names import Name

_CONFIG, _ADAPTER_CONFIG = "config.json", "adapter_config.json"
_WEIGHTS, _INDEX = "model.safetensors", "model.safetensors.index.json"
_NO_PICKLES = "and pickles are never loaded; convert the weights to safetensors"
_MERGE = "merge it into its base model with peft's merge_and_unload(), and save that"


@dataclass(frozen=True)
class Checkpoint:
    place: str
    """The folder or the name on the hub, as the user gave it."""
    folder: Path
    commit: str | None = None
    """That on the hub. `folder` is then in the hub's cache."""

    @classmethod
    def find(cls, name: Name) -> Self:
        """Only config.json is downloaded."""
        place = name.place
        if exists(place) or place.startswith((".", "/")):
            if is_file(Path(place, _CONFIG)):
                return cls(place, Path(place))
            if is_file(Path(place, _ADAPTER_CONFIG)):
                raise LMError(f"{place}: this is a PEFT adapter, such as LoRA; {_MERGE}")
            raise LMError(f"{place}: expected a folder with config.json; check the path")
        require_transformers()
        if not (config := _download(place, _CONFIG, name.revision)):
            raise LMError(
                f"{place}: this repository has no config.json, as with GGUF files or a LoRA "
                "adapter; name one that holds a whole model in transformers' format"
            )
        return cls(place, config.parent, config.parent.name)

    def weight_files(self) -> list[Path]:
        """Those that transformers will read, downloaded if need be.

        It unpickles any file that a config or an index names, unless that ends in .safetensors.
        """
        if is_file(self.folder / _ADAPTER_CONFIG):
            raise LMError(f"{self.place}: a PEFT adapter lies beside the weights; {_MERGE}")
        if named := self._json(self.folder / _CONFIG).get("transformers_weights"):
            file = self._listed(named, _CONFIG)
        elif not (found := self._file(_WEIGHTS) or self._file(_INDEX)):
            raise LMError(f"{self.place}: it has no safetensors weights, {_NO_PICKLES}")
        else:
            file = found
        if file.suffix != ".json":
            return [file]
        if not isinstance(shards := self._json(file).get("weight_map"), dict) or not shards:
            raise LMError(f"{self.place}: {file.name} lists no weights; copy the model again")
        return [self._listed(shard, file.name) for shard in sorted({*map(str, shards.values())})]

    def _listed(self, name: object, source: str) -> Path:
        """A file of weights that the file `source` names. Only a config may name an index."""
        suffixes = (".safetensors", *[".safetensors.index.json"] * (source == _CONFIG))
        if not (isinstance(name, str) and name.endswith(suffixes)):
            raise LMError(f"{self.place}: {source} takes weights from {name}, {_NO_PICKLES}")
        if not (file := self._file(name)):
            raise LMError(
                f"{self.place}: {name} is missing, though {source} names it; copy the model again"
            )
        return file

    def _file(self, name: str) -> Path | None:
        if self.commit:
            return _download(self.place, name, self.commit)
        return self.folder / name if is_file(self.folder / name) else None

    def _json(self, file: Path) -> dict[str, Any]:
        try:
            content = json.loads(file.read_bytes())
        except (OSError, RecursionError, ValueError) as error:
            raise LMError(f"{self.place}: {file.name} cannot be read: {error}") from None
        if not isinstance(content, dict):
            raise LMError(f"{self.place}: {file.name} is not a JSON object; copy the model again")
        return content


def require_transformers() -> None:
    if find_spec("transformers") is None:
        raise LMError("a pretrained model needs transformers; run `pip install 'wordodds[hf]'`")


def cached_folder(name: Name) -> Path | None:
    """Where the hub's cache has the model, if it does."""
    require_transformers()
    from huggingface_hub import errors, try_to_load_from_cache

    try:
        config = try_to_load_from_cache(name.place, _CONFIG, revision=name.revision)
    except errors.HFValidationError:
        return None
    return Path(config).parent if isinstance(config, str) else None


def _download(repository: str, file: str, revision: str | None) -> Path | None:
    """None if the repository has no such file."""
    from huggingface_hub import errors, hf_hub_download

    try:
        return Path(hf_hub_download(repository, file, revision=revision))
    except errors.RemoteEntryNotFoundError:
        return None
    except Exception as error:  # The hub's client fails in many ways.
        raise LMError(f"{repository}: {_hub_cause(error, file)}") from error


def _hub_cause(error: Exception, file: str) -> str:
    from huggingface_hub import constants, errors

    if isinstance(error, errors.LocalEntryNotFoundError) and constants.HF_HUB_OFFLINE:
        return f"{file} is not in the hub's cache, and HF_HUB_OFFLINE is set; unset it"
    if isinstance(error, errors.GatedRepoError):
        return "this model is gated; accept its terms on the hub, and run `hf auth login`"
    if isinstance(error, errors.RevisionNotFoundError):
        return "the hub has no such revision; check what follows the @"
    return "no such folder, and the hub gives no such model; check the name, as in OWNER/MODEL"
