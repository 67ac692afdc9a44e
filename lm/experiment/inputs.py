"""Checking all of an experiment's inputs before anything is trained."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lm.errors import LMError
from lm.experiment.config import input_files
from lm.experiment.schema import Config
from lm.files import check_input
from lm.rescore.nbest import read_nbest
from lm.rescore.rerank import warn_if_tuned_on
from lm.rescore.transcripts import read_transcripts
from lm.rescore.wer import Graded, grade
from lm.text.batch import read_sentences
from lm.text.vocabulary import Vocabulary


@dataclass(frozen=True)
class Inputs:
    digests: dict[str, str]
    """A hash of each file's words, by path. Compression and spacing do not change it."""
    vocabulary: Vocabulary | None
    lists: dict[str, Graded]
    """The `dev` and `test` n-best lists, if the config rescores."""


def check_inputs(config: Config) -> Inputs:
    data = config.data
    if data.vocab and (data.vocab_size or data.min_count > 1):
        raise LMError("data.vocab fixes the vocabulary; remove data.vocab_size and data.min_count")
    tuned = [name for name, settings in config.models.items() if uses_dev(settings)]
    if tuned and not data.dev:
        raise LMError(f"models.{tuned[0]} is tuned on held-out text; set data.dev")

    for key, path in input_files(config):
        try:
            _check_file(path)
        except LMError as error:
            raise LMError(f"{key}: {error}") from None
    digests = {path: _digest(path) for _, path in input_files(config)}
    _refuse_leaks(config, digests, dev_is_tuned_on=bool(tuned))

    lists = {}
    if files := config.rescore:
        lists["dev"] = grade(read_nbest(files.dev_nbest), read_transcripts(files.dev_ref))
        lists["test"] = grade(read_nbest(files.test_nbest), read_transcripts(files.test_ref))
        warn_if_tuned_on(lists["dev"].lists, lists["test"].lists)
    if any(settings.kind not in ("ngram", "mixture") for settings in config.models.values()):
        from lm.neural.device import choose_device

        choose_device(config.device)
    return Inputs(digests, Vocabulary.read(data.vocab) if data.vocab else None, lists)


def uses_dev(settings: Any) -> bool:
    if settings.kind == "mixture":
        return settings.weights is None
    return bool(settings.kind != "ngram")


def _check_file(path: str) -> None:
    check_input(path)
    if not Path(path).is_file():
        raise LMError(f"{path}: an experiment reads its data more than once; save it to a file")


def _digest(path: str) -> str:
    digest = hashlib.sha256()
    for batch in read_sentences(path):
        digest.update(batch.canonical().data)
    return digest.hexdigest()


def _refuse_leaks(config: Config, digests: dict[str, str], *, dev_is_tuned_on: bool) -> None:
    """Nothing may be learnt from the data that results are reported on."""
    sources = {
        "data.test": ["data.train", "data.vocab", *(["data.dev"] if dev_is_tuned_on else [])],
        "rescore.test_nbest": ["rescore.dev_nbest"],
    }
    files = input_files(config)
    for key, path in files:
        for other_key, other in files:
            if other_key in sources.get(key, ()) and digests[path] == digests[other]:
                raise LMError(
                    f"{key} has the same content as {other_key}, so its results would be "
                    "optimistic; hold out separate test data"
                )
