"""Which checkpoints open, from a folder or from the hub, and in which precision."""

import hashlib
import json
import math
import shutil
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import torch
import transformers as hf
from huggingface_hub import constants
from safetensors.torch import load_file, save_file

import lm
from lm.pretrained import loading
from lm.pretrained.files.identity import identity, local_files
from tests.pretrained.tiny import LLAMA, WIDE, gpt2s, save_with
from tests.support import TRAIN

COMMIT = "0123456789" * 4


@pytest.fixture
def folder(pretrained, tmp_path):
    return Path(shutil.copytree(pretrained("gpt2"), tmp_path / "m"))


def log10(name):
    return lm.load(name).score(["the file is read"]).sentence_log10[0]


def configure(folder, **keys):
    file = folder / "config.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | keys))


def add_weights(folder, more):
    save_file(load_file(folder / "model.safetensors") | more, folder / "new", {"format": "pt"})
    (folder / "new").replace(folder / "model.safetensors")


def list_in_index(folder, file, index="model.safetensors.index.json"):
    weights = load_file(folder / "model.safetensors")
    (save_file if file.endswith(".safetensors") else torch.save)(weights, folder / file)
    listing = {"metadata": {}, "weight_map": dict.fromkeys(weights, file)}
    (folder / index).write_text(json.dumps(listing))
    (folder / "model.safetensors").unlink()


def pickle_in_named_index(folder):
    list_in_index(folder, "w.bin", "other.safetensors.index.json")
    configure(folder, transformers_weights="other.safetensors.index.json")


def pickle_in_config(folder):
    torch.save(load_file(folder / "model.safetensors"), folder / "adapter_model.bin")
    configure(folder, transformers_weights="adapter_model.bin")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: list_in_index(f, "w.bin"), "w.bin, and pickles are never loaded"),
        (pickle_in_named_index, "w.bin, and pickles are never loaded"),
        (pickle_in_config, "adapter_model.bin, and pickles are never loaded"),
        (lambda f: (f / "adapter_config.json").write_text("{}"), "merge it into its base model"),
        (lambda f: (f / "config.json").rename(f / "adapter_config.json"), "such as LoRA"),
        (lambda f: configure(f, n_layer=1), r"transformer\.h\.1\..* have no place"),
        (lambda f: add_weights(f, {"lm_head.bias": torch.ones(400)}), "lm_head.bias have no place"),
        (lambda f: configure(f, n_layer=3), "are missing"),
        (lambda f: configure(f, n_positions=32), "have another shape"),
        (lambda f: configure(f, n_layer=10**9), "the limit is 1,000"),
        (lambda f: configure(f, vocab_size=10**12), "its weights hold only"),
    ],
)
def test_pickles_and_weights_that_contradict_the_config_are_refused(
    folder, monkeypatch, change, message
):
    change(folder)
    monkeypatch.setattr(torch, "load", lambda *_, **__: pytest.fail("a pickle was read"))
    with pytest.raises(lm.LMError, match=message):
        lm.load(f"hf:{folder}")
    tuned = {"kind": "pretrained", "path": f"hf:{folder}", "train": {"steps": 1}}
    with pytest.raises(lm.LMError, match=message):
        lm.train({"data": {"train": TRAIN, "dev": ["the file"]}, "models": {"m": tuned}})


def test_shards_old_buffers_and_other_heads_change_nothing(folder):
    expected = log10(folder)
    spare = "transformer.h.0.attn.masked_bias", "v_head.summary.weight"
    add_weights(folder, {name: torch.ones(1) for name in spare})
    list_in_index(folder, "part-1.safetensors")
    assert log10(folder) == expected


def test_an_open_model_outlives_a_change_to_its_folder(folder):
    model, file = lm.load(folder), folder / "model.safetensors"
    expected = model.score_words([["the", "file"]])
    with file.open("r+b") as opened:
        opened.write(bytes(file.stat().st_size))
    assert model.score_words([["the", "file"]]) == expected


@pytest.mark.parametrize(
    ("kind", "text", "vision"),
    [
        ("llama4", {"intermediate_size_mlp": 8, "num_local_experts": 2}, {"vision_output_dim": 16}),
        ("mistral3", {"model_type": "mistral"}, {"model_type": "pixtral", "head_dim": 8}),
    ],
)
def test_a_multimodal_checkpoint_scores_text(tmp_path, kind, text, vision):
    tokenizer = gpt2s(tmp_path)
    text = LLAMA | text | {"vocab_size": len(tokenizer), "head_dim": 8, "initializer_range": 0.3}
    vision = WIDE | vision | {"projector_input_dim": 16, "projector_output_dim": 16}
    config = hf.AutoConfig.for_model(kind, text_config=text, vision_config=vision)
    with torch.random.fork_rng():
        torch.manual_seed(1)
        network = hf.AutoModelForImageTextToText.from_config(config).eval()
    network.save_pretrained(tmp_path)
    tokenizer.save_pretrained(tmp_path)
    ids = torch.tensor(tokenizer("<|end|>the file is read<|end|>").input_ids)
    ln = network(input_ids=ids[None]).logits[0].log_softmax(1)[range(len(ids) - 1), ids[1:]]
    lm.load(tmp_path).save(file := tmp_path / "native.safetensors")
    assert log10(file) == pytest.approx(ln.sum().item() / math.log(10), abs=1e-3)
    config.text_config.num_hidden_layers = 1
    if kind == "llama4":
        config.text_config.layer_types = config.text_config.layer_types[:1]
    config.save_pretrained(tmp_path)
    with pytest.raises(lm.LMError, match="have no place"):
        lm.load(tmp_path)


