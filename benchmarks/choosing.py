"""The accuracy and the speed of the jobs of `lm choose`, each beside a simple baseline.

    python benchmarks/choosing.py pinyin $DATA/chinese [--network MODEL]
    python benchmarks/choosing.py correct $DATA/chinese PAIRS [--domain PAIRS] [--weight W]
    python benchmarks/choosing.py restore TRAIN TEST

Each builds its own n-gram models. PAIRS has a typed sentence, a tab and the correct one on each
line. TRAIN and TEST are English sentences with case and punctuation.
"""

import argparse
import lzma
import re
import statistics
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

import lm
from lm.lattice.jobs.source import UNIT

_MARK = re.compile(r"[.,?!;:]+(?= |$)")


def chinese_runs(path: Path) -> list[str]:
    """The runs of Chinese characters, with spaces between their words."""
    text = lzma.decompress(path.read_bytes()).decode()
    return list(filter(None, map(str.strip, re.findall("[\u4e00-\u9fff ]+", text))))


def timed(chooser: lm.Chooser, lines: list[str], rounds: int) -> tuple[list[str], str]:
    """The first round also makes the candidates, so it is given apart."""
    speeds = []
    for _ in range(rounds):
        started = time.process_time()
        texts = list(chooser.texts(lines))
        speeds.append(len(lines) / (time.process_time() - started))
    return (
        texts,
        f"{speeds[0]:,.0f} lines a second at first, {statistics.median(speeds):,.0f} median",
    )


def pinyin(folder: Path, network: str | None) -> None:
    from pypinyin import lazy_pinyin

    train = chinese_runs(folder / "train.txt.xz")
    words, characters = words_and_characters(train)
    runs = (run.replace(" ", "") for run in chinese_runs(folder / "test.txt.xz"))
    references = [run for run in runs if len(run) >= 4][:500]
    typed = [" ".join(lazy_pinyin(run)) for run in references]
    rows = {"words": [words], "characters": [characters], "both": [words, characters]}
    choosers = {name: lm.Chooser(models, pinyin=True) for name, models in rows.items()}
    if network:
        segmented = lm.build([run.replace(" ", "") for run in train], order=3, normalize="zh")
        choosers["network"] = lm.Chooser([words, characters, network], pinyin=True)
        choosers["network, our segmentation and a beam of 16"] = lm.Chooser(
            [segmented, characters, network], pinyin=True, beam=16
        )
    for name, chooser in choosers.items():
        chooser("ni hao")
        texts, speed = timed(chooser, typed, 5 if name in rows else 1)
        errors = lm.ChoiceErrors.of(texts, references)
        print(f"{name}: {errors.error_rate:.2f}% wrong, {errors.line_accuracy:.1f}% right; {speed}")


def read_pairs(path: Path) -> list[list[str]]:
    return [line.split("\t") for line in path.read_text().splitlines()]


def words_and_characters(sentences: list[str]) -> list[lm.LanguageModel]:
    characters = [" ".join(sentence.replace(" ", "")) for sentence in sentences]
    return [lm.build(sentences, order=3), lm.build(characters, order=5)]


def correct(folder: Path, test: Path, domain: Path | None, weight: float) -> None:
    """A sentence counts as found only if all of it comes out right."""
    from rjieba import cut

    typed, meant = zip(*read_pairs(test), strict=True)
    news = lzma.decompress((folder / "train.txt.xz").read_bytes()).decode()
    models = words_and_characters(news.splitlines())
    if domain:
        unseen = [" ".join(cut(right)) for _, right in read_pairs(domain) if right not in meant]
        pairs = zip(models, words_and_characters(unseen), strict=True)
        models = [lm.merge(list(pair), [0.5, 0.5]) for pair in pairs]
    texts, speed = timed(lm.Chooser(models, correct=True, weights=[weight] * 2), list(typed), 1)
    cases = Counter((t != m, text == m) for t, m, text in zip(typed, meant, texts, strict=True))
    found, missed, spoilt = cases[True, True], cases[True, False], cases[False, False]
    print(f"F1 {2 * found / (2 * found + missed + spoilt):.3f}: {found} found, {missed} missed;")
    print(
        f"{100 * spoilt / (spoilt + cases[False, True]):.1f}% of right sentences changed; {speed}"
    )


def restore(train: Path, test: Path) -> None:
    """The baseline writes each word in its commonest form, with the mark that follows it most."""
    sentences, references = (path.read_text().splitlines() for path in (train, test))
    model = lm.build([" ".join(UNIT.findall(line)) for line in sentences], order=3)
    strippers: dict[str, Callable[[str], str]] = {
        "case": str.lower,
        "punctuation": partial(_MARK.sub, ""),
    }
    for what, plain in strippers.items():
        units = UNIT if what == "case" else re.compile(r"\S+")
        forms: dict[str, Counter[str]] = defaultdict(Counter)
        for word in units.findall("\n".join(sentences)):
            forms[plain(word)][word] += 1
        commonest = {word: counts.most_common(1)[0][0] for word, counts in forms.items()}
        typed = list(map(plain, references))
        baseline = [" ".join(commonest.get(w, w) for w in units.findall(line)) for line in typed]
        texts, speed = timed(lm.Chooser(model, restore=what), typed, 1)
        before, after = (lm.ChoiceErrors.of(t, references).error_rate for t in (baseline, texts))
        print(f"{what}: commonest form {before:.2f}% wrong, chosen {after:.2f}%; {speed}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=["pinyin", "correct", "restore"])
    parser.add_argument("first", type=Path)
    parser.add_argument("test", type=Path, nargs="?")
    parser.add_argument("--network", help="a model of Chinese characters")
    parser.add_argument("--domain", type=Path, help="pairs whose correct sentences are trained on")
    parser.add_argument("--weight", type=float, default=0.5, help="of each model")
    given = parser.parse_args()
    if given.job == "pinyin":
        pinyin(given.first, given.network)
    elif given.job == "correct":
        correct(given.first, given.test, given.domain, given.weight)
    else:
        restore(given.first, given.test)
