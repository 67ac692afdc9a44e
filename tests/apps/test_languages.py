import json
import math
from pathlib import Path

import pytest

import lm
from lm.apps.language_id import RankedNgrams
from tests.support import TEST, TRAIN, lines

# Model-written.
GERMAN = """Die Datei wurde nicht gefunden, und das Programm kann deshalb nicht weiter arbeiten.
Wenn der Wert größer ist als die Länge der Liste, wird ein Fehler gemeldet.
Jede Zeile der Eingabe enthält genau einen Satz, dessen Wörter durch Leerzeichen getrennt sind.
Das Ergebnis wird in eine neue Datei geschrieben, damit die alte erhalten bleibt.
Nach dem Lesen schließt die Funktion die Verbindung und gibt den Namen zurück.
Ohne weitere Angaben werden die Einträge nach ihrer Häufigkeit geordnet."""
TEXTS = {"en": lines(TRAIN), "de": GERMAN.splitlines()}
RUSSIAN = "Этот файл не найден, поэтому программа не может продолжить работу."


@pytest.fixture(scope="module", params=["model", "rank"])
def identifier(request):
    return lm.LanguageIdentifier.train(TEXTS, method=request.param)


def test_out_of_place_distance():
    profile = RankedNgrams.learn(["aaa bb c"], 1, 10)
    assert profile.ngrams == ["a", "b", "c"]
    # c moves by 2, b by 0, and d is missing.
    assert RankedNgrams.distances([profile], ["ccc bb d"]).item() == pytest.approx(
        (2 + 0 + 10) / 30
    )


def test_known_and_unknown_languages(identifier):
    texts = [
        "DIE Funktion gibt die Länge der Zeile zurück!",
        " ".join(lines(TEST)),
        RUSSIAN,
        "1 + 2",
    ]
    answers = identifier.label(texts)
    assert [answer.label for answer in answers] == ["de", "en", "unknown", "unknown"]
    assert list(answers[0].distances) == ["de", "en"]
    assert answers[2].strangeness > 4
    assert identifier.label([RUSSIAN * 50])[0].label == "unknown"
    assert identifier.label([RUSSIAN], threshold=math.inf)[0].label != "unknown"
    assert answers == [identifier.label([text])[0] for text in texts]


def test_saving_changes_nothing(identifier, tmp_path):
    identifier.save(tmp_path / "profiles.safetensors")
    again = lm.LanguageIdentifier.read(tmp_path / "profiles.safetensors")
    assert again.label(lines(TEST)) == identifier.label(lines(TEST))


def test_repeated_lines_count_once():
    repeated = lm.LanguageIdentifier.train({label: texts * 9 for label, texts in TEXTS.items()})
    assert repeated.info() == lm.LanguageIdentifier.train(TEXTS).info()


def test_the_commands(cli):
    Path("de.txt").write_text(GERMAN)
    Path("ru.txt").write_text(RUSSIAN)
    cli("langid", "train", "de.txt", TRAIN, "-o", "p.safetensors")
    assert cli("langid", "label", "p.safetensors", "de.txt", "--per-file").out.startswith("de\t")
    result = json.loads(cli("langid", "test", "p.safetensors", "de.txt", "ru.txt", "--json").out)
    assert (result["correct"], result["confusion"]["ru"]["unknown"]) == (7, 1)
    assert "100.00%" in cli("langid", "test", "p.safetensors", "de.txt", "ru.txt").out
    error = cli("langid", "train", "de.txt", "ru.txt", "-o", "q.safetensors", status=1).err
    assert "'ru' has too little text" in error
    assert "use it with lm langid" in cli("classify", "label", "p.safetensors", status=1).err