def test_capped_attention_is_not_left_to_sdpa(pretrained, monkeypatch):
    folder = pretrained("capped")
    monkeypatch.setattr(hf.Gemma2PreTrainedModel, "_supports_sdpa", True)  # As in transformers 5.0.
    assert lm.load(folder).network.config._attn_implementation == "eager"


@pytest.mark.parametrize("saved", [torch.float16, torch.bfloat16])
def test_16_bit_weights_run_in_float32_unless_another_precision_is_named(
    folder, monkeypatch, saved
):
    hf.AutoModelForCausalLM.from_pretrained(folder, dtype=saved).save_pretrained(folder)
    assert lm.load(folder).network.module.dtype == torch.float32
    exact = log10(folder)
    monkeypatch.setattr(loading, "available", lambda: 1000)
    with pytest.raises(lm.LMError, match="precision=bfloat16 halves that"):
        lm.load(folder)
    for precision in "bfloat16", "float16":
        model = lm.load(f"hf:{folder},precision={precision}")
        assert model.network.module.dtype == getattr(torch, precision)
        assert model.score(["the file is read"]).sentence_log10[0] == pytest.approx(exact, abs=0.1)


def test_a_network_that_cannot_run_in_16_bits_says_so(tmp_path):
    tokenizer = gpt2s(tmp_path)
    tokenizer.add_special_tokens({"mask_token": "<mask>"})
    save_with(tokenizer, "fnet", WIDE, tmp_path, masked=True)
    hf.AutoModelForMaskedLM.from_pretrained(tmp_path).bfloat16().save_pretrained(tmp_path)
    assert log10(tmp_path) < 0
    with pytest.raises(lm.LMError, match="cannot run in bfloat16"):
        log10(f"hf:{tmp_path},precision=bfloat16")


def test_the_identity_follows_the_weights_the_config_the_tokenizer_and_the_options(folder):
    seen = [identity(folder), identity(f"hf:{folder},case=lower")]
    assert identity(f"hf:{folder}") == seen[0]
    for file in "config.json", "tokenizer.json", "model.safetensors":
        assert folder / file in local_files(f"hf:{folder},case=lower")
        (folder / file).write_bytes((folder / file).read_bytes()[:-1] + b" ")
        seen.append(identity(f"hf:{folder}"))
    assert len(set(seen)) == len(seen)


@pytest.fixture
def hub(folder, tmp_path, monkeypatch):
    """Serves `folder` under any name, and refuses the files whose names are put in the set."""
    refused = set()

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            file = folder / self.path.split("/")[-1]
            is_served = "/resolve/" in self.path and file.is_file()
            content = file.read_bytes() if is_served else b""
            digest = hashlib.sha256(content).hexdigest()
            self.send_response(403 if file.name in refused else 200 if is_served else 404)
            self.send_header("Content-Length", str(len(content)))
            self.send_header("X-Repo-Commit", COMMIT)
            self.send_header(
                *(("ETag", digest) if is_served else ("X-Error-Code", "EntryNotFound"))
            )
            self.end_headers()
            return content

        def do_GET(self):
            self.wfile.write(self.do_HEAD())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}"
        template = address + "/{repo_id}/resolve/{revision}/{filename}"
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(constants, "ENDPOINT", address)
        # This client of transformers keeps the address that it first saw.
        monkeypatch.setattr("transformers.utils.hub._hf_api", None, raising=False)
        monkeypatch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", template)
        monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path / "cache"))
        monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
        yield refused
        server.shutdown()


def test_a_download_that_failed_is_named_and_the_cache_serves_offline(hub, folder, monkeypatch):
    expected = log10(folder)
    list_in_index(folder, "part-1.safetensors")
    hub.add("part-1.safetensors")
    with pytest.raises(lm.LMError, match=r"part-1.safetensors could not be downloaded .*403"):
        lm.load("hf:owner/tiny")
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    with pytest.raises(lm.LMError, match=r"weights .* are not in the hub's cache, and HF_HUB_OFF"):
        lm.load("hf:owner/tiny")
    with pytest.raises(lm.LMError, match="owner/other: not in the hub's cache, and HF_HUB_OFFLINE"):
        lm.load("hf:owner/other")
    shutil.copytree(folder, local_files("hf:owner/tiny")[0].parent, dirs_exist_ok=True)
    assert lm.load("hf:owner/tiny").info()["revision"] == COMMIT
    assert log10("hf:owner/tiny") == expected


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: (f / "config.json").unlink(), "has no config.json, as with GGUF"),
        (lambda f: (f / "model.safetensors").unlink(), "has no safetensors weights"),
        (lambda f: list_in_index(f, "w.bin"), "pickles are never loaded"),
        (lambda f: (f / "adapter_config.json").write_text("{}"), "PEFT adapter"),
    ],
)
def test_a_repository_that_holds_no_usable_model_is_explained(hub, folder, change, message):
    change(folder)
    with pytest.raises(lm.LMError, match=message):
        lm.load("hf:owner/tiny")
