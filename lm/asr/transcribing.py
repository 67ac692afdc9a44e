"""`lm.transcribe`: the workflow, from sound files and a recogniser of transformers."""

import os
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from lm.asr.audio.sound import require_audio_packages
from lm.asr.audio.sources import Audio, recordings_of
from lm.asr.audio.transcript_errors import counting, references_of
from lm.asr.audio.work_file import work_file
from lm.asr.first_pass import Progress
from lm.asr.hotwords.files import HotwordSource
from lm.asr.hotwords.options import HotwordOptions
from lm.asr.outputs import OutputFiles
from lm.asr.search_options import DEFAULT_NBEST, SearchOptions
from lm.asr.weights import NO_MODEL, Weights
from lm.asr.workflow import recognise, unpaired_tuning
from lm.core.loading import ModelOrPath, Models, as_model, named_models, unopened_models
from lm.errors import LMError, check_whole, explaining_missing_packages, option, warn
from lm.evaluate.error_rates.metric import Metric
from lm.evaluate.error_rates.transcripts import Transcripts
from lm.io.paths import FilePath, is_file
from lm.pretrained.files.identity import files_behind, identity
from lm.pretrained.names import is_pretrained
from lm.text.file_names import with_files
from lm.text.normalizing.options import Normalize
from lm.text.reading import Text
from lm.text.word_lists import Words

if TYPE_CHECKING:
    from lm.asr.audio.result import Transcription


