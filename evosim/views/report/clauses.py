"""Statements about a scenario, and their joining into sentences."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import PureWindowsPath
from typing import NamedTuple

from evosim.common.digits import brief
from evosim.views.formatting import listed, words

_MOST_GROUPS_DESCRIBED, _MOST_TOPICS_NAMED = 4, 8


class Clause(NamedTuple):
    """A statement that is true by itself, without a capital or a full stop."""

    # What it is about, in a few words.
    topic: str
    text: str
    # Where `text` is only a predicate: its subject, with the description that a first mention has.
    subject: str = ""

    @classmethod
    def of_parameter(cls, name: str, predicate: str, descriptions: Mapping[str, str]) -> "Clause":
        known = descriptions.get(name)
        subject = f"{known} ({words(name)})" if known else f"the parameter {words(name)}"
        # A description with a clause of its own needs that closed.
        return cls(words(name), predicate, subject + "," * (", " in (known or "")))

    def said(self, *, first_mention: bool = True) -> str:
        if not self.subject:
            return self.text
        return f"{self.subject if first_mention else self.topic} {self.text}"


def exact(value: float) -> str:
    """A number of the scenario, with every digit that was typed."""
    return f"{int(value):,}" if value % 1 == 0 and abs(value) < 1e16 else brief(value, digits=12)


def file_name(path: str) -> str:
    """A file's name without its folders, however those are parted."""
    return PureWindowsPath(path).name


def sentence(clause: str) -> str:
    """A clause with a capital and a full stop. A first word such as pH or z keeps its case."""
    first = clause.split(" ", 1)[0]
    is_word = first == "a" or (len(first) > 1 and first.isascii() and first.islower())
    return f"{clause[0].upper() if is_word else clause[0]}{clause[1:]}."


def sentences(clauses: Iterable[Clause]) -> list[str]:
    return [sentence(one.said()) for one in clauses]


def sentences_by_group(groups: Mapping[str, Sequence[Clause]], kinds: str) -> list[str]:
    """What holds for all the groups, and then for each of a few sorts, or for two of many.

    `groups` has each one's clauses by its label, and `kinds` says what they are, as "patches".
    """
    first, *others = groups.values()
    common = set(first).intersection(*others)
    said = sentences(one for one in first if one in common)
    alike: dict[tuple[Clause, ...], list[str]] = {}
    for label, own in groups.items():
        if apart := tuple(one for one in own if one not in common):
            alike.setdefault(apart, []).append(label)
    described = list(alike)
    if len(described) > _MOST_GROUPS_DESCRIBED:
        topics = dict.fromkeys(one.topic for own in alike for one in own)
        said.append(f"The {kinds} differed in {listed(topics, _MOST_TOPICS_NAMED)}.")
        described = [described[0], described[-1]]
    mentioned: set[str] = set()
    for apart in described:
        parts = (one.said(first_mention=one.topic not in mentioned) for one in apart)
        said.append(f"For {listed(alike[apart], _MOST_GROUPS_DESCRIBED)}, {'; '.join(parts)}.")
        mentioned.update(one.topic for one in apart)
    return said
