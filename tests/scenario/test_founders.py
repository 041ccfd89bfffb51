"""Founders of several types and from an earlier run, and what `compare` says of them."""

import math
from pathlib import Path

import numpy as np
import pytest
from builders import SCENARIOS, diapause, effort, normal, shipped, small

import evosim
from evosim.comparison.assumptions import broken_by_mating

DATE, H = "switch_date", "hatching_fraction"


def types(*values, shares=None):
    shares = shares or [1 / len(values)] * len(values)
    return [{"name": f"H{x}", "share": p, H: x} for x, p in zip(values, shares, strict=True)]


def final_share(result, chosen):
    data = result.data
    return float(data.type_share.isel(year=-1).where(chosen(data.type_traits)).sum("type").mean())


def test_types_near_the_ess_are_left():
    result = evosim.run(shipped("competition"))
    assert final_share(result, lambda traits: abs(traits - 0.4166) < 0.1) > 0.9
    comparison = evosim.compare(result)
    assert comparison.prediction.free_traits == [H]
    assert set(comparison.competition.coexisting or [comparison.competition.winner]) <= {
        "0.4",
        "0.45",
    }
    assert "does not mutate" in comparison.broken_assumptions[0]


def test_without_much_variation_the_highest_hatching_fractions_win():
    result = evosim.run(
        shipped("competition", life_cycle__capacity__values=[60000, 40000], replicates=2)
    )
    competition = evosim.compare(result).competition
    assert competition.winner == "1"
    assert competition.predicted_shares["1"] == 1


def test_types_that_invade_each_other_coexist():
    pair = [
        {"name": "early", "share": 0.5, DATE: -1.5, H: 0.3},
        {"name": "late", "share": 0.5, DATE: 1.5, H: 0.3},
    ]
    scenario = diapause(normal(0, 1.5), capacity_slope=0) | {"traits": {}, "seed": 1}
    scenario |= {"years": 300, "replicates": 3, "population": {"size": 1000, "types": pair}}
    comparison = evosim.compare(evosim.run(scenario))
    assert comparison.prediction.free_traits == [DATE]
    assert (comparison.competition.winner, comparison.competition.coexisting) == (
        None,
        ["early", "late"],
    )
    # By symmetry. The theory's 50,000 years hold over 1,000 independent shares.
    assert comparison.competition.predicted_shares["early"] == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("engine", ["compiled", "agents"])
@pytest.mark.parametrize("ploidy", [1, 2])
def test_a_types_share_is_that_of_its_alleles(engine, ploidy):
    founders = types(0.2, 0.7, shares=[0.25, 0.75])
    genetics = {"ploidy": ploidy, "loci": 3}
    scenario = small(
        years=6, replicates=1, traits={}, genetics=genetics, population__types=founders
    )
    data = evosim.run(scenario, engine=engine).data
    assert data.type_share.sel(year=0).values.tolist() == [[0.25, 0.75]]
    assert data.type_share.sum("type").values == pytest.approx(1)
    by_shares = (data.type_share * data.type_traits).sum("type")
    assert by_shares.values == pytest.approx(data.trait_mean.values, abs=1e-7)


def test_a_mutant_keeps_its_ancestors_type():
    founders = types(0.2, 0.7)
    scenario = small(population__types=founders, traits__hatching_fraction__mutation_rate=1)
    assert evosim.run(scenario).data.type_share.sum("type").values == pytest.approx(1)


def test_a_grid_is_every_combination():
    grid = {DATE: {"from": -1, "to": 1, "count": 3}, H: {"from": 0.1, "to": 0.3, "count": 2}}
    scenario = diapause(0) | {"years": 1, "traits": {}, "population": {"size": 60, "grid": grid}}
    data = evosim.run(scenario).data
    assert data.type_traits.values.tolist() == [[z, h] for z in (-1, 0, 1) for h in (0.1, 0.3)]
    assert data.type.values[0] == "-1, 0.1"
    assert data.type_share.sel(year=0).values == pytest.approx(1 / 6)


def test_types_of_an_extinct_run_are_null(cli):
    changes = ["life_cycle.capacity=0", "life_cycle.dormant_survival=0", "years=3"]
    words = [word for change in changes for word in ("--set", change)]
    competition = cli("run", SCENARIOS / "competition.toml", *words, "--json").json["competition"]
    assert competition["winner"] is None and set(competition["shares"].values()) == {None}


