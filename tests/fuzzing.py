"""Feed each parser mutated files. It must give a usable result or an LMError, and soon.

    NUMBA_BOUNDSCHECK=1 python -m tests.fuzzing PARSER [--minutes 10] [--seed 1]

The minutes are processor time, and memory is capped. A finding is saved under runs/.
"""

import argparse
import contextlib
import faulthandler
import gzip
import io
import json
import random
import re
import resource
import shutil
import signal
import tempfile
import time
import traceback
import warnings
from dataclasses import asdict
from pathlib import Path

import numpy as np

import lm
from lm.apps.labelled_text import read_labelled
from lm.asr.audio.sources import recordings_of
from lm.asr.nbest.formats import read_nbest
from lm.compat.srilm.scripts import compute_best_mix
from lm.experiment.config import load_config
from lm.io import native_file
from lm.text.reading import read_batches
from lm.text.word_lists import read_words
from tests.ngram.arpa.test_arpa import CLEAN
from tests.support import DATA, DEV, ROOT, lines, read_transcripts

PROBES = ["the model was born", "zebra 猫", ""]
PIECES = [
    *(b"\0", b"\xff", b"\r", b"\n", b"\t", b" ", b'"', b",", b";", b".", b"-", b"=", b"\\"),
    *(b"<s>", b"</s>", b"<unk>", b"<UNK>", b"\\end\\\n", b"\\2-grams:\n", b"|||", b"{}", b"[]"),
    *(b"nan", b"-inf", b"1e999", b"1e38", b"0", b"-1", b"2147483648", b"9" * 5000, b"true"),
    *(b"[" * 2000, b"null", b"\\ud800"),
    *(text.encode() for text in ("\ufeff", "\u3000", "\x85", "猫", "²", "٣", "$", "%", "。", "İ")),
]  # fmt: skip
VALUES = [0, -1, 1, 3, 2**31, 10**30, 0.5, float("nan"), "", "x", None, True, [], [0], {}]
PROSE = "Mr. Li paid $1,200.50 (3/4) on Jan. 2nd, 1998 at 9:05 p.m. “OK?”\n"
PROSE += "他说：１９９８年涨了3.5%。好！\n"
EXPRESSIONS = "$2.5M-3M [noise] 1½ kg, -5°C on 2023-07-09 or May 3-5: +1 415-555-0134 दिन\n"
EXPRESSIONS += "2023-07-09下午3:05，2个21~25℃，¥3k，1000年历史，0571-5550123\n"


def use(model):
    model.info()
    log10 = model.score(PROBES).word_log10
    assert not np.isnan(log10).any()
    model.step_batch([model.step(model.start_state(), "the")[1]], ["was"])
    model.next_words("the model")
    lm.generate(model, seed=1, max_words=2)


def arpa(path):
    use(model := lm.load(path))
    lm.check(path)
    model.save(path.with_name("again"))
    lm.load(path.with_name("again"))


def counts(path):
    (read := lm.Counts.read(path)).save(path.with_name("again"))
    assert lm.Counts.read(path.with_name("again")).info()["orders"][0] == read.info()["orders"][0]
    use(lm.build(read, min(read.order, 4)))


def lists(path):
    """The small formats of a record a line, and weights."""
    readers = (
        read_words,
        read_transcripts,
        lambda p: lm.wer(p, p, cer=True, ignore_tags=True),
        lambda p: lm.wer(["a b", "c"], p),
        lm.Weights.read,
        lambda p: recordings_of(shutil.copy(p, p.with_suffix(".jsonl"))),
        lambda p: compute_best_mix.run([str(p)] * 2),
    )
    for read in readers:
        with contextlib.suppress(lm.LMError):
            read(path)
    use(lm.build(PROBES, classes=path))


def nbest(path):
    for folder, names in {
        "kaldi": ["words_text", "ac_cost", "lm_cost"],
        "espnet/1best_recog": ["text", "score"],
    }.items():
        (path.parent / folder).mkdir(exist_ok=True, parents=True)
        for name in names:
            (path.parent / folder / name).write_bytes(path.read_bytes())
        with contextlib.suppress(lm.LMError):
            read_nbest(path.parent / folder)
    with contextlib.suppress(lm.LMError):
        read_nbest(path, references=lambda: {"u1": "a b", "u2": "c"})
    assert np.isfinite(read_nbest(path).first_pass).all()


def labelled(path):
    examples = read_labelled(path)
    lm.StringIndex(path, pad=True).nearest("the")
    assert all(examples.values())


def native(path):
    for kind in lm.Classifier, lm.LanguageIdentifier:
        with contextlib.suppress(lm.LMError):
            json.dumps(
                [asdict(result) for result in kind.read(path).label(PROBES)], allow_nan=False
            )
            return
    use(lm.load(path))


