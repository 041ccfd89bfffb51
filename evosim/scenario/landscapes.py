"""Read `[landscape]`: its patches, and the routes between them."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from evosim.common.errors import InputError
from evosim.common.validation import Fault, is_number, shown, validated
from evosim.compiled.rules import DISPERSAL
from evosim.environment.distributions import check_sums_to_one
from evosim.environment.observed import Data, table_of
from evosim.environment.routes import Routes
from evosim.environment.schedules import read_schedules, value_in_year
from evosim.life_cycles.interface import LifeCycle, Trait
from evosim.scenario.schema import MOST_LISTED_PATCHES, LandscapeSettings, ScenarioSettings, Sites
from evosim.tables.cells import loosely


def patch_tables(landscape: LandscapeSettings, read: Callable[..., bytes]) -> list[dict[str, Any]]:
    """Each patch's own table, as `[[landscape.patches]]` would give it; none for a count."""
    if isinstance(landscape.patches, int):
        return []
    if isinstance(landscape.patches, list):
        return landscape.patches
    sites = validated(Sites, landscape.patches, place="landscape.patches")
    content = read(sites.file, place="landscape.patches.file")
    try:
        table = table_of(content, sites.file, sites.sheet, (sites.column, *sites.where), None)[0]
        labels = table.labels([table.index(sites.column)], table.select(sites.where))
        # Spellings that choose the same rows are one site, under the first of them.
        spellings: dict[str, str] = {}
        names = list(dict.fromkeys(spellings.setdefault(loosely(one), one) for one in labels))
    except InputError as error:
        raise InputError(f"landscape.patches: {error}") from None
    if len(names) > MOST_LISTED_PATCHES:
        raise InputError(
            f"landscape.patches: {sites.file} has {len(names):,} values of {sites.column}. "
            f"Keep it to {MOST_LISTED_PATCHES:,} sites."
        )
    return [{"name": name} for name in names]


def at_site(
    tables: Mapping[str, Any], sites: Sites, name: str, read: Callable[..., bytes]
) -> dict[str, Any]:
    """The keys that give one site's rows to each parameter and cue whose file has the sites."""
    keys = {}
    for table in ("life_cycle", "cues"):
        for key, value in (tables.get(table) or {}).items():
            place = f"{table}.{key}"
            if not _has_sites(value, sites, place, read):
                continue
            where = value.get("where", {})
            for column in (one for one in where if loosely(str(one)) == loosely(sites.column)):
                raise InputError(
                    f"{place}.where.{column} is {shown(where[column])}, but each patch takes its "
                    "own site's rows. To choose the sites, move it to landscape.patches.where."
                )
            keys[f"{place}.where"] = {**where, sites.column: name}
    return keys


def _has_sites(value: Any, sites: Sites, place: str, read: Callable[..., bytes]) -> bool:
    """Whether it is data with the sites' column. Any fault is reported as the data is read."""
    if not isinstance(value, dict) or not isinstance(value.get("where", {}), dict):
        return False
    if value.get("file") == sites.file and value.get("sheet") == sites.sheet:
        return True
    try:
        data = validated(Data, value_in_year(read_schedules(value, place), 0))
        content = read(data.file, place=place)
        table = table_of(content, data.file, data.sheet, (data.column,), data.decimal)[0]
    except InputError:
        return value.get("file") == sites.file
    return table.find(sites.column) is not None


def with_dispersal(
    life_cycle: LifeCycle, settings: ScenarioSettings, given: Collection[str]
) -> list[Trait]:
    """The life cycle's traits and, in a landscape, `dispersal`."""
    traits, kind = list(life_cycle.traits), settings.life_cycle["kind"]
    own = any(trait.name == DISPERSAL for trait in traits)
    if own and settings.landscape:
        raise InputError(
            f'The scenario has [landscape], and {kind} has a trait of its own called "dispersal". '
            "In a landscape that is a newborn's chance of leaving. Rename the life cycle's trait."
        )
    if DISPERSAL in given and not own and not settings.landscape:
        raise InputError(
            "traits.dispersal is given, but there is nowhere to go: the scenario has no "
            "[landscape]. Add one with 2 patches or more, or remove the trait."
        )
    leaving = Trait(DISPERSAL, default=0, description="a newborn's chance of leaving its patch")
    return traits + [leaving] * bool(settings.landscape)


def grid_shape(landscape: LandscapeSettings, patches: int) -> tuple[int, int]:
    """The rows and columns of the patches. Only a grid has more than one row."""
    if landscape.layout != "grid":
        return 1, patches
    if columns := landscape.columns:
        if patches % columns:
            raise InputError(
                f"landscape.columns is {columns:,}, so a grid of {patches:,} patches is no "
                "rectangle. Make the number of patches a multiple of it."
            )
        return patches // columns, columns
    rows = max(n for n in range(1, math.isqrt(patches) + 1) if patches % n == 0)
    if rows == 1 < patches:
        raise InputError(
            f'landscape.layout is "grid", but {patches:,} patches make no rectangle. Give a number '
            'that is rows times columns, or write layout = "line".'
        )
    return rows, patches // rows


def read_routes(landscape: LandscapeSettings | None, patches: int) -> Routes:
    if landscape is None:
        return Routes.among_islands(1)
    if landscape.destinations is not None:
        routes = Routes.of_matrix(_read_destinations(landscape.destinations, patches))
    elif landscape.layout in (None, "islands"):
        routes = Routes.among_islands(patches)
    else:
        shape = grid_shape(landscape, patches)
        routes = Routes.to_neighbours(*shape, ring=landscape.layout == "ring")
    return routes._replace(cost=float(landscape.dispersal_cost), pollen=float(landscape.pollen))


def _read_destinations(rows: list[Any], patches: int) -> np.ndarray:
    matrix = read_square("landscape.destinations", rows, patches, "patches")
    for number, row in enumerate(rows):
        try:
            check_sums_to_one("", row)
        except Fault as fault:
            raise InputError(
                f"landscape.destinations[{number}] {fault} A row says where a patch's travellers "
                "land; those that die on the way are dispersal_cost's."
            ) from None
    return matrix


def read_square(place: str, rows: list[Any], size: int, what: str) -> np.ndarray:
    """A matrix with a row and a column for each patch or species, and no negative entry."""
    remedy = f"but there are {size:,} {what}. Give {size:,} rows of {size:,} numbers."
    if len(rows) != size:
        raise InputError(f"{place} has {len(rows):,} rows, {remedy}")
    for number, row in enumerate(rows):
        if not isinstance(row, list) or len(row) != size:
            raise InputError(f"{place}[{number}] is {shown(row)}, {remedy}")
        for column, value in enumerate(row):
            if not is_number(value) or not 0 <= value < 1e30:
                raise InputError(
                    f"{place}[{number}][{column}] is {shown(value)}. Give a finite number of 0 or "
                    "more, without quotes."
                )
    return np.array(rows, dtype=float)


def check_somewhere_to_go(routes: Routes, what: str) -> None:
    """Refuse dispersal or pollen flow, as `what` describes it, if no route leaves a patch."""
    if routes.islands or (routes.source != routes.target).any():
        return
    if routes.patch_count == 1:
        cause, remedy = "the landscape has one patch", "Add patches"
    else:
        cause, remedy = "landscape.destinations leads every patch to itself", "Join some patches"
    raise InputError(f"{what}, but there is nowhere to go: {cause}. {remedy}, or remove it.")
