"""Time `lm filter` under CCNet's recipe beside a plain loop over sentencepiece and KenLM's module.

    python benchmarks/against_ccnet.py TRAIN CORPUS [--copies 10] [--rounds 3]

The pieces and their 5-gram are learnt from TRAIN. CORPUS is plain text, which becomes JSON lines of
20 lines each. Both tools add a perplexity to every record. Then ours ranks `copies` of the corpus.
"""

import argparse
import json
import re
import statistics
import sys
import tempfile
import unicodedata
from collections.abc import Callable
from itertools import islice
from pathlib import Path

from measuring import LM, measure, unpack
from sentencepiece import SentencePieceProcessor, SentencePieceTrainer

_LINES = 20
_PIECES = 32_000


def plain_loop(pieces_path: str, model_path: str, corpus: str, output: str) -> None:
    """It leaves the work on each character to C, which CCNet's own code does not."""
    import kenlm

    pieces, model = SentencePieceProcessor(model_file=pieces_path), kenlm.Model(model_path)
    with Path(corpus).open(encoding="utf-8") as lines, Path(output).open("w") as out:
        normalize = normalizer()
        for line in lines:
            record = json.loads(line)
            cut = pieces.encode(normalize(record["text"]), out_type=str)
            record["perplexity"] = round(10 ** (-model.score(" ".join(cut)) / (len(cut) + 1)), 1)
            out.write(json.dumps(record) + "\n")


def normalizer() -> Callable[[str], str]:
    import regex

    from lm.filtering.scoring.ccnet import PUNCTUATION

    accents, digits = regex.compile(r"\p{Mn}"), re.compile(r"\d")
    table = PUNCTUATION | dict.fromkeys([*range(32), *range(127, 160)], "")

    def normalize(text: str) -> str:
        text = accents.sub("", unicodedata.normalize("NFD", text.strip().lower()))
        return digits.sub("0", text).translate(table)

    return normalize


def prepare(train: str, corpus: str, folder: Path) -> int:
    """Returns the corpus's words."""
    normalize, text = normalizer(), unpack(train, folder / "train.txt").read_text().splitlines()
    text = list(map(normalize, text))
    SentencePieceTrainer.train(
        sentence_iterator=iter(text[:: 1 + len(text) // 100_000]),
        model_prefix=str(folder / "sp"),
        vocab_size=_PIECES,
        hard_vocab_limit=False,
        minloglevel=2,
    )
    pieces = SentencePieceProcessor(model_file=str(folder / "sp.model"))
    with (cut := folder / "pieces.txt").open("w") as out:
        out.writelines(" ".join(pieces.encode(line, out_type=str)) + "\n" for line in text)
    measure([*LM, "build", str(cut), "--order", "5", "-o", str(folder / "model.klm")])
    words = 0
    plain = unpack(corpus, folder / "corpus.txt")
    with plain.open() as lines, (folder / "0.jsonl").open("w") as out:
        while document := "".join(islice(lines, _LINES)):
            words += len(document.split())
            out.write(json.dumps({"id": words, "text": document}) + "\n")
    return words


def main() -> None:
    if sys.argv[1:2] == ["--plain-loop"]:
        return plain_loop(*sys.argv[2:])
    if sys.argv[1:2] == [
        "--prepare"
    ]:  # Apart, because a child's peak memory starts at its parent's.
        return print(prepare(sys.argv[2], sys.argv[3], Path(sys.argv[4])))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("train")
    parser.add_argument("corpus")
    parser.add_argument("--copies", type=int, default=10)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as name:
        this = [sys.executable, __file__]
        words = int(measure([*this, "--prepare", options.train, options.corpus, name]).output)
        pieces, model, corpus = f"{name}/sp.model", f"{name}/model.klm", f"{name}/0.jsonl"
        lm_filter = [*LM, "filter", "--model", model, "--ccnet", pieces]
        commands = {
            "plain loop": [*this, "--plain-loop", pieces, model, corpus, f"{name}/peer.out"],
            "lm filter": [*lm_filter, corpus, "--add-score", "-o", f"{name}/lm.out"],
        }
        rounds = [
            [measure(command) for command in commands.values()] for _ in range(options.rounds)
        ]
        medians = [statistics.median(c.seconds for c in runs) for runs in zip(*rounds, strict=True)]
        print(f"{words:,} words\n{'':12}{'seconds':>9}{'speed':>8}{'peak GB':>9}")
        for tool, seconds, cost in zip(commands, medians, rounds[-1], strict=True):
            print(f"{tool:12}{seconds:9.2f}{medians[0] / seconds:7.2f}x{cost.peak_gb:9.2f}")
        with Path(name, "peer.out").open() as expected, Path(name, "lm.out").open() as written:
            same = [json.loads(a) == json.loads(b) for a, b in zip(expected, written, strict=True)]
        print(f"{sum(same):,} of {len(same):,} perplexities are equal")

        for copies in 1, options.copies:
            with Path(name, "long.jsonl").open("wb") as out:
                for _ in range(copies):
                    with Path(corpus).open("rb") as lines:
                        out.writelines(lines)
            cost = measure([*lm_filter, out.name, "--keep", "30%", "-o", f"{name}/lm.out"])
            print(f"30% of {copies * words:,} words: {cost.seconds:.1f} s, {cost.peak_gb:.2f} GB")
    return None


if __name__ == "__main__":
    main()