def kenlm(path):
    model = lm.load(path)
    assert not np.isnan(model.score([*PROBES, *lines(DEV)]).word_log10).any()
    use(model)
    lm.check(path)
    model.save(path.with_name("again"))
    lm.load(path.with_name("again"))


def ctc_labels(path):
    decoder = lm.Decoder(path)
    for width in decoder._columns.widths:
        with contextlib.suppress(lm.LMError):
            decoder.decode(np.eye(width)[: min(width, 20)]).text.encode()


def hotwords(path):
    labels = ["<blank>", " ", *"abct青河"]
    lm.rerank(
        {"u": [("a cat, 青河", -1), ("at 3", -2)]}, hotwords=path, respell=True, ref=["a cat"]
    )
    found = lm.decode({"u": np.eye(8)[[2, 1, 4, 2, 5, 6, 7]]}, labels, hotwords=path, respell=True)
    found.best["u"].encode()


def normalizer(path):
    list(lm.normalize(path, "tr"))
    for lang in "en", "zh":
        for options in {}, {"numbers": "digits", "punctuation": "keep", "case": "upper"}:
            list(lm.normalize(path, lang, **options))


PARSERS = {
    "text": (
        lambda path: [list(batch) for batch in read_batches(path, cut=True)],
        [
            *(
                (PROSE * 3).encode(name, "ignore")
                for name in ("utf-8", "utf-16", "utf-16-be", "gb18030", "big5", "cp1252")
            ),
            gzip.compress(PROSE.encode()),
            b'{"id": 1, "text": "<s>a\\nb</s>"}\n' * 2,
        ],
    ),
    "arpa": (arpa, [CLEAN.encode(), f"# For text as from lm normalize: en\n{CLEAN}".encode()]),
    "counts": (
        counts,
        [b"<s>\t2\n<s> the\t2\nthe\t3\nthe model was\t1e+01\nwas </s>\t1.0\n</s>\t2\n"],
    ),
    "lists": (
        lists,
        [
            b"A 0.5 the\nA 0.5 model was\nB zebra\n",
            b"the 3\nmodel 2\n",
            b"a b (u1)\nc (u2)\n",
            b"1 a b\n2 c\n",
            b'utt,word,text\nu1,the,"a b"\nu2,3,c\n',
            b'{"audio_filepath": "1.wav", "text": "a b"}\n{"id": 2, "text": "c"}\n',
            b"01\tthe\t12\n01\tmodel\t0,5\n",
            b"\tp( a | <s> ) \t= [2gram] 0.1 [ -1.5 ]\n\tp( </s> | a ...) \t= [1gram] 0 [ -inf ]\n",
            (DATA / "weights-v1.json").read_bytes(),
        ],
    ),
    "nbest": (
        nbest,
        [
            b'Title\nutt;score;lm;text\nu1;-1,5;-2;"a b"\nu1;-2;-1.234,5;\n',
            b"utt\tscore\ttext\nu1\t-1.5\ta b\n",
            b'{"utt": "u1", "score": -1.5, "lm": 2, "text": "a b"}\n' * 2,
            b'{"u1": {"hyp_1": {"score": -1.5, "text": "a b"}, "ref": "a"}}',
            b"0 ||| a b ||| lm: -1 -2 tm= 3 ||| -1.5\n" * 2,
            b"utt\trank\tcost\tx\ttext\nu1\t1\t1.5\t2\ta b\nu1\t2\t2\t1\ta\nu2\t1\t0\t0\tc\n",
            b'{"utts": {"u1": {"output": [{"rec_text": "a<eos>", "score": -1.2, "text": "a"}]}}}',
            b"-10.5 -2 2 a b\n-11 -3 1 a\n",
            b"a b\t-1.5\na\t-2\nc\t-1\nd\t-3\n",
            b"u1-1 -1.5\nu1-2 tensor(-2.5)\n",
        ],
    ),
    "config": (load_config, [path.read_bytes() for path in sorted(ROOT.glob("configs/**/*.toml"))]),
    "labelled": (
        labelled,
        [b'Title\nLabel;Text\na;"b c"\nd;e\n', b"a\tb c\nd\te\n", b"__label__a b\n__label__c d\n"],
    ),
    "hotwords": (
        hotwords,
        [
            b"a cat\t2,5\nAT&T\t3\nTotal\t5,5\n",
            b'Title\nphrase;said;weight\n"A, B";a cat;1\n3M;;\n',
            "青河 20\ncat 5\n".encode(),
            "▁c at :2.0 #0.3 @C_T\na => 青\n".encode(),
            b'{"id": "u", "hotwords": ["a", {"text": "cat", "boost": 2}]}\n',
            b'{"cat": 2, "a b": null}',
        ],
    ),
    "ctc-labels": (
        ctc_labels,
        [
            "<blk> 0\n▁a 1\n<0xE4> 2\n我 3\n#0 4\n".encode(),
            b"'k' => 1\n'<blank>' => 0\n====\n'starting_index' => 0\n",
            b"# A comment.\n \nh\n\\#\n",
            b"| 900\nO 700\n",
            b'{"eng": {"|": 0, "a": 1, "[PAD]": 2}}',
            b'{"added_tokens": [{"id": 2, "content": "<s>"}], "model": {"vocab": {"a":0,"b":1}}}',
        ],
    ),
    "normalizer": (normalizer, [PROSE.encode(), EXPRESSIONS.encode()]),
    "kenlm": (kenlm, [path.read_bytes() for path in sorted(DATA.glob("kenlm/*.bin"))]),
    "native": (
        native,
        [path.read_bytes() for path in sorted(DATA.glob("formats/**/*.safetensors"))],
    ),
}


