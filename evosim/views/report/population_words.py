"""A scenario's patches and species, its founders, and the length of its run."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from evosim.scenario.group_keys import GroupKeys, OwnKeys
from evosim.scenario.landscapes import grid_shape
from evosim.scenario.outline import Outline
from evosim.scenario.overrides import with_overrides
from evosim.scenario.scenario import Scenario
from evosim.scenario.schema import LandscapeSettings
from evosim.scenario.traits import FounderType
from evosim.views.formatting import counted, listed, words
from evosim.views.report.clauses import Clause, exact, file_name
from evosim.views.report.genetics_words import standing_variation

_MOST_NAMED, _MOST_TYPES_DESCRIBED, _LARGEST_MATRIX_SHOWN = 6, 4, 3


def _quoted(names: Iterable[object]) -> str:
    return listed((f"“{name}”" for name in names), _MOST_NAMED)


def stage_clauses(outline: Outline) -> Iterator[Clause]:
    if len(stages := outline.stages) > 1:
        named = len(stages) <= _MOST_NAMED and not all(map(str.isdigit, stages))
        names = f" ({listed(stages)})" * named
        yield Clause("stages", f"the life cycle had {len(stages):,} stages{names}")
    if len(seasons := outline.seasons) > 1:
        yield Clause("seasons", f"a year had {len(seasons)} seasons ({listed(seasons)})")


def group_clauses(scenario: Scenario, outline: Outline, keys: GroupKeys) -> Iterator[Clause]:
    if landscape := scenario.settings.landscape:
        yield from _landscape(landscape, outline, keys)
    if (community := scenario.settings.community) and keys.species[1:]:
        text = f"there were {len(keys.species)} species ({_quoted(keys.species)})"
        yield Clause("species", text)
        rows = community.competition or [[1]]
        if all(value == 1 for row in rows for value in row):
            how = "each species felt the crowding of all alike"
        else:
            shown = "; ".join(", ".join(map(exact, row)) for row in rows)
            how = "each species felt the crowding of all, weighted by its row of a matrix"
            how += f" ({shown})" * (len(rows) <= _LARGEST_MATRIX_SHOWN)
        yield Clause("competition", how)


def _landscape(landscape: LandscapeSettings, outline: Outline, keys: GroupKeys) -> Iterator[Clause]:
    count = len(keys.patches)
    names = "" if isinstance(landscape.patches, int) else f" ({_quoted(keys.patches)})"
    place = {"line": " in a line", "ring": " in a ring"}.get(landscape.layout or "", "")
    if landscape.layout == "grid":
        place = " on a grid of {:,} by {:,}".format(*grid_shape(landscape, count))
    yield Clause("patches", f"the landscape had {counted(count, 'patch', 'patches')}{place}{names}")
    if count == 1:
        return
    if outline.disperses is False:
        yield Clause("dispersal", "no newborn left its patch")
    else:
        where = "a neighbouring patch" if place else "any other patch"
        where += ", with equal chances"
        if landscape.destinations is not None:
            where = "a patch drawn from a matrix of destinations"
        cost = f"died on the way with the chance {exact(landscape.dispersal_cost)}, or else "
        text = f"any newborn that left its patch {cost * bool(landscape.dispersal_cost)}"
        yield Clause("dispersal", f"{text}landed in {where}")
    if landscape.pollen:
        text = f"a father was sought in other patches with the chance {exact(landscape.pollen)}"
        yield Clause("pollen", text)


def synchrony_clauses(
    scenario: Scenario, keys: GroupKeys, drawn: Iterable[Mapping[str, Any]]
) -> Iterator[Clause]:
    """How the weather of the groups goes together. `drawn` has the tables of its distributions."""
    settings, tables = scenario.settings, list(drawn)
    matched = [one for one in tables if one.get("by") and one.get("order") != "sequence"]
    apart = [one for one in tables if not one.get("by") and one.get("order") != "sequence"]
    several = {
        name: table
        for name, table, members in (
            ("patches", settings.landscape, keys.patches),
            ("species", settings.community, keys.species),
        )
        if table and members[1:]
    }
    if matched and several:
        text = f"all {listed(several)} that drew on the same data lived through the same year of it"
        yield Clause("synchrony", text + ", where that was matched by year" * bool(apart))
    for name, table in several.items() if apart or not tables else ():
        what = "weather that was not matched by year" if matched else "the random weather"
        how = "was drawn independently"
        if table.synchrony:
            how = f"was joined by a Gaussian copula with rank correlation {exact(table.synchrony)}"
        yield Clause("synchrony", f"between {name}, {what} {how}")


def each_group(keys: GroupKeys, *, species: bool = True, patches: bool = True) -> str:
    """The words that make a number hold for each of several species, or patches, or both."""
    of_species = " of each species" * (species and len(keys.species) > 1)
    return of_species + " in each patch" * (patches and len(keys.patches) > 1)


def stored_founders_clause(run: str, sizes: Sequence[int]) -> Clause:
    """The populations, of these `sizes`, that were taken from an earlier `run`."""
    low, high = exact(min(sizes)), exact(max(sizes))
    text = (
        f"the founders were {counted(len(sizes), 'last population')} of the run "
        f"{file_name(run)}, with {f'{low} to ' * (low != high)}{high} individuals"
    )
    return Clause("founders", text)


def founders_clause(scenario: Scenario, outline: Outline, own: OwnKeys, each: str) -> Clause:
    """How many founders one group has, and in which stages."""
    usual = scenario.settings.population
    changes = {key: value for key, value in own.founders.items() if key.startswith("population.")}
    table = with_overrides({"population": {"size": usual.size}}, changes)["population"]
    size, stages = int(table["size"]), table.get("stages") or usual.stages
    text = f"there {'was' if size == 1 else 'were'} {counted(size, 'founder')}{each}"
    if stages and size:
        shares = (f"{exact(100 * share)}% in the stage “{name}”" for name, share in stages.items())
        text += f", {listed(shares, _MOST_NAMED)}"
    elif outline.stages[1:] and size:
        text += f", in the stage “{outline.stages[0]}”"
    return Clause("founders", text)


def type_clauses(scenario: Scenario) -> Iterator[Clause]:
    if not (types := scenario.types) or scenario.settings.population.from_result:
        return
    traits = scenario.settings.traits
    names = [name for name in traits if any(name in one.traits for one in types)]

    def value(founder: FounderType, name: str) -> float:
        return founder.traits.get(name, traits[name].initial)

    def described(founder: FounderType) -> str:
        own = "".join(f", {words(name)} {exact(value(founder, name))}" for name in names)
        return f"“{founder.name}” ({exact(100 * founder.share)}%{own})"

    def span(name: str) -> str:
        low, high = (exact(end(value(one, name) for one in types)) for end in (min, max))
        return f"{words(name)} {low if low == high else f'from {low} to {high}'}"

    if scenario.settings.population.grid or len(types) > _MOST_TYPES_DESCRIBED:
        least, most = (exact(100 * end(one.share for one in types)) for end in (min, max))
        shares = " in equal shares" if least == most else f" in shares from {least}% to {most}%"
        said = shares * (len(types) > 1) + f", with {listed(map(span, names))}" * bool(names)
    else:
        said = f": {listed(map(described, types))}"
    yield Clause("founders", f"the founders were of {counted(len(types), 'type')}{said}")
    for name in (name for name in names if traits[name].initial_sd):
        spread = standing_variation(scenario, traits[name])
        yield Clause("founders", f"within a type, the founders' {words(name)} had {spread}")


def ceiling_clauses(scenario: Scenario, outline: Outline, keys: GroupKeys) -> Iterator[Clause]:
    given = None if scenario.has_groups else scenario.settings.population.ceiling
    least, most = outline.ceilings or (given, given)
    if least is None:
        return
    if least == most:
        text = f"survivors and young were thinned at random to at most {exact(least)}"
        yield Clause("ceiling", text + each_group(keys))
    else:
        text = "a patch or a species with a ceiling was thinned to it at random"
        yield Clause("ceiling", f"{text}, and the lowest ceiling was {exact(least)}")


def length_clauses(scenario: Scenario) -> Iterator[Clause]:
    settings = scenario.settings
    years = f"{counted(settings.years, 'year')}, or until it died out"
    if settings.replicates == 1:
        yield Clause("length", f"a single replicate was followed for {years}")
    else:
        replicates = f"{settings.replicates:,} independent replicates"
        if (stored := scenario.stored_founders) and len(stored.sizes) < settings.replicates:
            replicates = f"{settings.replicates:,} replicates, which shared those founders,"
        yield Clause("length", f"each of {replicates} was followed for {years}")
    if settings.seed is not None:
        yield Clause("seed", f"the random seed was {settings.seed}")
