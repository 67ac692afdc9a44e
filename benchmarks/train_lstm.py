"""Time `lm train` beside the word model of pytorch/examples, as whole processes.

    python benchmarks/train_lstm.py PEER DATA [--epochs 5] [--our-minutes 0.5] [--rounds 3]

PEER is the folder `word_language_model`, and DATA has train.txt, valid.txt and test.txt. Both
train a tied LSTM with document context, on the CPU, and report perplexity on the whole of valid.
The peer runs once. Our figures are medians.
"""

import argparse
import json
import re
import statistics
import sys
import tempfile
from pathlib import Path

import tomli_w
from measuring import LM, measure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", type=Path)
    parser.add_argument("data", type=Path)
    parser.add_argument("--epochs", default="5")
    parser.add_argument("--our-minutes", type=float, default=0.5)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        lstm = {"kind": "lstm", "context": "document", "train": {"minutes": options.our_minutes}}
        data = {"train": str(options.data / "train.txt"), "dev": str(options.data / "valid.txt")}
        config = {"device": "cpu", "data": data, "models": {"lstm": lstm}}
        (folder / "ours.toml").write_text(tomli_w.dumps(config))
        rounds = []
        for run in (folder / str(number) for number in range(options.rounds)):
            cost = measure([*LM, "train", str(folder / "ours.toml"), "-o", str(run)])
            ppl = json.loads((run / "results.json").read_text())["models"]["lstm"]["dev_ppl"]
            rounds.append((cost.seconds, cost.peak_gb, ppl))
        our_seconds, our_peak, our_ppl = map(statistics.median, zip(*rounds, strict=True))

        command = [sys.executable, str(options.peer / "main.py"), "--data", str(options.data)]
        command += ["--tied", "--epochs", options.epochs, "--save", str(folder / "peer.pt")]
        peer = measure(command)

    # Its own clock leaves out start-up and the pass over test.txt. Ours leaves out nothing.
    epochs = re.findall(r"time: *([\d.]+)s .* valid ppl *([\d.]+)", peer.output)
    peer_seconds, peer_ppl = sum(float(s) for s, _ in epochs), min(float(p) for _, p in epochs)
    print(f"{'':10}{'seconds':>9}{'speed':>8}{'peak GB':>9}{'valid ppl':>11}")
    for tool, seconds, peak, ppl in [
        ("peer", peer_seconds, peer.peak_gb, peer_ppl),
        ("lm train", our_seconds, our_peak, our_ppl),
    ]:
        print(f"{tool:10}{seconds:9.0f}{peer_seconds / seconds:7.1f}x{peak:9.2f}{ppl:11.2f}")
    if our_ppl > peer_ppl:
        sys.exit("we did not reach the peer's perplexity; raise --our-minutes")


if __name__ == "__main__":
    main()
