"""The command that turns a CTC model's emissions into text."""

import sys
from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

import lm
from lm.cli.error_rates import BothSides, Cer, Form, IgnoreCase, IgnoreTags, Unit, rate_facts
from lm.cli.options import OUTPUT, AnyFiles, Device, File, Json, MaybeFile
from lm.cli.output import print_json, progress_bar, say
from lm.cli.recognition import check_outputs, check_suffixes
from lm.cli.reports import decoding_facts
from lm.io.suffixes import check_suffix

if TYPE_CHECKING:
    from lm.asr.recognition import PassWeights, Recognition, Recordings
    from lm.evaluate.error_rates.metric import Metric


def decode(
    emissions: File,
    /,
    *,
    labels: File,
    model: Annotated[AnyFiles, Parameter(consume_multiple=True)] = (),
    tune: MaybeFile = None,
    tune_ref: MaybeFile = None,
    ref: MaybeFile = None,
    output: Annotated[MaybeFile, OUTPUT] = None,
    lists: MaybeFile = None,
    ctm: MaybeFile = None,
    hotwords: MaybeFile = None,
    hotword_weight: float = 10.0,
    lexicon: MaybeFile = None,
    beam: int = 64,
    nbest: int = 20,
    blank: int | None = None,
    model_unit: str | None = None,
    frame_rate: float = 50.0,
    save_weights: MaybeFile = None,
    weights: MaybeFile = None,
    lm_weight: float | None = None,
    word_bonus: float | None = None,
    oov_penalty: float | None = None,
    cer: Cer = False,
    unit: Unit = None,
    ignore_case: IgnoreCase = False,
    normalize: BothSides = None,
    ignore_tags: IgnoreTags = False,
    ref_format: Form = None,
    device: Device = "auto",
    json: Json = False,
) -> None:
    """Decode a CTC model's emissions by beam search.

    Example: lm decode test.npz --labels vocab.json --model kn4.arpa --ref test.ref

    Args:
        emissions: A safetensors or .npz file with an array for each utterance id, or a folder of
            .npy files. Each is frames x labels: logits, log probabilities or probabilities.
        labels: The recogniser's own file, such as tokens.txt or vocab.json, or one label a line.
        model: The first n-gram model, or mixture of such, guides the search. Any others, of any
            kind, then rescore its n-best lists.
        tune: Dev emissions to tune the weights on.
        tune_ref: Their references.
        ref: References for EMISSIONS, to report error rates.
        output: Gets the transcripts, as trn if named *.trn. With no other output, stdout.
        lists: Gets the n-best lists, for lm rescore: a TSV, unless named *.csv or *.jsonl.
        ctm: Gets each word with its times and its confidence.
        hotwords: Words and phrases to favour, one a line, with any weight after a tab or a colon.
        hotword_weight: For those that have none.
        lexicon: The only words allowed.
        beam: How many hypotheses are kept.
        nbest: The most texts in a list.
        blank: The blank's column, from 0. By default it is found by its name, or from the
            emissions.
        model_unit: Whether the first model is over each word or label. By default its tokens tell.
        frame_rate: Frames a second, for --ctm.
        save_weights: Gets the weights, for --weights.
        weights: Instead of tuning: a file from --save-weights.
        lm_weight: Instead of tuning: multiplies the first model's natural log.
        word_bonus: Instead of tuning: added for each word.
        oov_penalty: Subtracted for each unknown word. It is not tuned.
    """
    from lm.asr.recognition import PassWeights, Recordings, check_tuning, recognise, tuned
    from lm.evaluate.error_rates.metric import Metric
    from lm.evaluate.error_rates.pairing import Side

    given = {"lm_weight": lm_weight, "word_bonus": word_bonus, "oov_penalty": oov_penalty}
    by_hand: dict[str, Any] = {name: own for name, own in given.items() if own is not None}
    _check_choices(tune, tune_ref, weights, by_hand, frame_rate)
    if not (output or lists or ctm or save_weights or ref or json):
        output = "-"
    inputs = [emissions, labels, *model, tune, tune_ref, ref, hotwords, lexicon, weights]
    to_stdout = check_outputs(inputs, [output, lists, ctm, save_weights], json)
    check_suffixes(output, lists, save_weights)
    if ctm:
        check_suffix(ctm, "CTM")
    counting: dict[str, Any] = {"cer": cer, "unit": unit, "ignore_case": ignore_case}
    counting |= {"normalize": normalize, "ignore_tags": ignore_tags}
    metric, saved = Metric.of(**counting), PassWeights.read(weights) if weights else None

    first, rescorers = _passes(model, device, saved)
    if saved and bool(saved.second) != bool(rescorers):
        passes = "two passes" if saved.second else "one pass"
        raise lm.LMError(
            f"{weights}: these weights are for {passes}; give the same models, or tune"
        )
    if first and not (tune or saved or lm_weight is not None):
        say("lm: the weights are defaults; --tune and --tune-ref would fit them to your data")
    decoder = lm.Decoder(
        labels,
        first,
        **(asdict(saved.first) if saved else by_hand),
        blank=blank,
        beam=beam,
        hotwords=hotwords,
        hotword_weight=hotword_weight,
        lexicon=lexicon or False,
        model_unit=model_unit,
    )
    with progress_bar() as bar:
        test, dev = (
            Recordings(emissions, Side(ref, "ref", ref_format) if ref else None, decoder, bar),
            None,
        )
        if ctm and (wrong := [utt for utt in test.utterances if utt.startswith(";;")]):
            raise lm.LMError(f"in a CTM file, the id {wrong[0]} would start a comment; rename it")
        without_models = None
        if tune and tune_ref:
            dev = Recordings(tune, Side(tune_ref, "ref", ref_format), decoder, bar)
            check_tuning(dev, test, metric)
            decoder = tuned(decoder, dev, metric, uses_model=bool(first))
            if ref and (first or rescorers):
                plain = tuned(decoder, dev, metric, uses_model=False) if first else decoder
                without_models = test.decoded(plain, 1, "decoding without the models")
        listed = nbest if lists or rescorers else 1
        result = recognise(decoder, test, dev, listed, rescorers, saved and saved.second, counting)
        _write(result, output, lists, ctm, frame_rate)
        if save_weights:
            result.weights.save(save_weights)
        report = _report(result, without_models, test, metric)
    if json:
        print_json(report)
    elif ref or first or rescorers:
        print(decoding_facts(report), file=sys.stderr if to_stdout else sys.stdout)


