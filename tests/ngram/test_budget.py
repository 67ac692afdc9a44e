"""However little memory there is, the result is the same to the byte."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lm
from lm.io import line_reader, native_file
from lm.ngram.counting import merge_shards
from lm.ngram.estimation.smoothing import METHODS
from lm.ngram.model import NgramModel
from lm.runtime import spill, workspace
from lm.runtime.workspace import Workspace
from tests.support import DATA, DEV, TEST, TRAIN, corpora


@contextmanager
def cramped(spare=20_000, rows=50):
    """Every array is spilled, and is taken in many parts and windows."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Workspace, "within", lambda *_, **__: Workspace(spare, 2))
        patch.setattr(workspace, "_VOCABULARY_COPIES", 0)
        patch.setattr(workspace, "PART_ROWS", rows)
        patch.setattr(line_reader, "BLOCK_BYTES", 20 * rows)
        yield


def saved(thing, path):
    thing.save(path)
    return path.read_bytes()


@pytest.mark.parametrize(
    "options",
    [
        *({"smoothing": name} for name in METHODS),
        {"cutoffs": [1, 2, 1, 2], "interpolate": False},
        {"closed": True, "vocab": ["the", "file", "is", "unseen"]},
        {"smoothing": "jelinek-mercer", "dev": DEV},
        {"classes": DATA / "classes.txt"},
        {"unit": "char"},
    ],
    ids=str,
)
def test_spilling_gives_the_same_model(tmp_path, options):
    path = tmp_path / "model.safetensors"
    roomy = saved(lm.build(TRAIN, 4, **options), path)
    with cramped():
        assert saved(lm.build(TRAIN, 4, **options), path) == roomy


@settings(max_examples=25)
@given(corpora, st.integers(1, 6), st.integers(200, 5000), st.integers(1, 20))
def test_any_cut_into_shards_gives_the_same_files(tmp_path_factory, text, order, spare, rows):
    path = tmp_path_factory.mktemp("shards") / "file"

    def files():
        counts = saved(lm.count(text, order) + lm.count(text[:1], order), path)
        models = lm.build(read := lm.Counts.read(path), read.order), lm.build(text, order)
        return counts, *(saved(model, path) for model in models)

    roomy = files()
    with cramped(spare, rows):
        assert files() == roomy


def edited(first, second, folder, memory=None):
    """The bytes of what reading, pruning and merging make of two files."""
    one, other = (lm.load(path, memory=memory) for path in (first, second))
    size, words = sum(one.info()["ngrams"][:2]), list(other.vocabulary)[::2]
    results = [
        one,
        lm.prune(one, 1e-4, memory=memory),
        lm.prune(one, size=size, history=other, memory=memory),
        lm.merge([one, other], [0.7, 0.3], memory=memory),
        lm.merge([other, one], vocab=words, memory=memory),
    ]
    return [saved(model, folder / "result.safetensors") for model in results]


@pytest.mark.filterwarnings("ignore::lm.LMWarning")
@pytest.mark.parametrize(
    "name", ["lmplz-3gram.arpa.gz", "irstlm-pruned.arpa.gz", "built.arpa", "built.safetensors"]
)
def test_editing_in_a_budget_gives_the_same_models(tmp_path, name):
    lm.build(TRAIN, 4).save(first := tmp_path / name)
    first = first if name.startswith("built") else DATA / name
    lm.build(DEV, 2, closed=True).save(second := tmp_path / "second.arpa")
    roomy = edited(first, second, tmp_path)
    with cramped(8000):
        assert spill.is_spilled(lm.load(first, memory="any").table.log10_probs[-1])
        assert edited(first, second, tmp_path, "any") == roomy


