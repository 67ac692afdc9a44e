"""Commands as filters, in real processes: open pipes, terminals and other locales."""

import gzip
import os
import queue
import subprocess
import sys
import threading
from contextlib import contextmanager

import pytest

import lm
from tests.support import TRAIN, lines

LM = [sys.executable, "-m", "lm"]
PATIENCE_SECONDS = 120  # It only bounds a hang.
SENTENCES = lines(TRAIN)[:3]


@pytest.fixture(scope="module")
def folder(tmp_path_factory, trigram):
    folder = tmp_path_factory.mktemp("streams")
    trigram.save(folder / "m.arpa")
    lm.build(TRAIN, normalize="en").save(folder / "normalizing.safetensors")
    lm.build(["你好 世界"]).save(folder / "zh.arpa")
    (folder / "zh.txt").write_text("你好 世界\n")
    data = {"code": TRAIN, "猫": ["the soup is hot and the cat is not"]}
    lm.Classifier.train(data).save(folder / "classifier.safetensors")
    lm.LanguageIdentifier.train({"en": TRAIN}).save(folder / "languages.safetensors")
    return folder


@contextmanager
def running(folder, command, stdin=subprocess.PIPE):
    """The process, and a function that waits for its next line of output."""
    env = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    arguments, answers = [*LM, *command.split()], queue.Queue()
    process = subprocess.Popen(arguments, cwd=folder, env=env, stdin=stdin, stdout=subprocess.PIPE)
    threading.Thread(target=lambda: list(map(answers.put, process.stdout)), daemon=True).start()
    try:
        yield process, lambda: answers.get(timeout=PATIENCE_SECONDS).decode()
    finally:
        process.kill()
        process.wait()


@pytest.mark.parametrize(
    "command",
    [
        "score m.arpa",
        "score normalizing.safetensors",
        "normalize",
        "choose m.arpa --correct",
        "classify label classifier.safetensors",
        "langid label languages.safetensors",
    ],
)
def test_each_line_of_an_open_pipe_is_answered(cli, monkeypatch, folder, command):
    monkeypatch.chdir(folder)
    expected = cli(*command.split(), TRAIN).out.splitlines(keepends=True)
    with running(folder, command) as (process, answer):
        for sentence, line in zip(SENTENCES, expected, strict=False):
            process.stdin.write(f"{sentence}\n".encode())
            process.stdin.flush()
            assert answer() == line
        process.stdin.close()
        assert process.wait(PATIENCE_SECONDS) == 0


@pytest.mark.parametrize(
    ("command", "written", "start"),
    [
        ("ppl m.arpa - --per-word", b"the\n", "the\t"),
        ("srilm ngram -lm m.arpa -ppl - -debug 1", b"the file\n", "the file"),
        ("normalize", b"A\n", "a"),
        ("normalize", gzip.compress(b"A B\n"), "a b"),
        ("normalize", b'{"text": "A B"}\n', "a b"),
        ("normalize --encoding utf-16", "A B\r\n".encode("utf-16"), "a b"),
    ],
    ids=["ppl", "srilm", "one letter", "gzip", "JSON lines", "UTF-16"],
)
def test_a_first_line_does_not_wait_for_more(folder, command, written, start):
    with running(folder, command) as (process, answer):
        process.stdin.write(written)
        process.stdin.flush()
        assert answer().startswith(start)


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a terminal")
def test_one_ctrl_d_ends_a_terminal(folder, trigram):
    keyboard, terminal = os.openpty()
    with running(folder, "score m.arpa", terminal) as (process, answer):
        os.write(keyboard, b"the file\n")
        assert answer() == f"{trigram.score(['the file']).sentence_log10[0]:.6f}\n"
        os.write(keyboard, b"\x04")
        assert process.wait(PATIENCE_SECONDS) == 0
    os.close(keyboard)
    os.close(terminal)


@pytest.mark.parametrize(
    ("command", "locale"),
    [
        ("predict zh.arpa", {"PYTHONIOENCODING": "cp1252"}),
        ("ppl zh.arpa zh.txt --per-word", {"PYTHONIOENCODING": "cp1252"}),
        ("ppl zh.arpa zh.txt --per-word --json", {"PYTHONIOENCODING": "gbk"}),
        ("wer zh.txt zh.txt --align", {"PYTHONIOENCODING": "ascii"}),
        ("predict zh.arpa 你好 -k 1", {"LC_ALL": "C", "PYTHONUTF8": "0"}),
    ],
)
def test_output_is_utf8_in_any_locale(folder, command, locale):
    output = subprocess.check_output([*LM, *command.split()], cwd=folder, env=os.environ | locale)
    assert "世界" in output.decode()


FORKING = """
import multiprocessing, sys, lm, torch
torch.set_num_threads(2)
text = open(sys.argv[1]).read().splitlines() * 20
models = [lm.load(path) for path in sys.argv[2:]]
def total(i):
    return models[i].score(text).word_log10.sum()
parents = [total(i) for i in range(len(models))]
torch.ones(1 << 20).exp()  # So that OpenMP has surely started its threads.
with multiprocessing.get_context("fork").Pool(1) as pool:
    children = pool.map_async(total, range(len(models))).get(100)
print(max(abs(a / b - 1) for a, b in zip(parents, children)))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_models_work_after_a_fork(tmp_path, trigram, lstm):
    paths = [tmp_path / f"{n}.safetensors" for n in range(3)]
    for model, path in zip([trigram, lstm, lm.Mixture([trigram, lstm])], paths, strict=True):
        model.save(path)
    command = [sys.executable, "-c", FORKING, TRAIN, *paths]
    assert float(subprocess.check_output(command, env=os.environ | {"OMP_NUM_THREADS": "2"})) < 1e-6
