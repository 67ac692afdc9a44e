"""The accuracy of `lm langid` on translated messages, from programs that it was not trained on.

    python benchmarks/identify_languages.py LOCALE_FOLDER PROSE [--dev]

The folder is like /usr/share/locale, and PROSE is English of another genre.
Settings are chosen with --dev.
"""

import argparse
import gettext
import math
import re
from contextlib import suppress
from pathlib import Path

import lm
from lm.io.table_writer import Table

KNOWN = "en de fr es it nl sv pl cs ru uk tr zh_CN ja".split()  # noqa: SIM905
OUTSIDE = {
    "a close relative": ["ca", "gl", "pt", "da", "nb", "sk", "bg", "be", "zh_TW"],
    "no close relative": ["fi", "hu", "et", "eu", "id", "vi", "ga", "lt", "el", "ko", "th"],
}
PROGRAMS = {
    "train": ["coreutils", "glib20", "dpkg", "libc"],
    "dev": ["bash", "wget", "findutils", "gtk30", "sed"],
    "test": ["tar", "apt", "grep", "diffutils", "make", "nano", "gtk30-properties"],
}
_CODE = re.compile(r"%[-#.*$\d]*[lhzj]*[a-zA-Z]|(?<![\w-])--?[a-zA-Z][-\w=\[\]]*", re.ASCII)


def messages(folder: Path, language: str, part: str) -> list[str]:
    """Without format codes and option names. English is the source text."""
    texts = []
    for program in PROGRAMS[part]:
        file = folder / ("de" if language == "en" else language) / f"LC_MESSAGES/{program}.mo"
        # Python cannot read a catalogue whose header is not UTF-8.
        with suppress(FileNotFoundError, UnicodeDecodeError), file.open("rb") as stream:
            catalogue = vars(gettext.GNUTranslations(stream))["_catalog"]
            pairs = [(a, b) for a, b in catalogue.items() if a and isinstance(a, str) and a != b]
            texts += [a.rpartition("\x04")[2] if language == "en" else b for a, b in pairs]
    return list(dict.fromkeys(" ".join(_CODE.sub(" ", text).split()) for text in texts))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("prose", type=Path)
    parser.add_argument("--dev", action="store_true")
    options = parser.parse_args()
    train = {language: messages(options.folder, language, "train") for language in KNOWN}
    seen = {text for texts in train.values() for text in texts}

    def passages(languages: list[str]) -> dict[str, list[str]]:
        part = "dev" if options.dev else "test"
        texts = {language: messages(options.folder, language, part) for language in languages}
        return {
            label: [line for line in lines if len(line) >= 50 and line not in seen]
            for label, lines in texts.items()
        }

    groups = {
        "right": passages(KNOWN),
        "right, on prose": {
            "en": [t for t in options.prose.read_text().split("\n") if len(t) >= 50]
        },
        **{f"unknown, with {name}": passages(group) for name, group in OUTSIDE.items()},
    }
    sizes = [f"{sum(map(len, group.values())):,}" for group in groups.values()]
    rows = [["method", "threshold", *groups], ["passages", "", *sizes]]
    for method, lower in {"model": 3, "rank": 2}.items():
        identifier = lm.LanguageIdentifier.train(train, method=method)
        for name, threshold in {"default": None, f"{lower}": lower, "inf": math.inf}.items():
            results = (identifier.test(group, threshold=threshold) for group in groups.values())
            rows.append([method, name, *(f"{result.accuracy:.2f}%" for result in results)])
    print(Table(rows).render("md"))


if __name__ == "__main__":
    main()
