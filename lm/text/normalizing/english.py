"""English sentences and words. `rules` is the version."""

import re
from collections.abc import Iterator

from lm.text.normalizing import scripts
from lm.text.normalizing.english_expressions import spell_expressions, spell_symbols
from lm.text.normalizing.english_numbers import spell_numbers


def _table(text: str) -> dict[str, str]:
    return dict(entry.split(" ", 1) for entry in text.split(", "))


_TITLES = _table(
    "mr mister, mrs missus, ms miz, messrs messieurs, dr doctor, prof professor, st saint, "
    "mt mount, gen general, capt captain, col colonel, lt lieutenant, sgt sergeant, "
    "rev reverend, gov governor, sen senator, hon honorable"
)
_BEFORE_NUMBERS = _table(
    "no number, vol volume, fig figure, pp pages, jan january, feb february, mar march, apr april, "
    "aug august, sep september, sept september, oct october, nov november, dec december"
)
_INSIDE = _table("vs versus, e.g for example, i.e that is, cf compare, approx approximately")
_ANYWHERE = _table(
    "etc et cetera, jr junior, sr senior, co company, corp corporation, inc incorporated, "
    "ltd limited, dept department, ave avenue, blvd boulevard, ph.d p h d"
)
_AFTER_NAMES = _table("st street, dr drive, rd road")
_BEFORE_NUMBERS_2 = _table("jun june, jul july, rs rs, tel telephone, ext extension")
_SHORT_MONTH = re.compile(r"\b(Jan|Feb|Mar|Apr|Ju[nl]|Aug|Sept?|Oct|Nov|Dec)(?= \d)")
_ROADS = "st", "rd", "ave", "blvd"
_BEFORE_ROADS = "on", "at", "along", "down", "off", "onto"
_OPENERS_1 = (
    "A|An|And|But|He|Her|His|However|I|If|In|It|My|Our|She|So|That|The|Then|There|These|They|This"
    "|We|What|When|Yet|You"
)
_OPENERS_2 = (
    "About|After|All|Also|Although|Another|Any(?:body|one|thing)?|Are|As|At|Because|Before|Both|By"
    "|Can|Did|Do|Does|During|Each|Even|Every(?:body|one|thing)?|Few|For|From|Here|How|Is|Its|Just"
    "|Later|Let|Many|Maybe|Meanwhile|Most|Near|Neither|No|Nobody|None|Not|Nothing|Now|Of|On|Once"
    "|Only|Or|People|Perhaps|Please|Since|Some(?:body|one|thing)?|Such|Their|Those|Though|To|Today"
    "|Was|Were|Where|Which|While|Who|Why|With|Yes|Yesterday|Your"
)
_OPENERS = {
    1: re.compile(rf"\W*(?:{_OPENERS_1})\b(?!\.)"),
    2: re.compile(rf"\W*(?:{_OPENERS_1}|{_OPENERS_2})\b(?!\.)"),
}
"""Words that start a sentence, and are no names."""
_SAINTS = re.compile(
    r"(?:Agnes|Albans|Andrews?|Anne?|Anthony|Augustine|Barts|Benedict|Bernard|Catherine|Charles"
    r"|Christopher|Clair|Cloud|Croix|David|Denis|Francis|George|Germain|Helen[as]?|Ives|James|Jean"
    r"|Jerome|Johns?|Joseph|Jude|Kitts|Laurent|Lawrence|Louis|Lucia|Luke|Margaret|Mark|Martin|Marys?"
    r"|Matthew|Michael|Moritz|Nicholas|Nick|Pancras|Patrick|Paul|Pete|Peter|Petersburg|Pierre"
    r"|Stephen|Thomas|Tropez|Valentine|Vincent)\b"
)
_LAST_WORD = re.compile(r"(?<![\w.'])[A-Za-z][A-Za-z.]{0,9}$|(?<=\d)[apAP]\.[mM]$")
_BARE_TITLE = re.compile(r"\b(Mr|Mrs|MR|MRS|mr|mrs|Ms|Dr)\b(?= [^\W\d_])")
_LETTERS = r"(?:[^\W_]|[\u0300-\u036f])+"
_WORD = rf"(?i:<unk>)|\d+(?:[.,:/]\d+)+|{_LETTERS}(?:'{_LETTERS})*"
_WORDS, _WORDS_AND_MARKS = re.compile(_WORD), re.compile(rf"{_WORD}|\.\.\.|[^\s\0-\x1f]")


