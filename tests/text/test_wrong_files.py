"""A file of another sort than was asked for is read rightly, or its cause is named."""

import json
from pathlib import Path

import pytest

import lm
from tests.support import TRAIN, lines, load_text

TEXT = "the cat sat\nthe dog ran\na cat ran\na dog sat\n"
WORDS = {"<unk>", "<s>", "</s>", *TEXT.split()}


@pytest.fixture
def build(cli):
    """Build from `train` with the file `input`, and give the model's words and what was said."""

    def run(content, arguments, status=0):
        Path("train").write_text(TEXT)
        Path("input").write_text(content)
        options = "--order=2", "--smoothing=witten-bell", "-o=m.safetensors"
        said = cli("build", *arguments.split(), *options, status=status).err
        return said if status else (set(lm.load("m.safetensors").vocabulary), said)

    return run


def each(form):
    return "".join(f"{form(n, text)}\n" for n, text in enumerate(TEXT.splitlines()))


@pytest.mark.parametrize(
    "content",
    [
        each(lambda n, t: json.dumps({"audio_filepath": f"{n}.wav", "duration": 1, "text": t})),
        each(lambda n, t: f'{{"id":{n},"sentence":"{t}"}}\n'),
        json.dumps({"url": "x", "content": TEXT}),
        each(lambda n, t: f"<s>{t}</s>"),
        each(lambda n, t: f"<s> {t}</s>"),
    ],
    ids=["manifest", "another field", "a document", "glued markers", "one glued"],
)
def test_a_corpus_in_another_form_gives_the_same_model(build, content):
    assert build(content, "input")[0] == WORDS
    plain = lm.build("train", 2, smoothing="witten-bell")
    assert lm.perplexity(lm.load("m.safetensors"), "input") == lm.perplexity(plain, "train")


def test_each_json_line_gets_one_score(cli, trigram):
    trigram.save("m.arpa")
    Path("input").write_text('{"text": "the file\\nthe name"}\n{"text": "the"}\n')
    first, second, third = trigram.score(["the file", "the name", "the"]).sentence_log10
    scores = list(map(float, cli("score", "m.arpa", "input").out.split()))
    assert scores == pytest.approx([first + second, third], abs=1e-5)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"duration": 1, "words": "a"}\n', "fields duration, words; rename the one"),
        ('{"duration": 1, "text": null}\n{"text": "a"}\n', "no string 'text', only null"),
        ('{"text": "a"}\n{"text": 5}\n', "line 2: this JSON object has no string 'text'"),
        ('{"text": "a"}\n{"text": "b\n', "line 2: not valid JSON"),
        ('# notes\n{"text": "a"}\n{"text": "b"}\n', "line 1: not valid JSON"),
        ('[{"text": "a"}, {"text": "b"}]', "one JSON document"),
    ],
)
def test_json_that_holds_no_corpus_is_refused(build, content, cause):
    assert cause in build(content, "input", status=1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("id,text\n" + each(lambda n, t: f"{n},{t}"), "a table with the columns id, text"),
        (each(lambda n, t: f"utt{n} {t}"), "an utterance id"),
        (each(lambda n, t: f"{t} (utt{n})"), "an utterance id"),
        (each(lambda n, t: f"{t}\t{n}"), "as in counts or n-best lists"),
        ("<?xml version='1.0'?>\n<p>a</p>\n", "XML or HTML"),
        ("1\n00:00:01,000 --> 00:00:02,000\nthe cat\n", "subtitles"),
        ("WEBVTT\n\n00:01.000 --> 00:02.000\nthe cat\n", "subtitles"),
        (";; A comment\n" + each(lambda n, t: f"rec 1 anna {n} {n}.5 {t}"), "STM or CTM"),
        (each(lambda n, t: f"rec A {n}.25 0.5 cat"), "STM or CTM"),
        (each(lambda n, t: f"<s> {t} </s> (utt{n})"), "an utterance id"),
        (each(lambda n, t: f"utt{n} 12 7 {n}"), "an utterance id"),
        (3 * each(lambda n, t: f"pets\t{t}"), "2 columns"),
    ],
)
def test_what_is_no_plain_text_is_refused(build, content, cause):
    assert cause in build(content, "input", status=1)


@pytest.mark.parametrize(
    "content",
    [
        each(lambda n, t: f"w{n} w7 w{n + 1}"),
        "".join(f"{n} 1 {n + 3} 7 9 2\n" for n in range(20)),
        "B2B sales rose\nMP3 players fell\n",
        "1990 was cold\n1991 was warm\n",
        "<s> " + each(lambda n, t: f"utt{n} {t}"),
        "<s> <?xml version='1.0'?>\n<p>a</p>\n",
    ],
)
def test_unusual_sentences_are_read_whole(build, content):
    assert build(content, "input")[0] == {"<unk>", "<s>", "</s>", *content.split()}


