"""ESPnet 1's results: `{"utts": {utt: {"output": [{"rec_text": ..., "score": ...}, ...]}}}`.

A folder or a pattern has such a file for each job.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from lm.asr.nbest.formats.list_files import ListSource, utterance_id
from lm.asr.nbest.nbest import TOTAL, Hypothesis, NBest, finite
from lm.evaluate.error_rates.transcripts import tidy_transcripts


def recognises(source: ListSource) -> bool:
    return next(_result_files(source), None) is not None


def read(source: ListSource) -> NBest:
    """A decoding's folder may hold each utterance twice: by job, and joined in `data.json`."""
    lists: dict[str, list[Hypothesis]] = {}
    references = {}
    for file in _result_files(source):
        for utt, entry in file.json_document()["utts"].items():
            try:
                outputs, name = entry["output"], utterance_id(utt)
                ranked = [
                    Hypothesis(name, _words(output["rec_text"]), {TOTAL: finite(output["score"])})
                    for output in outputs
                ]
                if outputs and "text" in outputs[0]:
                    references[utt] = _words(outputs[0]["text"])
            except (KeyError, TypeError, ValueError) as error:
                raise ValueError(
                    f"'{utt}' must hold an output for each hypothesis, with rec_text and score "
                    f"({error})"
                ) from None
            ranked = ranked or [Hypothesis(name, "", {})]
            if lists.setdefault(utt, ranked) != ranked:
                raise ValueError(f"'{utt}' has two different lists; name one decoding's files")
    hypotheses = (hypothesis for ranked in lists.values() for hypothesis in ranked)
    return replace(NBest.of(hypotheses), references=tidy_transcripts(references))


def _result_files(source: ListSource) -> Iterator[ListSource]:
    for part in source.files():
        if part is source or ".json" in Path(part.path).suffixes:
            start = "".join(line[:200] for line in part.file.start[:3])
            if re.match(r'\s*\{\s*"utts"\s*:\s*\{(?!\s*"hyp_)', start):
                yield part


def _words(text: str) -> str:
    """Pieces come joined, with their mark for a space."""
    return re.sub("<space>|▁", " ", re.sub("<(?:sos/)?eos>|<blank>", "", text))
