"""The numbers of a scenario under their dotted keys, and changing one with those tied to it."""

import copy
import re
from collections.abc import Iterator, Mapping
from functools import reduce
from operator import getitem
from typing import Any, TypeAlias

from evosim.common.errors import InputError, suggest
from evosim.common.validation import is_number

_Path: TypeAlias = tuple[str | int, ...]

# Numbers that only label rows, cells or draws, or that only a genealogy uses.
_LABELS = re.compile(
    r"(seed|uncertain\..*|genetics\.chromosome_.*|.*\.(where|births)\..*|.*\.name)"
)
# A ceiling is whole too, but so large that rounding it does no harm.
_COUNTS = re.compile(
    r"years|replicates|record_every|record\..*|genetics\.(ploidy|loci)|landscape\.(patches|columns)"
    r"|(.*\.)?(population\.size|cues\.\w+\.lag)|.*\.years\.\d+"
    r"|traits\.\w+\.(loci|chromosome\.\d+)|population\.grid\.\w+\.count"
)
# Each is one of several shares that sum to 1.
_SHARES = re.compile(
    r".*\.probabilities\.\d+|landscape\.destinations\.\d+\.\d+|(.*\.)?population\.stages\..+"
)
# Each is a value of the parameter that it names, in some years or on average.
_YEARLY_VALUES = re.compile(
    r"(?:life_cycle|community\.species\.\d+|landscape\.patches\.\d+)\.(\w+)"
    r"\.(?:values\.\d+|usual|value|mean|low|high)(?:\.values\.\d+)?"
)
_CORRELATIONS = re.compile(r".*\.correlation\.(\d+)\.(\d+)")


def _leaves(value: Any, path: _Path = ()) -> Iterator[tuple[_Path, Any]]:
    if not isinstance(value, dict | list):
        yield path, value
        return
    for step, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield from _leaves(item, (*path, step))


def _paths(document: Mapping[str, Any]) -> dict[str, _Path]:
    found = (path for path, value in _leaves(dict(document)) if is_number(value))
    keyed = {".".join(map(str, path)): path for path in found}
    return {key: path for key, path in keyed.items() if not _LABELS.fullmatch(key)}


def numbers_of(document: Mapping[str, Any]) -> dict[str, float]:
    """Each number, under the key that `--set` has for it."""
    return {key: float(reduce(getitem, path, document)) for key, path in _paths(document).items()}  # type: ignore[arg-type]


def is_count(key: str) -> bool:
    """Whether the key takes only whole numbers."""
    return bool(_COUNTS.fullmatch(key))


def is_mirrored(key: str) -> bool:
    """Whether it is on or below a correlation matrix's diagonal, and so follows from the rest."""
    found = _CORRELATIONS.fullmatch(key)
    return found is not None and int(found[1]) >= int(found[2])


def check_is_number(key: str, numbers: Mapping[str, float], *, place: str) -> None:
    """Refuse a key that is not among a scenario's `numbers`. `place` says who names it."""
    if key in numbers:
        return
    if parts := [one for one in numbers if one.startswith(f"{key}.")]:
        raise InputError(
            f'{place} "{key}", which is a table or a list. Name a number in it. '
            f"{suggest(key, parts)}"
        )
    by_last_step = [one for one in numbers if one.endswith(f".{key}")]
    same_table = [one for one in numbers if one.split(".")[0] == key.split(".")[0]]
    likeliest_first = sorted(numbers, key=lambda one: not one.startswith("life_cycle."))
    raise InputError(
        f'{place} "{key}", which is no number of the scenario. '
        f"{suggest(key, by_last_step or same_table or likeliest_first)}"
    )


def check_in_bounds(
    key: str, value: float, own: float, bounds: Mapping[str, tuple[float, float]]
) -> None:
    """Refuse to move a parameter's value in some years out of `bounds`, which would clip it."""
    if (found := _YEARLY_VALUES.fullmatch(key)) and found[1] in bounds:
        low, high = bounds[found[1]]
        if low <= own <= high and not low <= value <= high:
            raise InputError(f"{key} is {value:.6g}, outside [{low:g}, {high:g}]. Move it inside.")


def with_numbers(document: Mapping[str, Any], values: Mapping[str, float]) -> dict[str, Any]:
    """A copy with some numbers changed.

    A count is rounded. A correlation changes on both sides of the diagonal. The other shares of a
    list of probabilities keep their ratios, and take up the difference.
    """
    changed, paths = copy.deepcopy(dict(document)), _paths(document)
    shares: dict[_Path, set[str | int]] = {}
    for key, value in values.items():
        *path, last = paths[key]
        whole = is_count(key) or last == "ceiling"
        reduce(getitem, path, changed)[last] = round(value) if whole else float(value)  # type: ignore[arg-type,index]
        if _CORRELATIONS.fullmatch(key):
            reduce(getitem, [*path[:-1], last], changed)[path[-1]] = float(value)  # type: ignore[arg-type,index]
        if _SHARES.fullmatch(key):
            shares.setdefault(tuple(path), set()).add(last)
    for place, given in shares.items():
        _share_out(reduce(getitem, place, changed), given)  # type: ignore[arg-type]
    return changed


def _share_out(shares: Any, given: set[str | int]) -> None:
    """Scale the shares that are not `given`, so that all sum to 1. Loading refuses what cannot."""
    steps = list(shares) if isinstance(shares, dict) else range(len(shares))
    others = [step for step in steps if step not in given]
    if not all(is_number(shares[step]) for step in steps):
        return
    left, held = max(1 - sum(shares[step] for step in given), 0), sum(shares[n] for n in others)
    for step in others:
        shares[step] = min(left * (shares[step] / held if held else 1 / len(others)), 1.0)
