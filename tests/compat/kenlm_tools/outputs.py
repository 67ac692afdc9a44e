"""Comparing what two toolkits print."""

import numpy as np


def entries(arpa):
    """Each n-gram's values. Log zero is spelt as -99."""
    rows = (line.split(b"\t") for line in arpa.split(b"\n") if b"\t" in line)
    return {ngram: [max(-99, float(v)) for v in (p, *rest)] for p, ngram, *rest in rows}


def assert_same_model(actual, expected):
    actual, expected = entries(actual), entries(expected)
    assert actual.keys() == expected.keys()
    values = [np.concatenate([each[ngram] for ngram in expected]) for each in (actual, expected)]
    np.testing.assert_allclose(*values, rtol=0, atol=1e-4)


def assert_same_report(actual, expected):
    """All but the last digits of numbers."""
    actual, expected = (
        [line.split() for line in report.split(b"\n")] for report in (actual, expected)
    )
    assert list(map(len, actual)) == list(map(len, expected))
    pairs = [
        (a, b) for x, y in zip(actual, expected, strict=True) for a, b in zip(x, y, strict=True)
    ]
    unlike = np.array([[float(a), float(b)] for a, b in pairs if a != b]).reshape(-1, 2)
    np.testing.assert_allclose(*unlike.T, rtol=2e-6, atol=1e-6)
