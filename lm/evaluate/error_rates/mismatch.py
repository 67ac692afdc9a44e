"""References that do not match a recogniser's output, on which tuning would choose wrong weights.

Errors alone prove nothing, because a recogniser may be poor. A mismatch is a way of writing that
only one side has, or texts that are no closer to their references than to any others.
"""

import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import regex
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from lm.errors import LMError, by_interface, option, warn
from lm.evaluate.error_rates.alignment import align, count_edits
from lm.evaluate.error_rates.alternatives import closest_reading
from lm.evaluate.error_rates.metric import Metric
from lm.text.chinese import is_unsegmented
from lm.text.normalizing.normalizer import Normalizer

Texts = Mapping[str, str]
"""By utterance."""

Sample = list[tuple[str, str]]
"""References, each with its hypothesis."""

_SAMPLED_PAIRS, _SAMPLED_CHARACTERS = 200, 2000
_NOTABLE_SHARE = 0.02  # Of one side's words.
_FAR_RARER = 10
_FEWEST_LETTERS_FOR_SCRIPT, _FEWEST_LETTERS_FOR_CHANCE = 5, 60
_UNRELATED_DISTANCE, _NEAR_CHANCE = 0.6, 0.9
_SHORTEST_CLUE, _LONGEST_CLUE = 6, 200  # Characters.
_FAR, _MISPLACED_SHARE = 0.5, 0.1
_TRADITIONAL_SHARE = 0.1
_CHARACTERS_PER_WORD = 1.2  # Segmented Chinese has more.

_EDGE_MARK = regex.compile(r"""^[^\P{P}'’%&#@*_\-\[\]{}]|[^\P{P}'’%&#@*_\-\[\]{}]$""")
_NOT_LETTER = regex.compile(r"[^\p{L}\p{N}]")
_HAN = regex.compile(r"\p{Han}")
_SCRIPT_NAMES = dict.fromkeys(["CJK", "HIRAGANA", "KATAKANA"], "Chinese or Japanese")


class _Remedy(NamedTuple):
    cause: str
    keyword: str
    value: str | bool
    metric: Metric
    """How errors are counted once it is applied."""


def check_references(
    references: Texts,
    hypotheses: Texts,
    metric: Metric,
    *,
    name: str = "the references",
    closest: Texts | None = None,
) -> None:
    """Raise an LMError if the references do not match the first pass. Both are by utterance.

    Args:
        name: What the message calls the references.
        closest: Each utterance's best hypothesis, where there are lists.
    """
    metric = metric.suited_to(references.values())
    check_order(references, closest or hypotheses, name)
    if problem := _other_texts(_sample(references, closest or hypotheses), metric):
        raise LMError(f"{name} do not match the hypotheses: {problem}")
    if remedies := _remedies(_sample(references, hypotheses), metric):
        causes = " and ".join(remedy.cause for remedy in remedies)
        options = [option(remedy.keyword, remedy.value) for remedy in remedies]
        advice = by_interface(
            python="give " + ", ".join(options),
            command="give " + " ".join(options),
            config="set " + " and ".join(f"rescore.{setting}" for setting in options),
        )
        raise LMError(
            f"{name} and the hypotheses {causes}, so tuning would count the wrong errors; {advice}"
        )


def suggest_options(references: Texts, hypotheses: Texts, metric: Metric) -> None:
    """Warn if most errors are only differences in how the two sides are written."""
    sample = _sample(references, hypotheses)
    plain = metric.normalizer or Normalizer.of("any")
    others = {
        f"letter case; {option('ignore_case', True)}": replace(metric, ignore_case=True),
        f"tags; {option('ignore_tags', True)}": replace(metric, ignore_tags=True),
        f"punctuation and letter case; {option('normalize')}": replace(metric, normalizer=plain),
    }
    errors = 0 if metric.brackets_are_letters else _errors(sample, metric)
    for why, other in others.items():
        if 2 * _errors(sample, other) < errors:
            warn(f"most errors are only in {why} would not count those")
            break
    if metric.unit == "word" and any(is_unsegmented(" ".join(s)) for s in _sides(sample, metric)):
        warn(f"this text is unsegmented, so a whole phrase is one word; use {option('cer', True)}")


