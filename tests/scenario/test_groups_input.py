"""Reading landscapes and communities, and what is said of bad ones."""

import math
import pickle
import time

import numpy as np
import pytest
from builders import SCENARIOS, lognormal, own_kind, seed_bank, shipped
from extra_builders import layered_bank, load
from group_builders import H, annual, community, landscape, named

import evosim
from evosim.environment.weather import typical_year

TWO, THREE = named({}, {}), named({}, {}, {})
LEAVING = {"traits__dispersal__initial": 0.2}


def refusal(build, *arguments, **overrides):
    with pytest.raises(evosim.InputError) as caught:
        build(*arguments, **overrides)
    return str(caught.value)


def typical(scenario, name):
    """A parameter's median, by patch and species."""
    environment = scenario.parts.environment
    return typical_year(environment)[0, ..., list(environment.ranges).index(name)].tolist()


def destinations(scenario):
    routes = scenario.parts.groups.routes
    return np.array([routes.row(patch) for patch in range(routes.patch_count)])


# The patches, other keys, and the place, value and remedy that the message must hold.
BAD_LANDSCAPES = [
    (3, {"landscape__destinations": [[0, 1], [1, 0]]}, "destinations has 2 rows|Give 3 rows of 3"),
    (2, {"landscape__destinations": [[0, 1], [1]]}, "destinations[1] is [1]|Give 2 rows of 2"),
    (2, {"landscape__destinations": [[0, 1], [0.5, 0.4]]}, "destinations[1]|0.9|dispersal_cost"),
    (2, {"landscape__destinations": [[-1, 2], [1, 0]]}, "destinations[0][0] is -1|0 or more"),
    (2, {"landscape__destinations": np.eye(2), "landscape__layout": "line"}, "both layout and"),
    ([{"name": "wet"}] * 2, {}, 'landscape.patches has the name "wet" 2 times|Give each its own'),
    ([{"yield": 2}], {}, "landscape.patches[0].name|Give a name"),
    (named({}, {"yeild": 3}), {}, 'In patch "b"|life_cycle.yeild|Did you mean "yield"'),
    (named({"dormant_survival": 1.5}, {}), {}, 'In patch "a"|dormant_survival is 1.5'),
    (named({"genetics.ploidy": 2}), {}, 'In patch "a"|genetics.ploidy|for the whole scenario'),
    (named({"kind": "effort"}), {}, 'In patch "a"|life_cycle.kind|for the whole scenario'),
    (named({f"traits.{H}.mutation_sd": 1}), {}, "mutation_sd is set|traits.NAME.initial"),
    (named({f"traits.{H}.initial": 2}, {}), {}, f'In patch "a"|{H}|2'),
    (named({"cues.rain_sign": 1}), {}, 'In patch "a"|cues.rain_sign'),
    (named({}, {"cues.c": None}), {"cues__c": {"of": "yield", "lag": 1}}, 'patch "b"|cues.c is'),
    (named({"population.size": 0}), {}, "has no founders|population.size is 0 everywhere"),
    # Three normals can all be correlated by -1/2, and their ranks by 6/π asin(-1/4) = -0.48258.
    (3, {"landscape__synchrony": -0.49}, "landscape.synchrony is -0.49|3 patches|least -0.4825"),
    (2, {"landscape__synchrony": 1.1}, "landscape.synchrony is 1.1"),
    (1, LEAVING, "traits.dispersal|nowhere to go|one patch|Add patches"),
    (2, LEAVING | {"landscape__destinations": np.eye(2)}, "nowhere to go|every patch to itself"),
    (1, {"landscape__pollen": 0.1, "genetics__ploidy": 2}, "pollen is 0.1|nowhere to go"),
    (2, {"landscape__pollen": 0.1}, "pollen is 0.1|genetics.ploidy is 1|set the ploidy to 2"),
    (2, {"landscape__dispersal_cost": 2}, "landscape.dispersal_cost is 2"),
    (7, {"landscape__layout": "grid"}, '7 patches make no rectangle|layout = "line"'),
    (6, {"landscape__layout": "grid", "landscape__columns": 4}, "columns is 4|6 patches|multiple"),
    (6, {"landscape__columns": 3}, "landscape.columns|Remove it"),
    (0, {}, "landscape.patches is 0|whole number from 1"),
]
BAD_COMMUNITIES = [
    (TWO, {"community__competition": [[1]]}, "community.competition has 1 row|2 species|Give 2"),
    (TWO, {"community__competition": [[1, -1], [0, 1]]}, "competition[0][1] is -1|0 or more"),
    ([{"name": "forb"}] * 3, {}, 'community.species has the name "forb" 3 times'),
    (named({}, {"survival": 0.5}), {}, 'In species "b"|life_cycle.survival|dormant_survival'),
    (named({}, {"population.size": 0}), {}, 'species "b" has no founders|Give it some'),
    (THREE, {"community__synchrony": -0.6}, "community.synchrony is -0.6|3 species|least -0.4825"),
    (TWO, LEAVING, "traits.dispersal is given|nowhere to go|no [landscape]"),
    (TWO, {"landscape__patches": named({"species.c.yield": 2})}, "species.c.yield|from: a, b"),
    (
        named({"yield": 2}),
        {"landscape__patches": [{"name": "wet", "yield": 3}]},
        'Both patch "wet" and species "a" set yield|"species.a.yield"',
    ),
]


