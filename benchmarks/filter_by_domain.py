"""How well Moore-Lewis filtering finds one domain's passages among 20 times as many others.

    python benchmarks/filter_by_domain.py --domain TRAIN TEST --general TRAIN TEST [TEST ...]

The models are trigrams of each TRAIN, in lower case. The passages are drawn from the TESTs, and
each has whole lines and 60 words or a little more.
"""

import argparse
import json
import random
import tempfile
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path

from measuring import LM, measure

from lm.io.files import open_input

_PASSAGE_WORDS = 60
_OTHERS_FOR_EACH = 20


def lines(path: str) -> list[str]:
    with open_input(path) as file:
        return [line for raw in file if (line := raw.decode().strip().lower())]


def passages(paths: list[str]) -> Iterator[str]:
    for path in paths:
        passage: list[str] = []
        for line in lines(path):
            passage.append(line)
            if len((text := "\n".join(passage)).split()) >= _PASSAGE_WORDS:
                yield text
                passage = []


def mix(domain: list[str], general: list[str]) -> list[dict[str, object]]:
    generator = random.Random(1)
    wanted = generator.sample(domain, min(len(domain), len(general) // _OTHERS_FOR_EACH))
    others = generator.sample(general, _OTHERS_FOR_EACH * len(wanted))
    records = [{"text": text, "wanted": i < len(wanted)} for i, text in enumerate(wanted + others)]
    generator.shuffle(records)
    return records


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--domain", nargs="+", required=True)
    parser.add_argument("--general", nargs="+", required=True)
    sides = vars(parser.parse_args())
    records = mix(*(list(passages(tests)) for _, *tests in sides.values()))
    training = {side: lines(train) for side, (train, *_) in sides.items()}

    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for side, text in training.items():
            Path(side).write_text("".join(f"{line}\n" for line in text))
            measure([*LM, "build", side, "-o", f"{side}.safetensors"])
        Path("mix.jsonl").write_text("".join(f"{json.dumps(record)}\n" for record in records))
        models = "--model", "domain.safetensors", "--against", "general.safetensors"
        share = f"{1 / (1 + _OTHERS_FOR_EACH):.3%}"
        measure([*LM, "filter", "mix.jsonl", *models, "--keep", share, "-o", "kept.jsonl"])
        kept = [json.loads(line)["wanted"] for line in Path("kept.jsonl").read_text().splitlines()]
    print(f"kept {len(kept):,} of {len(records):,}")
    print(f"{sum(kept):,} are of the domain: a precision of {sum(kept) / len(kept):.1%}")


if __name__ == "__main__":
    main()
