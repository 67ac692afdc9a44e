"""Small corpora, and CCNet's perplexity as its description gives it."""

import json
import random
import re
import unicodedata
from pathlib import Path

import lm
from tests.support import DEV, TEST, lines

MARKS = {
    "\uff01\uff05\uff08\uff09\uff0c\uff1a\uff1b\uff1f\uff5e": "!%(),:;?~",
    "\u201c\u201d\u201e\xab\xbb\u300a\u300b\u300c\u300d\uff11": '"' * 10,
    "\xb4\u2019\u2013\u2501\u25ba": "''---",
    "\u2014\uff0e\u3001\u3002\u2236\u2026": [" - ", ". ", ",", ".", ":", "..."],
    "\u3008\u3009\u3010\u3011": "<>[]",
}
MARKS = {a: b for old, new in MARKS.items() for a, b in zip(old, new, strict=True)}


def ccnet_normalized(text, steps=("lower", "accents", "digits", "punctuation", "controls")):
    text = text.strip().lower() if "lower" in steps else text.strip()
    if "accents" in steps:
        letters = unicodedata.normalize("NFD", text)
        text = "".join(c for c in letters if unicodedata.category(c) != "Mn")
    if "digits" in steps:
        text = re.sub(r"\d", "0", text)
    if "punctuation" in steps:
        text = "".join(MARKS.get(c, c) for c in text)
    return re.sub("[\0-\x1f\x7f-\x9f]", "", text) if "controls" in steps else text


def documents(count=60, seed=0):
    draw, sentences = random.Random(seed), lines(DEV) + lines(TEST)
    return ["\n".join(draw.sample(sentences, draw.randint(1, 4))) for _ in range(count)]


def write_json(path, texts):
    """In a style that no JSON writer would give back."""
    records = [f'{{"id":{i} ,  "text": {json.dumps(t)}, "x":1.50}}\n' for i, t in enumerate(texts)]
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text("".join(records))
    return records


def read_json(path):
    return [json.loads(line) for line in Path(path).read_bytes().splitlines()]


def scores_of(model, texts, **options):
    write_json("in.jsonl", texts)
    result = lm.filter("in.jsonl", model, "out.jsonl", add_score=True, **options)
    return [record[result.measure] for record in read_json("out.jsonl")]


def perplexity(model, text):
    scores = model.score([line for line in text.splitlines() if line.strip()])
    return 10 ** -scores.word_log10.mean()