@pytest.mark.parametrize(
    ("build", "members", "overrides", "parts"),
    [(landscape, *bad) for bad in BAD_LANDSCAPES] + [(community, *bad) for bad in BAD_COMMUNITIES],
)
def test_bad_input_is_refused_with_its_place_value_and_remedy(build, members, overrides, parts):
    message = refusal(build, members, **overrides)
    assert [part for part in parts.split("|") if part not in message] == [], message


def many(count):
    return [{"name": str(number)} for number in range(count)]


@pytest.mark.parametrize(
    ("patches", "species", "limit"),
    [
        (100_001, 1, "100,000"),
        (10**12, 1, "100,000"),
        (many(20_001), 1, "20,000"),
        (1, 101, "100"),
        (100_000, 3, "200,000"),
        (many(7000), 3, "20,000"),
    ],
    ids=["counted", "absurd", "listed", "species", "groups", "listed groups"],
)
def test_each_limit_is_named_before_anything_is_built(patches, species, limit):
    began = time.process_time()
    assert limit in refusal(community, many(species), landscape__patches=patches)
    assert time.process_time() - began < 2


@pytest.mark.parametrize(
    ("patches", "species", "excess"),
    [(100, 3, None), (101, 1, "101 patches"), (1, 13, "13 species"), (76, 4, "304 patches times")],
)
def test_a_scenario_past_the_theorys_limits_loads_and_says_so(patches, species, excess):
    why = community(many(species), landscape__patches=patches).parts.groups.beyond_the_theory
    assert excess in why if excess else why is None


WRONG = [True, "x", -2, math.inf, math.nan, 10**400, [], [[]], [None], {"a": 1}, [[1, 0], [0, "1"]]]
SHARED = ["patches", "layout", "columns", "destinations", "dispersal_cost", "pollen", "synchrony"]
OWN = ["yield", "yield.mean", "density", "cues.c", "cues.c.lag", f"traits.{H}.initial"]
OWN += ["population.size", "population.ceiling", "population.stages", "species.a", "traits"]


@pytest.mark.parametrize(
    "key",
    ["landscape", "community", "community.species", "community.competition", "community.synchrony"]
    + [f"landscape.{key}" for key in SHARED],
)
def test_a_wrong_type_is_an_input_error_that_names_its_key(key):
    for value in WRONG:
        assert key in refusal(community, TWO, landscape__patches=2, **{key: value})


@pytest.mark.parametrize("key", OWN)
def test_a_wrong_type_in_a_patch_or_species_is_an_input_error_that_names_it(key):
    cue = {"cues__c": {"of": "yield", "lag": 1}}
    for value in WRONG[:2] + WRONG[3:]:
        assert 'patch "b"' in refusal(landscape, named({}, {key: value}), **cue)
        assert 'species "b"' in refusal(community, named({}, {key: value}), **cue)


OWN_NAMES = """
import evosim

class Mine(evosim.LifeCycle):
    traits = (evosim.Trait("{trait}", bounds=(0, 5)),)
    parameters = (evosim.Parameter("{parameter}", default=2),)

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return year.{parameter} / (1 + traits.{trait} * crowding)
"""
FEATURES = {"landscape": {"patches": 2}, "community": {"species": TWO}}


