"""The manual is true: its examples run, and its links lead somewhere."""

import json
import lzma
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

import lm
from lm.asr.audio.sound import Recording, read_sound
from tests.asr.ctc.speech import spoken
from tests.support import DATA, NBEST, ROOT, lines

PAGES = [
    *sorted(ROOT.glob("README*.md")),
    ROOT / "CHANGELOG.md",
    *sorted((ROOT / "docs").rglob("*.md")),
]
NEEDS_DOWNLOADS = ROOT / "docs/results.md", ROOT / "docs/how-to/decoding.md"
WHISPER_PAGES = ROOT / "docs/how-to/transcribing.md", ROOT / "docs/how-to/own-whisper.md"


def blocks(page):
    return re.findall(
        r"^```(sh|python|toml)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE
    )


def run_page(cli, page, replaced=("", "")):
    session = {}
    for language, written in blocks(page):
        code = written.replace(*replaced)
        if language == "toml":
            Path("mine.toml").write_text(code)
        elif language == "python":
            exec(code, session)
        else:
            for line in code.replace("\\\n", " ").splitlines():
                command, _, target = line.partition(" > ")
                if command.startswith("lm ") and command != "lm demo":
                    printed = cli(*shlex.split(command, comments=True)[1:]).out
                    Path(target or "printed").write_text(printed)
                elif not page.name.startswith("README"):  # Its other lines install the project.
                    subprocess.run(line, shell=True, check=True)
    return session


def write_chinese_data():
    people, places = ["我们", "他们", "老师", "学生"], ["学校", "北京", "家里"]
    jobs = ["学习中文", "看书", "写文章", "讨论问题"]
    texts = [f"{who}在{where}{job}" for who in people for where in places for job in jobs]
    for name, part in {"dev": texts[::9], "test": texts[1::9], "train": texts[2::3] * 2}.items():
        Path(f"{name}.txt").write_text("".join(f"{text}。\n" for text in part))
        Path(f"{name}.ref").write_text("".join(f"{name}{i} {t}\n" for i, t in enumerate(part)))
        rows = (
            f"{name}{i}\t-1\t{text.replace('在', '再')}\n{name}{i}\t-2\t{text}\n"
            for i, text in enumerate(part)
        )
        Path(f"{name}.tsv").write_text("utt\tscore\ttext\n" + "".join(rows))


def write_emissions():
    """For the first few references of each set, which are all that the lists then keep."""
    sets = {
        name: dict(line.split(" ", 1) for line in lines(f"{name}.ref")[:6])
        for name in ("dev", "test")
    }
    labels = ["<pad>", "|", *sorted({*"".join("".join(t.values()) for t in sets.values())} - {" "})]
    Path("vocab.json").write_text(json.dumps({label: i for i, label in enumerate(labels)}))
    for name, texts in sets.items():
        np.savez(name, **{u: spoken(labels, t.replace(" ", "|"), u, 2) for u, t in texts.items()})
        Path(f"{name}.ref").write_text("".join(f"{utt} {text}\n" for utt, text in texts.items()))
        header, *rows = lines(f"{name}.tsv")
        kept = [row for row in rows if row.split("\t")[0] in texts]
        Path(f"{name}.tsv").write_text("\n".join([header, *kept]))


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if blocks(p) and p not in NEEDS_DOWNLOADS + WHISPER_PAGES],
    ids=lambda p: p.name,
)
def test_examples_run(cli, page, request):
    for file in *DATA.glob("*.txt"), *NBEST.iterdir():
        shutil.copy(file, ".")
    shutil.copy("train.txt", "general.txt")
    Path("domain.txt").write_text("the zebra reads the file\n")
    if page.name == "README.zh.md":
        write_chinese_data()
    if page.name == "exporting.md":
        for name in "bpe.model", "asr.nemo":
            shutil.copy(request.getfixturevalue("tokenizers")[name], ".")
    if page.name.startswith("README"):
        write_emissions()
    session = run_page(cli, page)
    if page.name == "tutorial.md":  # What its prose promises.
        ppl = {name: row["test_ppl"] for name, row in session["run"].results["models"].items()}
        assert min(ppl, key=ppl.get) == "both"
        assert (session["result"].first_pass.wer, session["result"].rescored.wer) == (25, 0)


