"""Change a scenario by dotted keys, as `--set` does."""

import copy
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import PurePath
from typing import Any

from evosim.common.errors import InputError
from evosim.common.validation import shown


def parse_assignments(assignments: Iterable[str], *, flag: str) -> dict[str, Any]:
    """Read NAME=VALUE pairs. Values are TOML, but a plain word needs no quotes."""
    values: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals and text):
            raise InputError(f"{flag} is given {shown(assignment)}. Write NAME=VALUE.")
        # The last assignment to a key must also be applied last.
        values.pop(key, None)
        try:
            values[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            if text[0] in "[{\"'":
                raise InputError(
                    f"{flag} {key} is given {text}, which is not valid TOML. Close every bracket, "
                    "and put text in single quotes within the double ones: "
                    f"""{flag} "KEY={{ distribution = 'normal', mean = 0, sd = 1 }}"."""
                ) from None
            values[key] = _number_or_text(text)
    return values


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)  # TOML refuses .5 and 5.
    except ValueError:
        return text


def plain(value: Any) -> Any:
    """A copy with TOML's types for tuples, paths and NumPy's numbers.

    Arrays and frames stay, since their key decides whether they are lists or data.
    """
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, PurePath):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") and not is_array(value) else value


def is_array(value: Any) -> bool:
    """Whether it is an array, a series or a frame."""
    return hasattr(value, "__array__") and bool(getattr(value, "shape", ()))


def dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A table's items under dotted keys, undoing the nesting that TOML gives unquoted ones."""
    for key, value in table.items():
        is_path = isinstance(value, dict) and value and "." not in str(key)
        if is_path and "distribution" not in value and value.keys() != {"years", "values"}:
            yield from dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def with_overrides(document: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A changed copy of a document. A number in a key indexes a list; None removes the key."""
    changed = copy.deepcopy(dict(document))
    for key, value in overrides.items():
        *path, last = _split_key(key)
        if _drop_quoted(changed, key) and value is None:
            continue
        holder: Any = changed
        for depth, step in enumerate(path):
            index = _index(holder, step, key, path[:depth])
            inner = holder.setdefault(index, {}) if isinstance(holder, dict) else holder[index]
            if hasattr(inner, "tolist"):
                inner = holder[index] = inner.tolist()
            holder = inner
        index = _index(holder, last, key, path)
        if value is None and isinstance(holder, dict):
            holder.pop(index, None)
        else:
            holder[index] = plain(value)
    return changed


def _drop_quoted(document: dict[str, Any], key: str) -> bool:
    """Remove a patch's or a species' quoted dotted keys that `key` replaces. Say if it had any."""
    found = re.fullmatch(r"(landscape|community)\.(patches|species)\.(\d+)\.(.+)", key)
    try:
        table = document[found[1]][found[2]][int(found[3])] if found else {}
        quoted = [own for own in table.keys() if "." in own]  # noqa: SIM118 (it may be no table)
    except (LookupError, TypeError, AttributeError):
        # Setting the key, or else loading, says what is wrong.
        return False
    replaced = [own for own in quoted if found and f"{own}.".startswith(f"{found[4]}.")]
    for own in replaced:
        del table[own]
    return bool(replaced)


def _split_key(key: str) -> list[str]:
    """Split a dotted key. A sweep's axis or an uncertain number is itself one, and stays whole."""
    first, _, rest = key.partition(".")
    if first in ("sweep", "uncertain") and rest and rest.split(".")[0] != "cases":
        return [first, re.sub("[\"']", "", rest)]
    return key.split(".")


def _index(holder: Any, step: str, key: str, path: list[str]) -> Any:
    if isinstance(holder, dict):
        return step
    if isinstance(holder, list) and step.isdecimal() and int(step) < len(holder):
        return int(step)
    place = ".".join(path)
    raise InputError(
        f'Cannot set {key}: {place} is {shown(holder)}, which has no "{step}". '
        f"Set {place} as a whole."
    )
