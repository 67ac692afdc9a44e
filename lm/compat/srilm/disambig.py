"""disambig: choose the likeliest candidate for each word of a text, with an n-gram model.

  -text FILE -map FILE -lm FILE [-order 2] [-lmw 1] [-mapw 1] [-logmap] [-keep-unk]
  [-tolower] [-no-eos] [-fb] [-posteriors] [-escape STRING]

Example: lm srilm disambig -text zhuyin.txt -map zhuyin.map -lm bigram.arpa -order 2
"""

from collections.abc import Iterator, Sequence

from lm.compat.srilm.flags import (
    Flags,
    Kinds,
    check_files,
    given_files,
    parse_only_flags,
    real,
    whole,
)
from lm.compat.srilm.model_flags import components, read_models
from lm.compat.srilm.vocabulary_flags import SpellingFlags
from lm.errors import LMError
from lm.io.line_reader import read_blocks, split_words
from lm.lattice.candidates import CandidateTable
from lm.lattice.chooser import write_answers
from lm.lattice.jobs.map_file import MapSource, WordMap, read_map
from lm.lattice.panel import Panel

FLAGS: Kinds = {
    **{"text": str, "map": str, "lm": str, "order": whole, "lmw": real, "mapw": real},
    **{"escape": str},
    **dict.fromkeys(["logmap", "keep-unk", "tolower", "no-eos", "fb", "posteriors"]),
}


def run(arguments: Sequence[str]) -> None:
    flags = {"order": 2} | parse_only_flags("disambig", arguments, FLAGS)
    if missing := [name for name in ("text", "map", "lm") if name not in flags]:
        raise LMError(f"disambig: -{missing[0]} FILE is needed")
    check_files(given_files(flags, ["text", "map", "lm"]), ["-"])
    write_answers(_answers(flags), "-")


def _answers(flags: Flags) -> Iterator[list[str]]:
    spelling, words = SpellingFlags.from_flags(flags), WordMap()
    for word, scores in read_map(flags["map"], logs="logmap" in flags).items():
        weighted = {spelling.word(w): flags.get("mapw", 1) * log10 for w, log10 in scores.items()}
        words.setdefault(spelling.word(word), {}).update(weighted)
    (model,) = read_models(flags, components(flags), spelling, None)
    table = CandidateTable(end="" if "no-eos" in flags else "</s>")
    panel = Panel({"lm": model}, [flags.get("lmw", 1)], table)
    source = MapSource(panel, words, None if "keep-unk" in flags else "<unk>")

    for block in read_blocks(flags["text"], live=True):
        lines = [line for _, line in block.lines()]
        escapes = [bool(flags.get("escape")) and line.startswith(flags["escape"]) for line in lines]
        sentences = [
            [spelling.word(word) for word in split_words(line) if word not in ("<s>", "</s>")]
            for line, is_escaped in zip(lines, escapes, strict=True)
            if not is_escaped
        ]
        chosen = _chosen(flags, panel, source, sentences)
        yield [line if kept else next(chosen) for line, kept in zip(lines, escapes, strict=True)]


def _chosen(
    flags: Flags, panel: Panel, source: MapSource, sentences: list[list[str]]
) -> Iterator[str]:
    lattices = [source.lattice(" ".join(words)) for words in sentences]
    end = [] if "no-eos" in flags else ["</s>"]
    if "fb" not in flags and "posteriors" not in flags:
        yield from (" ".join(["<s>", *split_words(t), *end]) for t in panel.best_texts(lattices))
        return
    lines = (line for found in panel.searches(lattices) for line in panel.posteriors(*found))
    for words, positions in zip(sentences, lines, strict=True):
        if "posteriors" in flags:
            rows = (" ".join(f"{w} {p:g}" for w, p in shares.items()) for shares in positions)
            yield "\n".join(f"{word}\t{row}" for word, row in zip(words, rows, strict=True))
        else:
            yield " ".join(["<s>", *(next(iter(shares)) for shares in positions), *end])
