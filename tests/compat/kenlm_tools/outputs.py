"""Comparing what two toolkits print."""

import numpy as np


def entries(arpa):
    """Each n-gram's values. Log zero is spelt as -99."""
    rows = (line.split(b"\t") for line in arpa.split(b"\n") if b"\t" in line)
    return {ngram: [max(-99, float(v)) for v in (p, *rest)] for p, ngram, *rest in rows}


def assert_same_model(own, peer):
    own, peer = entries(own), entries(peer)
    assert own.keys() == peer.keys()
    values = [np.concatenate([each[ngram] for ngram in peer]) for each in (own, peer)]
    np.testing.assert_allclose(*values, rtol=0, atol=1e-4)


def assert_same_report(own, peer):
    """All but the last digits of numbers."""
    own, peer = ([line.split() for line in report.split(b"\n")] for report in (own, peer))
    assert list(map(len, own)) == list(map(len, peer))
    pairs = [(a, b) for x, y in zip(own, peer, strict=True) for a, b in zip(x, y, strict=True)]
    unlike = np.array([[float(a), float(b)] for a, b in pairs if a != b]).reshape(-1, 2)
    np.testing.assert_allclose(*unlike.T, rtol=2e-6, atol=1e-6)
