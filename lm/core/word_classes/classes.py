"""Word classes, and SRILM's file format for them: `CLASS [probability] word...`."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from lm.core.word_classes.class_files import NUMBER, read_class_file
from lm.errors import LMError, warn
from lm.io.files import write_text
from lm.io.paths import FilePath, display_name, refuse_corpus
from lm.io.suffixes import check_suffix
from lm.text.vocabulary import BOS, EOS, RESERVED

_MAX_MEMBER_WORDS = 255


class Member(NamedTuple):
    name: str
    """The name of its class."""
    probability: float | None
    """P(words | class), or None if the file does not say."""
    words: tuple[str, ...]


@dataclass(frozen=True)
class Classes:
    """A member may have several words, and a word may be in several classes."""

    members: tuple[Member, ...]

    @classmethod
    def read(cls, path: FilePath) -> "Classes":
        members = []
        for where, fields in read_class_file(path):
            try:
                members.append(_parse(*fields))
            except ValueError as error:
                raise LMError(f"{where}: {error}") from None
        usable = [m for m in members if not {RESERVED[BOS], RESERVED[EOS]} & set(m.words)]
        if len(usable) < len(members):
            warn(f"{display_name(path)}: <s> and </s> cannot be in a class, and are left out")
        if not usable:
            raise LMError(f"{display_name(path)}: no classes found; list CLASS [probability] words")
        return cls(tuple(usable))

    def save(self, path: FilePath) -> None:
        refuse_corpus(path)
        check_suffix(path, "text")
        lines = (
            f"{name} {'' if probability is None else f'{probability:.9g} '}{' '.join(words)}\n"
            for name, probability, words in self.members
        )
        write_text(path, "".join(lines))

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(member.name for member in self.members))

    @property
    def words(self) -> list[str]:
        return list(dict.fromkeys(word for member in self.members for word in member.words))

    def normalised(self) -> "Classes":
        """Make each class add up to one. Members without a probability share what is left."""
        groups = defaultdict(list)
        for member in self.members:
            groups[member.name].append(member)
        members, uneven = [], []
        for name, group in groups.items():
            stated = [m.probability for m in group if m.probability is not None]
            unstated = len(group) - len(stated)
            rest = 1 - sum(stated)
            if unstated and rest <= 1e-6:
                raise LMError(
                    f"the probabilities of the class {name} leave nothing for its members that "
                    "have none; give each member a probability"
                )
            share = rest / max(unstated, 1)
            if not (total := sum(stated) + share * unstated):
                raise LMError(f"every member of the class {name} has probability 0; give one more")
            uneven += [name] if abs(total - 1) > 0.011 else []
            members += [Member(name, (share if p is None else p) / total, w) for _, p, w in group]
        if uneven:
            warn(
                f"{len(uneven)} class(es), such as {uneven[0]}, do not add up to 1 and are rescaled"
            )
        return Classes(tuple(members))


def _parse(name: str, *rest: str) -> Member:
    if not rest:
        raise ValueError("expected a class, an optional probability, and one or more words")
    if name in RESERVED:
        raise ValueError(f"{name} cannot name a class")
    is_weighted = len(rest) > 1 and bool(NUMBER.fullmatch(rest[0]))  # A lone number is a word.
    if len(rest) - is_weighted > _MAX_MEMBER_WORDS:
        raise ValueError(f"a member has over {_MAX_MEMBER_WORDS} words; give each its own line")
    if not is_weighted:
        return Member(name, None, rest)
    if not 0 <= float(rest[0]) <= 1:
        raise ValueError(f"{rest[0]} is not a probability; if it is a word, put one before it")
    return Member(name, float(rest[0]), rest[1:])
