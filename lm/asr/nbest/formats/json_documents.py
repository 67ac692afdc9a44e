"""Lists in a JSON document, with an entry for each utterance that may hold its reference too.

ESPnet 1: `{"utts": {utt: {"output": [{"rec_text": ..., "score": ...}, ...]}}}`, for each job.
mlm-scoring: `{utt: {"hyp_1": {"score": ..., "text": ...}, ..., "ref": ...}}`.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from lm.asr.lists import TOTAL, Hypothesis, NBest, finite
from lm.asr.nbest.formats.list_files import ListSource, utterance_id
from lm.evaluate.error_rates.transcripts import tidy

_Entry = tuple[list[tuple[str, Any]], str | None]
"""An utterance's texts with their scores, and its reference."""


def is_espnet1(source: ListSource) -> bool:
    return any(_espnet1_files(source))


def read_espnet1(source: ListSource) -> NBest:
    entries = (item for file in _espnet1_files(source) for item in _document(file)["utts"].items())
    return _lists(entries, _espnet1_entry, "an output for each hypothesis, with rec_text and score")


def _espnet1_files(source: ListSource) -> Iterator[ListSource]:
    for part in source.files():
        if part is source or ".json" in Path(part.path).suffixes:
            start = "".join(line[:200] for line in part.file.start[:3])
            if re.match(r'\s*\{\s*"utts"\s*:\s*\{(?!\s*"hyp_)', start):
                yield part


def _espnet1_entry(entry: Any) -> _Entry:
    def words(text: str) -> str:  # Pieces come joined, with their mark for a space.
        return re.sub("<space>|▁", " ", re.sub("<(?:sos/)?eos>|<blank>", "", text))

    outputs = entry["output"]
    scored = [(words(output["rec_text"]), output["score"]) for output in outputs] or [("", 0)]
    return scored, words(outputs[0]["text"]) if outputs and "text" in outputs[0] else None


def is_mlm(source: ListSource) -> bool:
    return bool(re.match(r'\s*\{\s*("|$)', source.first_line))


def read_mlm(source: ListSource) -> NBest:
    entries = content.items() if isinstance(content := _document(source), dict) else ()
    return _lists(entries, _mlm_entry, "hyp_1, hyp_2 and so on, each with a score and a text")


def _mlm_entry(entry: Any) -> _Entry:
    if not (ranked := sorted((int(key[4:]), key) for key in entry if key.startswith("hyp_"))):
        raise ValueError("there is no hyp_1")
    scored = [(entry[key]["text"] + "", entry[key]["score"]) for _, key in ranked]
    return scored, entry["ref"] + "" if "ref" in entry else None


def _document(source: ListSource) -> Any:
    return json.loads("\n".join(line for _, line in source.file.lines))


def _lists(entries: Iterable[tuple[str, Any]], parse: Callable[[Any], _Entry], form: str) -> NBest:
    """A decoding's folder may hold each utterance twice: by job, and joined in `data.json`."""
    lists: dict[str, list[Hypothesis]] = {}
    references = {}
    for utt, entry in entries:
        try:
            name, (scored, reference) = utterance_id(utt), parse(entry)
            ranked = [Hypothesis(name, text, {TOTAL: finite(score)}) for text, score in scored]
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise ValueError(f"'{utt}' must hold {form} ({error})") from None
        if lists.setdefault(utt, ranked) != ranked:
            raise ValueError(f"'{utt}' has two different lists; name one decoding's files")
        if reference is not None:
            references[utt] = reference
    nbest = NBest.of(hypothesis for ranked in lists.values() for hypothesis in ranked)
    return replace(nbest, references=dict(zip(references, tidy(references.values()), strict=True)))