def mutated(data, chance):
    for _ in range(chance.choice([1, 1, 2, 3, 8])):
        parts = re.split(chance.choice([rb"(\s)", rb"(\n)", rb"([\d.]+)", rb"(?s)(.)"]), data)
        at = chance.randrange(len(parts))
        other = chance.choice([chance.choice(PIECES), chance.choice(parts), chance.randbytes(1)])
        part = parts[at]
        parts[at] = chance.choice(
            [b"", other, other, part + other, (part + other) * 50, part.upper()]
        )
        data = b"".join(parts[: at + 1] if chance.random() < 0.03 else parts)[:200_000]
    return data


def overwritten(data, chance):
    """A binary file of another size is refused at once."""
    data = bytearray(data)
    for _ in range(chance.choice([1, 1, 1, 2, 8])):
        at, size = (
            chance.randrange(chance.choice([200, len(data), len(data)])),
            chance.choice([1, 4, 8, 64]),
        )
        flipped, other = bytes([data[at] ^ 1 << chance.randrange(8)]), chance.randrange(len(data))
        choices = flipped, flipped, bytes(size), b"\xff" * size, data[other : other + size]
        data[at : at + len(new)] = (new := chance.choice([*choices, chance.randbytes(size)]))
    return data


def tamper(path, chance):
    """Change a number or the header, and keep the checksum right, to reach what is behind it."""
    stored = native_file.read(path)
    header, arrays = json.loads(json.dumps(stored.header)), stored.arrays
    name = chance.choice(sorted(arrays))
    if chance.random() < 0.4:
        table = header
        while (
            isinstance(
                table[
                    key := chance.choice(
                        list(table) if isinstance(table, dict) else range(len(table))
                    )
                ],
                dict | list,
            )
            and table[key]
            and chance.random() < 0.9
        ):
            table = table[key]
        table[key] = chance.choice(VALUES)
    elif chance.random() < 0.2 or not arrays[name].size:
        arrays[name] = arrays[name][: chance.randrange(len(arrays[name]) + 1)]
    else:
        data = arrays[name].reshape(-1).view(np.uint8)
        data[chance.randrange(len(data))] ^= 1 << chance.randrange(8)
    native_file.write(path, native_file.Stored(header, arrays))


def attempt(parser, path, chance):
    """Whether the file was accepted."""
    read, samples = PARSERS[parser]
    sample, tampering = chance.choice(samples), parser == "native" and chance.random() < 0.8
    path.unlink(missing_ok=True)
    mutate = overwritten if parser == "kenlm" and chance.random() < 0.9 else mutated
    path.write_bytes(sample if tampering else mutate(sample, chance))
    if tampering:
        tamper(path, chance)
    quiet = contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO())
    with warnings.catch_warnings(action="ignore"), quiet[0], quiet[1]:
        try:
            read(path)
        except lm.LMError:
            return False
    return True


def _hung(*_):
    raise TimeoutError


def main():
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("parser", choices=PARSERS)
    arguments.add_argument("--minutes", type=float, default=10)
    arguments.add_argument("--seed", type=int, default=1)
    options = arguments.parse_args()
    faulthandler.enable()
    resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
    signal.signal(signal.SIGPROF, _hung)
    chance, outcomes, findings = random.Random(options.seed), [], set()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "input")
        while time.process_time() < 60 * options.minutes:
            signal.setitimer(signal.ITIMER_PROF, 10 if outcomes[1000:] else 90)  # Compiling.
            try:
                outcomes.append(attempt(options.parser, path, chance))
            except Exception as error:
                if (place := str(traceback.extract_tb(error.__traceback__)[-1])) not in findings:
                    findings.add(place)
                    saved = ROOT / "runs" / f"{options.parser}-{options.seed}-{len(findings)}"
                    saved.write_bytes(path.read_bytes())
                    print(saved, traceback.format_exc(-4)[-1500:], flush=True)
    print(
        f"{options.parser}: {sum(outcomes):,} of {len(outcomes):,} read, {len(findings)} findings"
    )
    raise SystemExit(bool(findings))


if __name__ == "__main__":
    main()
