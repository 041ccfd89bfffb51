"""The keys that patches and species set for themselves, and the scenario that each group sees."""

import json
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from evosim.common.errors import InputError, suggest
from evosim.common.validation import shown, validated
from evosim.environment.correlations import normals_for_ranks
from evosim.environment.group_weather import least_synchrony
from evosim.scenario.landscapes import at_site, patch_tables
from evosim.scenario.overrides import dotted, with_overrides
from evosim.scenario.schema import MOST_GROUPS, MOST_LISTED_PATCHES, ScenarioSettings, Sites
from evosim.scenario.traits import read_name

_FOUNDER_KEYS = ("population.size", "population.ceiling", "population.stages")
_WHAT_MAY_DIFFER = (
    "may set the life cycle's parameters, cues, population.size, population.ceiling, "
    "population.stages and traits.NAME.initial"
)


class OwnKeys(NamedTuple):
    """What sets some groups apart: the dotted keys of their weather, and of their founders."""

    # Such as 'patch "wet"', for messages. It is empty if they have no keys of their own.
    label: str
    weather: dict[str, Any]
    founders: dict[str, Any]

    @contextmanager
    def named(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"In {self.label}: {error}") if self.label else error from None

    def tables(self, settings: ScenarioSettings) -> dict[str, Any]:
        """The `life_cycle` and `cues` of these groups."""
        tables = {"life_cycle": settings.life_cycle, "cues": settings.cues or {}}
        with self.named():
            return _applied(tables, self.weather) if self.weather else tables


class GroupKeys(NamedTuple):
    """The patches and species of a scenario. One without either is a single group."""

    patches: tuple[str | int, ...]
    species: tuple[str, ...]
    own: list[OwnKeys]
    # Each group's place in `own`, by [patch, species].
    which: np.ndarray

    @classmethod
    def read(cls, settings: ScenarioSettings, read: Callable[..., bytes]) -> "GroupKeys":
        landscape, community = settings.landscape, settings.community
        listed = patch_tables(landscape, read) if landscape else []
        patches = _members(listed, "landscape.patches", "patch")
        species = _members(community.species if community else [], "community.species", "species")
        count = landscape.patches if landscape and isinstance(landscape.patches, int) else 0
        shape = (len(patches) or count or 1, len(species) or 1)
        _check_counts(settings, shape, listed=len(patches) * shape[1])
        pairs = list(product(patches or [_NOBODY], species or [_NOBODY]))
        own = [_joined(*pair, [one.name for one in species]) for pair in pairs]
        if landscape and isinstance(landscape.patches, dict):
            sites = validated(Sites, landscape.patches)
            own = _at_sites(settings, sites, own, [patch.name for patch, _ in pairs], read)
        which = np.broadcast_to(np.arange(len(own)).reshape(-1, shape[1]), shape)
        names: tuple[str | int, ...] = (*(one.name for one in patches), *range(1, count + 1))
        return cls(names, tuple(one.name for one in species), own, which)

    def by_weather(self) -> tuple[list[OwnKeys], np.ndarray]:
        """One of `own` for each different weather, and each group's place among those."""
        texts = [json.dumps(one.weather, sort_keys=True, default=str) for one in self.own]
        _, first, places = np.unique(texts, return_index=True, return_inverse=True)
        order = np.argsort(first)
        return [self.own[n] for n in first[order]], np.argsort(order)[places][self.which]


def traits_set_by_patches(settings: ScenarioSettings) -> list[str]:
    """The traits in which the founders of one species differ between patches."""
    listed = settings.landscape.patches if settings.landscape else None
    tables = [dict(dotted(table)) for table in listed] if isinstance(listed, list) else []
    tables = [table for table in tables if table.get("population.size") != 0]

    def values(table: Mapping[str, Any], name: str) -> str:
        own = {k: v for k, v in table.items() if f".{k}".endswith(f".traits.{name}.initial")}
        usual = {f"traits.{name}.initial": settings.traits[name].initial}
        return repr(sorted((key, float(value)) for key, value in (usual | own).items()))

    return [name for name in settings.traits if len({values(one, name) for one in tables}) > 1]


class _Member(NamedTuple):
    """A patch or a species."""

    name: str
    label: str
    keys: dict[str, Any]


_NOBODY = _Member("", "", {})