@pytest.mark.skipif(
    not os.environ.get("LM_TEST_HUB"), reason="LM_TEST_HUB does not allow downloads"
)
@pytest.mark.skipif(not shutil.which("flite"), reason="flite is not installed")
def test_a_sound_file_is_decoded(cli):
    shutil.copy(DATA / "train.txt", ".")
    page = ROOT / "docs/how-to/decoding.md"
    subprocess.run(re.search("`(flite .*?)`", page.read_text())[1], shell=True, check=True)
    assert (
        run_page(cli, page)["transcript"].text == "THE LOOP ENDS WHEN THERE IS NO MORE DATA TO READ"
    )
    assert lines("best.txt") == ["utt1 THE LOOP ENDS WHEN THERE IS NO MORE DATA TO READ"]


@pytest.mark.skipif(
    not os.environ.get("LM_TEST_HUB"), reason="LM_TEST_HUB does not allow downloads"
)
def test_whisper_transcribes_real_speech_as_the_how_tos_say(cli, reference_data):
    calls, smaller = reference_data / "speech/earnings", ("whisper-base", "whisper-tiny")
    said = lines(calls / "dev.ref")
    for folder, ref, line in ("calls", "test.ref", said[20]), ("dev", "dev.ref", said[11]):
        Path(folder).mkdir()
        shutil.copy(calls / "dev" / f"{line.split()[0]}.opus", folder)
        Path(ref).write_text(line)
    Path("domain.txt").write_text("\n".join(line.split(" ", 1)[1] for line in said[21:]))
    Path("names.txt").write_text("TeamViewer\n")
    run_page(cli, WHISPER_PAGES[0], smaller)
    assert "Welcome to the conference call" in Path("sample_000020.srt").read_text()
    named = lm.transcribe("calls", "hf:openai/whisper-tiny", hotwords="names.txt", respell=True)
    assert "TeamViewer" in named.best["sample_000020"]

    sound = np.concatenate(list(read_sound(Recording("calls/sample_000020.opus"))))
    wavfile.write("speech.wav", 16_000, (32767 * sound).astype(np.int16))
    assert "the conference call" in run_page(cli, WHISPER_PAGES[1], smaller)["text"]


def test_the_walkthrough_gives_its_figures_in_both_spellings(cli, reference_data):
    books = lzma.decompress((reference_data / "books/train.txt.xz").read_bytes())
    Path("general.txt").write_bytes(books.lower())
    meetings = lines(reference_data / "lab/ami-dev.txt")
    Path("domain.txt").write_text("\n".join(meetings[:2000]))
    Path("dev.txt").write_text("\n".join(meetings[2000:]))
    shutil.copy(reference_data / "lab/ami-test.txt", "test.txt")
    run_page(cli, page := ROOT / "docs/how-to/walkthrough.md")

    assert lines("top.vocab") == lines("top.sri.vocab")
    ppl = {}
    for name in "general", "domain", "merged", "pruned":
        ours, theirs = (lm.perplexity(lm.load(f"{name}{s}.arpa"), "test.txt") for s in ("", ".sri"))
        assert theirs.ppl == pytest.approx(ours.ppl, rel=1e-3)
        assert f"| {ours.ppl:.2f} |" in page.read_text()
        ppl[name, ours.signature] = ours.ppl
    assert len({signature for _, signature in ppl}) == 1
    assert min(ppl, key=ppl.get)[0] == "merged"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        text = (page.parent / (target or page.name)).read_text()
        headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
        anchors = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
        assert not anchor or anchor in anchors


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_page_names_a_commit(page):
    assert (
        re.findall(r"\b(?=\w*[a-f])(?=\w*\d)(?!\d+e\d+\b)[\da-f]{7,40}\b", page.read_text()) == []
    )


def test_every_public_name_is_documented():
    manual = (ROOT / "docs/api.md").read_text()
    assert [name for name in lm.__all__ if f"`{name}" not in manual or not hasattr(lm, name)] == []


def test_the_architecture_names_files_that_exist():
    named = re.findall(r"`([\w/]+(?:\.pyi?|/))`", (ROOT / "docs/architecture.md").read_text())
    folders = [ROOT / "lm", ROOT / "tests", ROOT / "benchmarks"]
    paths = [path for folder in folders for path in (folder, *folder.rglob("*"))]
    there = [path.as_posix() + "/" * path.is_dir() for path in paths]
    assert len(named) > 100
    assert [name for name in named if not any(path.endswith(f"/{name}") for path in there)] == []
