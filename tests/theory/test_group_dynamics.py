"""The compiled expected year of patches and species, against a plain loop."""

from itertools import product

import numpy as np
import pytest
from builders import diapause, discrete, lognormal, normal, seed_bank
from extra_builders import load, marsh

from evosim.common.errors import InputError
from evosim.theory.communities import focal_ecology
from evosim.theory.focus import Focus
from evosim.theory.group_ecology import ecology_for
from evosim.theory.series import SKETCH

RIVER = [[0.1, 0.9, 0], [0.25, 0, 0.75], [0, 1, 0]]
YEARS = 6


def plain_season(scenario, weather, season, types):
    """Take each of `types`, (species, traits, numbers by patch and stage, is rare), a season on."""
    rules, groups = scenario.parts.rules, scenario.parts.groups
    rate, stages = rules.rates, range(rules.stage_count)
    lands = np.array([groups.routes.row(patch) for patch in range(groups.patch_count)])
    after = [np.zeros_like(numbers) for _, _, numbers, _ in types]
    for patch in range(groups.patch_count):
        years = []
        for species, ceiling in enumerate(groups.ceilings[patch]):
            census = sum(n[patch].sum() for own, _, n, rare in types if own == species and not rare)
            for own, _, numbers, _ in types:
                numbers[patch] *= min(1, ceiling / census) if own == species else 1
            years.append(rules.read_year(weather[patch], species, min(census, ceiling), season))
        for (species, traits, numbers, _), new in zip(types, after, strict=True):
            year, sums = years[species], np.zeros(rules.sum_count)
            for (other, theirs, counts, rare), stage in product(types, stages):
                effect = groups.competition[species, other] * (not rare) * counts[patch, stage]
                effect *= rate["activity"](theirs, stage, years[other])
                if rules.competition:
                    seen = rules.express(traits, year), rules.express(theirs, years[other])
                    effect *= rules.competition(*seen, year)
                calls = rules.calls("weight", theirs, stage, years[other])
                weights = np.array([rate["weight"](*call) for call in calls])
                sums += effect * (np.exp(weights) if rules.log_weights else weights)
            felt = rules.crowding(np.log(sums) if rules.log_weights else sums)
            leaves = rules.express(traits, year).dispersal
            for stage, to in product(stages, stages):
                active = numbers[patch, stage] * rate["activity"](traits, stage, year)
                waiting = (numbers[patch, stage] - active) * rate["dormant_survival"](
                    traits, stage, year
                )
                young = active * rate["fecundity"](traits, stage, to, year, felt)
                new[patch, to] += waiting * rate["dormant_transition"](traits, stage, to, year)
                new[patch, to] += active * rate["transition"](traits, stage, to, year, felt)
                new[patch, to] += young * (1 - leaves)
                new[:, to] += young * leaves * (1 - groups.routes.cost) * lands[patch]
    return [(one[0], one[1], new, one[3]) for one, new in zip(types, after, strict=True)]


def marshes(species):
    scenario = marsh(900)
    scenario["traits"] |= {
        "dispersal": {"initial": 0.3},
        "dispersal_per_forecast": {"initial": 0.2},
    }
    patches = [
        {"name": "up", "room": 300},
        {"name": "mid"},
        {"name": "low", "population.ceiling": 700},
    ]
    scenario["landscape"] = {"patches": patches, "destinations": RIVER, "dispersal_cost": 0.35}
    if species:
        sedge = {"name": "sedge", "seeds.mean": 4, "traits.height.initial": 600}
        competition = [[1.2, 0.4], [0.7, 0.9]]
        scenario["community"] = {"species": [{"name": "reed"}, sedge], "competition": competition}
    return load(scenario)


def ponds(layout):
    scenario = diapause(normal(0, 1))
    scenario["traits"]["dispersal"] = {"initial": 0.2}
    scenario["landscape"] = {"patches": 6, "layout": layout, "dispersal_cost": 0.1}
    late = {"name": "late", "traits.switch_date.initial": 1.4, "capacity": 3000}
    scenario["community"] = {"species": [{"name": "early"}, late], "competition": [[1, 0], [2, 1]]}
    return load(scenario)


SCENARIOS = {
    "seasons, sums, a kernel and cues": lambda: marshes(species=False),
    "the same with two species": lambda: marshes(species=True),
    "log weights among islands": lambda: ponds("islands"),
    "log weights on a grid": lambda: ponds("grid"),
}


