"""Commands for a speech recogniser's output."""

import math
import sys
from dataclasses import asdict
from typing import Annotated, Any

from cyclopts import Parameter

import lm
from lm.cli.options import OUTPUT, Device, File, Files, Json, MaybeFile, check_files, load_named
from lm.cli.output import print_json
from lm.cli.reports import rescoring_facts
from lm.errors import warn
from lm.files import is_standard_stream

_UNTUNED_LM_WEIGHT = 0.3


def rescore(
    nbest: File,
    /,
    *,
    model: Annotated[Files, Parameter(consume_multiple=True)],
    tune: MaybeFile = None,
    tune_ref: MaybeFile = None,
    ref: MaybeFile = None,
    output: Annotated[MaybeFile, OUTPUT] = None,
    lm_weight: Annotated[list[float] | None, Parameter(consume_multiple=True)] = None,
    word_bonus: float | None = None,
    oov_penalty: float | None = None,
    device: Device = "auto",
    json: Json = False,
) -> None:
    """Re-rank n-best lists with language models.

    The new score is: first pass + LM weight * ln P + word bonus * words - OOV penalty * OOVs.

    Example: lm rescore test.tsv --model kn5.arpa --tune dev.tsv --tune-ref dev.ref --ref test.ref

    Args:
        nbest: Tab-separated lists with the header: utt, score, text.
        model: One or more model files, each with a weight of its own.
        tune: Dev lists to tune the weights on.
        tune_ref: Their references, a line each: the utterance id, then its words.
        ref: References for NBEST, to report error rates.
        output: Where to write the best hypotheses. Without --ref or --json, stdout.
        lm_weight: Instead of tuning: a weight for each model.
        word_bonus: Instead of tuning: added for each word.
        oov_penalty: Instead of tuning: subtracted for each unknown word.
    """
    from lm.rescore.nbest import read_nbest
    from lm.rescore.rerank import Weights, rerank, tune_weights, warn_if_tuned_on
    from lm.rescore.transcripts import read_transcripts, write_transcripts
    from lm.rescore.wer import grade

    given = [w for w in (*(lm_weight or []), word_bonus, oov_penalty) if w is not None]
    if (tune is None) != (tune_ref is None):
        raise lm.LMError("--tune and --tune-ref go together; give both")
    if tune and given:
        raise lm.LMError("--tune chooses the weights; leave it out to set them yourself")
    if not all(map(math.isfinite, given)) or (lm_weight and len(lm_weight) != len(model)):
        raise lm.LMError("weights must be finite, with one --lm-weight for each model")
    if output is None and ref is None and not json:
        output = "-"
    check_files([nbest, *model, tune, tune_ref, ref], output, json=json)
    best_to_stdout = output is not None and is_standard_stream(output)

    lists = read_nbest(nbest)
    test = grade(lists, read_transcripts(ref)) if ref else None
    dev = grade(read_nbest(tune), read_transcripts(tune_ref)) if tune and tune_ref else None
    models = load_named(model, device)
    if dev:
        warn_if_tuned_on(dev.lists, lists)
        weights, _ = tune_weights(dev, models)
    else:
        if not lm_weight:
            lm_weight = [_UNTUNED_LM_WEIGHT / len(models)] * len(models)
            warn("the LM weight is a guess; tune it with --tune and --tune-ref, or set --lm-weight")
        weights = Weights(
            dict(zip(models, lm_weight, strict=True)), word_bonus or 0, oov_penalty or 0
        )

    winners = rerank(lists, models, weights)
    if output is not None:
        write_transcripts(output, lists.transcripts(winners))
    result: dict[str, Any] = {
        "first_pass_wer": test and test.first_pass.wer,
        "wer": test and test.rate(winners).wer,
        "oracle_wer": test and test.oracle.wer,
        "weights": asdict(weights),
    }
    if json:
        print_json(result)
    else:
        print(rescoring_facts(result), file=sys.stderr if best_to_stdout else sys.stdout)


def wer(ref: File, hyp: File, /, *, json: Json = False) -> None:
    """Measure the word error rate.

    Example: lm wer test.ref best.txt

    Args:
        ref: References, a line each: the utterance id, then its words.
        hyp: Hypotheses in the same form, in any order.
    """
    from lm.rescore.transcripts import read_transcripts
    from lm.rescore.wer import error_rate

    check_files([ref, hyp])
    rate = error_rate(read_transcripts(ref), read_transcripts(hyp))
    if json:
        print_json({"wer": rate.wer} | asdict(rate))
    else:
        print(f"WER {rate.wer:.2f}% ({rate.errors:,} errors in {rate.words:,} words)")
