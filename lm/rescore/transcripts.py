"""References and best hypotheses, in Kaldi's `text` format: `UTTERANCE word word ...`."""

from collections.abc import Iterable, Mapping

from lm.errors import LMError, warn
from lm.files import FilePath, display_name, write_text
from lm.text.batch import read_batches
from lm.text.reader import read_lines, split_words


def read_transcripts(path: FilePath) -> dict[str, str]:
    texts: dict[str, str] = {}
    for number, line in read_lines(path):
        if fields := split_words(line):
            if fields[0] in texts:
                raise LMError(
                    f"{display_name(path)}, line {number}: the utterance '{fields[0]}' appears "
                    "twice; each line must be a unique id and then its words"
                )
            texts[fields[0]] = " ".join(fields[1:])
    if not texts:
        raise LMError(f"{display_name(path)}: empty; each line must be an id and then its words")
    return dict(zip(texts, tidy(texts.values()), strict=True))


def write_transcripts(path: FilePath, texts: Mapping[str, str]) -> None:
    lines = (f"{utt} {text}" if text else utt for utt, text in texts.items())
    write_text(path, "".join(f"{line}\n" for line in lines))


def tidy(texts: Iterable[str]) -> list[str]:
    """The words that a model would score: single spaces, and no sentence markers."""
    return [sentence for batch in read_batches(texts) for sentence in batch]


def warn_about_ids(ids: list[str], what: str) -> None:
    if ids:
        more = ", ..." if len(ids) > 3 else ""
        warn(f"{len(ids):,} utterance(s) {what}: {', '.join(ids[:3])}{more}")
