"""A model of every kind."""

import pytest

import lm
from tests.support import DEV, TRAIN, lines, train_network

CHINESE = [
    "我们 在 北京 学习",
    "他们 在 上海 工作",
    "这 个 学校 有 百分之 六十 的 学生",
    "我们 说 中国 话",
]


class ByLength(lm.LanguageModel):
    def score_words(self, sentences):
        return [
            [-0.3 * len(w) - 0.01 * i for i, w in enumerate([*words, "."])] for words in sentences
        ]


@pytest.fixture(scope="session")
def models(trigram, lstm, pretrained, tmp_path_factory):
    """Each is made when it is first asked for."""
    folder, made = tmp_path_factory.mktemp("models"), {}

    def binary():
        trigram.save(folder / "model.klm")
        return lm.load(folder / "model.klm")

    def chinese(lines=CHINESE, **options):
        return lm.build(lines, smoothing="witten-bell", **options)

    unspaced = [line.replace(" ", "") for line in CHINESE]
    makers = {
        "words": lambda: trigram,
        "normalizing": lambda: lm.build(TRAIN, normalize="en"),
        "upper case": lambda: lm.build([line.upper() for line in lines(TRAIN)]),
        "closed": lambda: lm.build(TRAIN, closed=True),
        "characters": lambda: lm.build(TRAIN, 5, unit="char", normalize="en"),
        "subwords": lambda: lm.build(TRAIN, unit="subword", subwords=60, normalize="en"),
        "classes": lambda: lm.build(TRAIN, classes=lm.cluster(TRAIN, 8)),
        "kenlm": binary,
        "lstm": lambda: lstm,
        "document": lambda: train_network(folder, text=DEV, kind="lstm", context="document"),
        "mixture": lambda: lm.Mixture([trigram, lstm, lm.build(TRAIN, 4, unit="char")]),
        "pretrained": lambda: lm.load(pretrained("gpt2")),
        "own class": ByLength,
        "chinese words": chinese,
        "chinese by jieba": lambda: chinese(unspaced, normalize="zh"),
        "chinese characters": lambda: chinese(unspaced, normalize="zh,segment=chars"),
        "chinese lines": lambda: chinese(unspaced, unit="char"),
        "traditional": lambda: chinese(["我 們 說 這 個 學 校 為 中 國"]),
    }

    def model(name):
        if name not in made:
            made[name] = makers[name]()
        return made[name]

    return model
