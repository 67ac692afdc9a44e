"""A pretrained model wherever a model goes: commands, files, configs, tuning and fine-tuning."""

import json
import math
import shutil
from pathlib import Path

import pytest
import torch
import transformers as hf
from safetensors.torch import load_file

import lm
from lm.neural.training.monitor import Monitor
from lm.pretrained.causal_network import CausalNetwork
from lm.pretrained.files import checkpoint
from tests.support import DEV, NBEST, TEST, TRAIN, lines

TUNING = {"train": {"steps": 60, "learning_rate": 0.01, "batch_tokens": 256}}


def config(folder, **settings):
    models = {"tuned": {"kind": "pretrained", "path": folder, **settings}}
    return {"data": {"train": TRAIN, "dev": lines(DEV)[:5]}, "models": models}


@pytest.fixture(scope="module")
def tuned(pretrained, tmp_path_factory):
    """It has learnt the lower-case text of the demo."""
    network = lm.train(config(pretrained("gpt2"), **TUNING)).models["tuned"].network.pretrained
    network.network.save_pretrained(folder := tmp_path_factory.mktemp("tuned") / "net")
    network.tokenizer.save_pretrained(folder)
    return folder


@pytest.mark.parametrize(
    "command",
    [
        "info MODEL",
        f"ppl MODEL {TEST}",
        f"compare MODEL kn.arpa --test {TEST}",
        f"mix MODEL kn.arpa --dev {TEST} -o both.safetensors --json",
        "classify combine MODEL kn.arpa -o c.safetensors --json",
        f"rescore {NBEST / 'dev.tsv'} --model MODEL --lm-weight 1 -o best --save-weights w",
        "pairs MODEL --test pairs.tsv",
    ],
    ids=lambda command: command.split()[0],
)
def test_every_report_says_which_adapter_was_used(cli, pretrained, trigram, command):
    trigram.save("kn.arpa")
    Path("pairs.tsv").write_text("the file\tfile the\n")
    name = f"hf:{pretrained('gpt2')},case=sentence,prompt=Why?"
    outcome = cli(*command.replace("MODEL", name).split())
    assert "case=sentence,end=eos,prompt=Why?" in outcome.out


def test_a_folder_needs_no_prefix_and_a_saved_mixture_needs_no_folder(cli, pretrained, trigram):
    shutil.copytree(pretrained("llama"), "my.model")
    trigram.save("kn.arpa")
    scores = cli("score", "my.model", TEST).out
    assert cli("predict", "my.model", "the", "-k=2").out.count("\n") == 2
    assert cli("generate", "my.model", "-n=2", "--max-words=3").out.count("\n") == 2
    assert (
        "my.model"
        in json.loads(cli("compare", "my.model", f"--test={TEST}", "--json").out)["models"]
    )
    assert "no ARPA form" in cli("check", "my.model", status=1).err
    cli("mix", "my.model", "kn.arpa", "--weights=0.3,0.7", "-o=both.safetensors")
    cli("convert", "my.model", "alone.safetensors")
    alone = lm.load("my.model").score(["the file"]).word_log10
    shutil.rmtree("my.model")
    assert cli("score", "alone.safetensors", TEST).out == scores
    expected = 0.3 * 10**alone + 0.7 * 10 ** trigram.score(["the file"]).word_log10
    assert 10 ** lm.load("both.safetensors").score(["the file"]).word_log10 == pytest.approx(
        expected
    )


def test_weights_in_bfloat16_stay_so_in_a_file(pretrained, tmp_path):
    shutil.copytree(pretrained("llama"), folder := tmp_path / "half")
    hf.AutoModelForCausalLM.from_pretrained(folder, dtype=torch.bfloat16).save_pretrained(folder)
    (model := lm.load(f"hf:{folder},precision=bfloat16")).save(tmp_path / "m.safetensors")
    again = lm.load(tmp_path / "m.safetensors")
    assert again.network.module.dtype == torch.bfloat16
    assert again.score_words([["the", "file"]]) == model.score_words([["the", "file"]])


