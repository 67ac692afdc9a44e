"""What an error rate counts and forgives, and which words it names."""

import json
import re
import shutil
import subprocess
import unicodedata
from collections import Counter
from pathlib import Path

import jiwer
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lm
from lm.asr.nbest.formats import read_nbest
from lm.evaluate.error_rates import alignment
from lm.evaluate.error_rates.transcripts import write_transcripts
from tests.support import read_transcripts


def wer(cli, ref, hyp, *options):
    Path("ref").write_text(f"u1 {ref}\n")
    Path("hyp").write_text(f"u1 {hyp}\n")
    outcome = cli("wer", "ref", "hyp", "--json", *options)
    return json.loads(outcome.out) | {"said": outcome.err}


@pytest.mark.parametrize("option", ["--cer", "--unit=char"])
@pytest.mark.parametrize(
    ("ref", "hyp", "characters"),
    [
        ("コーヒーをください", "コーヒーをくたさい", 9),
        ("東京へ行きます", "東京へ行きまつ", 7),
        ("안녕하세요", "안녕하세오", 5),
        ("สวัสดี", "สวัสดา", 6),
        ("hello", "hallo", 5),
        ("ສະບາຍດີ", "ສະບາຍດາ", 7),
        ("សួស្តី", "សួស្តា", 6),
        ("မင်္ဂလာပါ", "မင်္ဂလာပု", 9),
        ("ｺｰﾋｰ", "ｺｰﾋｲ", 4),
        ("добрый день", "добрый пень", 11),
        ("नमस्ते", "नमस्ता", 6),
        ("مرحبا", "مرحبى", 5),
    ],
)
def test_characters_are_counted_in_every_script(cli, ref, hyp, characters, option):
    result = wer(cli, ref, hyp, option)
    assert (result["errors"], result["words"]) == (1, characters)
    assert result["wer"] == pytest.approx(100 * jiwer.cer(ref, hyp))


texts = st.lists(st.text("ab猫の한ดี", min_size=1, max_size=4), max_size=5).map(" ".join)


@given(texts.filter(bool), texts)
def test_the_unit_char_is_jiwers_cer(ref, hyp):
    assert lm.wer([ref], [hyp], unit="char").wer == pytest.approx(100 * jiwer.cer(ref, hyp))


@pytest.mark.parametrize(
    ("ref", "hyp", "option", "words"),
    [
        ("Hello, world.", "hello world", "--normalize=en", 2),
        ("The shelf holds forty books.", "the shelf holds 40 books", "--normalize=en", 5),
        ("Mr. Lee paid $5.", "mister lee paid five dollars", "--normalize=en", 5),
        ("¿Qué tal, señor?", "qué tal señor", "--normalize=any", 3),
        ("ISPARTA, İzmir", "ısparta izmir", "--normalize=tr", 2),
        ("open [noise] the door", "open the <sil> door", "--ignore-tags", 3),
        ("{cough} open [door slams] it", "++UM++ open it !SIL <unk>", "--ignore-tags", 2),
        ("<door slams> open<sil>it <pause ms=3>", "open {a cough} it", "--ignore-tags", 2),
        ("STRASSE İ", "straße i", "--ignore-case", 2),
    ],
)
def test_an_option_forgives_how_the_sides_are_written(cli, ref, hyp, option, words):
    assert wer(cli, ref, hyp)["errors"]
    result = wer(cli, ref, hyp, option)
    assert (result["errors"], result["words"]) == (0, words)


@pytest.mark.parametrize(
    ("ref", "hyp", "words"),
    [
        ("qAl <n Alwld >kl", "qAl <n Albnt >kl", 4),
        ("<n Alwld qr>", "<n Albnt qr>", 3),
        ("<n$> <lY Albyt <unk>", "<nb> <lY Albyt <unk>", 3),
        ("{lwld fy $AT}", "{lwld mn $AT}", 3),
        ("a < b and c > d", "a < b or c > d", 7),
    ],
)
def test_brackets_that_are_letters_make_no_tags(cli, ref, hyp, words):
    result = wer(cli, ref, hyp, "--ignore-tags")
    assert (result["errors"], result["words"]) == (1, words)
    assert not wer(cli, ref, hyp)["said"]