def sentences(line: str, rules: int) -> Iterator[str]:
    """With abbreviations written out, since it is they that decide where a full stop is none."""
    tokens = line.split()
    sentence: list[str] = []
    for i, token in enumerate(tokens):
        ends = False
        if "." in token or "!" in token or "?" in token:
            token, ends = _read_stop(token, sentence[-3:], "".join(tokens[i + 1 : i + 2]), rules)
        sentence.append(token)
        if ends:
            yield " ".join(sentence)
            sentence = []
    yield " ".join(sentence)


def _read_stop(token: str, before: list[str], after: str, rules: int) -> tuple[str, bool]:
    """The token without any abbreviation, and whether the sentence ends with it."""
    body = token.rstrip("\"')],;:")
    stem = body.rstrip(".!?")
    stop, closers = body[len(stem) :], token[len(body) :]
    can_end = bool(stop) and not closers.endswith((",", ";", ":"))
    if stop == "." and (last := _LAST_WORD.search(stem[-12:])):
        word, lead = last[0], stem[: len(stem) - len(last[0])]
        if rules > 1 and _ends_with_road(word.lower(), before, after):
            full = (_AFTER_NAMES | _ANYWHERE)[word.lower()]
            return f"{lead}{_cased(full, word)}{'.' * can_end}{closers}", can_end
        if expansion := _abbreviation(word, "".join(before[-1:]), after, rules):
            full, may_end = expansion
            ends = can_end and may_end and (not after or bool(_OPENERS[rules].match(after)))
            return f"{lead}{_cased(full, word)}{'.' * ends}{closers}", ends
    goes_on = after[:1].islower() and (closers or stop.startswith(".."))
    return token, can_end and not goes_on


def _ends_with_road(key: str, before: list[str], after: str) -> bool:
    """True for `on Main St. Traffic is light`, not for `Mount St. Helens` or `see Dr. Lee`."""
    if not (before and after.istitle() and len(after.rstrip(".,")) > 2) or _SAINTS.match(after):
        return False
    is_named = before[-1].istitle() or before[-1][0].isdigit()
    if not (is_named and before[-1].isalnum()) or _OPENERS[2].fullmatch(before[-1]):
        return False
    is_address = any(word.isdigit() or word.lower() in _BEFORE_ROADS for word in before[:-1])
    if key == "dr":
        return is_address and not before[-1].endswith("day")
    return key in _ROADS and (len(before) > 1 or key != "st")


def _abbreviation(word: str, before: str, after: str, rules: int) -> tuple[str, bool] | None:
    """What it stands for, and whether a sentence can end with it."""
    key = word.lower()
    is_name = after[:1].isupper() and not _OPENERS[rules].match(after)
    if key in _AFTER_NAMES and before[:1].isalnum() and not before.islower() and not is_name:
        return _AFTER_NAMES[key], True
    if key in _TITLES and (word != key or key in ("mr", "mrs", "dr", "prof")):
        return _TITLES[key], False
    if key in _BEFORE_NUMBERS and after[:1].isdigit():
        return _BEFORE_NUMBERS[key], False
    if rules > 1 and key in _BEFORE_NUMBERS_2 and re.match(r"[\d+(]", after):
        return _BEFORE_NUMBERS_2[key], False
    if key in _INSIDE or key in _ANYWHERE:
        return (_INSIDE | _ANYWHERE)[key], key in _ANYWHERE
    if re.fullmatch(r"(?:[A-Za-z]\.)+[A-Za-z]|[A-HJ-Z]", word):  # Initials.
        return word.replace(".", " "), True
    return None


def _cased(full: str, short: str) -> str:
    if full.replace(" ", ".") == short:
        return full
    return full.upper() if short.isupper() else full.capitalize() if short[0].isupper() else full


def words(sentence: str, numbers: str, punctuation: bool, rules: int) -> list[str]:
    sentence = _BARE_TITLE.sub(lambda m: _cased(_TITLES[m[0].lower()], m[0]), sentence)
    if rules > 1 and numbers == "words":
        sentence = spell_expressions(_SHORT_MONTH.sub(_whole_month, sentence))
    if rules > 1:
        sentence = spell_symbols(sentence)
    if numbers != "keep":
        sentence = spell_numbers(sentence, one_by_one=numbers == "digits")
    sentence = sentence.replace("&", " and ")
    if rules > 1 and not sentence.isascii():
        return scripts.words(sentence, punctuation)
    return (_WORDS_AND_MARKS if punctuation else _WORDS).findall(sentence)


def _whole_month(match: re.Match[str]) -> str:
    return (_BEFORE_NUMBERS | _BEFORE_NUMBERS_2)[match[0].lower()].capitalize()
