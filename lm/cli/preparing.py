"""Commands that get a text or a vocabulary ready."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import lm
from lm.cli.arguments import check_files, keywords
from lm.cli.options import AnyFiles, File, Files, Json, Output
from lm.cli.output import show, tell


def normalize(
    text: AnyFiles = ("-",),
    /,
    *,
    output: Output = "-",
    lang: str = "en",
    case: str | None = None,
    numbers: str | None = None,
    punctuation: str = "drop",
    segment: str = "words",
    split: Annotated[bool, Parameter(negative="--no-split")] = True,
    rules: int | None = None,
) -> None:
    """Convert raw text to spoken-form words, with one sentence per line.

    Example: lm normalize raw.txt --lang en -o corpus.txt

    Args:
        text: Files with a paragraph or a sentence a line. By default, stdin.
        output: The output file.
        lang: en, zh, tr, az, or any for rules that suit every language.
        case: lower, upper or keep. By default lower, but keep for zh.
        numbers: words (as quantities), digits (one by one) or keep. By default words for en and
            zh. Other languages keep them.
        punctuation: drop, or keep as words of their own.
        segment: For zh: words, chars or none.
        split: Start a new line at each sentence's end.
        rules: The version of the rules, for an older model. The default is the latest.
    """
    options: dict[str, Any] = keywords(locals(), "output") | {"text": [*map(Path, text)]}
    check_files(text, output, formats=["text", "trn"])  # As in ptb.trn, for "train".
    lm.normalize(**options).save(output)


def vocab(
    text: Files,
    /,
    *,
    output: Output,
    size: int | None = None,
    min_count: int = 1,
    coverage: float | None = None,
    json: Json = False,
) -> None:
    """List the most frequent words of a text, within every limit given.

    Example: lm vocab corpus.txt --size 10000 -o top10k.vocab

    Args:
        text: Files with one sentence a line.
        output: The output file: one word per line, most frequent first.
        size: At most this many words.
        min_count: Keep only words that occur at least this many times.
        coverage: Keep the fewest words that cover this fraction of the tokens, such as 0.98.
    """
    check_files(text, output, json=json, formats=["text", "TSV"])
    words = lm.vocab([Path(file) for file in text], size, min_count=min_count, coverage=coverage)
    words.save(output)
    chosen = f"{len(words):,} of {words.types:,} words, {words.coverage:.2%} of the text"
    facts = {"size": len(words), "types": words.types, "coverage": words.coverage}
    tell(facts, f"wrote {chosen}, to {output}", json)


def oov(vocab: File, text: File, /, *, json: Json = False) -> None:
    """Measure the out-of-vocabulary (OOV) rate of a text.

    Example: lm oov top10k.vocab dev.txt

    Args:
        vocab: A file with one word a line.
        text: One sentence a line.
    """
    check_files([vocab, text])
    rate = lm.oov(vocab, text)
    tokens = f"OOV tokens: {rate.oov_tokens} / {rate.tokens} ({rate.oov_token_rate:.2f}%)"
    types = f"OOV types: {rate.oov_types} / {rate.types} ({rate.oov_type_rate:.2f}%)"
    show(asdict(rate), f"{tokens}\n{types}", json)