def test_such_an_option_is_suggested(cli):
    assert "--normalize" in wer(cli, "Hello, world.", "hello world", "--ignore-case")["said"]
    assert "--ignore-tags" in wer(cli, "open [noise] the door", "open the <sil> door")["said"]
    assert not wer(cli, "open the door", "open a door")["said"]


@pytest.mark.parametrize("text", ["café au lait", "안녕 하세요", "が ぱ", "Việt Nam"])
@pytest.mark.parametrize("unit", ["word", "char", "mixed"])
def test_composed_and_decomposed_letters_are_equal(cli, text, unit):
    composed, decomposed = (unicodedata.normalize(form, text) for form in ("NFC", "NFD"))
    assert wer(cli, composed, decomposed, f"--unit={unit}")["errors"] == 0


def test_tuning_counts_errors_in_the_same_way(trigram):
    lists = {"u": [("The File.", -1.0), ("a file", -2.0)]}
    options = {"ref": {"u": "the [noise] file"}, "normalize": "en", "ignore_tags": True}
    result = lm.rerank(lists, trigram, weights=lm.Weights({"ngram": 0}), **options)
    assert result.first_pass == lm.ErrorRate(0, 0, 0, 2)


def test_the_wrong_words_are_shown(cli):
    result = wer(cli, "a cat sat on a mat", "the cat on the mat now", "--align", "--confusions=2")
    assert result["alignments"]["u1"] == [
        *(["a", "the"], ["cat", "cat"], ["sat", None], ["on", "on"]),
        *(["a", "the"], ["mat", "mat"], [None, "now"]),
    ]
    assert result["confusions"] == [
        {"ref": "a", "hyp": "the", "count": 2},
        {"ref": None, "hyp": "now", "count": 1},
    ]
    assert cli("wer", "ref", "hyp", "--align").out.splitlines()[:4] == [
        "u1: 4 error(s) in 6",
        "REF: a   cat sat on a   mat ***",
        "HYP: the cat *** on the mat now",
        "     S       D      S       I",
    ]


@pytest.mark.skipif(not shutil.which("sctk"), reason="sctk, which has sclite, is not installed")
def test_the_confusions_are_sclites(cli, reference_data):
    folder = reference_data / "librispeech-nbest"
    lists = read_nbest(folder / "test_other.tsv")
    write_transcripts("ref.trn", read_transcripts(folder / "test_other.ref"))
    write_transcripts("hyp.trn", lists.transcripts(lists.offsets[:-1]))
    command = "sctk sclite -r ref.trn trn -h hyp.trn trn -i rm -o dtl stdout"
    report = subprocess.check_output(command.split(), text=True)
    sclites = {(a, b): int(n) for n, a, b in re.findall(r"(\d+) +-> +(\S+) ==> (\S+)", report)}
    result = json.loads(cli("wer", "ref.trn", "hyp.trn", "--confusions=99999", "--json").out)
    pairs = (c for c in result["confusions"] if c["ref"] and c["hyp"])
    assert Counter({(c["ref"].lower(), c["hyp"].lower()): c["count"] for c in pairs}) == sclites


def recording(words, seed=1):
    """A reference, and a hypothesis with a tenth of its words changed, dropped or doubled."""
    random = np.random.default_rng(seed)
    ref = random.zipf(1.3, words) % 5000
    hyp = np.where(random.random(words) < 0.04, 9999, ref)
    hyp = hyp.repeat(random.choice(3, words, p=[0.03, 0.94, 0.03]))
    return (" ".join(f"w{word}" for word in side) for side in (ref, hyp))


def test_a_long_recording_has_jiwers_errors():
    ref, hyp = recording(100_000)
    assert lm.wer([ref], [hyp]).wer == pytest.approx(100 * jiwer.wer(ref, hyp))


@pytest.mark.parametrize("seed", range(3))
def test_aligning_in_pieces_gives_the_whole_tables_counts(monkeypatch, seed):
    ref, hyp = recording(5000, seed)
    whole = lm.wer([ref], [hyp])
    monkeypatch.setattr(alignment, "MOST_CELLS", 4_000_000)
    assert lm.wer([ref], [hyp]) == whole
