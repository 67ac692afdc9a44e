import json
import math
from collections import Counter
from pathlib import Path

import pytest

import lm
from tests.support import lines

TOPICS = {
    "pets": ["the cat sat", "my dog ran, fast", "the dog sat"],
    "food": ["the soup is hot", "my tea is cold"],
}
ROWS = [(label, text) for label, texts in TOPICS.items() for text in texts]
LAYOUTS = {
    "a file for each label": {f"data/{k}.txt": "\n".join(v) for k, v in TOPICS.items()},
    "a folder for each label": {f"data/{k}/{i}.txt": text for i, (k, text) in enumerate(ROWS)},
    "csv": {"data": "Title\nText,id,Label\n" + "".join(f'"{t}",7,{k}\n' for k, t in ROWS)},
    "bare tsv": {"data": "".join(f"{k}\t{t}\n" for k, t in ROWS)},
    "fasttext": {"data": "".join(f"__label__{k} {t}\n" for k, t in ROWS)},
}


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_classifier(cli, layout):
    write(LAYOUTS[layout] | {"new": "my cat ran\n\nhot tea\n"})
    cli("classify", "train", "data", "-o", "c.safetensors")
    results = json.loads(cli("classify", "label", "c.safetensors", "new", "--json").out)
    expected = lm.Classifier.train(TOPICS).label(lines("new"))
    assert [lm.Classification(**row) for row in results] == expected
    assert [result.label for result in expected] == ["pets", "pets", "food"]
    assert json.loads(cli("classify", "test", "c.safetensors", "data", "--json").out) == {
        "accuracy": 100,
        "correct": 5,
        "examples": 5,
        "confusion": {"food": {"food": 2, "pets": 0}, "pets": {"food": 0, "pets": 3}},
    }


def test_python_labels_files_and_sets_priors_as_the_command_does(cli):
    write({"new/a": "my cat ran\nhot tea\n", "new/b": "cold soup\n"})
    lm.build(TOPICS["pets"], smoothing="witten-bell").save("pets.arpa")
    lm.build(TOPICS["food"], smoothing="witten-bell").save("is=food.arpa")
    lm.Classifier(["pets.arpa", "is=food.arpa"]).save("c.safetensors")
    classifier = lm.Classifier.read("c.safetensors", priors="pets=1,is=food=3")
    assert classifier.priors == {"pets": 0.25, "is=food": 0.75}
    assert list(classifier.label_files("new")) == [
        (name, classifier.label(lines(name))) for name in ("new/a", "new/b")
    ]
    whole = classifier.label(["my cat ran\nhot tea"])
    assert list(classifier.label_files(["new/a"], per_file=True)) == [("new/a", whole)]
    with pytest.raises(lm.LMError, match=r'^priors="1,2": expected equal'):
        lm.Classifier.read("c.safetensors", priors="1,2")


def test_posteriors_follow_bayes_rule():
    classifier = lm.Classifier.train(TOPICS, unit="word", priors={"pets": 1, "food": 3})
    food, pets = (
        10 ** m.score(["my cat", "is hot"]).word_log10.sum() for m in classifier.models.values()
    )
    (result,) = classifier.label(["my cat\nis hot"])
    assert result.posteriors["food"] == pytest.approx(3 * food / (3 * food + pets))


@pytest.mark.parametrize("unit", ["word", "char", "subword"])
def test_what_no_model_knows_favours_no_label(unit):
    for result in lm.Classifier.train(TOPICS, unit=unit).label(["斑马 ЖЖ " * 50, ""]):
        assert result.posteriors == pytest.approx({"pets": 0.6, "food": 0.4})


def test_unknown_words_do_not_add_up():
    few, many = lm.Classifier.train(TOPICS, unit="word").label(["the emu", "the" + " emu" * 50])
    assert few.posteriors == pytest.approx(many.posteriors)


def test_unsegmented_chinese_with_an_unseen_character():
    texts = {"天气": ["今天下雨了", "明天是晴天"], "吃饭": ["我想吃米饭", "他在吃面条"]}
    results = lm.Classifier.train(texts, unit="char").label(["龘想吃面条", "龘明天下雨"])
    assert [result.label for result in results] == ["吃饭", "天气"]


