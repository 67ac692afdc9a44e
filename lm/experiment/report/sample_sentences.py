"""The parts of the report that show sentences."""

import html
from collections.abc import Mapping

import numpy as np
from rapidfuzz.distance import Levenshtein

from lm.asr.system_comparison import SystemComparison
from lm.core.model import LanguageModel
from lm.core.scoring import shared_normalizer
from lm.core.segmenting import comparable
from lm.io.table_writer import printable
from lm.text.batch import Batch
from lm.text.normalizing.given_text import read_normalized

_MOST_CHANGES = 500
_SENTENCES = 4
_GOOD_LENGTH = 80  # Characters.
_MOST_WORDS = 60
_DARKEST_LOG10 = -6


def escaped(text: str) -> str:
    return html.escape(printable(text))


def changes(rescoring: SystemComparison) -> str:
    """The test utterances that the best system on dev improved and worsened, most first."""
    systems = rescoring.systems
    name = min(systems, key=lambda name: systems[name].figures()["dev_wer"])
    result = systems[name].test
    lists, references = result.nbest, result.utterances.references
    assert references is not None
    old, new, errors = lists.first_winners, result.winners, references.grade(lists).errors
    gains = errors[old] - errors[new]

    def shown(i: int) -> str:
        utt = lists.utterances[i]
        before, after = (references.metric.split(lists.texts[row]) for row in (old[i], new[i]))
        removed, added = _marked(before, after)
        reference = escaped(" ".join(references.metric.split(references.texts[utt])))
        caption = f"{utt}: from {errors[old[i]]} error(s) to {errors[new[i]]}"
        return _block(caption, {"reference": reference, "first pass": removed, "rescored": added})

    parts = [f"<p>On test, with {escaped(name)}, which is the best on dev.</p>"]
    for title, sizes in ("Improved", gains), ("Worsened", -gains):
        changed = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 0)]
        cut = f"; the first {_MOST_CHANGES}" if len(changed) > _MOST_CHANGES else ""
        summary = (
            f"{title}: {len(changed):,} utterance(s), by {sizes[changed].sum():,} error(s){cut}"
        )
        blocks = "\n".join(map(shown, changed[:_MOST_CHANGES]))
        parts.append(f"<details><summary>{summary}</summary>\n{blocks}\n</details>")
    return "\n".join(parts)


def _marked(before: list[str], after: list[str]) -> tuple[str, str]:
    old, new = [], []
    for step in Levenshtein.opcodes(before, after):
        was = escaped(" ".join(before[step.src_start : step.src_end]))
        now = escaped(" ".join(after[step.dest_start : step.dest_end]))
        old.append(f"<del>{was}</del>" if was and step.tag != "equal" else was)
        new.append(f"<ins>{now}</ins>" if now and step.tag != "equal" else now)
    return " ".join(filter(None, old)), " ".join(filter(None, new))


def coloured(models: Mapping[str, LanguageModel], text: str) -> str:
    """A few sentences of middling length, each scored alone."""
    (models,) = comparable(models)
    candidates = dict.fromkeys(next(read_normalized(text, shared_normalizer(models.values()))))
    sentences = sorted(candidates, key=lambda s: abs(len(s) - _GOOD_LENGTH))[:_SENTENCES]
    parts = [
        "<p>Darker words were less expected, and dotted ones are unknown. Point at a word for its "
        "log10 probability. Each sentence is scored alone.</p>"
    ]
    for sentence in sentences:
        words = sentence.split(" ")[:_MOST_WORDS]
        shown = [*words, "</s>"] if " ".join(words) == sentence else words
        rows = {}
        for name, model in models.items():
            scores = model.score_batch(Batch.from_sentences([" ".join(words)]))
            rows[name] = " ".join(map(_word, shown, scores.word_log10, scores.oov))
        parts.append(_block("", rows))
    return "\n".join(parts)


def _word(word: str, log10: float, oov: bool) -> str:
    shade = f"background:rgba(240,120,30,{0.8 * min(1, log10 / _DARKEST_LOG10):.2f})"
    kind = ' class="oov"' if oov else ""
    return f'<span{kind} style="{shade}" title="{log10:.2f}">{escaped(word)}</span>'


def _block(caption: str, rows: Mapping[str, str]) -> str:
    """The rows' values are HTML already."""
    cells = "".join(
        f"<tr><th>{escaped(name)}</th><td>{row}</td></tr>" for name, row in rows.items()
    )
    return f'<table class="words"><caption>{escaped(caption)}</caption>{cells}</table>'