@pytest.mark.parametrize(
    ("population", "message"),
    [
        ({"types": types(0.2, 0.4, shares=[0.5, 0.4])}, "sums to 0.9"),
        ({"types": types(0.2, 0.2)}, 'the name "H0.2" 2 times'),
        ({"types": types(0.2, 1.4)}, rf"types\[1\].{H} is 1.4"),
        ({"types": types(0.2, 0.4, shares=[0.9999, 0.0001])}, "has no founder"),
        ({"types": [{"name": "a", "share": 1, "hatching": 1}]}, f'Did you mean "{H}"'),
        ({"types": [{"share": 1}]}, "name is missing"),
        ({"grid": {H: {"from": 0.5, "to": 0.5, "count": 3}}}, "two different ends"),
        ({"grid": {H: {"from": 0, "to": 2, "count": 3}}}, "outside the trait's bounds"),
        ({"grid": {H: {"from": 0, "to": 1, "count": 2}}, "types": types(1)}, "both types and grid"),
        ({"from": "absent.h5"}, "population.from.*does not exist"),
    ],
)
def test_bad_founders_are_named(population, message):
    with pytest.raises(evosim.InputError, match=message):
        small(population={"size": 100} | population)


@pytest.mark.parametrize("engine", ["compiled", "agents"])
@pytest.mark.parametrize("genetics", [{}, {"ploidy": 2, "loci": 2, "sexes": "separate"}], ids=str)
def test_a_run_starts_from_a_finished_ones_population(tmp_path, engine, genetics):
    scenario = small(years=5, genetics=genetics, population__types=types(0.3, 0.6))
    first = evosim.run(scenario, tmp_path / "first.h5")
    changes = {"population.from": str(first.path), "replicates": 4, "years": 2, "engine": engine}
    second = evosim.run(scenario.replace(changes), tmp_path / "second.h5")
    for name in ("population_size", "trait_mean", "trait_sd", "type_share"):
        assert second[name][:, 0] == pytest.approx(first[name][[0, 1, 2, 0], -1])
    first.path.unlink()
    assert evosim.run(evosim.open(second.path).scenario).data.equals(second.data)


def test_variation_from_an_earlier_run_makes_a_trait_free(tmp_path):
    first = evosim.run(small(), tmp_path / "first.h5")
    still = {"traits": {H: {"initial": 0.5}}}
    assert small(**still).free_traits == []
    assert small(population__from=str(first.path), **still).free_traits == [H]


@pytest.mark.parametrize(
    ("key", "value"), [("genetics.ploidy", 2), ("genetics.loci", 2), (f"traits.{H}.initial", 0.4)]
)
def test_an_earlier_run_must_have_the_same_genes(tmp_path, key, value):
    path = evosim.run(small(years=1), tmp_path / "first.h5").path
    with pytest.raises(evosim.InputError, match=rf"{key.split('.')[-1]} is {value}, but it is"):
        small(population__from=str(path)).replace({key: value})


def test_a_result_of_format_1_can_be_continued():
    stored = evosim.open(Path(__file__).parents[1] / "formats/result_1.h5")
    again = evosim.run(stored.scenario.replace({"population.from": str(stored.path)}))
    assert again["trait_mean"][:, 0] == pytest.approx(stored["trait_mean"][:, -1])


def test_genotypes_belong_to_the_final_sample():
    data = evosim.run(small(genetics={"ploidy": 2, "loci": 3}, record__genotypes=True)).data
    sums = 0.5 + data.final_genotypes.sum(["locus", "copy"], skipna=False)
    np.testing.assert_allclose(sums.clip(0, 1), data.final_traits.squeeze("trait"), atol=1e-6)
    assert math.isfinite(data.final_genotypes.max()) and data.final_genotypes.max() > 0


@pytest.mark.parametrize(
    ("overrides", "named"),
    [
        ({}, []),
        ({"genetics.fathers": "even"}, ["genetics.fathers"]),
        ({"genetics.selfing": 0.5, "genetics.dominance": 1}, ["genetics.selfing", "dominance"]),
        ({f"traits.{H}.environmental_sd": 0.1}, ["environmental_sd"]),
    ],
)
def test_compare_says_which_assumption_is_broken(overrides, named):
    result = evosim.run(small(years=2, genetics__ploidy=2).replace(overrides))
    said = evosim.compare(result).broken_assumptions
    assert len(said) == len(named) and all(map(str.__contains__, said, named))


def test_compare_says_that_diploid_types_cross():
    result = evosim.run(small(years=2, genetics__ploidy=2, population__types=types(0.3, 0.6)))
    assert "Here they cross" in evosim.compare(result).broken_assumptions[0]


def test_a_fixed_trait_that_is_not_at_its_initial_value_is_mentioned():
    with pytest.warns(evosim.EvosimWarning, match=f"Every founder type has {H} = 0.3"):
        typed = small(years=2, traits={H: {"initial": 0.5}}, population__types=types(0.3))
    alleles = {"initial": 0.5, "allele_effect": -0.2, "allele_frequency": 1}
    for scenario in (typed, small(years=2, traits={H: alleles})):
        (said,) = evosim.compare(evosim.run(scenario)).broken_assumptions
        assert "initial is 0.5" in said and "founders all have 0.3," in said


def test_a_father_does_not_set_the_stage_of_his_young():
    sexual = {"genetics": {"ploidy": 2}}
    assert broken_by_mating(evosim.load(effort() | sexual), 2) == []
    (said,) = broken_by_mating(shipped("viral_latency", **sexual), 11)
    assert "born into several stages" in said