@pytest.mark.parametrize(
    "content",
    [
        "the,10\ncat,5\n",
        "word;count\nthe;10\ncat;5\n",
        '"the"\n"cat"\n',
        "sep=,\nrank,word,count\n1,the,1 200\n2,cat,5\n",
        "Top words\n\ncount;Token\n10;the\n5;cat\n",
        "     10 the\n      5 cat\n",
        "Word\tFreq\nthe\t1,000\ncat\t5\n",
        "the\t-1.5\ncat\t-2.25\n",
        "<eps> 0\nthe 1\ncat 2\n#0 3\n<s> 4\n</s> 5\n",
        "<blk> 0\n<sos/eos> 1\n<unk> 2\nthe 3\ncat 4\n#0 5\n#1 6\n",
    ],
)
def test_a_vocabulary_in_another_form(build, content):
    assert build(content, "train --vocab=input")[0] == {"<unk>", "<s>", "</s>", "the", "cat"}


def test_a_symbol_table_is_noted_and_a_word_like_its_symbols_stays(build):
    assert "not words: <blk> #0" in build("<blk> 0\nthe 1\n#0 2\n", "train --vocab=input")[1]
    assert {"#0", "1,000"} <= build("the\n#0\n1,000\n", "train --vocab=input")[0]
    assert "differ in letter case" in build("THE\nCAT\n", "train --vocab=input", status=1)
    assert "looks like a table" in build("the,10,1\ncat,5,2\n", "train --vocab=input", 1)
    assert "this is JSON" in build('{"the": 0, "cat": 1}', "train --vocab=input", status=1)


@pytest.mark.parametrize(
    ("content", "members"),
    [
        ("0110\tparis\t12\n0110\trome\t4\n", [("0110", 0.75, "paris"), ("0110", 0.25, "rome")]),
        ("CITY 0,6 los angeles\n", [("CITY", 0.6, "los angeles")]),
        ("class\tprob\tword\nCITY\t0.5\trome\n", [("CITY", 0.5, "rome")]),
        (
            "CITY\tnew york\t3\nCITY\trome\t1\n",
            [("CITY", 0.75, "new york"), ("CITY", 0.25, "rome")],
        ),
        ('"CITY"\t"0.5"\t"new york"\n', [("CITY", 0.5, "new york")]),
        ("ROAD route 66\n", [("ROAD", None, "route 66")]),
    ],
)
def test_a_class_file_in_another_form(tmp_path, content, members):
    (tmp_path / "classes").write_text(content)
    read = lm.Classes.read(tmp_path / "classes").members
    assert [(name, p, " ".join(words)) for name, p, words in read] == members


def test_other_class_files_are_named(build):
    assert "as by mkcls" in build("cat\t1\ndog\t1\nthe\t2\n", "train --classes=input")[1]
    titled = "My pets\nA\t.5\tcat\nA\t.5\tdog\n"
    assert "line 1: unlike most lines" in build(titled, "train --classes=input", status=1)
    assert "not commas" in build("PET,0.5,cat\n", "train --classes=input", status=1)


@pytest.mark.parametrize(
    "content",
    [
        "category\ttext\ncat\tthe cat sat\ndog\tthe dog ran\n",
        "Review,Sentiment\nthe cat sat,cat\nthe dog ran,dog\n",
        '{"label": "cat", "text": "the cat sat"}\n{"label": "dog", "text": "the dog ran"}\n',
    ],
)
def test_labelled_texts_under_other_headers(tmp_path, content):
    (tmp_path / "table").write_text(content)
    assert list(lm.Classifier.train(tmp_path / "table").models) == ["cat", "dog"]


def test_tables_with_unknown_headers_are_not_labelled_by_their_names(cli):
    for name in "a.csv", "b.csv":
        Path(name).write_text("kind,body\ncat,the cat sat\ndog,the dog ran\n")
    said = cli("classify", "train", "a.csv", "b.csv", "-o=c.safetensors", status=1).err
    assert "a table with the columns kind, body" in said


@pytest.mark.parametrize("first_line", ["iARPA", "qARPA 2 256 256"])
def test_irstlms_own_formats_are_refused(cli, trigram, first_line):
    trigram.save("m.arpa")
    Path("m.arpa").write_text(f"{first_line}\n\n{Path('m.arpa').read_text()}")
    assert "compile-lm" in cli("ppl", "m.arpa", TRAIN, status=1).err


