"""Training speed of each output layer on one text, with all of its words in the vocabulary.

    python benchmarks/output_layers.py TRAIN DEV [--minutes 0.5] [--size 256] [--batch-tokens N]

Each trains an LSTM for the same time, in a process of its own. The size is given, since a chosen
one would be smaller for a costlier output layer.
"""

import argparse
import re
import tempfile
from pathlib import Path

import tomli_w
from measuring import LM, measure, unpack


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("train")
    parser.add_argument("dev")
    parser.add_argument("--minutes", type=float, default=0.5)
    parser.add_argument("--size", type=int, default=256)
    parser.add_argument("--batch-tokens", type=int)
    options = parser.parse_args()
    train = {"minutes": options.minutes}
    train |= {"batch_tokens": options.batch_tokens} if options.batch_tokens else {}

    print(f"{'':10}{'tokens/s':>10}{'speed':>8}{'peak GB':>9}{'dev ppl':>10}")
    speeds = {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        text = unpack(options.train, folder / "train")
        dev = unpack(options.dev, folder / "dev")
        dev.write_bytes(b"".join(dev.read_bytes().splitlines(keepends=True)[:300]))
        for output in "full", "class", "adaptive":
            lstm = {"kind": "lstm", "output": output, "size": options.size, "train": train}
            config = {"data": {"train": str(text), "dev": str(dev)}, "models": {"lstm": lstm}}
            (path := folder / f"{output}.toml").write_text(tomli_w.dumps(config))
            cost = measure([*LM, "train", str(path), "-o", str(folder / output)])
            ppl, speed = re.findall(r"dev ppl ([\d.]+) \(([\d,]+) tokens/s", cost.output)[-1]
            speeds[output] = int(speed.replace(",", ""))
            ratio = speeds[output] / speeds["full"]
            print(f"{output:10}{speed:>10}{ratio:7.1f}x{cost.peak_gb:9.2f}{ppl:>10}", flush=True)


if __name__ == "__main__":
    main()