def upper_case_lists(name):
    """The first pass prefers each reference with its first word spelt backwards."""
    references = [line.upper().split(" ", 2) for line in lines(NBEST / f"{name}.ref")[:20]]
    rows = ["utt\tscore\ttext"]
    for utt, first, rest in references:
        rows += [f"{utt}\t-1\t{first[::-1]} {rest}", f"{utt}\t-2\t{first} {rest}"]
    Path(f"{name}.tsv").write_text("\n".join(rows))
    Path(f"{name}.ref").write_text("\n".join(map(" ".join, references)))


def test_tuning_chooses_the_adapter_and_saves_it_and_scores_once(cli, tuned, monkeypatch):
    upper_case_lists("dev"), upper_case_lists("test")
    common = "rescore", "test.tsv", "--ref=test.ref", "--json"
    tuning = *common, "--tune=dev.tsv", "--tune-ref=dev.ref", "--save-weights=w.json"
    first = json.loads(cli(*tuning, "--model", tuned).out)
    assert first["weights"]["adapters"]["net"].startswith("case=lower")
    assert first["wer"] < first["first_pass_wer"]
    with monkeypatch.context() as patch:
        patch.setattr(CausalNetwork, "_score_rows", None)
        assert json.loads(cli(*tuning, "--model", tuned).out) == first
        again = json.loads(cli(*common, "--weights=w.json", "--model", tuned).out)
        assert (again["weights"], again["rescored"]) == (first["weights"], first["rescored"])
    fixed = json.loads(cli(*tuning, "--model", f"hf:{tuned},case=keep,end=eos").out)
    assert fixed["weights"]["adapters"] == {"net": "case=keep,end=eos"}


def test_kept_scores_belong_to_one_network_and_damage_costs_only_time(
    pretrained, tuned, score_cache
):
    lists = {"u": [("the file", 0), ("a file", -1)]}

    def scores(folder):
        return lm.rerank(lists, {"m": folder}, weights=lm.Weights({"m": 1})).lists

    expected = scores(tuned)
    assert scores(pretrained("gpt2")) != expected == scores(tuned)
    next(score_cache.iterdir()).write_text("not a database" * 100)
    with pytest.warns(lm.LMWarning, match="scores cannot be kept there"):
        assert scores(tuned) == expected


