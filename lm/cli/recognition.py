"""The commands that recognise speech with language models. Their options are the library's."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import lm
from lm.cli.arguments import keywords, takes_stdout
from lm.cli.error_rates import BothSides, Cer, Form, IgnoreCase, IgnoreTags, Unit
from lm.cli.options import OUTPUT, AnyFiles, Device, File, Files, Json, MaybeFile
from lm.cli.output import progress_bar, show

Refs = Annotated[MaybeFile, Parameter(help="References for the input, to report error rates.")]
TuneRefs = Annotated[MaybeFile, Parameter(help="References for the dev set.")]
Best = Annotated[
    MaybeFile,
    OUTPUT,
    Parameter(
        help="Write the best hypotheses here: Kaldi's text, unless named *.trn, *.tsv, *.csv or "
        "*.jsonl. With no other output, they go to stdout."
    ),
]
Lists = Annotated[
    MaybeFile,
    Parameter(
        help="Write the n-best lists with all their scores here: a TSV, unless named *.csv or "
        "*.jsonl."
    ),
]
SaveWeights = Annotated[MaybeFile, Parameter(help="Write the weights here, for --weights.")]
Weights = Annotated[MaybeFile, Parameter(help="Instead of tuning: a file from --save-weights.")]
WordBonus = Annotated[float | None, Parameter(help="Instead of tuning: added for each word.")]
Hotwords = Annotated[
    MaybeFile,
    Parameter(
        help="Words and phrases to favour: one a line, a table with weights, or JSON lines with "
        "id and hotwords for each utterance."
    ),
]
TuneHotwords = Annotated[MaybeFile, Parameter(help="Hotwords for the dev set, if it has others.")]
HotwordWeight = Annotated[
    float | None,
    Parameter(
        help="The weight of a hotword that has none in the file. By default it gets an automatic "
        "bonus, which suits the list, the phrase and the model."
    ),
]
HotwordScale = Annotated[
    float | None, Parameter(help="Instead of tuning: multiplies the automatic bonuses.")
]
Respell = Annotated[
    bool, Parameter(help="Write every hotword as the list spells it.", show_default=False)
]

Ctm = Annotated[MaybeFile, Parameter(help="Write each word here, with its times and confidence.")]
LmWeight = Annotated[
    float | None, Parameter(help="Instead of tuning: multiplies the first model's natural log.")
]
OovPenalty = Annotated[
    float | None, Parameter(help="Subtracted for each unknown word. It is not tuned.")
]
Subtract = Annotated[
    MaybeFile,
    Parameter(
        help="A model of the recogniser's internal LM, such as a unigram. Its score is subtracted "
        "in the search."
    ),
]
SubtractWeight = Annotated[
    float | None,
    Parameter(help="Instead of tuning: multiplies the subtracted model's natural log."),
]
Nbest = Annotated[
    int | None,
    Parameter(help="The most hypotheses in a list that is written or rescored. By default 20."),
]
Context = Annotated[
    int | None,
    Parameter(
        metavar="N",
        help="Pretrained and document-context models that rescore read this many earlier "
        "utterances of the same recording.",
    ),
]
Several = Annotated[AnyFiles, Parameter(consume_multiple=True)]


def transcribe(
    audio: Files,
    /,
    *,
    asr: Annotated[File, Parameter(metavar="hf:NAME")],
    text: Several = (),
    model: Several = (),
    language: str | None = None,
    tune: Several = (),
    tune_ref: TuneRefs = None,
    ref: Refs = None,
    output: Annotated[MaybeFile, OUTPUT] = None,
    lists: Lists = None,
    ctm: Ctm = None,
    hotwords: Hotwords = None,
    tune_hotwords: TuneHotwords = None,
    hotword_weight: HotwordWeight = None,
    hotword_scale: HotwordScale = None,
    respell: Respell = False,
    subtract: Subtract = None,
    context: Context = None,
    lexicon: MaybeFile = None,
    beam: int | None = None,
    nbest: Nbest = None,
    batch_size: int = 8,
    model_unit: str | None = None,
    save_model: MaybeFile = None,
    save_weights: SaveWeights = None,
    weights: Weights = None,
    lm_weight: LmWeight = None,
    word_bonus: WordBonus = None,
    oov_penalty: OovPenalty = None,
    subtract_weight: SubtractWeight = None,
    cer: Cer = False,
    unit: Unit = None,
    ignore_case: IgnoreCase = False,
    normalize: BothSides = None,
    ignore_tags: IgnoreTags = False,
    ref_format: Form = None,
    device: Device = "auto",
    json: Json = False,
) -> None:
    """Transcribe sound files with Whisper or a CTC model, and a language model.

    Example: lm transcribe calls/ --asr hf:openai/whisper-base --text domain.txt -o calls.jsonl

    Args:
        audio: Sound files, folders, a manifest, or Kaldi's wav.scp.
        asr: The recogniser: Whisper or a CTC model, on the Hugging Face hub or in a folder.
        text: Text of the same domain, from which a model is built. With --model, the two are
            interpolated.
        model: The first model is used in the beam search. Others rescore the n-best lists.
        language: A code such as en or zh. By default Whisper detects that of each recording.
        tune: Dev recordings to tune the weights on.
        output: Write the transcripts here: Kaldi's text, unless named *.jsonl, *.srt, *.vtt,
            *.trn, *.tsv or *.csv. In the name of subtitles, {id} stands for each recording. With
            no other output, they go to stdout.
        lexicon: For a CTC model: the only words allowed.
        beam: How many hypotheses are kept. By default 5 for Whisper, and 256 for a CTC model.
        batch_size: How many segments of up to 30 seconds the recogniser takes at once.
        model_unit: For a CTC model: word or label, the unit of the first model. By default it is
            detected from its vocabulary.
        save_model: Write the model that --text builds here.
    """
    options = _with_an_output(keywords(locals()), json)
    options |= {"tune": list(tune) or None, "text": list(map(Path, text)) or None}
    with progress_bar() as bar:
        result = lm.transcribe(**options, progress=bar)
    table = result.table() if model or text or ref else ""
    show(result.results, table, json, aside=takes_stdout(_outputs(options)))
    if failed := result.failed:
        raise lm.LMError(
            f"{len(failed):,} recording(s) could not be read, and the others are done: "
            f"{', '.join(list(failed)[:5])}{', ...' * (len(failed) > 5)}"
        )


def decode(
    emissions: File,
    /,
    *,
    labels: File,
    model: Several = (),
    tune: MaybeFile = None,
    tune_ref: TuneRefs = None,
    ref: Refs = None,
    output: Best = None,
    lists: Lists = None,
    ctm: Ctm = None,
    hotwords: Hotwords = None,
    tune_hotwords: TuneHotwords = None,
    hotword_weight: HotwordWeight = None,
    hotword_scale: HotwordScale = None,
    respell: Respell = False,
    subtract: Subtract = None,
    lexicon: MaybeFile = None,
    beam: int = 64,
    nbest: Nbest = None,
    blank: int | None = None,
    model_unit: str | None = None,
    frame_rate: float = 50.0,
    save_weights: SaveWeights = None,
    weights: Weights = None,
    lm_weight: LmWeight = None,
    word_bonus: WordBonus = None,
    oov_penalty: OovPenalty = None,
    subtract_weight: SubtractWeight = None,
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
        labels: The recogniser's label file, such as tokens.txt or vocab.json, or one label a line.
        model: The first n-gram model, or without one the first model, is used in the beam search.
            Other models rescore the n-best lists.
        tune: Dev emissions to tune the weights on.
        lexicon: The only words allowed.
        beam: How many hypotheses are kept.
        blank: The blank's column, from 0. By default it is found by its name, or from the
            emissions.
        model_unit: word or label: the unit of the first model. By default it is detected from its
            vocabulary.
        frame_rate: Frames a second, for --ctm.
    """
    options = _with_an_output(keywords(locals()), json)
    with progress_bar() as bar:
        result = lm.decode(**options, progress=bar)
    table = result.table() if model or ref else ""
    show(result.results, table, json, aside=takes_stdout(_outputs(options)))


