import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import lm
from lm.cli.main import application
from tests.support import DEV, NBEST, ROOT, TEST, TRAIN

LM = [sys.executable, "-m", "lm"]
TUNING = "--tune", NBEST / "dev.tsv", "--tune-ref", NBEST / "dev.ref"


@pytest.fixture
def models(cli):
    cli("build", TRAIN, "-o", "kn3.arpa.gz")
    cli("build", DEV, TRAIN, "--order", 2, "-o", "kn2.safetensors")
    return "kn3.arpa.gz", "kn2.safetensors"


def test_ppl_reports_the_fixed_keys(cli, models, trigram):
    result = json.loads(cli("ppl", models[0], TEST, "--json").out)
    keys = (
        "sentences words oovs zeroprobs log10_prob ppl ppl1 ppl_with_oovs bits_per_char signature"
    )
    assert " ".join(result) == f"{keys} char_ppl unsegmented"
    assert result == vars(lm.perplexity(trigram, TEST))
    assert re.search(rf"^ppl +{result['ppl']:.3f} ", cli("ppl", models[0], TEST).out, re.MULTILINE)


def test_per_word_shows_each_step(cli, models, trigram):
    Path("text").write_text("the zebra\n\nfile\n")
    s = trigram.score(["the zebra", "file"]).word_log10
    assert cli("ppl", models[0], "text", "--per-word").out.startswith(
        f"the\t{s[0]:.6f}\nzebra\t{s[1]:.6f}\tOOV\n</s>\t{s[2]:.6f}\n\nfile\t{s[3]:.6f}\n"
    )
    listing = json.loads(cli("ppl", models[0], "text", "--per-word", "--json").out)["per_word"]
    assert [entry["log10"] for sentence in listing for entry in sentence] == s.tolist()


def test_score_prints_a_line_for_every_line(cli, models, trigram):
    Path("text").write_text("the zebra\n\nfile")
    printed = list(map(float, cli("score", models[0], "text").out.split()))
    assert printed == pytest.approx(
        trigram.score(["the zebra", "", "file"]).sentence_log10, abs=1e-6
    )


def test_convert_goes_both_ways(cli, models):
    cli("convert", models[0], "native.safetensors")
    assert cli("convert", "native.safetensors", "-").out == cli("build", TRAIN, "-o", "-").out


def test_mix_info_and_compare(cli, models):
    learnt = json.loads(cli("mix", *models, "--dev", TEST, "-o", "em.safetensors", "--json").out)
    assert learnt["weights"] == list(lm.Mixture.fit(map(lm.load, models), TEST).weights)
    cli("mix", *models, "--weights", "0.8,0.2", "-o", "given.safetensors")
    assert re.search(
        "(?s)weight 0.8000.*order +3.*weight 0.2000", cli("info", "given.safetensors").out
    )

    compared = "compare", *models, "em.safetensors", "--test", TEST, "--dev", DEV
    rows = json.loads(cli(*compared, "--json").out)["models"]
    _, *printed = cli(*compared).out.splitlines()
    table, notes = printed[: len(rows)], printed[len(rows) :]
    assert [row.split()[0] for row in table] == sorted(rows, key=lambda n: rows[n]["test_ppl"])
    assert any(note.startswith("Vocabularies differ") for note in notes)


def test_models_with_one_name_stay_apart(cli, models):
    cli("convert", models[0], "kn2.arpa")
    rows = json.loads(cli("compare", "kn2.arpa", models[1], "--test", TEST, "--json").out)["models"]
    assert list(rows) == ["kn2.arpa", "kn2.safetensors"]


def test_tuned_weights_can_be_given_back(cli, models):
    rescore = "rescore", NBEST / "test.tsv", "--model", *models
    tuned = json.loads(
        cli(*rescore, *TUNING, "--ref", NBEST / "test.ref", "-o", "best", "--json").out
    )
    assert tuned["oracle_wer"] < tuned["wer"] < tuned["first_pass_wer"]
    assert json.loads(cli("wer", NBEST / "test.ref", "best", "--json").out)["wer"] == tuned["wer"]

    weights = tuned["weights"]
    given = "--word-bonus", weights["word_bonus"], "--oov-penalty", weights["oov_penalty"]
    assert (
        cli(*rescore, "--lm-weight", *weights["lm"].values(), *given).out
        == Path("best").read_text()
    )