def test_a_config_compares_mixes_and_rescores_with_it(tuned, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    upper_case_lists("dev"), upper_case_lists("test")
    models = {
        "net": {"kind": "pretrained", "path": f"hf:{tuned}", "end": "eos"},
        "file": {"kind": "file", "path": f"hf:{tuned},case=lower"},
        "both": {"kind": "mixture", "of": ["net", "file"]},
    }
    rescore = {
        f"{n}_{k}": f"{n}.{s}"
        for n in ("dev", "test")
        for k, s in [("nbest", "tsv"), ("ref", "ref")]
    }
    run = lm.train({"data": {"dev": DEV}, "models": models, "rescore": rescore}, out="run")
    assert "net reads the text with case=auto,end=eos." in run.table()
    assert "net rescores with case=lower,end=eos." in run.table()
    assert run.results["models"]["net"]["dev_ppl"] == pytest.approx(
        lm.perplexity(lm.load(tuned), DEV).ppl
    )


@pytest.mark.parametrize(
    "settings", [{}, {"case": "sentence", "end": "punctuation", "prompt": "So."}]
)
def test_fine_tuning_learns_keeps_its_adapter_and_resumes(
    pretrained, tmp_path, monkeypatch, settings
):
    tables = config(folder := pretrained("llama"), **TUNING, **settings)
    before = (folder / "model.safetensors").read_bytes()
    model, report = lm.train(tables).models["tuned"], Monitor.report
    base = lm.load(folder).adapted(model.info()["adapter"])
    assert lm.perplexity(model, TEST).bits_per_char < 0.7 * lm.perplexity(base, TEST).bits_per_char
    ends = [m.score(["return the value"]).word_log10[-1] for m in (base, model)]
    assert ends[0] < ends[1]
    assert model.adapter_choices()[0] == [model.info()["adapter"]]

    def interrupted(self, loss, plan):
        if self.outputs.checkpoint.exists():
            raise KeyboardInterrupt
        report(self, loss, plan)

    with monkeypatch.context() as patch:
        patch.setattr(Monitor, "report", interrupted)
        with pytest.raises(KeyboardInterrupt):
            lm.train(tables, out=tmp_path)
    resumed = lm.train(tables, out=tmp_path, resume=True).models["tuned"]
    assert lm.perplexity(resumed, TEST).ppl == pytest.approx(
        lm.perplexity(model, TEST).ppl, rel=1e-4
    )
    assert (folder / "model.safetensors").read_bytes() == before


def pickled(folder):
    torch.save(load_file(folder / "model.safetensors"), folder / "pytorch_model.bin")
    (folder / "model.safetensors").unlink()


def with_code(folder):
    (folder / "mine.py").write_text("open('ran', 'w')")
    classes = {"AutoConfig": "mine.Config", "AutoModelForCausalLM": "mine.Model"}
    (folder / "config.json").write_text(json.dumps({"model_type": "mine", "auto_map": classes}))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (pickled, "no safetensors weights"),
        (with_code, "needs code of its own"),
        (
            lambda f: hf.AutoModel.from_pretrained(f).save_pretrained(f),
            "lm_head.weight are missing",
        ),
        (lambda f: hf.T5Config().save_pretrained(f), "no causal or masked language model"),
        (lambda f: [p.unlink() for p in f.glob("tokenizer*")], "tokenizer"),
        (lambda f: (f / "model.safetensors").write_bytes(b"cut"), "cannot be loaded"),
    ],
)
def test_a_folder_that_cannot_be_used_is_explained(cli, pretrained, damage, message):
    damage(Path(shutil.copytree(pretrained("llama"), "folder")))
    assert message in cli("info", "folder", status=1).err.splitlines()[-1]
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("hf:", "name a model after hf:"),
        ("hf:./nowhere", "expected a folder with config.json"),
        ("hf:FOLDER,caes=lower", "did you mean 'case'"),
        ("hf:FOLDER,case=title", "choose from auto, keep, lower, sentence"),
        ("hf:FOLDER,window=2", "window must be 8 or more"),
        ("hf:FOLDER,window=8,prompt=a b c d e f g", "the prompt must fit"),
    ],
)
def test_a_wrong_name_is_explained(pretrained, name, message):
    with pytest.raises(lm.LMError, match=message):
        lm.load(name.replace("FOLDER", str(pretrained("gpt2"))))


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(checkpoint, "find_spec", lambda _: None)
    with pytest.raises(lm.LMError, match=r"wordodds\[hf\]"):
        lm.load("hf:owner/model")


def test_an_adapted_model_mixes_with_upper_case_words_without_a_warning(pretrained):
    shouting = lm.build([line.upper() for line in lines(TRAIN)])
    adapted = lm.load(f"hf:{pretrained('gpt2')},case=lower")
    assert len(lm.Mixture([shouting, adapted]).score(["THE FILE"])) == 1


def test_rescoring_leaves_the_text_to_the_adapter_unless_an_ngram_is_mixed_in(pretrained, trigram):
    model, text = lm.load(pretrained("gpt2")), "Return the Value, Bob."
    for scorer, read in (model, text), (lm.Mixture([model, trigram]), "return the value bob"):
        lists = lm.rerank({"u": [(text, 0.0)]}, {"m": scorer}, weights=lm.Weights({"m": 1})).lists
        expected = scorer.score([read])
        assert lists["u"][0][1]["m"] == pytest.approx(math.log(10) * expected.sentence_log10[0])