def rescore(
    nbest: File,
    /,
    *,
    models: Annotated[AnyFiles, Parameter(name="--model", consume_multiple=True)] = (),
    tune: MaybeFile = None,
    tune_ref: TuneRefs = None,
    ref: Refs = None,
    output: Best = None,
    lists: Lists = None,
    hotwords: Hotwords = None,
    tune_hotwords: TuneHotwords = None,
    hotword_weight: HotwordWeight = None,
    hotword_scale: HotwordScale = None,
    respell: Respell = False,
    context: Context = None,
    subtract: AnyFiles = (),
    combine: str | None = None,
    save_weights: SaveWeights = None,
    weights: Weights = None,
    lm_weight: Annotated[list[float] | None, Parameter(consume_multiple=True)] = None,
    word_bonus: WordBonus = None,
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
    """Re-rank n-best lists with language models or hotwords.

    The new score is: first pass + LM weight * ln P + word bonus * words - OOV penalty * OOVs.

    Example: lm rescore test.tsv --model kn5.arpa --tune dev.tsv --tune-ref dev.ref --ref test.ref

    Args:
        nbest: A file or folder of lists, such as a TSV with the header: utt, score, text.
        models: One or more model files, each with a weight of its own. With hotwords, they may
            be left out.
        tune: Dev lists to tune the weights on.
        subtract: A model of the recogniser's internal LM, such as a unigram. Its score is
            subtracted, with a tuned weight.
        combine: sum (the default) adds the models' sentence scores; interpolate mixes them word
            by word.
        lm_weight: Instead of tuning: a weight for each model.
        oov_penalty: Instead of tuning: subtracted for each unknown word.
        format: tsv, csv, jsonl, espnet, espnet1, kaldi, srilm, moses, mlm or nemo. By default it
            is detected from the content.
        convert: Override the letter case or units in which the models score the hypotheses:
            lower, upper, join-pieces, segment, split-chars or join-chars. May be repeated.
    """
    options = _with_an_output(keywords(locals()), json)
    result = lm.rerank(**options)
    show(result.results, result.table(), json, aside=takes_stdout(_outputs(options)))


def _outputs(options: dict[str, Any]) -> list[str | None]:
    return [options.get(name) for name in ("output", "lists", "ctm", "save_weights")]


def _with_an_output(options: dict[str, Any], json: bool) -> dict[str, Any]:
    """If nothing else is asked for, the best hypotheses go to stdout."""
    takes_stdout(_outputs(options), json)
    return (
        options if any(_outputs(options)) or options["ref"] or json else options | {"output": "-"}
    )
