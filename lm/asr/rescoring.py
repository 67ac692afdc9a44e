"""`lm.rerank`: the workflow, with stored n-best lists as its first pass."""

import os
from collections.abc import Iterable, Sequence

from lm.asr.hotwords.files import HotwordSource
from lm.asr.hotwords.options import HotwordOptions
from lm.asr.lists import Lists
from lm.asr.nbest.stored_lists import StoredLists
from lm.asr.outputs import OutputFiles
from lm.asr.result import Reranked
from lm.asr.second_pass.recordings import Recordings
from lm.asr.second_pass.rescorers import Rescorers, guessed_weights, require_context_reader
from lm.asr.weights import Weights, check_choices
from lm.asr.workflow import given_weights, recognise, unpaired_tuning
from lm.core.loading import Models, named_models, unopened_models
from lm.errors import LMError, by_interface, option
from lm.evaluate.error_rates.metric import Metric
from lm.evaluate.error_rates.pairing import Side
from lm.evaluate.error_rates.transcripts import Transcripts
from lm.io.paths import FilePath, folders
from lm.text.normalizing.options import Normalize


def rerank(
    nbest: FilePath | Lists,
    models: Models | None = None,
    *,
    ref: Transcripts | None = None,
    tune: FilePath | Lists | None = None,
    tune_ref: Transcripts | None = None,
    output: FilePath | None = None,
    lists: FilePath | None = None,
    save_weights: FilePath | None = None,
    weights: Weights | FilePath | None = None,
    lm_weight: float | Sequence[float] | None = None,
    word_bonus: float | None = None,
    oov_penalty: float | None = None,
    hotwords: HotwordSource | None = None,
    tune_hotwords: HotwordSource | None = None,
    hotword_weight: float | None = None,
    hotword_scale: float | None = None,
    respell: bool = False,
    context: int | None = None,
    subtract: Models | None = None,
    combine: str | None = None,
    convert: str | Iterable[str] = (),
    format: str | None = None,
    cer: bool = False,
    ignore_case: bool = False,
    unit: str | None = None,
    normalize: Normalize = None,
    ignore_tags: bool = False,
    ref_format: str | None = None,
    device: str = "auto",
) -> Reranked:
    """Re-rank n-best lists, with weights that are given or tuned on the lists `tune`.

    Lists are a file or folder, or `{utterance: [(text, score), ...]}`. Scores are natural logs.
    The keywords are the options of `lm rescore`. Those from `cer` to `ref_format` say how errors
    are counted, as for `lm.wer`.
    """
    metric = Metric.of(cer, unit, ignore_case, normalize, ignore_tags)
    if tune is None and tune_ref is not None:
        raise unpaired_tuning()
    of_models = lm_weight, word_bonus, oov_penalty
    by_hand = any(weight is not None for weight in (*of_models, hotword_scale))
    added, subtracted = (
        {} if m in (None, [], (), {}) else unopened_models(m) for m in (models, subtract)
    )
    if not added and (hotwords is None or subtracted or any(of_models)):
        model = option("models", flag="--model")
        raise LMError(f"give one or more models as {model}, or only {option('hotwords')}")
    list_files = (path for path in (nbest, tune) if not _is_folders(path))
    outputs = OutputFiles(output, lists, save_weights)
    inputs = *list_files, *added.values(), *subtracted.values(), ref, tune_ref, weights
    outputs.check([*inputs, hotwords, tune_hotwords])
    biasing = HotwordOptions.read(hotwords, tune_hotwords, hotword_weight, respell)
    saved = given_weights(weights, tune is not None, by_hand)
    if saved and saved.search:
        other = by_interface(python="lm.decode", command="lm decode")
        raise LMError(f"these weights are for the search of {other}; tune on n-best lists")
    combine = combine or (saved.combine if saved else "sum")
    convert = (convert,) if isinstance(convert, str) else tuple(convert)
    convert = convert or (saved.convert if saved else ())
    context = (saved.context if saved else 0) if context is None else context
    check_choices(combine, convert, context)

    def read(lists: FilePath | Lists, ref: Transcripts | None, name: str) -> StoredLists:
        side = None if ref is None else Side(ref, "ref", ref_format)
        stored = StoredLists(lists, side, metric, format, convert, None if tune is None else name)
        if context:  # Find out now if the order is unknown.
            Recordings.of(stored.nbest.utterances, stored.nbest.places)
        return stored

    dev = None if tune is None else read(tune, tune_ref, "the tuning references")
    if dev and not dev.references:
        raise unpaired_tuning()
    test = read(nbest, ref, "the test references")
    biasing = biasing.of_utterances(test.nbest.utterances, dev.nbest.utterances if dev else None)
    # In a list, an added and a subtracted model may both be named by their kind.
    subtracted = {f"{n} subtracted" if n in added else n: model for n, model in subtracted.items()}
    opened = named_models(added | subtracted, device) if added else {}
    scoring = [opened[name] for name in added]
    if context:
        require_context_reader(scoring)
    test = test.with_hotwords(biasing.test, scoring)
    dev = dev and dev.with_hotwords(biasing.dev, scoring)
    rescorers = Rescorers(opened, list(added), list(subtracted), combine, convert, context)
    if not (dev or saved):
        lm = _lm_weights(list(added), lm_weight) if added else {}
        saved = Weights(lm, word_bonus or 0.0, oov_penalty or 0.0, hotword_scale=hotword_scale)
    if saved and not added:
        rescorers.matched(saved)  # Refuses the weights of models that were not given.
    result = recognise(test, dev, rescorers if added else None, saved or Weights({}))
    outputs.write(result)
    return result


def _is_folders(lists: object) -> bool:
    return isinstance(lists, str | os.PathLike) and bool(folders(lists))


def _lm_weights(names: list[str], given: float | Sequence[float] | None) -> dict[str, float]:
    if given is None:
        return guessed_weights(names, f"set {option('lm_weight')}")
    weights = list(given) if isinstance(given, Iterable) else [given]
    if len(weights) != len(names):
        raise LMError(f"give one {option('lm_weight')} for each model")
    return dict(zip(names, weights, strict=True))
