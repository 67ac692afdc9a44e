"""Slow and obvious versions of the n-gram kernels, on dictionaries of tuples."""

import re
from collections import Counter
from functools import cache


def count(sentences, order):
    counts = Counter()
    for sentence in sentences:
        words = ["<s>", *sentence.split(" "), "</s>"]
        for n in range(1, order + 1):
            counts.update(tuple(words[i : i + n]) for i in range(len(words) - n + 1))
    return counts


def kneser_ney(sentences, order):
    """P(word | history), straight from Chen and Goodman's equations."""
    raw = count(sentences, order)
    preceding = Counter(ngram[1:] for ngram in raw)
    counts = {g: c if len(g) == order or g[0] == "<s>" else preceding[g] for g, c in raw.items()}
    del counts["<s>",]
    vocabulary = {ngram[-1] for ngram in counts} | {"<unk>"}

    @cache
    def discounts(length):
        n = Counter(c for ngram, c in counts.items() if len(ngram) == length)
        if n[1] and n[2] and n[3]:
            y = n[1] / (n[1] + 2 * n[2])
            estimated = [r - (r + 1) * y * n[r + 1] / n[r] for r in (1, 2, 3)]
            if min(estimated) > 1e-6:
                return [0, *estimated]
        return [0, 0.5, 1, 1.5]

    def probability(word, history):
        history = history[max(0, len(history) - order + 1) :]
        lower = probability(word, history[1:]) if history else 1 / len(vocabulary)
        after = {ngram[-1]: c for ngram, c in counts.items() if ngram[:-1] == history}
        if not after:
            return lower
        d, c = discounts(len(history) + 1), after.get(word, 0)
        freed = sum(d[min(other, 3)] for other in after.values())
        return (c - d[min(c, 3)] + freed * lower) / sum(after.values())

    return probability


def parse_arpa(text):
    """{n-gram: (log10 probability, log10 backoff)} from an ARPA file."""
    entries, n = {}, 0
    for line in text.split("\n"):
        if heading := re.fullmatch(r"\\(\d+)-grams:", line):
            n = int(heading[1])
        elif n and len(fields := re.findall("[^ \t]+", line)) > n:
            entries[tuple(fields[1 : n + 1])] = float(fields[0]), float([*fields, 0][n + 1])
    return entries


def back_off(entries, word, history):
    if (*history, word) in entries:
        return entries[*history, word][0]
    return entries.get(history, (0, 0))[1] + back_off(entries, word, history[1:])


def events(sentence, known):
    """Each (word, history) of a sentence, with unknown words as <unk>."""
    words = ["<s>", *(w if w in known else "<unk>" for w in sentence.split(" ")), "</s>"]
    return [(words[i], tuple(words[:i])) for i in range(1, len(words))]
