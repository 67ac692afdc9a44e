"""`lm.decode`: the workflow, with CTC beam search as its first pass."""

from dataclasses import asdict

from lm.asr.ctc.decoder import DEFAULT_BEAM, Decoder
from lm.asr.ctc.first_pass import BeamSearch
from lm.asr.ctc.inputs.emission_files import Emissions
from lm.asr.first_pass import Progress
from lm.asr.hotwords.files import HotwordSource
from lm.asr.hotwords.options import HotwordOptions
from lm.asr.outputs import OutputFiles
from lm.asr.result import Reranked
from lm.asr.search_options import DEFAULT_NBEST, SearchOptions
from lm.asr.weights import SearchWeights, Weights
from lm.asr.workflow import recognise, unpaired_tuning
from lm.core.loading import ModelOrPath, Models, as_model, named_models, unopened_models
from lm.evaluate.error_rates.metric import Metric
from lm.evaluate.error_rates.pairing import Side
from lm.evaluate.error_rates.transcripts import Transcripts
from lm.io.paths import FilePath
from lm.text.normalizing.options import Normalize
from lm.text.tokenizers.label_files import LabelList
from lm.text.word_lists import Words


def decode(
    emissions: Emissions,
    labels: LabelList,
    model: Models | None = None,
    *,
    ref: Transcripts | None = None,
    tune: Emissions | None = None,
    tune_ref: Transcripts | None = None,
    output: FilePath | None = None,
    lists: FilePath | None = None,
    ctm: FilePath | None = None,
    frame_rate: float = 50.0,
    save_weights: FilePath | None = None,
    weights: Weights | FilePath | None = None,
    lm_weight: float | None = None,
    word_bonus: float | None = None,
    oov_penalty: float | None = None,
    subtract: ModelOrPath | None = None,
    subtract_weight: float | None = None,
    hotwords: HotwordSource | None = None,
    tune_hotwords: HotwordSource | None = None,
    hotword_weight: float | None = None,
    hotword_scale: float | None = None,
    respell: bool = False,
    lexicon: Words | bool | None = None,
    beam: int | None = DEFAULT_BEAM,
    nbest: int | None = None,
    blank: int | None = None,
    model_unit: str | None = None,
    cer: bool = False,
    ignore_case: bool = False,
    unit: str | None = None,
    normalize: Normalize = None,
    ignore_tags: bool = False,
    ref_format: str | None = None,
    device: str = "auto",
    progress: Progress | None = None,
) -> Reranked:
    """Decode the emissions of many utterances: a file, a folder, or `{utterance: array}`.

    `model` is one or several. The first n-gram model, or without one the first model, guides the
    search, and any others rescore its lists. Those have `nbest` texts: by default 20 if they are
    rescored or written, and otherwise 1.

    The keywords are the options of `lm decode`. `progress` is called with the name of a job, the
    share of it that is done, and a short status.
    """
    metric = Metric.of(cer, unit, ignore_case, normalize, ignore_tags)
    if (tune is None) != (tune_ref is None):
        raise unpaired_tuning()
    models = {} if model in (None, [], (), {}) else unopened_models(model)
    outputs = OutputFiles(output, lists, save_weights, ctm, frame_rate)
    inputs = emissions, labels, *models.values(), subtract, ref, tune, tune_ref, lexicon, weights
    outputs.check([*inputs, hotwords, tune_hotwords])
    biasing = HotwordOptions.read(hotwords, tune_hotwords, hotword_weight, respell)
    by_hand = {"lm_weight": lm_weight, "word_bonus": word_bonus, "oov_penalty": oov_penalty}
    by_hand["subtract_weight"], is_tuned = subtract_weight, tune is not None
    options = SearchOptions.of(is_tuned, weights, hotword_scale, **by_hand)

    opened = named_models(models, device) if models else {}
    search_model, others = options.roles(opened, prefers_ngrams=True)
    search = options.search_weights(SearchWeights(), bool(search_model), subtract is not None)
    decoder = Decoder(
        labels,
        search_model,
        **asdict(search),
        subtract=None if subtract is None else as_model(subtract, device),
        blank=blank,
        beam=beam,
        respell=respell,
        lexicon=False if lexicon is None else lexicon,
        model_unit=model_unit,
    )
    if nbest is None:
        nbest = DEFAULT_NBEST if lists or others else 1
    test = BeamSearch(emissions, decoder, nbest, metric, progress)
    dev = None if tune is None else BeamSearch(tune, decoder, nbest, metric, progress)
    outputs.check_ids(test.emissions)
    biasing = biasing.of_utterances(test.emissions, dev.emissions if dev else None)
    for utterances, references, listed in (dev, tune_ref, biasing.dev), (test, ref, biasing.test):
        if utterances:
            utterances.use_hotwords(listed)
        if utterances and references is not None:
            utterances.use_references(Side(references, "ref", ref_format), is_tuned)

    start, rescorers = options.start(search, others)
    outputs.write(result := recognise(test, dev, rescorers, start))
    return result