def test_doubtful_rescoring_is_pointed_out(cli, models):
    rescore = "rescore", NBEST / "dev.tsv", "--model", models[0]
    assert "lm: warning: the LM weight is a guess" in cli(*rescore, "--word-bonus", -1).err
    assert "also in the tuning lists" in cli(*rescore, *TUNING).err


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("bild", 2, 'Did you mean "build"'),
        ("build text --ordr 2 -o out", 2, "Did you mean --order"),
        ("build text --order many -o out", 2, "many"),
        ("build -o out", 1, "name one or more text files"),
        ("build text --cutoffs 1,x -o out", 1, "expected whole numbers"),
        ("build text --smoothing good-turing --interpolate -o out", 1, "no interpolated form"),
        ("build text --classes text -o out.arpa", 1, "cannot be written as ARPA"),
        ("build --counts text -o out", 1, "line 1: expected an n-gram and then its count"),
        ("prune kn3.arpa.gz -o out", 1, "either --threshold"),
        ("prune kn3.arpa.gz --threshold 1e-5,1e-4 -o out", 1, "-o takes one model"),
        ("prune kn3.arpa.gz --size 5 -o out", 1, "unigrams are never pruned"),
        ("prune kn3.arpa.gz --size 900 --dev text --plot p.doc", 1, ".png, .svg or .pdf"),
        ("vocab text --coverage 98 -o out", 1, "a fraction"),
        ("cluster text --classes 9 -o out", 1, "from 1 to 3"),
        ("oov text text", 1, "one word a line"),
        ("build text", 2, "--output"),
        ("rescore --model kn3.arpa.gz text", 2, "Put it before --model"),
        ("build txet -o out", 1, "txet: no such file; did you mean text?"),
        ("build text -o text", 1, "also an input"),
        ("build text -o nowhere/out", 1, "does not exist"),
        ("build empty -o out", 1, "empty: no sentences"),
        ("build kn2.safetensors -o out", 1, "a native model, not text"),
        ("info .", 1, "a folder"),
        ("ppl text kn3.arpa.gz", 1, "order of the arguments"),
        ("ppl - -", 1, "only once"),
        ("info empty", 1, "not a language model"),
        ("mix kn3.arpa.gz kn2.safetensors -o m.safetensors", 1, "either --dev"),
        ("mix kn3.arpa.gz kn2.safetensors --weights a,b -o m.safetensors", 1, "expected numbers"),
        ("mix kn3.arpa.gz kn2.safetensors --weights 1 -o m.safetensors", 1, "one for each"),
        ("rescore text --model kn3.arpa.gz --tune-ref text", 1, "go together"),
        ("wer text text --ref-format kaldi", 1, "line 2: the utterance 'the' appears twice"),
    ],
)
def test_a_mistake_is_one_line(cli, models, command, status, message):
    Path("text").write_text("the cat\nthe dog\n")
    Path("empty").touch()
    outcome = cli(*command.split(), status=status)
    (line,) = outcome.err.splitlines()
    assert line.startswith("lm: error: ")
    assert message in line
    assert not outcome.out


def commands(group):
    for name in (name for name in group if not name.startswith("-")):
        yield name
        yield from (f"{name} {inner}" for inner in commands(group[name]))


@pytest.mark.parametrize("command", list(commands(application())))
def test_every_help_has_an_example(cli, command):
    assert re.search(rf"Example: .*lm {command}\b", cli(*command.split(), "--help").out)


def test_pipes_work_and_a_closed_one_ends_quietly(tmp_path, trigram):
    arpa = subprocess.check_output([*LM, "build", "-", "-o", "-"], input=TRAIN.read_bytes())
    report = subprocess.check_output([*LM, "ppl", "-", TEST, "--json"], input=arpa)
    assert json.loads(report)["ppl"] == lm.perplexity(trigram, TEST).ppl

    (tmp_path / "model").write_bytes(arpa)
    (tmp_path / "text").write_text("the file\n" * 100_000)
    command = [*LM, "score", tmp_path / "model", tmp_path / "text"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.stderr.read() == b""


def test_ngram_work_imports_nothing_neural(tmp_path):
    (tmp_path / "c.toml").write_text(f"data.train = '{TRAIN}'\nmodels.kn.kind = 'ngram'")
    commands = [
        ["build", TRAIN, "-o", "a.arpa"],
        ["convert", "a.arpa", "b.safetensors"],
        ["mix", "a.arpa", "b.safetensors", "--dev", DEV, "-o", "c.safetensors"],
        ["info", "c.safetensors"],
        ["ppl", "c.safetensors", TEST],
        ["score", "a.arpa", TEST],
        ["compare", "a.arpa", "b.safetensors", "--test", TEST],
        ["rescore", NBEST / "test.tsv", "--model", "a.arpa", *TUNING, "-o", "best"],
        ["wer", NBEST / "test.ref", "best"],
        ["train", "c.toml"],
    ]
    script = f"""
import sys
from lm.cli.main import main
main(["--help"])
assert "numba" not in sys.modules
for command in {[list(map(str, command)) for command in commands]}:
    main(command)
print(sorted({{"torch", "lm.neural", "lm.ngram"}} & set(sys.modules)))
"""
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert output.splitlines()[-1] == "['lm.ngram']"


def test_train_py_is_lm_train(tmp_path):
    (tmp_path / "c.toml").write_text(f"data.train = '{TRAIN}'\nmodels.kn.kind = 'ngram'")
    subprocess.run([sys.executable, ROOT / "train.py", "c.toml"], cwd=tmp_path, check=True)
    assert lm.load(tmp_path / "runs/c/kn.safetensors").info()["order"] == 3