@explaining_missing_packages()
def transcribe(
    audio: Audio,
    asr: FilePath,
    model: Models | None = None,
    *,
    text: Text | None = None,
    language: str | None = None,
    ref: Transcripts | None = None,
    tune: Audio | None = None,
    tune_ref: Transcripts | None = None,
    output: FilePath | None = None,
    lists: FilePath | None = None,
    ctm: FilePath | None = None,
    save_model: FilePath | None = None,
    save_weights: FilePath | None = None,
    weights: Weights | FilePath | None = None,
    lm_weight: float | None = None,
    word_bonus: float | None = None,
    oov_penalty: float | None = None,
    subtract: ModelOrPath | None = None,
    subtract_weight: float | None = None,
    context: int | None = None,
    hotwords: HotwordSource | None = None,
    tune_hotwords: HotwordSource | None = None,
    hotword_weight: float | None = None,
    hotword_scale: float | None = None,
    respell: bool = False,
    lexicon: Words | bool | None = None,
    beam: int | None = None,
    nbest: int | None = None,
    model_unit: str | None = None,
    batch_size: int = 8,
    cer: bool = False,
    ignore_case: bool = False,
    unit: str | None = None,
    normalize: Normalize = None,
    ignore_tags: bool = False,
    ref_format: str | None = None,
    device: str = "auto",
    progress: Progress | None = None,
) -> "Transcription":
    """Transcribe sound files, a folder or a manifest with Whisper or a CTC model.

    `asr` is `hf:NAME`, or a model's folder. The first `model` guides the search, and any others
    rescore its lists. `text` is made into a model, which is interpolated with that first one. The
    keywords are the options of `lm transcribe`. A recording that cannot be read gives a warning,
    and is listed in the result's `failed`.
    """
    require_audio_packages()
    from lm.asr.audio.domain_model import domain_model
    from lm.asr.audio.first_pass import Speech
    from lm.asr.audio.opening import check_name, open_recogniser
    from lm.asr.audio.result import Transcription
    from lm.asr.audio.timed_outputs import TimedOutput
    from lm.asr.audio.transcriber import Transcriber

    metric = Metric.of(cer, unit, ignore_case, normalize, ignore_tags)
    check_name(asr)
    check_whole("batch_size", batch_size or 0)
    check_whole("nbest", nbest)
    if (tune is None) != (tune_ref is None):
        raise unpaired_tuning()
    if save_model and text is None:
        raise LMError(f"{option('save_model')} is for the model that {option('text')} builds")
    models, text = {} if model in (None, [], (), {}) else unopened_models(model), with_files(text)
    test, dev = recordings_of(audio), None if tune is None else recordings_of(tune)
    timed = TimedOutput.of(output)
    outputs = OutputFiles(None if timed else output, lists, save_weights, ctm, 1000, save_model)
    texts = (
        text if isinstance(text, list) and all(isinstance(t, os.PathLike) for t in text) else [text]
    )
    sources = [*models.values(), subtract, *texts, lexicon]
    inputs = [*sources, ref, tune_ref, weights, hotwords, tune_hotwords]
    sounds = [recording.path for each in (test, dev or {}) for recording in each.values()]
    read_too = [*sounds, *_existing(audio, tune, asr)]
    outputs.check(inputs, read_too, output if timed else None)
    outputs.check_ids(test)
    if timed:
        timed.check(test, files_behind(*inputs, read_too))
    biasing = HotwordOptions.read(hotwords, tune_hotwords, hotword_weight, respell)
    biasing = biasing.of_utterances(test, dev)
    by_hand = {"lm_weight": lm_weight, "word_bonus": word_bonus, "oov_penalty": oov_penalty}
    by_hand["subtract_weight"] = subtract_weight
    options = SearchOptions.of(dev is not None, weights, hotword_scale, **by_hand)
    references = [references_of(*pair, ref_format) for pair in ((dev, tune_ref), (test, ref))]
    metric = counting(metric, references, language, is_given=cer or unit is not None)

    opened = named_models(models, device) if models else {}
    if text is not None:
        name = next((name for name in opened if opened[name].normalised), None)
        built = domain_model(text, language, opened.pop(name) if name else None)
        opened = {"text": built} | opened
        if save_model:
            built.save(save_model)
    search_model, others = options.roles(opened, prefers_ngrams=False)
    subtracted = None if subtract is None else as_model(subtract, device)
    settings = language, beam, respell, lexicon, model_unit
    recogniser = open_recogniser(asr, device, search_model, subtracted, *settings)
    kind, has_model = recogniser.kind, search_model is not None
    search = options.search_weights(recogniser.defaults, has_model, subtract is not None, kind)
    if kind and not has_model:
        if search.word_bonus:
            raise LMError(f"Whisper's {option('word_bonus')} counts a model's words; give a model")
        search = NO_MODEL
    start, rescorers = options.start(search, others, context, kind)
    nbest = nbest or (DEFAULT_NBEST if lists or others else 1)

    with work_file(output or lists or ctm) as work:
        network = identity(asr), version("wordodds")
        job = _stamps(sources), language, beam, respell, model_unit, bool(start.lm)
        transcriber = Transcriber(recogniser, work, network, job, batch_size, progress)
        speech = Speech(test, transcriber, nbest, metric, biasing.test)
        tuning = Speech(dev, transcriber, nbest, metric, biasing.dev) if dev else None
        for each, said in zip((tuning, speech), references, strict=True):
            if each and said is not None:
                each.use_references(said, is_dev=each is tuning, tunes=dev is not None)
        result = Transcription.of(recognise(speech, tuning, rescorers, start))
        outputs.write(result)
        if timed:
            timed.write(result)
        for problem in (*(tuning.failed.values() if tuning else ()), *speech.failed.values()):
            warn(f"left out: {problem}")
            work.is_needed = True
    speech.failed |= (
        {f"{option('tune')} {u}": p for u, p in tuning.failed.items()} if tuning else {}
    )
    return result


def _existing(*arguments: Any) -> list[FilePath]:
    """The manifests among them, and the files of a recogniser."""
    listed = [a for each in arguments for a in (each if isinstance(each, list | tuple) else [each])]
    paths = [path for path in listed if isinstance(path, str | os.PathLike)]
    return files_behind(*(path for path in paths if is_file(path) or is_pretrained(path)))


def _stamps(sources: list[Any]) -> list[object]:
    """They change when the files do. What is in memory cannot be known again by a later job."""
    stamps: list[object] = []
    for source in sources:
        if source is None or isinstance(source, bool):
            stamps.append(source)
        elif not isinstance(source, str | os.PathLike):
            stamps.append(os.urandom(16))
        elif is_pretrained(source):
            stamps.append(identity(source))
        else:
            stamps += [_stamp(file) for file in files_behind(source)]
    return stamps


def _stamp(file: FilePath) -> object:
    if not is_file(file):
        return os.urandom(16)
    status = os.stat(file)  # noqa: PTH116
    return os.path.realpath(file), status.st_size, status.st_mtime_ns
