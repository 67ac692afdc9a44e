import random

from lm.io.utf8 import is_plain_utf8

EDGES = [
    0,
    0x7F,
    0x80,
    0x8F,
    0x90,
    0x9F,
    0xA0,
    0xBB,
    0xBF,
    0xC0,
    0xC1,
    0xC2,
    0xDF,
    0xE0,
    0xED,
    0xEF,
]
PARTS = [
    *(bytes([byte]) for byte in [*EDGES, 0xF0, 0xF4, 0xF5, 0xFF]),
    *(character.encode() for character in "aé猫\ud7ff\U00010000\U0010ffff\xa0\ufeff"),
    *(b"\xed\xa0\x80", b"\xe0\x9f\xbf", b"\xf0\x8f\xbf\xbf", b"\xf4\x90\x80\x80"),
]


def test_it_agrees_with_pythons_decoder():
    chance, verdicts = random.Random(1), []
    for _ in range(20_000):
        before, after = ("猫a".encode() * chance.choice([0, 0, 1, 40]) for _ in range(2))
        data = before + b"".join(chance.choices(PARTS, k=chance.randint(0, 3))) + after
        expected = not {*data.decode(errors="replace")} & {*"\ufffd\xa0\ufeff"}
        assert is_plain_utf8(data) == expected, data
        verdicts.append(expected)
    assert 0.2 < sum(verdicts) / len(verdicts) < 0.8
