"""Commands for a speech recogniser's output."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import lm
from lm.cli.error_rates import BothSides, Cer, Form, IgnoreCase, IgnoreTags, Unit, rate_facts
from lm.cli.options import OUTPUT, AnyFiles, Device, File, Files, Json, MaybeFile, check_files
from lm.cli.output import print_json
from lm.cli.reports import rescoring_facts
from lm.io.paths import folders, is_standard_stream
from lm.io.suffixes import check_suffix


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
    unit: Unit = None,
    ignore_case: IgnoreCase = False,
    normalize: BothSides = None,
    ignore_tags: IgnoreTags = False,
    ref_format: Form = None,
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
        tune_ref: Their references.
        ref: References for NBEST, to report error rates.
        output: Gets the best hypotheses: Kaldi's text, unless named *.trn, *.tsv, *.csv or *.jsonl.
            With no other output, stdout.
        lists: Gets the re-ranked lists with each model's score: a TSV, unless named *.csv or
            *.jsonl.
        subtract: A model of what the recogniser already knows, such as a unigram. Its score is
            taken away, with a tuned weight.
        combine: sum (the default) adds the models' sentence scores; interpolate mixes them word
            by word.
        save_weights: Gets the weights, for --weights.
        weights: Instead of tuning: a file from --save-weights.
        lm_weight: Instead of tuning: a weight for each model.
        word_bonus: Instead of tuning: added for each word.
        oov_penalty: Instead of tuning: subtracted for each unknown word.
        format: tsv, csv, jsonl, espnet, espnet1, kaldi, srilm, moses, mlm or nemo. By default
            recognised.
        convert: Each model sees the hypotheses in its own form. This overrides its case or
            units: lower, upper, join-pieces, segment, split-chars or join-chars. May be repeated.
    """
    from lm.asr.nbest.formats import tsv
    from lm.evaluate.error_rates.metric import Metric
    from lm.evaluate.error_rates.transcripts import write_transcripts

    by_hand = lm_weight is not None or word_bonus is not None or oov_penalty is not None
    if tune and (by_hand or weights):
        raise lm.LMError("--tune chooses the weights; leave it out to set them yourself")
    if weights and by_hand:
        raise lm.LMError("--weights holds all the weights; leave it out to set them yourself")
    if not (output or lists or save_weights or ref or json):
        output = "-"
    files = [path for path in (nbest, tune) if path and not folders(path)]
    to_stdout = check_outputs(
        [*files, *model, *subtract, tune_ref, ref, weights], [output, lists, save_weights], json
    )
    check_suffixes(output, lists, save_weights)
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
        unit=unit,
        normalize=normalize,
        ignore_tags=ignore_tags,
        ref_format=ref_format,
        device=device,
    )
    if output:
        write_transcripts(output, result.best)
    if lists:
        tsv.write(lists, result.lists)
    if save_weights:
        result.weights.save(save_weights)
    report = _report(result, Metric.of(cer, unit).name)
    if json:
        print_json(report)
    else:
        print(rescoring_facts(report), file=sys.stderr if to_stdout else sys.stdout)


def check_outputs(inputs: list[str | None], outputs: list[str | None], json: bool) -> bool:
    """Return whether one of them is stdout."""
    check_files(inputs)
    given = [path for path in outputs if path]
    for path in given:
        check_files(inputs, path, json=json)
    if len({Path(path).resolve() for path in given}) < len(given):
        raise lm.LMError("two outputs have the same name; give each its own")
    return any(map(is_standard_stream, given))


def check_suffixes(output: str | None, lists: str | None, weights: str | None) -> None:
    from lm.asr.nbest.formats import tsv
    from lm.evaluate.error_rates import transcripts

    written = transcripts.WRITTEN_FORMATS, tsv.WRITTEN_FORMATS, ("JSON",)
    for path, formats in zip((output, lists, weights), written, strict=True):
        if path:
            check_suffix(path, *formats)


def _by_hand(
    models: list[str], lm_weights: list[float] | None, bonus: float | None, penalty: float | None
) -> "lm.Weights":
    from lm.asr.nbest.rerank import guessed_weights
    from lm.core.loading import model_names

    names = model_names(models)
    if lm_weights and len(lm_weights) != len(names):
        raise lm.LMError("give one --lm-weight for each model")
    by_name = dict(zip(names, lm_weights, strict=True)) if lm_weights else guessed_weights(names)
    return lm.Weights(by_name, bonus or 0.0, penalty or 0.0)


def _report(result: "lm.Reranked", metric: str) -> dict[str, Any]:
    rates = {"first_pass": result.first_pass, "without_models": result.without_models}
    rates |= {"rescored": result.rescored, "oracle": result.oracle}
    return {
        "first_pass_wer": result.first_pass and result.first_pass.wer,
        "without_models_wer": result.without_models and result.without_models.wer,
        "wer": result.rescored and result.rescored.wer,
        "oracle_wer": result.oracle and result.oracle.wer,
        "interval": result.interval,
        "model_interval": result.model_interval,
        "metric": metric,
        **{name: rate and rate_facts(rate) for name, rate in rates.items()},
        "weights": asdict(result.weights),
    }