@pytest.mark.parametrize("name", SCENARIOS)
def test_residents_and_mutants_follow_a_plain_loop(name):
    scenario = SCENARIOS[name]()
    rules, groups = scenario.parts.rules, scenario.parts.groups
    ecology = focal_ecology(scenario, groups.species[-1] if groups.species else None)
    table, start = ecology.drawn(SKETCH).table[:YEARS], ecology.founders
    rows = ecology.held * np.array([1, 1.1, 0.8, 0.95, 1.2, 0.7, 0.9])[:, None]
    residents, history = ecology.types(rows[:2], start), ecology.blank_history(YEARS, 2)
    shape, sizes = (groups.patch_count, -1), np.exp(residents.log_sizes)
    begun = [*residents.other_structure, *residents.structure] * sizes[:, None]
    everyone = [(n, own[0]) for n, own in ecology.others.items()]
    everyone += [(ecology.species, row) for row in rows]
    types = [
        (species, rules.read_traits(row[None], 0), numbers.reshape(shape).copy(), n >= len(begun))
        for n, ((species, row), numbers) in enumerate(
            zip(everyone, [*begun, *start.structure.repeat(5, axis=0)], strict=True)
        )
    ]
    for weather, season in product(table, range(rules.season_count)):
        types = plain_season(scenario, weather, season, types)
    expected = np.log([numbers.sum() for _, _, numbers, _ in types])

    along = residents.followed_by(ecology.types(rows[2:], start))
    growth = ecology.projection(along, table, history, mutants=5)().log_growth[0]
    assert along.log_sizes[:-5] == pytest.approx(expected[:-5], rel=1e-10)
    assert growth == pytest.approx(expected[-5:], rel=1e-9)
    assert along.structure[0] == pytest.approx((types[-7][2] / types[-7][2].sum()).ravel())
    later = ecology.grow(ecology.types(rows[2:], start), table, history, 1)
    assert later[:, 0] == pytest.approx(expected[-5:], rel=1e-9)


@pytest.mark.parametrize("fathers", ["fecundity", "even"])
def test_a_rare_allele_travels_in_seeds_and_in_pollen(fathers):
    """Two genotypes of an annual with a seed bank, mated at random, with the allele at 1e-9."""
    scenario = seed_bank("beverton_holt", 0.7, lognormal(6, 1), crowding=1e-3)
    scenario["traits"]["dispersal"] = {"initial": 0.2}
    scenario["landscape"] = {
        "patches": 3,
        "destinations": RIVER,
        "dispersal_cost": 0.4,
        "pollen": 0.3,
    }
    scenario = load(scenario | {"genetics": {"ploidy": 2, "fathers": fathers}})
    ecology = ecology_for(scenario, Focus(0, (0, 1, 2)), alleles=True)
    rows, table = np.array([[0.5, 0.2], [0.8, 0.6]]), ecology.drawn(SKETCH).table[:YEARS]
    (hatching, leaving), lands = rows.T[..., None], np.array(RIVER)
    seeds = np.outer([1, 1e-9], [1000, 1000, 1000])
    for yields in table[:, :, 0, scenario.parts.rules.year_names.index("yield")]:
        plants = seeds * hatching
        young = plants * yields / (1 + 1e-3 * plants.sum(axis=0))
        sires = plants if fathers == "even" else young
        in_pollen = 0.7 * sires[1] / sires.sum(0) + 0.3 * (sires[1] @ lands) / (
            sires.sum(0) @ lands
        )
        carriers = young[1] / 2 + young.sum(axis=0) * in_pollen / 2
        young = np.array([young.sum(axis=0) - carriers, carriers])
        seeds = 0.7 * (seeds - plants) + young * (1 - leaving) + 0.6 * (young * leaving) @ lands

    history = ecology.blank_history(YEARS, 1)
    ecology.project(ecology.types(rows[:1], ecology.founders), table, history)
    growth = ecology.grow(ecology.types(rows[1:], ecology.founders), table, history, 1)
    assert growth.item() == pytest.approx(np.log(seeds[1].sum() / 3e-6), rel=1e-6)


def test_an_impossible_rate_names_its_patch_and_species():
    scenario = diapause(discrete([0, 2000], [0.9, 0.1]), capacity_slope=0)
    scenario["traits"]["dispersal"] = {"initial": 0.2}
    steep = {"name": "deep", "species.b.capacity_slope": 1}
    scenario["landscape"] = {"patches": [{"name": "shallow"}, steep]}
    scenario["community"] = {"species": [{"name": "a"}, {"name": "b"}], "synchrony": 1}
    ecology = focal_ecology(load(scenario), "a")
    with pytest.raises(InputError, match=r'fecundity gave .* patch "deep", species "b"'):
        ecology.residents(ecology.held[None], SKETCH)