@settings(max_examples=15)
@given(corpora, corpora, st.integers(1, 5), st.integers(100, 3000), st.integers(1, 20))
def test_any_windows_give_the_same_edits(tmp_path_factory, text, other, order, spare, rows):
    folder = tmp_path_factory.mktemp("windows")
    lm.build(text, order, cutoffs=[1, 2, 1][:order]).save(first := folder / "first.safetensors")
    lm.build(other, 3).save(second := folder / "second.arpa")
    roomy = edited(first, second, folder)
    with cramped(spare, rows):
        assert edited(first, second, folder, "any") == roomy


FORMS = [
    ("model.safetensors", {"compact": True}),
    *(("model.klm", {"kenlm": kind}) for kind in ["probing", "probing,p=1.001"]),
    *(("model.klm", {"kenlm": kind}) for kind in ["trie", "trie,q=3,b=4,a=255"]),
]


@pytest.mark.parametrize(("name", "form"), FORMS, ids=str)
@pytest.mark.parametrize("source", ["lmplz-3gram.arpa.gz", "irstlm-pruned.arpa.gz"])
@pytest.mark.filterwarnings("ignore::lm.LMWarning")
def test_every_form_is_written_alike_in_a_budget(tmp_path, source, name, form):
    lm.convert(DATA / source, roomy := tmp_path / f"roomy-{name}", **form)
    with cramped(3000):
        lm.convert(DATA / source, tmp_path / name, memory="any", **form)
    assert (tmp_path / name).read_bytes() == roomy.read_bytes()


@pytest.mark.parametrize(("name", "form"), [FORMS[0], *FORMS[-2:]], ids=str)
def test_a_packed_model_is_unpacked_within_the_budget(tmp_path, name, form):
    lm.build(TRAIN, 4).save(path := tmp_path / name, **form)
    roomy = saved(lm.load(path), tmp_path / "arpa")
    with cramped(3000):
        assert saved(model := lm.load(path, memory="any"), tmp_path / "arpa") == roomy
        assert spill.is_spilled(model.table.log10_probs[-1])


@settings(max_examples=15)
@given(corpora, st.integers(1, 5), st.sampled_from(FORMS), st.integers(30, 999), st.integers(1, 20))
def test_any_windows_give_the_same_forms(tmp_path_factory, text, order, form, spare, rows):
    def written():
        lm.build(text, order).save(path := tmp_path_factory.mktemp("forms") / form[0], **form[1])
        return path.read_bytes()

    roomy = written()
    with cramped(spare, rows):
        assert written() == roomy


def test_files_are_opened_within_the_budget(tmp_path, monkeypatch, trigram):
    def restore(cls, stored, device):
        spilled.append(spill.is_spilled(stored.arrays["3/words"]))
        return original(stored)

    trigram.save(path := tmp_path / "model.safetensors")
    original, spilled = NgramModel.restore, []
    monkeypatch.setattr(NgramModel, "restore", classmethod(restore))
    with cramped(8000):
        lm.prune(path, 1e-4, history=path, memory="any")
        lm.merge([path], memory="any")
        lm.merge([path])
    assert spilled == [True, True, True, False]


def test_dev_text_is_scored_alike_from_disk(cli):
    lm.build(TRAIN, 4).save("a.arpa")
    lm.build(TEST, 2).save("b.arpa")
    commands = ["prune", "a.arpa", "--size", "2000"], ["mix", "a.arpa", "b.arpa", "-o", "c.arpa"]
    roomy = [cli(*command, "--dev", DEV).out for command in commands]
    with cramped(8000):
        assert [cli(*command, "--dev", DEV, "--memory", "1G").out for command in commands] == roomy


@pytest.mark.parametrize(("name", "value"), [("2/starts", 10**9), ("3/words", -1), ("2/words", 0)])
def test_a_damaged_native_file_is_refused_in_a_budget_too(tmp_path, name, value):
    stored = lm.build(TRAIN).to_stored()
    stored.arrays[name][5] = value
    native_file.write(path := tmp_path / "model.safetensors", stored)
    with cramped(100), pytest.raises(lm.LMError, match="damaged"):
        lm.load(path, memory="any")


