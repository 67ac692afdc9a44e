"""Commands for a speech recogniser's output."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import lm
from lm.cli.options import OUTPUT, AnyFiles, Device, File, Files, Json, MaybeFile, check_files
from lm.cli.output import print_json
from lm.cli.reports import error_counts, rescoring_facts
from lm.paths import is_standard_stream

Cer = Annotated[
    bool,
    Parameter(
        help="Count errors in Chinese characters. Other words stay whole.", show_default=False
    ),
]
IgnoreCase = Annotated[bool, Parameter(help="Letter case makes no error.", show_default=False)]


def rescore(
    nbest: File,
    /,
    *,
    model: Annotated[Files, Parameter(consume_multiple=True)],
    tune: MaybeFile = None,
    tune_ref: MaybeFile = None,
    ref: MaybeFile = None,
    output: Annotated[MaybeFile, OUTPUT] = None,
    lists: MaybeFile = None,
    subtract: AnyFiles = (),
    combine: str | None = None,
    save_weights: MaybeFile = None,
    weights: MaybeFile = None,
    lm_weight: Annotated[list[float] | None, Parameter(consume_multiple=True)] = None,
    word_bonus: float | None = None,
    oov_penalty: float | None = None,
    format: str | None = None,
    convert: Annotated[tuple[str, ...], Parameter(show_default=False)] = (),
    cer: Cer = False,
    ignore_case: IgnoreCase = False,
    device: Device = "auto",
    json: Json = False,
) -> None:
    """Re-rank n-best lists with language models.

    The new score is: first pass + LM weight * ln P + word bonus * words - OOV penalty * OOVs.

    Example: lm rescore test.tsv --model kn5.arpa --tune dev.tsv --tune-ref dev.ref --ref test.ref

    Args:
        nbest: A file or folder of lists, such as a TSV with the header: utt, score, text.
        model: One or more model files, each with a weight of its own.
        tune: Dev lists to tune the weights on.
        tune_ref: Their references, as Kaldi text or trn.
        ref: References for NBEST, to report error rates.
        output: Gets the best hypotheses, as trn if named *.trn. With no other output, stdout.
        lists: Gets the re-ranked lists with each model's score, as a TSV.
        subtract: A model of what the recogniser already knows, such as a unigram. Its score is
            taken away, with a tuned weight.
        combine: sum (the default) adds the models' sentence scores; interpolate mixes them word
            by word.
        save_weights: Gets the weights, for --weights.
        weights: Instead of tuning: a file from --save-weights.
        lm_weight: Instead of tuning: a weight for each model.
        word_bonus: Instead of tuning: added for each word.
        oov_penalty: Instead of tuning: subtracted for each unknown word.
        format: tsv, csv, jsonl, espnet, kaldi, srilm, moses, mlm or nemo. By default recognised.
        convert: Rewrite the hypotheses for the models: lower, upper, join-pieces, segment,
            split-chars or join-chars. May be repeated.
    """
    from lm.rescore.formats import table
    from lm.rescore.transcripts import write_transcripts
    from lm.rescore.wer import Metric

    by_hand = lm_weight is not None or word_bonus is not None or oov_penalty is not None
    if tune and (by_hand or weights):
        raise lm.LMError("--tune chooses the weights; leave it out to set them yourself")
    if weights and by_hand:
        raise lm.LMError("--weights holds all the weights; leave it out to set them yourself")
    if not (output or lists or save_weights or ref or json):
        output = "-"
    files = [path for path in (nbest, tune) if path and not Path(path).is_dir()]
    to_stdout = _check_outputs(
        [*files, *model, *subtract, tune_ref, ref, weights], [output, lists, save_weights], json
    )
    given = _by_hand(model, lm_weight, word_bonus, oov_penalty) if by_hand else None
    result = lm.rerank(
        nbest,
        model,
        ref=ref,
        tune=tune,
        tune_ref=tune_ref,
        weights=lm.Weights.read(weights) if weights else given,
        subtract=subtract,
        combine=combine,
        convert=convert,
        format=format,
        cer=cer,
        ignore_case=ignore_case,
        device=device,
    )
    if output:
        write_transcripts(output, result.best)
    if lists:
        table.write(lists, result.lists)
    if save_weights:
        result.weights.save(save_weights)
    report = _report(result, Metric(cer).name)
    if json:
        print_json(report)
    else:
        print(rescoring_facts(report), file=sys.stderr if to_stdout else sys.stdout)


def _check_outputs(inputs: list[str | None], outputs: list[str | None], json: bool) -> bool:
    """Return whether one of them is stdout."""
    check_files(inputs)
    given = [path for path in outputs if path]
    for path in given:
        check_files(inputs, path, json=json)
    if len({Path(path).resolve() for path in given}) < len(given):
        raise lm.LMError("two outputs have the same name; give each its own")
    return any(map(is_standard_stream, given))


def _by_hand(
    models: list[str], lm_weights: list[float] | None, bonus: float | None, penalty: float | None
) -> "lm.Weights":
    from lm.loading import model_names
    from lm.rescore.rerank import guessed_weights

    names = model_names(models)
    if lm_weights and len(lm_weights) != len(names):
        raise lm.LMError("give one --lm-weight for each model")
    by_name = dict(zip(names, lm_weights, strict=True)) if lm_weights else guessed_weights(names)
    return lm.Weights(by_name, bonus or 0.0, penalty or 0.0)


def _report(result: "lm.Reranked", metric: str) -> dict[str, Any]:
    rates = {"first_pass": result.first_pass, "rescored": result.rescored, "oracle": result.oracle}
    return {
        "first_pass_wer": result.first_pass and result.first_pass.wer,
        "wer": result.rescored and result.rescored.wer,
        "oracle_wer": result.oracle and result.oracle.wer,
        "interval": result.interval,
        "metric": metric,
        **{name: rate and _counts(rate) for name, rate in rates.items()},
        "weights": asdict(result.weights),
    }


def _counts(rate: "lm.ErrorRate") -> dict[str, Any]:
    return {"wer": rate.wer, "errors": rate.errors} | asdict(rate)


def wer(
    ref: File,
    hyp: File,
    /,
    *,
    cer: Cer = False,
    ignore_case: IgnoreCase = False,
    json: Json = False,
) -> None:
    """Measure the word or character error rate.

    Example: lm wer test.ref best.txt

    Args:
        ref: References, as Kaldi text (the utterance id, then its words) or trn.
        hyp: Hypotheses in either form, in any order.
    """
    from lm.rescore.wer import Metric

    check_files([ref, hyp])
    counts = _counts(lm.wer(ref, hyp, cer=cer, ignore_case=ignore_case))
    metric = Metric(cer).name
    if json:
        print_json(counts | {"metric": metric})
    else:
        print(f"{metric} {counts['wer']:.2f}% ({error_counts(counts, metric)})")
