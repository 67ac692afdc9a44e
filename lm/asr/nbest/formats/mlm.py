"""mlm-scoring's JSON: `{utt: {"hyp_1": {"score": ..., "text": ...}, ..., "ref": ...}}`."""

import re
from dataclasses import replace

from lm.asr.nbest.formats.list_files import ListSource, utterance_id
from lm.asr.nbest.nbest import TOTAL, Hypothesis, NBest, finite
from lm.evaluate.error_rates.transcripts import tidy_transcripts


def recognises(source: ListSource) -> bool:
    return bool(re.match(r'\s*\{\s*("|$)', source.first_line))


def read(source: ListSource) -> NBest:
    content = source.json_document()
    hypotheses, references = [], {}
    for utt, entry in content.items() if isinstance(content, dict) else []:
        try:
            ranked = sorted((int(key[4:]), key) for key in entry if key.startswith("hyp_"))
            pairs = [(entry[key]["text"] + "", finite(entry[key]["score"])) for _, key in ranked]
            hypotheses += [Hypothesis(utterance_id(utt), t, {TOTAL: score}) for t, score in pairs]
            if not pairs:
                raise ValueError("there is no hyp_1")
            if "ref" in entry:
                references[utt] = entry["ref"] + ""
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise ValueError(
                f"'{utt}' must hold hyp_1, hyp_2 and so on, each with a score and a text ({error})"
            ) from None
    return replace(NBest.of(hypotheses), references=tidy_transcripts(references))
