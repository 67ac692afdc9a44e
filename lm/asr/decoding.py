"""`lm.decode`: the workflow, with CTC beam search as its first pass."""

import logging
from collections.abc import Mapping
from dataclasses import asdict, replace

from lm.asr.ctc.decoder import DEFAULT_BEAM, Decoder
from lm.asr.ctc.first_pass import BeamSearch
from lm.asr.ctc.inputs.emission_files import Emissions
from lm.asr.ctc.inputs.label_files import LabelList
from lm.asr.ctc.models.parts import model_for_search
from lm.asr.first_pass import Progress
from lm.asr.hotwords.files import HotwordSource
from lm.asr.hotwords.options import HotwordOptions
from lm.asr.outputs import OutputFiles
from lm.asr.result import Reranked
from lm.asr.second_pass.rescorers import Rescorers, guessed_weights
from lm.asr.weights import Weights
from lm.asr.workflow import NO_MODEL, given_weights, recognise, unpaired_tuning
from lm.core.loading import Models, named_models, unopened_models
from lm.core.model import LanguageModel
from lm.errors import LMError, by_interface, option
from lm.evaluate.error_rates.metric import Metric
from lm.evaluate.error_rates.pairing import Side
from lm.evaluate.error_rates.transcripts import Transcripts
from lm.io.paths import FilePath
from lm.text.normalizing.options import Normalize
from lm.text.word_lists import Words

_DEFAULT_NBEST = 20

log = logging.getLogger(__name__)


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

    `model` is one or several. The first n-gram model guides the search, and any others rescore its
    lists. Those have `nbest` texts: by default 20 if they are rescored or written, and otherwise 1.
    The keywords are the options of `lm decode`. `progress` is called with the name of a job, the
    share of it that is done, and a short status.
    """
    metric = Metric.of(cer, unit, ignore_case, normalize, ignore_tags)
    if (tune is None) != (tune_ref is None):
        raise unpaired_tuning()
    models = {} if model in (None, [], (), {}) else unopened_models(model)
    outputs = OutputFiles(output, lists, save_weights, ctm, frame_rate)
    inputs = emissions, labels, *models.values(), ref, tune, tune_ref, lexicon, weights
    outputs.check([*inputs, hotwords, tune_hotwords])
    biasing = HotwordOptions.read(hotwords, tune_hotwords, hotword_weight, respell)
    named = {"lm_weight": lm_weight, "word_bonus": word_bonus, "oov_penalty": oov_penalty}
    by_hand = {name: weight for name, weight in named.items() if weight is not None}
    is_tuned = tune is not None
    # The OOV penalty is not tuned, so it may be set beside `tune`.
    is_set = hotword_scale is not None or any(n != "oov_penalty" or not is_tuned for n in by_hand)
    saved = given_weights(weights, is_tuned, is_set)

    search_model, others = _roles(named_models(models, device) if models else {}, saved)
    if search_model and not (is_tuned or saved or lm_weight is not None):
        tuning = f"{option('tune')} and {option('tune_ref')}"
        log.info(f"lm: the weights are defaults; {tuning} would fit them to your data")
    decoder = Decoder(
        labels,
        search_model,
        **(asdict(saved.search) if saved and saved.search else by_hand),
        blank=blank,
        beam=beam,
        respell=respell,
        lexicon=False if lexicon is None else lexicon,
        model_unit=model_unit,
    )
    if nbest is None:
        nbest = _DEFAULT_NBEST if lists or others else 1
    test = BeamSearch(emissions, decoder, nbest, metric, progress)
    dev = None if tune is None else BeamSearch(tune, decoder, nbest, metric, progress)
    outputs.check_ids(test.emissions)
    biasing = biasing.of_utterances(test.emissions, dev.emissions if dev else None)
    for utterances, references, listed in (dev, tune_ref, biasing.dev), (test, ref, biasing.test):
        if utterances:
            utterances.use_hotwords(listed)
        if utterances and references is not None:
            utterances.use_references(Side(references, "ref", ref_format), is_tuned)

    guessed = guessed_weights(list(others)) if others and not (is_tuned or saved) else {}
    start = saved or Weights(guessed, hotword_scale=hotword_scale)
    start = replace(start, search=NO_MODEL if is_tuned and not search_model else decoder.weights)
    rescorers = (
        Rescorers(others, list(others), [], start.combine, start.convert) if others else None
    )
    outputs.write(result := recognise(test, dev, rescorers, start))
    return result


def _roles(
    models: Mapping[str, LanguageModel], saved: Weights | None
) -> tuple[LanguageModel | None, dict[str, LanguageModel]]:
    """The model for the search, and those that rescore. Saved weights keep the roles they had."""
    if saved and not saved.search:
        other = by_interface(python="lm.rerank", command="lm rescore")
        raise LMError(f"these weights are for the stored lists of {other}; tune on emissions")
    name, search_model = model_for_search(models)
    others = dict(models)
    if name and search_model is not models[name]:
        name = f"the n-grams of {name}"
    elif saved and name in saved.lm:
        name = search_model = None
    elif name:
        del others[name]
    if saved and bool(saved.lm) != bool(others):
        passes = "two passes" if saved.lm else "one pass"
        raise LMError(f"these weights are for {passes}; give the same models, or tune")
    if others:
        rescorers = " and ".join(others)
        log.info(f"lm: the search uses {name or 'no model'}, and {rescorers} will rescore it")
    return search_model, others
