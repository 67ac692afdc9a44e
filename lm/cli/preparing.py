"""Commands that get a text or a vocabulary ready."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import lm
from lm.cli.options import OUTPUT, AnyFiles, File, Files, Json, check_files
from lm.cli.output import print_json, say


def normalize(
    text: AnyFiles = ("-",),
    /,
    *,
    output: Annotated[File, OUTPUT] = "-",
    lang: str = "en",
    case: str | None = None,
    numbers: str | None = None,
    punctuation: str = "drop",
    segment: str = "words",
    split: Annotated[bool, Parameter(negative="--no-split")] = True,
    rules: int | None = None,
) -> None:
    """Turn raw text into words as they are spoken, with a sentence a line.

    Example: lm normalize raw.txt --lang en -o corpus.txt

    Args:
        text: Files with a paragraph or a sentence a line. By default, stdin.
        output: Gets the sentences.
        lang: en, zh, tr, az, or any for rules that suit every language.
        case: lower, upper or keep. By default lower, but keep for zh.
        numbers: words (as quantities), digits (one by one) or keep. By default words for en and
            zh. Other languages keep them.
        punctuation: drop, or keep as words of their own.
        segment: For zh: words, chars or none.
        split: Start a new line at each sentence's end.
        rules: Their version, to prepare text for an older model. By default the latest.
    """
    from lm.io.files import open_output
    from lm.text.normalizing.normalizer import Normalizer, normalized
    from lm.text.reading import read_batches

    check_files(text, output, formats=["text", "trn"])  # As in ptb.trn, for "train".
    options = {"lang": lang, "case": case, "numbers": numbers, "punctuation": punctuation}
    normalizer = Normalizer.of(options | {"segment": segment, "split": split, "rules": rules})
    with open_output(output) as stream:
        for batch in read_batches(normalized([Path(file) for file in text], normalizer, live=True)):
            stream.write(batch.canonical().data)
            if not batch:  # The input has paused.
                stream.flush()


def vocab(
    text: Files,
    /,
    *,
    output: Annotated[File, OUTPUT],
    size: int | None = None,
    min_count: int = 1,
    coverage: float | None = None,
    json: Json = False,
) -> None:
    """List a text's commonest words, within every limit given.

    Example: lm vocab corpus.txt --size 10000 -o top10k.vocab

    Args:
        text: Files with one sentence a line.
        output: Gets one word a line, commonest first.
        size: At most this many words.
        min_count: Only the words seen this often.
        coverage: The fewest words that make up this fraction of the text, such as 0.98.
    """
    from lm.io.files import write_text
    from lm.text.coverage import check_limits, choose_words, count_words

    check_files(text, output, json=json, formats=["text", "TSV"])
    check_limits(size, min_count, coverage)
    counts, _ = count_words([Path(file) for file in text])
    words = choose_words(counts, size, min_count, coverage)
    write_text(output, "".join(f"{word}\n" for word in words))
    covered = sum(counts[word] for word in words) / sum(counts.values())
    if json:
        print_json({"size": len(words), "types": len(counts), "coverage": covered})
    else:
        say(
            f"wrote {len(words):,} of {len(counts):,} words, {covered:.2%} of the text, to {output}"
        )


def oov(vocab: File, text: File, /, *, json: Json = False) -> None:
    """Measure how much of a text a vocabulary lacks.

    Example: lm oov top10k.vocab dev.txt

    Args:
        vocab: A file with one word a line.
        text: One sentence a line.
    """
    check_files([vocab, text])
    rate = lm.oov(vocab, text)
    if json:
        print_json(asdict(rate))
    else:
        print(f"OOV tokens: {rate.oov_tokens} / {rate.tokens} ({rate.oov_token_rate:.2f}%)")
        print(f"OOV types: {rate.oov_types} / {rate.types} ({rate.oov_type_rate:.2f}%)")
