"""Whether the settings that are chosen for an LSTM suit a text: each is lowered and raised in turn.

    python benchmarks/recipe_constants.py TRAIN DEV [--minutes 1.5] [--words N]

`--words` takes only the start of the training text, so that a short run makes many epochs.
"""

import argparse
import json
import tempfile
import tomllib
from pathlib import Path
from typing import Any

import tomli_w
from measuring import LM, measure, unpack

FACTORS = {
    "size": (0.7, 1.4),
    "learning_rate": (0.5, 2),
    "dropout": (0.5, 1.5),
    "weight_decay": (0.5, 2),
}
_DROPOUTS = "dropout", "word_dropout", "weight_dropout", "input_noise"
_DEV_WORDS = 50_000

Settings = dict[str, Any]


def start_of(source: str, words: int | None, target: Path) -> str:
    lines, count = [], 0
    for line in unpack(source, target).read_bytes().splitlines(keepends=True):
        if words and count >= words:
            break
        lines.append(line)
        count += len(line.split())
    target.write_bytes(b"".join(lines))
    return str(target)


def trained(data: Settings, lstm: Settings, folder: Path) -> tuple[float, Settings]:
    """Its dev perplexity, and all its settings."""
    config = folder.with_name(f"{folder.name}.toml")
    config.write_text(tomli_w.dumps({"data": data, "models": {"lstm": lstm}}))
    measure([*LM, "train", str(config), "-o", str(folder)])
    ppl = json.loads((folder / "results.json").read_text())["models"]["lstm"]["dev_ppl"]
    return ppl, tomllib.loads((folder / "settings/lstm.toml").read_text())["models"]["lstm"]


def changed(given: Settings, chosen: Settings, key: str, factor: float) -> Settings:
    """What depends on the key is chosen again."""
    lstm = given | {"size": chosen["size"], "layers": chosen["layers"]}
    if key == "size":
        return lstm | {"size": 16 * round(factor * chosen["size"] / 16)}
    if key == "dropout":
        return lstm | {name: factor * chosen[name] for name in _DROPOUTS}
    return lstm | {"train": given["train"] | {key: factor * chosen["train"][key]}}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("train")
    parser.add_argument("dev")
    parser.add_argument("--minutes", type=float, default=1.5)
    parser.add_argument("--words", type=int)
    options = parser.parse_args()
    given = {"kind": "lstm", "context": "document", "train": {"minutes": options.minutes}}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        data = {
            "train": start_of(options.train, options.words, folder / "train"),
            "dev": start_of(options.dev, _DEV_WORDS, folder / "dev"),
        }
        usual, chosen = trained(data, given, folder / "chosen")
        print(f"dev perplexity {usual:.1f}, with {chosen}", flush=True)
        for key, factors in FACTORS.items():
            for factor in factors:
                lstm = changed(given, chosen, key, factor)
                ppl, _ = trained(data, lstm, folder / f"{key}-{factor}")
                print(f"{key} × {factor}: {ppl:.1f} ({ppl / usual - 1:+.1%})", flush=True)


if __name__ == "__main__":
    main()