def test_any_models_can_be_combined_and_saved(cli, lstm):
    lstm.save("code.safetensors")
    lm.build(TOPICS["food"], unit="char", normalize="en").save("food.safetensors")
    cli("classify", "combine", "code.safetensors", "food.safetensors", "-o", "c.safetensors")
    write({"a": "Return the file.\nThe value", "b": "The soup is COLD!"})
    out = cli("classify", "label", "c.safetensors", "a", "b", "--per-file").out
    assert [row.split("\t")[::2] for row in out.splitlines()] == [["code", "a"], ["food", "b"]]
    out = cli("classify", "label", "c.safetensors", "b", "--priors", "code=1,food=0").out
    assert out == "code\t1.0000\n"
    assert "a classifier, not a model" in cli("ppl", "c.safetensors", "a", status=1).err
    assert "a model, not a classifier" in cli("classify", "label", "code.safetensors", status=1).err


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("just words\n", [], "line 1: expected one label"),
        ("a\tb\n", [], "two or more labels"),
        ("label,text\n,b\n", [], "line 2: this row has no label"),
        ("a\tb\nc\t\n", [], "'c' has no text"),
        ("", [], "has no text"),
        ("one\tx\ntwo\tx\nthree\tx\n", [], "labels seem to come last"),
        ("a\tb\nc\td\n", ["--priors", "a=1"], "'c' has no prior"),
        ("a\tb\nc\td\n", ["--priors", "a=1,c=-1"], "0 or more"),
        ("a\tb\nc\td\n", ["--priors", "1,2"], "expected equal"),
    ],
)
def test_mistakes_are_explained(cli, text, options, message):
    write({"data": text})
    assert (
        message in cli("classify", "train", "data", "-o", "c.safetensors", *options, status=1).err
    )


def test_it_beats_naive_bayes_on_books_against_meetings(reference_data):
    def read(part):
        files = {"books": f"lab/{part}.txt", "meetings": f"lab/ami-{part}.txt"}
        texts = {label: lines(reference_data / file) for label, file in files.items()}
        return {k: [line for line in text if len(line.split()) >= 5] for k, text in texts.items()}

    train, test = read("dev"), read("test")
    counts = {label: Counter(" ".join(texts).split()) for label, texts in train.items()}
    known = set().union(*counts.values())
    totals = {label: words.total() + len(known) for label, words in counts.items()}

    def log_joint(label, text):
        probs = ((counts[label][w] + 1) / totals[label] for w in text.split() if w in known)
        return math.log(len(train[label])) + sum(map(math.log, probs))

    baseline = sum(
        max(train, key=lambda k: log_joint(k, t)) == true for true in test for t in test[true]
    )
    result = lm.Classifier.train(train).test(test)
    assert result.correct > baseline
    assert result.accuracy > 92.7


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("cat\tthe cat\nCAT.\ta cat\ncat\tno cat\n", "'cat' and 'CAT.' differ only in spelling"),
        ("animal\tline\ncat\tthe cat\ndog\ta dog\ncat\ta cat\ndog\tno dog\n", "may be a header"),
    ],
)
def test_doubtful_labels_are_refused(tmp_path, content, message):
    (tmp_path / "table").write_text(content)
    with pytest.raises(lm.LMError, match=message):
        lm.Classifier.train(tmp_path / "table")


def test_labels_may_differ_in_letter_case_alone_and_priors_have_any_commas(cli):
    lm.build(["THE CAT SAT"]).save("loud.arpa")
    lm.build(["the cat sat"]).save("quiet.arpa")
    cli(
        "classify",
        "combine",
        "loud.arpa",
        "quiet.arpa",
        "--priors=loud＝1，quiet=3",
        "-o=c.safetensors",
    )
    classifier = lm.Classifier.read("c.safetensors")
    assert classifier.priors == {"loud": 0.25, "quiet": 0.75}
    assert classifier.label(["THE CAT"])[0].label == "loud"
