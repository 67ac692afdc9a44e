"""Made-up emissions. It needs only numpy, so that a peer's environment can import it."""

import random

import numpy as np

LETTERS = ["<pad>", "|", *"abcdefghijklmnopqrstuvwxyz'"]


def spoken(labels, names, seed=0, noise=0.0, margin=9.0):
    """Log probabilities in which each of the `names` takes two frames and then a blank.

    A name may be a mapping from several to their logits in the middle frame. Label 0 is the blank.
    """
    chance, rows = random.Random(seed), []
    for name in names:
        blank = {labels[0]: margin}
        pair = (blank, name) if isinstance(name, dict) else ({name: margin},) * 2
        for frame in *pair, blank:
            rows.append([frame.get(label, 0) + noise * chance.gauss(0, 1) for label in labels])
    logits = np.array(rows)
    return logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)


def said(text, **options):
    return spoken(LETTERS, text.replace(" ", "|"), **options)


def unsure(before, likelier, other, after):
    """One letter is heard wrongly, by a little."""
    names = [*before.replace(" ", "|"), {likelier: 9.3, other: 9}, *after.replace(" ", "|")]
    return spoken(LETTERS, names)