def _check_choices(
    tune: str | None, ref: str | None, saved: str | None, by_hand: Mapping[str, float], rate: float
) -> None:
    if bool(tune) != bool(ref):
        raise lm.LMError("--tune and --tune-ref go together; give both")
    if tune and (saved or by_hand.keys() - {"oov_penalty"}):
        raise lm.LMError("--tune chooses the weights; leave it out to set them yourself")
    if saved and by_hand:
        raise lm.LMError("--weights holds all the weights; leave it out to set them yourself")
    if not 0 < rate < float("inf"):
        raise lm.LMError(f"--frame-rate is frames a second, above 0; got {rate}")


def _passes(
    files: tuple[str, ...], device: str, saved: "PassWeights | None"
) -> "tuple[lm.LanguageModel | None, dict[str, lm.LanguageModel]]":
    """The model for the search, and those that rescore. Saved weights keep the roles they had."""
    from lm.asr.ctc.models.parts import model_for_search
    from lm.core.loading import named_models

    models = named_models(files, device) if files else {}
    name, first = model_for_search(models)
    if name and first is models[name] and saved and saved.second and name in saved.second.lm:
        name = first = None
    if name and first is models[name]:
        del models[name]
    elif name:
        name = f"the n-grams of {name}"
    if models:
        say(f"lm: the search uses {name or 'no model'}, and {' and '.join(models)} will rescore it")
    return first, models


def _write(
    result: "Recognition", output: str | None, lists: str | None, ctm: str | None, rate: float
) -> None:
    from lm.asr.nbest.formats import tsv
    from lm.evaluate.error_rates.transcripts import write_transcripts
    from lm.io.files import write_text

    if output:
        write_transcripts(output, {utt: own.text for utt, own in result.best.items()})
    if lists:
        tsv.write(lists, result.lists)
    if ctm:
        lines = (
            f"{utt} 1 {start / rate:.3f} {(end - start) / rate:.3f} {text} {confidence:.3f}\n"
            for utt, own in result.best.items()
            for text, start, end, confidence in own.words
        )
        write_text(ctm, "".join(lines))


def _report(
    result: "Recognition",
    without_models: "Mapping[str, lm.Transcript] | None",
    test: "Recordings",
    metric: "Metric",
) -> dict[str, Any]:
    systems = {"first_pass": result.first_pass, "decoded": result.best}
    systems |= {"without_models": dict(without_models)} if without_models else {}
    rates: dict[str, Any] = dict.fromkeys(["greedy", "first_pass", "decoded", "without_models"])
    interval = model_interval = None
    if test.references:
        texts = ({utt: t.text for utt, t in system.items()} for system in systems.values())
        graded = test.graded(metric, *texts)
        rows = {name: graded.first_winners + i for i, name in enumerate(["greedy", *systems])}
        rates |= {name: rate_facts(graded.rate(winners)) for name, winners in rows.items()}
        interval = graded.change(rows["decoded"])
        if without_models:
            model_interval = graded.change(rows["decoded"], rows["without_models"])
    keys = "greedy_wer", "first_pass_wer", "wer", "without_models_wer"
    return {
        **{key: rate and rate["wer"] for key, rate in zip(keys, rates.values(), strict=True)},
        "interval": interval,
        "model_interval": model_interval,
        "metric": metric.name,
        **rates,
        "utterances": len(result.first_pass),
        "weights": result.weights.as_json(),
    }
