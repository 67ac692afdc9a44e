"""Finding a model's files, in a folder or on the hub, and allowing only safetensors weights."""

import json
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Self

from lm.errors import LMError
from lm.io.paths import exists, is_file
from lm.pretrained.names import Name

CONFIG, _ADAPTER_CONFIG = "config.json", "adapter_config.json"
_WEIGHTS = "model.safetensors", "model.safetensors.index.json"  # As transformers prefers them.
_NO_PICKLES = "and pickles are never loaded; convert the weights to safetensors"
_MERGE = "merge it into its base model with peft's merge_and_unload(), and save that alone"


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
            if is_file(Path(place, CONFIG)):
                return cls(place, Path(place))
            if is_file(Path(place, _ADAPTER_CONFIG)):
                raise LMError(f"{place}: this is a PEFT adapter, such as LoRA; {_MERGE}")
            raise LMError(f"{place}: expected a folder with config.json; check the path")
        require_transformers()
        from lm.io import hub

        if not (config := hub.download(place, CONFIG, name.revision)):
            raise LMError(
                f"{place}: this repository has no config.json, as with GGUF files or a LoRA "
                "adapter; name one that holds a whole model in transformers' format"
            )
        return cls(place, config.parent, config.parent.name)

    def weight_files(self, named: object) -> list[Path]:
        """Those that transformers will read from `folder`, downloaded if need be.

        `named` is the config's `transformers_weights`. transformers unpickles whatever file that
        or an index names, unless the name ends in .safetensors.
        """
        if self._has_adapter():
            raise LMError(f"{self.place}: a PEFT adapter lies beside the weights; {_MERGE}")
        if not (file := self._usual_weights() if named is None else self._listed(named, CONFIG)):
            raise LMError(f"{self.place}: it has no safetensors weights, {_NO_PICKLES}")
        if file.suffix != ".json":
            return [file]
        if not isinstance(shards := self.read_json(file).get("weight_map"), dict) or not shards:
            raise LMError(f"{self.place}: {file.name} lists no weights; copy the model again")
        return [self._listed(shard, file.name) for shard in sorted({*map(str, shards.values())})]

    def read_json(self, file: Path) -> dict[str, Any]:
        try:
            content = json.loads(file.read_bytes())
        except (OSError, RecursionError, ValueError) as error:
            raise LMError(f"{self.place}: {file.name} cannot be read: {error}") from None
        if not isinstance(content, dict):
            raise LMError(f"{self.place}: {file.name} is not a JSON object; copy the model again")
        return content

    def _has_adapter(self) -> bool:
        """The hub is asked only before the weights are first downloaded."""
        if not any(self.folder.glob("*.safetensors")):
            with suppress(LMError):
                self._file(_ADAPTER_CONFIG)
        return is_file(self.folder / _ADAPTER_CONFIG)

    def _usual_weights(self) -> Path | None:
        at_hand = [name for name in _WEIGHTS if is_file(self.folder / name)]
        return next(filter(None, map(self._file, at_hand or _WEIGHTS)), None)

    def _listed(self, name: object, source: str) -> Path:
        """A file of weights that the file `source` names. Only a config may name an index."""
        suffixes = (".safetensors", *[".safetensors.index.json"] * (source == CONFIG))
        if not (isinstance(name, str) and name.endswith(suffixes)):
            raise LMError(f"{self.place}: {source} takes weights from {name}, {_NO_PICKLES}")
        if not (file := self._file(name)):
            raise LMError(
                f"{self.place}: {name} is missing, though {source} names it; copy the model again"
            )
        return file

    def _file(self, name: str) -> Path | None:
        if is_file(self.folder / name):
            return self.folder / name
        if not self.commit:
            return None
        from lm.io import hub

        return hub.download(self.place, name, self.commit)


def require_transformers() -> None:
    if find_spec("transformers") is None:
        raise LMError("a pretrained model needs transformers; run `pip install 'wordodds[hf]'`")