def _sample(references: Texts, hypotheses: Texts) -> Sample:
    """Some utterances from all through the set."""
    shared, sample = [utt for utt in references if utt in hypotheses], []
    for utt in shared[:: len(shared) // _SAMPLED_PAIRS + 1]:
        reference = closest_reading(references[utt], hypotheses[utt], Metric(ignore_case=True))
        sample.append((reference[:_SAMPLED_CHARACTERS], hypotheses[utt][:_SAMPLED_CHARACTERS]))
    return sample


def _errors(sample: Sample, metric: Metric) -> int:
    return sum(sum(count_edits(align(*map(metric.split, texts)))) for texts in sample)


def _remedies(sample: Sample, metric: Metric) -> list[_Remedy]:
    """The options that together remove the mismatch. Each is found with the earlier ones on."""
    remedies = []
    for find in _units, _tags, _numbers, _punctuation, _letter_case:
        if remedy := find(sample, metric):
            remedies.append(remedy)
            metric = remedy.metric
    return remedies


def _units(sample: Sample, metric: Metric) -> _Remedy | None:
    if metric.unit != "word":
        return None
    by_character = replace(metric, unit="mixed")
    words, characters = (_sides(sample, way) for way in (metric, by_character))
    lengths = [len(c) / max(len(w), 1) for w, c in zip(words, characters, strict=True)]
    is_one_side_split = min(lengths) == 1 and max(lengths) > _CHARACTERS_PER_WORD
    unsegmented = [is_unsegmented(" ".join(side)) for side in words]
    if all(unsegmented):
        return _Remedy("have no spaces between words", "cer", True, by_character)
    if any(unsegmented) or is_one_side_split:
        word_rate = _errors(sample, metric) / max(len(words[0]), 1)
        if 2 * _errors(sample, by_character) / max(len(characters[0]), 1) < word_rate:
            return _Remedy("differ in where words end", "cer", True, by_character)
    return None


def _tags(sample: Sample, metric: Metric) -> _Remedy | None:
    without_tags = replace(metric, ignore_tags=True)
    pairs = zip(_sides(sample, metric), _sides(sample, without_tags), strict=True)
    tags = [len(words) - len(untagged) - words.count("<unk>") for words, untagged in pairs]
    is_one_sided = max(tags) > _FAR_RARER * max(min(tags), 0)
    if is_one_sided and _removes_most_errors(sample, metric, without_tags):
        return _Remedy("differ in their tags", "ignore_tags", True, without_tags)
    return None


def _numbers(sample: Sample, metric: Metric) -> _Remedy | None:
    if not _is_one_sided(sample, metric, lambda word: any(map(str.isdigit, word))):
        return None
    lang = "zh" if any(_HAN.search(reference) for reference, _ in sample) else "en"
    spelt = replace(metric, normalizer=Normalizer.of(lang))
    plain = replace(metric, normalizer=metric.normalizer or Normalizer.of("any"))
    if _removes_most_errors(sample, plain, spelt):
        return _Remedy("differ in how numbers are written", "normalize", lang, spelt)
    return None


def _punctuation(sample: Sample, metric: Metric) -> _Remedy | None:
    if not _is_one_sided(sample, replace(metric, ignore_tags=True), _EDGE_MARK.search):
        return None
    lang = metric.normalizer.lang if metric.normalizer else "any"
    dropped = replace(metric, normalizer=Normalizer.of(lang))
    if _errors(sample, replace(dropped, ignore_case=True)) < _errors(sample, metric):
        return _Remedy("differ in punctuation", "normalize", lang, dropped)
    return None


def _letter_case(sample: Sample, metric: Metric) -> _Remedy | None:
    untagged, folded = replace(metric, ignore_tags=True), replace(metric, ignore_case=True)
    has_case = (lambda word: word != word.lower()), (lambda word: word != word.upper())
    is_one_sided = any(_is_one_sided(sample, untagged, test) for test in has_case)
    if is_one_sided and _errors(sample, folded) < _errors(sample, metric):
        return _Remedy("differ in letter case", "ignore_case", True, folded)
    return None


def _sides(sample: Sample, metric: Metric) -> list[list[str]]:
    """All the words of the references, and all those of the hypotheses."""
    return [[word for pair in sample for word in metric.split(pair[side])] for side in (0, 1)]


def _is_one_sided(sample: Sample, metric: Metric, test: Callable[[str], object]) -> bool:
    sides = _sides(sample, replace(metric, unit="mixed"))
    rarer, commoner = sorted(_share(words, test) for words in sides)
    return commoner >= _NOTABLE_SHARE and commoner > _FAR_RARER * rarer


def _share(items: Sequence[str], test: Callable[[str], object]) -> float:
    return sum(bool(test(item)) for item in items) / max(len(items), 1)


def _removes_most_errors(sample: Sample, before: Metric, after: Metric) -> bool:
    return 2 * _errors(sample, after) < _errors(sample, before)


def _other_texts(sample: Sample, metric: Metric) -> str | None:
    """Why no option can make the two sides match. Only their letters are compared."""
    metric = replace(metric, ignore_tags=True)

    def letters(text: str) -> str:
        return _letters("".join(metric.split(text)))

    pairs = list(dict.fromkeys((letters(ref), letters(hyp)) for ref, hyp in sample))
    references, hypotheses = ([pair[side] for pair in pairs] for side in (0, 1))
    scripts = [_script("".join(side)) for side in (references, hypotheses)]
    if all(scripts) and scripts[0] != scripts[1]:
        return (
            f"they are in {scripts[0]} script, and the hypotheses in {scripts[1]}; give the right "
            "references, or convert them to the recogniser's script"
        )
    shares = [_share(_HAN.findall("".join(s)), _is_traditional) for s in (references, hypotheses)]
    if max(shares) > max(_TRADITIONAL_SHARE, _FAR_RARER * min(shares)) and all(scripts):
        side = "they" if shares[0] > shares[1] else "the hypotheses"
        return (
            f"only {side} have traditional Chinese characters; convert both sides to one script, "
            "for example with OpenCC"
        )
    if _are_unrelated(references, hypotheses):
        example = next((pair for pair in sample if all(pair)), sample[0])
        return (
            f"the texts are unrelated, as with {example[0][:60]!r} and {example[1][:60]!r}; give "
            "the references of these utterances, in the same order or with the same ids"
        )
    return None


def _script(letters: str) -> str | None:
    """The script of nearly all the letters, if there is one."""
    names: Counter[str] = Counter()
    for letter, count in Counter(filter(str.isalpha, letters)).items():
        name = unicodedata.name(unicodedata.normalize("NFKC", letter)[0], "unknown").split()[0]
        names[_SCRIPT_NAMES.get(name, name.title())] += count
    if names.total() < _FEWEST_LETTERS_FOR_SCRIPT:
        return None
    ((name, count),) = names.most_common(1)
    return name if count > 0.8 * names.total() else None


def _is_traditional(character: str) -> bool:
    """Big5 has the traditional characters, and GB 2312 the simplified ones."""
    return bool(character.encode("big5", "ignore")) and not character.encode("gb2312", "ignore")


def check_order(references: Texts, hypotheses: Texts, name: str) -> None:
    """Raise an LMError if many hypotheses plainly belong to other utterances' references."""
    shared = [utt for utt in references if utt in hypotheses]
    sides = references, hypotheses
    refs, hyps = ([_letters(side[utt][:_LONGEST_CLUE]) for utt in shared] for side in sides)
    counts, rows = Counter(refs), range(0, len(shared), len(shared) // _SAMPLED_PAIRS + 1)
    distance = Levenshtein.normalized_distance
    misplaced = []
    for row in rows:
        gap = distance(refs[row], hyps[row])
        if len(hyps[row]) >= _SHORTEST_CLUE and gap > _FAR:
            near = process.extractOne(hyps[row], refs, scorer=distance, score_cutoff=gap / 2)
            # Where many utterances say the same, a recogniser may just confuse two of them.
            if near and counts[near[0]] == 1 and distance(near[0], hyps[near[2]]) > _FAR:
                misplaced.append((shared[row], shared[near[2]]))
    if len(misplaced) >= max(2, _MISPLACED_SHARE * len(rows)):
        utt, other = misplaced[0]
        raise LMError(
            f"{name} are not in the order of the hypotheses: that of '{utt}' fits the reference "
            f"of '{other}'; check for a missing line, or give both sides the same utterance ids"
        )


def _letters(text: str) -> str:
    return _NOT_LETTER.sub("", text.casefold())


def _are_unrelated(references: list[str], hypotheses: list[str]) -> bool:
    """Whether the hypotheses are as far from their references as from other utterances'."""
    if min(len("".join(side)) for side in (references, hypotheses)) < _FEWEST_LETTERS_FOR_CHANCE:
        return False

    def distance(texts: list[str]) -> float:
        pairs = list(zip(texts, hypotheses, strict=True))
        edits = sum(Levenshtein.distance(*pair) for pair in pairs)
        return edits / sum(max(map(len, pair)) for pair in pairs)

    chance = distance(references[1:] + references[:1])
    return distance(references) > max(_UNRELATED_DISTANCE, _NEAR_CHANCE * chance)