@pytest.mark.parametrize(
    "options", [f"--dev={TRAIN} -o=m.arpa", "--weights=.5,.5 -o=m.safetensors"]
)
def test_mixing_names_a_mismatch_of_case(cli, trigram, options):
    trigram.save("lower.arpa")
    lm.build(map(str.upper, lines(TRAIN))).save("UPPER.arpa")
    assert "in upper case" in cli("mix", "UPPER.arpa", "lower.arpa", *options.split(), status=1).err


@pytest.mark.parametrize("command", ["build", "count", "vocab", "normalize"])
def test_a_read_only_output_is_not_replaced(cli, command):
    Path("out").write_text("old")
    Path("out").chmod(0o444)
    assert "read-only" in cli(command, TRAIN, "-o=out", status=1).err
    assert Path("out").read_text() == "old"


def test_an_ideographic_space_that_stands_alone_is_a_word(build, tmp_path):
    assert "\u3000" in build("a \u3000 b\n", "input")[0]
    assert {"a", "b"} == build("\u3000\u3000a\u3000b\u3000\n", "input")[0] - {
        "<unk>",
        "<s>",
        "</s>",
    }
    assert "\u3000" in build("the\n\u3000\n", "train --vocab=input")[0]
    unigrams = "-1\t\u3000\n-0.5\t</s>\n"
    model = load_text(tmp_path, f"\\data\\\nngram 1=2\n\\1-grams:\n{unigrams}\\end\\\n")
    assert model.score(["\u3000"]).word_log10.tolist() == [-1, -0.5]


@pytest.fixture
def names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "a.txt", "my b.txt", "text":
        Path(name).write_text(TEXT)
    return ["a.txt", "my b.txt"]


CORPUS_USES = [
    lambda text, _: lm.build(text, smoothing="witten-bell").info(),
    lambda text, model: lm.perplexity(model, text),
    lambda text, _: lm.vocab(text),
]


@pytest.mark.filterwarnings("ignore:.*words are unknown")
@pytest.mark.parametrize("use", CORPUS_USES)
def test_a_corpus_may_be_a_list_of_file_names_or_a_dict(names, trigram, use):
    sentences = 2 * TEXT.splitlines()
    forms = names, iter(names), ["text", "text"], ["a.txt", Path("text")]
    for text in *forms, dict(enumerate(sentences)), dict(enumerate(names)):
        assert use(text, trigram) == use(sentences, trigram)
    for names in ["a.txt", "my c.txt"], ["c.txt", "a.txt"], ["a.txt", "txet"], ["c.txt"]:
        with pytest.raises(lm.LMError, match="no such file"):
            use(names, trigram)
    with pytest.raises(lm.LMError, match="values of this dict"):
        use({"the": 3}, trigram)


@pytest.mark.filterwarnings("ignore:.*words are unknown")
@pytest.mark.parametrize("use", CORPUS_USES)
@pytest.mark.parametrize("name", ["corpus/trian.en", "trian.en", "corpus/trian", "corpus\\trian"])
def test_a_mistyped_file_name_is_not_taken_for_a_sentence(names, trigram, use, name):
    for text in [name], (name, "dev.en"), iter([name]), {"books": name}:
        with pytest.raises(lm.LMError, match=r"trian\S*: no such file.*add a space") as error:
            use(text, trigram)
        assert str(error.value).startswith(name)
    assert lm.vocab([f"{name} ", "dev.en"]) == sorted([name, "dev.en"])
    assert name in lm.vocab([name, "word"])


@pytest.mark.parametrize(
    "use",
    [
        lambda names, model: model.score(names),
        lambda names, _: lm.oov(names, TRAIN),
        lambda names, _: lm.wer(names[:1], names[1:]),
    ],
)
def test_elsewhere_a_string_in_a_list_never_opens_a_file(names, trigram, use):
    with pytest.raises(lm.LMError, match="pass Path objects"):
        use(names, trigram)


def test_a_sentence_may_be_like_a_file_name(names, trigram):
    assert "a.txt" in lm.build(["a.txt", "is a file"], smoothing="witten-bell").vocabulary
    assert lm.vocab(["\\data\\"]) == ["\\data\\"]
    assert lm.vocab(["<s>cat</s>"]) == ["cat"]
    for sentence in "text", "a.txt ", "c.txt", "/", ".":
        assert len(trigram.score([sentence]).word_log10) == 2