def _members(tables: list[dict[str, Any]], place: str, kind: str) -> list[_Member]:
    members = []
    for number, table in enumerate(tables):
        name = read_name(table.get("name"), place=f"{place}[{number}].name")
        keys = {key: value for key, value in dotted(table) if key != "name"}
        members.append(_Member(name, f"{kind} {shown(name)}", keys))
    for name, count in Counter(one.name for one in members).items():
        if count > 1:
            raise InputError(
                f"{place} has the name {shown(name)} {count} times. Give each its own."
            )
    return members


def _check_counts(settings: ScenarioSettings, shape: tuple[int, int], listed: int) -> None:
    for count, most in ((shape[0] * shape[1], MOST_GROUPS), (listed, MOST_LISTED_PATCHES)):
        if count > most:
            raise InputError(
                f"The scenario has {shape[1]:,} species in each of {shape[0]:,} patches, which "
                f"makes {count:,} groups. Keep that to {most:,}."
            )
    tables = {"landscape": settings.landscape, "community": settings.community}
    for (name, table), count, what in zip(
        tables.items(), shape, ("patches", "species"), strict=True
    ):
        least = least_synchrony(count)
        if table and normals_for_ranks(table.synchrony) < least - 1e-9:
            rank = np.ceil(6e4 / np.pi * np.arcsin(least / 2)) / 1e4
            raise InputError(
                f"{name}.synchrony is {table.synchrony:g}, which is impossible: {count:,} {what} "
                f"cannot all be so unlike one another. Make it at least {rank:g}."
            )


def _joined(patch: _Member, species: _Member, names: list[str]) -> OwnKeys:
    """The keys of one species in one patch. A patch sets those of one as species.NAME.KEY."""
    local, pair = {}, {}
    for key, value in patch.keys.items():
        if not names or not key.startswith("species."):
            local[key] = value
            continue
        meant = [name for name in names if key.startswith(f"species.{name}.")]
        if not meant:
            advice = suggest(key.split(".")[1], names)
            raise InputError(f"In {patch.label}: {key} names no species and key. {advice}")
        if max(meant, key=len) == species.name:
            pair[key.removeprefix(f"species.{species.name}.")] = value
    own, local, pair = (
        _in_full(species, species.keys),
        _in_full(patch, local),
        _in_full(patch, pair),
    )
    for key in sorted((own.keys() & local.keys()) - pair.keys()):
        short = key.removeprefix("life_cycle.")
        raise InputError(
            f"Both {patch.label} and {species.label} set {short}. Remove one, or give the value "
            f'for that species in the patch, as "species.{species.name}.{short}".'
        )
    keys = own | local | pair
    founders = {k: v for k, v in keys.items() if k.startswith(("population.", "traits."))}
    label = ", ".join(one.label for one in (patch, species) if one.label)
    return OwnKeys(label, {k: v for k, v in keys.items() if k not in founders}, founders)


def _in_full(member: _Member, keys: Mapping[str, Any]) -> dict[str, Any]:
    """The keys as they would be written for the whole scenario."""
    full = {}
    for key, value in keys.items():
        table, _, rest = key.partition(".")
        if not rest or table not in ScenarioSettings.model_fields:
            key, table, rest = f"life_cycle.{key}", "life_cycle", key
        initial = table == "traits" and rest.endswith(".initial")
        founders = initial or f"{key}.".startswith(tuple(f"{one}." for one in _FOUNDER_KEYS))
        if not (founders or table in ("life_cycle", "cues")) or key == "life_cycle.kind":
            raise InputError(
                f"In {member.label}: {key} is set, but all patches and species share it. Set it "
                f"for the whole scenario. A patch or a species {_WHAT_MAY_DIFFER}."
            )
        full[key] = value
    return full


def _at_sites(
    settings: ScenarioSettings,
    sites: Sites,
    own: list[OwnKeys],
    names: list[str],
    read: Callable[..., bytes],
) -> list[OwnKeys]:
    rows = [
        at_site(one.tables(settings), sites, name, read)
        for one, name in zip(own, names, strict=True)
    ]
    if not any(rows):
        raise InputError(
            f'landscape.patches.file is "{sites.file}", but no parameter takes its data from that '
            'file. Give one distribution = "data" with the same file, or give a number of patches.'
        )
    return [one._replace(weather=one.weather | keys) for one, keys in zip(own, rows, strict=True)]


def _applied(tables: Mapping[str, Any], keys: Mapping[str, Any]) -> dict[str, Any]:
    """A table is set before the keys within it, whether a patch or a species gives them."""
    return with_overrides(tables, dict(sorted(keys.items(), key=lambda key: key[0].count("."))))
