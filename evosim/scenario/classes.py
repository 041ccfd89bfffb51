"""Turn each class that a scenario gives as a `kind` into a file that the scenario carries.

Storing, replaying and sending it to workers then go as for a life cycle from a user's file. The
file is called "<Name>.py", so that no file on disk is ever taken for it.
"""

from collections.abc import Callable, Mapping
from itertools import chain, count
from typing import Any

from evosim.common.errors import InputError
from evosim.common.validation import shown
from evosim.life_cycles.class_source import write_module
from evosim.life_cycles.interface import LifeCycle
from evosim.life_cycles.kinds import file_of


def with_classes_as_files(
    document: Mapping[str, Any], known_files: Mapping[str, bytes]
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The document with "<Name>.py:Name" for each class, and the known files with those added."""
    named: set[str | None] = set()
    _map_kinds(dict(document), "", lambda kind, _: named.add(file_of(kind)))
    written: dict[str, bytes] = {}

    def as_text(kind: object, place: str) -> object:
        file = file_of(kind) or ""
        # A sweep may name a kind that none of its cases uses, and whose file it has not kept.
        if file.startswith("<") and file not in known_files and not document.get("sweep"):
            raise InputError(
                f"{place} is {shown(kind)}, which stands for a class whose source is not here. "
                "Give the class itself, or use `replace` on the scenario that holds it."
            )
        if not isinstance(kind, type | LifeCycle):
            return kind
        text, name = write_module(kind, place=place)
        content = text.encode()
        # Different classes may share a name, also with one that an earlier load has written.
        files = chain([f"<{name}>.py"], (f"<{name} {number}>.py" for number in count(2)))
        file = next(f for f in files if f not in named and written.get(f, content) == content)
        written[file] = content
        return f"{file}:{name}"

    return _map_kinds(dict(document), "", as_text), {**known_files, **written}


def _map_kinds(value: Any, place: str, change: Callable[[object, str], object]) -> Any:
    """A copy with `change(kind, place)` for every `kind`, those of a sweep included."""
    if isinstance(value, dict):
        prefix = f"{place}." if place else ""
        return {key: _map_kinds(item, f"{prefix}{key}", change) for key, item in value.items()}
    if isinstance(value, list):
        return [_map_kinds(item, f"{place}[{at}]", change) for at, item in enumerate(value)]
    return change(value, place) if place.rstrip("[0123456789]").endswith(".kind") else value