@pytest.mark.parametrize(
    ("trait", "parameter", "clashing"),
    [("dispersal", "r", "landscape"), ("x", "patch", "landscape"), ("x", "species", "community")],
)
def test_a_users_own_name_clashes_only_with_the_feature(tmp_path, trait, parameter, clashing):
    source = OWN_NAMES.format(trait=trait, parameter=parameter)
    plain = own_kind(tmp_path, "Mine", source, {trait: 3})
    assert evosim.load(plain).parts.groups is None
    for feature, table in FEATURES.items():
        if feature == clashing:
            message = refusal(evosim.load, plain | {feature: table})
            assert f"[{feature}]" in message and "Rename" in message
        else:
            scenario = evosim.load(plain | {feature: table})
            assert np.unique(typical(scenario, parameter)).tolist() == [2]
            assert not scenario.parts.groups.dispersal.any()


@pytest.mark.parametrize(
    ("keys", "links"),
    [
        ({}, ["0111", "1011", "1101", "1110"]),
        ({"layout": "line"}, ["0100", "1010", "0101", "0010"]),
        ({"layout": "ring"}, ["0101", "1010", "0101", "1010"]),
        ({"layout": "ring"}, ["01", "10"]),
        ({"layout": "grid"}, ["010100", "101010", "010001", "100010", "010101", "001010"]),
        (
            {"layout": "grid", "columns": 2},
            ["011000", "100100", "100110", "011001", "001001", "000110"],
        ),
        ({"destinations": [[0.5, 0.5, 0], [0, 0, 1], [0, 0, 1]]}, ["110", "001", "001"]),
    ],
)
def test_travellers_land_evenly_among_a_layouts_neighbours(keys, links):
    joined = np.array([list(map(int, row)) for row in links])
    scenario = landscape(len(links), **{f"landscape__{key}": x for key, x in keys.items()})
    assert destinations(scenario) == pytest.approx(joined / joined.sum(axis=1, keepdims=True))


def test_regions_are_the_patches_that_the_young_connect():
    apart = {"landscape__destinations": [[0, 1, 0], [0, 1, 0], [0, 0, 1]]}
    assert landscape(3, **apart | LEAVING).parts.groups.regions.tolist() == [0, 0, 1]
    assert landscape(3, **apart).parts.groups.regions.tolist() == [0, 1, 2]
    lethal = landscape(3, **LEAVING, landscape__dispersal_cost=1)
    assert lethal.parts.groups.regions.tolist() == [0, 1, 2]


def test_a_patchs_keys_may_be_dotted_nested_or_in_full():
    steady = {"life_cycle__yield": lognormal(5, 1e-9)}
    spellings = [{"yield.mean": 9}, {"yield": {"mean": 9}}, {"life_cycle": {"yield": {"mean": 9}}}]
    scenario = landscape(named({}, *spellings, {"life_cycle.yield": 9}), **steady)
    assert np.ravel(typical(scenario, "yield")) == pytest.approx([5, 9, 9, 9, 9])


def test_a_patch_sets_one_species_keys_over_both_their_own():
    patches = [
        {"name": "wet", "crowding": 0.2, "species.b.yield": 7, "species": {"a": {"crowding": 0.3}}},
        {"name": "dry", "species.a.population.size": 0, f"species.b.traits.{H}.initial": 0.9},
    ]
    scenario = community(named({"yield": 2}, {"yield": 3}), landscape__patches=patches)
    groups = scenario.parts.groups
    assert (groups.patches, groups.species) == (("wet", "dry"), ("a", "b"))
    assert typical(scenario, "yield") == [[2, 7], [2, 3]]
    assert typical(scenario, "crowding") == [[0.3, 0.2], [0.1, 0.1]]
    assert typical(scenario, "patch") == [[0, 0], [1, 1]]
    assert typical(scenario, "species") == [[0, 1], [0, 1]]
    assert groups.sizes.tolist() == [[1000, 1000], [0, 1000]]
    assert groups.initial[..., 0].tolist() == [[0.5, 0.5], [0.5, 0.9]]
    assert scenario.founder_count == 3000