def test_jobs_with_one_budget_count_each_others_arrays():
    first, second = Workspace.within("333M"), Workspace.within("333M")
    held = first.zeros(30 << 20, np.uint8)
    assert spill.is_spilled(second.zeros(30 << 20, np.uint8))
    assert not spill.is_spilled(held)


def test_the_cramped_workspace_does_spill():
    with cramped():
        assert spill.is_spilled(lm.build(TRAIN, 4).table.log10_probs[-1])


def test_totals_past_32_bits_are_widened(tmp_path, monkeypatch):
    narrow = saved(lm.build(TRAIN), tmp_path / "arpa")
    # More than the rows, and fewer than the tokens.
    monkeypatch.setattr(merge_shards, "MAX_INDEX", 1500)
    with cramped():
        assert lm.count(TRAIN).orders[1].counts.dtype == np.int64
        assert saved(lm.build(TRAIN), tmp_path / "arpa") == narrow


@pytest.mark.parametrize(
    ("size", "reason"), [("lots", "not a size"), ("200%", "not a size"), ("2", "allow 296M")]
)
def test_unusable_sizes_are_explained(cli, size, reason):
    for command in "build", "count":
        assert reason in cli(command, TRAIN, "-o", "x", "--memory", size, status=1).err


@pytest.fixture(scope="module")
def large_text(tmp_path_factory):
    """3M words, whose 5-gram takes 0.6 GB with no limit."""
    words = np.random.default_rng(1).zipf(1.2, (150_000, 20)) % 30_000
    np.savetxt(path := tmp_path_factory.mktemp("large") / "text", words, "w%d")
    return path


def check_budget(*arguments):
    # Its own figure: what wait4 reports starts from the size of this process.
    script = "from lm.cli.main import main; main(); print(open('/proc/self/status').read())"
    command = [sys.executable, "-c", script, *arguments, "--memory", "300M"]
    report = subprocess.check_output(command, text=True)
    assert int(report.split("VmHWM:")[1].split()[0]) <= 1.1 * 300 * 1024


def start(*arguments, folder):
    command = [sys.executable, "-m", "lm", *map(str, arguments)]
    return subprocess.Popen(command, cwd=folder, env=os.environ | {"TMPDIR": str(folder)})


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(("command", "end"), [("build", "\n"), ("count", "\n"), ("build", " ")])
def test_a_real_process_keeps_to_its_budget(large_text, tmp_path, command, end):
    (text := tmp_path / "text").write_text(large_text.read_text().replace("\n", end))
    check_budget(command, text, "--order", "5", "-o", tmp_path / "out")


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_real_processes_convert_prune_and_merge_in_their_budget(large_text, tmp_path):
    arpa, native, pruned = (tmp_path / f"{name}" for name in ("a.arpa", "a.safetensors", "b.arpa"))
    lm.build(large_text, 5).save(arpa)
    check_budget("convert", arpa, native)
    check_budget("convert", native, tmp_path / "compact.safetensors", "--compact")
    check_budget("convert", tmp_path / "compact.safetensors", tmp_path / "probing.klm")
    check_budget("convert", native, tmp_path / "trie.klm", "--kenlm", "trie,q=8,a=255")
    check_budget("prune", native, "--size", "1e6", "-o", pruned)
    check_budget("mix", native, pruned, "--weights", "0.5,0.5", "-o", tmp_path / "c.arpa")


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_an_interrupt_leaves_no_temporary_file(large_text, tmp_path):
    def is_spilling():
        return str(tmp_path) in Path(f"/proc/{process.pid}/maps").read_text()

    process = start(
        "build", large_text, "-o", "x", "--order", 7, "--memory", "300M", folder=tmp_path
    )
    while process.poll() is None and not is_spilling():
        time.sleep(0.01)
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130
    assert not list(tmp_path.iterdir())
