"""The folder that `Wav2Vec2ProcessorWithLM` of transformers loads, for pyctcdecode."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lm.asr.ctc.models.parts import commonest_words
from lm.asr.weights import CHARACTER_COST, SearchWeights, Weights
from lm.compat import kenlm
from lm.compat.pyctcdecode.alphabet import Alphabet, search_labels, verify_alphabet_coverage
from lm.compat.pyctcdecode.constants import AVG_TOKEN_LEN
from lm.compat.pyctcdecode.decoder import BeamSearchDecoderCTC
from lm.compat.pyctcdecode.language_model import LanguageModel
from lm.errors import LMError, option, warn
from lm.exporting.source import LN10, Reader, Request
from lm.io.files import write_text
from lm.io.paths import FilePath, check_file, is_folder, is_hub_name
from lm.ngram.editing.restrict import with_vocabulary
from lm.ngram.model import NgramModel
from lm.text.tokenizers.label_files import by_column, listed_labels
from lm.text.tokenizers.tokenizer_files import file_finder
from lm.text.vocabulary import RESERVED, Vocabulary

_VOCAB, _TOKENIZER, _ADDED = "vocab.json", "tokenizer_config.json", "added_tokens.json"
_EXTRACTORS = "preprocessor_config.json", "processor_config.json"
_COPIED = _VOCAB, _TOKENIZER, _ADDED, "special_tokens_map.json", *_EXTRACTORS
_MODEL = Path("language_model", "model.bin")
_PROCESSOR = {"processor_class": "Wav2Vec2ProcessorWithLM"}
_CLASSES = {
    _TOKENIZER: {"tokenizer_class": "Wav2Vec2CTCTokenizer"},
    _EXTRACTORS[0]: {"feature_extractor_type": "Wav2Vec2FeatureExtractor"},
}


def write(request: Request) -> Reader:
    weights, files = (
        _search_weights(request.weights),
        _recogniser_files(request.labels, request.output),
    )
    alphabet = Alphabet.build_alphabet(_labels(files), files[_VOCAB].get(_blank(files)))
    model, respell = _in_the_labels_case(request.source.inner, alphabet)
    verify_alphabet_coverage(alphabet, commonest_words(model))
    for other in (request.output / _MODEL.parent).glob("*"):
        if other.suffix in (".arpa", ".bin", ".binary") and other.name != _MODEL.name:
            raise LMError(f"{other}: the folder has another model; remove it first")

    (request.draft / _MODEL.parent).mkdir(parents=True)
    model.save(request.draft / _MODEL, kenlm="probing")
    # We charge an unknown word by its length, and pyctcdecode adds one log10 offset to its score.
    cost = CHARACTER_COST * AVG_TOKEN_LEN + weights.oov_penalty / (weights.lm_weight or math.inf)
    scorer = LanguageModel(
        kenlm.Model(request.draft / _MODEL),
        None,
        weights.lm_weight,
        weights.word_bonus,
        -cost / LN10,
    )
    BeamSearchDecoderCTC(alphabet, scorer).save_to_dir(request.draft)
    for name, content in files.items():
        content = content | _PROCESSOR if name in (_TOKENIZER, *_EXTRACTORS) else content
        write_text(request.draft / name, json.dumps(content, indent=2, ensure_ascii=False) + "\n")
    written = LanguageModel.load_from_dir(request.draft / _MODEL.parent).kenlm_model

    def read(sentence: list[int]) -> list[float]:
        words = " ".join(respell(request.source.names[word]) for word in sentence)
        return [LN10 * max(log10, -99) for log10, *_ in written.full_scores(words)]

    return read


def _search_weights(given: Weights | FilePath | None) -> SearchWeights:
    if given is None:
        warn(f"the weights are a guess; give those that `lm decode` saves as {option('weights')}")
        return SearchWeights()
    weights = given if isinstance(given, Weights) else Weights.read(given)
    if not weights.search or weights.recogniser or weights.search.subtract_weight:
        raise LMError(
            "these weights are not for a CTC search with one model; tune them with `lm decode`"
        )
    return weights.search


def _recogniser_files(labels: FilePath | None, output: Path) -> dict[str, Any]:
    """The files of its tokenizer and its feature extractor. Any that the output has stay."""
    present = _files_in(output) if is_folder(output) else {}
    if labels is None:
        given = present
    elif is_hub_name(labels) or is_folder(labels):
        given = _files_in(labels)
    else:
        check_file(labels)
        given = _files_in(Path(labels).parent) if Path(labels).name == _VOCAB else {}
        given[_VOCAB] = {name: column for column, name in enumerate(listed_labels(labels).names)}
    if _VOCAB not in given:
        raise LMError(
            f"give the recogniser's folder, its hf:NAME or its {_VOCAB} as {option('labels')}"
        )
    if _VOCAB in present and _labels(present) != _labels(given):
        raise LMError(f"{output}: this folder has the labels of another recogniser; choose another")
    files = given | present
    if not any(name in files for name in _EXTRACTORS):
        warn(
            f"no {_EXTRACTORS[0]} is beside the labels, so wav2vec2's usual one is written; to "
            f"keep the recogniser's own, give its folder or its hf:NAME as {option('labels')}"
        )
        files[_EXTRACTORS[0]] = {"sampling_rate": 16_000, "do_normalize": True}
    if _TOKENIZER not in files:
        files[_TOKENIZER] = _tokenizer_settings(_labels(files))
    # Older recognisers leave the classes to config.json, which belongs with the network.
    return {name: _CLASSES.get(name, {}) | content for name, content in files.items()}


def _files_in(place: FilePath) -> dict[str, Any]:
    files, find = {}, file_finder(place)
    for name in _COPIED:
        if path := find(name):
            try:
                files[name] = dict(json.loads(path.read_bytes()))
            except (ValueError, TypeError, RecursionError):
                raise LMError(f"{path}: this is no JSON object; copy it again") from None
    return files


def _labels(files: dict[str, Any]) -> list[str]:
    """With the tokens that the tokenizer adds, since transformers looks for those too."""
    added = files.get(_TOKENIZER, {}).get("added_tokens_decoder", {})
    columns = {token["content"]: column for column, token in added.items()} | files.get(_ADDED, {})
    return by_column((columns | files[_VOCAB]).items())


def _blank(files: dict[str, Any]) -> Any:
    pad = files[_TOKENIZER].get("pad_token")
    return pad.get("content") if isinstance(pad, dict) else pad


def _tokenizer_settings(labels: list[str]) -> dict[str, Any]:
    def named(*names: str) -> str | None:
        return next((label for label in labels if label.lower() in names), None)

    if not (pad := named("<pad>", "[pad]", "<blank>", "<blk>")):
        raise LMError(
            f"no label is a blank such as <pad>; give the recogniser's folder as {option('labels')}"
        )
    tokens = {
        "pad": pad,
        "unk": named("<unk>", "[unk]") or pad,
        "bos": named("<s>"),
        "eos": named("</s>"),
    }
    tokens["word_delimiter"] = named("|", " ") or pad
    return {f"{role}_token": token for role, token in tokens.items()}


def _in_the_labels_case(
    model: NgramModel, alphabet: Alphabet
) -> tuple[NgramModel, Callable[[str], str]]:
    """pyctcdecode looks a word up just as the labels spell it."""
    can_spell, words = search_labels(alphabet).can_spell, commonest_words(model)
    cases: list[Callable[[str], str]] = [str, str.lower, str.upper]
    recase = max(cases, key=lambda f: sum(can_spell(f(w)) for w in words))

    def respell(word: str) -> str:
        return word if word in RESERVED else recase(word)

    vocabulary = Vocabulary(map(respell, model.vocabulary.words), closed=model.vocabulary.closed)
    if vocabulary.id_count < model.vocabulary.id_count:
        raise LMError(
            "the labels have one letter case, and the model has words in both; build it from "
            "text in the labels' case, as with `lm build TEXT --normalize en -o MODEL`"
        )
    recased = model if recase is str else with_vocabulary(model, vocabulary, respell)
    return NgramModel(vocabulary, recased.table), respell