def test_each_group_has_its_own_founders_and_ceiling():
    own = {"population": {"size": 30, "stages": {"buried": 1}}}
    patches = named({}, own, {"population.size": 0}, {"population.ceiling": 7000})
    scenario = load(layered_bank(), landscape__patches=patches)
    groups = scenario.parts.groups
    # Without crowding a ceiling is ten times the founders, or the usual ones in an empty patch.
    assert groups.ceilings.ravel().tolist() == [10_000, 10_000, 10_000, 7000]
    assert scenario.ceiling == 37_000
    assert groups.stage_shares[:2, 0].tolist() == [[1, 0, 0], [0, 0, 1]]
    assert scenario.replace({"population.size": 5}).parts.groups.ceilings[0] == 50


def test_a_trait_is_free_if_patches_differ_in_it_but_not_if_species_do():
    fixed, own = {"traits": {H: {"initial": 0.5}}}, named({}, {f"traits.{H}.initial": 0.7})
    assert landscape(own, **fixed).free_traits == [H]
    assert community(own, **fixed).free_traits == []


def test_overrides_and_sweeps_reach_a_patchs_keys():
    patches = named({"crowding": 0.2}, {"yield.cv": 1e-9, "yield.mean": 2})
    key = "landscape.patches.1.yield.mean"
    assert typical(landscape(patches, **{key: 8}), "yield")[1] == pytest.approx([8])
    sweep = landscape(patches, sweep={key: [3, 4], "landscape.synchrony": [0, 1]})
    assert [typical(one, "yield")[1][0] for one in sweep.scenarios] == pytest.approx([3, 3, 4, 4])
    counts = landscape(2, sweep={"landscape.patches": [2, 5]}).scenarios
    assert [one.parts.groups.patches for one in counts] == [(1, 2), (1, 2, 3, 4, 5)]
    assert "landscape.patches.5" in refusal(landscape, patches, **{"landscape.patches.5.yield": 1})


def test_an_override_replaces_a_key_that_a_patch_wrote_in_quotes():
    key = "landscape.patches.0.yield"
    assert typical(landscape(named({"yield.mean": 2}), **{key: 8}), "yield") == [[8]]
    mixed = named({"yield": {"cv": 1e-9}, "yield.mean": 2})
    assert typical(landscape(mixed, **{f"{key}.mean": 8}), "yield")[0] == pytest.approx([8])
    quoted = named({"population.size": 5})
    removed = landscape(quoted, **{"landscape.patches.0.population.size": None})
    assert removed.founder_count == 1000


def test_set_reaches_a_species_keys_from_the_command_line(cli):
    bad = "community.species.1.dormant_survival=2"
    ended = cli("run", SCENARIOS / "two_annuals.toml", "--set", bad)
    assert ended.status == 2 and "Traceback" not in ended.err
    assert 'In species "fecund": life_cycle.dormant_survival is 2' in " ".join(ended.err.split())


@pytest.mark.parametrize(
    "build",
    [
        lambda: shipped("islands"),
        lambda: shipped("two_annuals"),
        lambda: community(
            named({"yield.mean": 3, f"traits.{H}.initial": 0.2}, {f"traits.{H}.initial": 0.6}),
            landscape={"patches": named({"species.a.population.size": 0}, {}), "layout": "line"},
            traits={"dispersal": {"initial": 0.1}},
        ),
    ],
    ids=["islands", "two_annuals", "both"],
)
def test_a_scenario_survives_a_round_trip(build):
    scenario = build()
    copies = evosim.load(scenario.to_dict()), scenario.replace({}), pickle.dumps(scenario)
    for copy in (*copies[:2], pickle.loads(copies[2])):
        assert copy == scenario and copy.free_traits == scenario.free_traits
        assert typical(copy, "dormant_survival") == typical(scenario, "dormant_survival")
        for name in ("sizes", "initial", "ceilings", "competition", "dispersal"):
            assert (getattr(copy.parts.groups, name) == getattr(scenario.parts.groups, name)).all()


def test_a_change_to_the_whole_scenario_reaches_the_patches_that_lack_their_own():
    scenario = landscape(named({}, {"crowding": 0.2})).replace({"life_cycle.crowding": 0.5})
    assert typical(scenario, "crowding") == [[0.5], [0.2]]
    assert scenario.replace({"landscape": None}) == load(annual(), life_cycle__crowding=0.5)


def test_few_founders_do_not_lower_the_default_ceiling():
    patches = [{"name": str(size), "population.size": size} for size in (5000, 5, 0)]
    scenario = load(seed_bank("none", 0.8, 3), landscape={"patches": patches})
    assert scenario.parts.groups.ceilings.ravel().tolist() == [50_000, 10_000, 10_000]
