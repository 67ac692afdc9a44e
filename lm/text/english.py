"""English sentences and words. Stored models depend on these rules, so a change needs an option."""

import re
from collections.abc import Iterator

from lm.text.english_numbers import spell_numbers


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
_OPENERS = re.compile(
    r"\W*(?:A|An|And|But|He|Her|His|However|I|If|In|It|My|Our|She|So|That|The|Then|There|These|They"
    r"|This|We|What|When|Yet|You)\b(?!\.)"
)
_LAST_WORD = re.compile(r"(?<![\w.'])[A-Za-z][A-Za-z.]{0,9}$|(?<=\d)[apAP]\.[mM]$")
_BARE_TITLE = re.compile(r"\b(Mr|Mrs|MR|MRS|mr|mrs|Ms|Dr)\b(?= [^\W\d_])")
_LETTERS = r"(?:[^\W_]|[\u0300-\u036f])+"
_WORD = rf"(?i:<unk>)|\d+(?:[.,:/]\d+)+|{_LETTERS}(?:'{_LETTERS})*"
_WORDS, _WORDS_AND_MARKS = re.compile(_WORD), re.compile(rf"{_WORD}|\.\.\.|[^\s\0-\x1f]")


def sentences(line: str) -> Iterator[str]:
    """With abbreviations written out, since it is they that decide where a full stop is none."""
    tokens = line.split()
    sentence: list[str] = []
    for i, token in enumerate(tokens):
        ends = False
        if "." in token or "!" in token or "?" in token:
            token, ends = _read_stop(token, "".join(sentence[-1:]), "".join(tokens[i + 1 : i + 2]))
        sentence.append(token)
        if ends:
            yield " ".join(sentence)
            sentence = []
    yield " ".join(sentence)


def _read_stop(token: str, before: str, after: str) -> tuple[str, bool]:
    """The token without any abbreviation, and whether the sentence ends with it."""
    body = token.rstrip("\"')],;:")
    stem = body.rstrip(".!?")
    stop, closers = body[len(stem) :], token[len(body) :]
    can_end = bool(stop) and not closers.endswith((",", ";", ":"))
    if stop == "." and (last := _LAST_WORD.search(stem[-12:])):
        word, lead = last[0], stem[: len(stem) - len(last[0])]
        if found := _abbreviation(word, before, after):
            full, may_end = found
            ends = can_end and may_end and (not after or bool(_OPENERS.match(after)))
            return f"{lead}{_cased(full, word)}{'.' * ends}{closers}", ends
    goes_on = after[:1].islower() and (closers or stop.startswith(".."))
    return token, can_end and not goes_on


def _abbreviation(word: str, before: str, after: str) -> tuple[str, bool] | None:
    """What it stands for, and whether a sentence can end with it."""
    key = word.lower()
    is_name = after[:1].isupper() and not _OPENERS.match(after)
    if key in _AFTER_NAMES and before[:1].isalnum() and not before.islower() and not is_name:
        return _AFTER_NAMES[key], True
    if key in _TITLES and (word != key or key in ("mr", "mrs", "dr", "prof")):
        return _TITLES[key], False
    if key in _BEFORE_NUMBERS and after[:1].isdigit():
        return _BEFORE_NUMBERS[key], False
    if key in _INSIDE or key in _ANYWHERE:
        return (_INSIDE | _ANYWHERE)[key], key in _ANYWHERE
    if re.fullmatch(r"(?:[A-Za-z]\.)+[A-Za-z]|[A-HJ-Z]", word):  # Initials.
        return word.replace(".", " "), True
    return None


def _cased(full: str, short: str) -> str:
    if full.replace(" ", ".") == short:
        return full
    return full.upper() if short.isupper() else full.capitalize() if short[0].isupper() else full


def words(sentence: str, numbers: str, punctuation: bool) -> list[str]:
    sentence = _BARE_TITLE.sub(lambda m: _cased(_TITLES[m[0].lower()], m[0]), sentence)
    if numbers != "keep":
        sentence = spell_numbers(sentence, one_by_one=numbers == "digits")
    return (_WORDS_AND_MARKS if punctuation else _WORDS).findall(sentence.replace("&", " and "))
