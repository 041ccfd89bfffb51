"""Verdicts and gaps by patch and by species."""

import json

import numpy as np
import pytest
from builders import diapause, discrete, evolving, seed_bank, shipped
from extra_builders import load

import evosim
from evosim.comparison.parts import part_of
from evosim.theory import closed_forms


def compared(scenario):
    comparison = evosim.compare(evosim.run(scenario, predict=True))
    json.dumps(comparison.to_dict(), allow_nan=False)
    return comparison


def ponds(reach, dispersal, **changes):
    """Two patches of 2,000 with constant dates on either side of 0, and no dormancy."""
    scenario = diapause(0, capacity_slope=0, capacity=2000) | {"years": 2000, "replicates": 5}
    scenario["traits"] |= {"hatching_fraction": {"initial": 1}, "dispersal": {"initial": dispersal}}
    patches = [
        {"name": "early", "catastrophe_date": -reach},
        {"name": "late", "catastrophe_date": reach},
    ]
    return load(scenario, landscape={"patches": patches}, **changes)


def annuals(species, **changes):
    """Species that all have the weather of Cohen's good and bad years."""
    scenario = seed_bank("saturated", 0.8, capacity=discrete([20000, 800]))
    scenario |= {"years": 3000, "replicates": 6, "population": {"size": 5000}}
    scenario["traits"]["hatching_fraction"] = evolving(0.6)
    return load(scenario | {"community": {"species": species}}, **changes)


def test_a_patchs_cline_is_explained_by_the_spread():
    """Selection moves a patch's mean by 2caV, of which dispersal keeps the share 1 − 2d a year."""
    result = evosim.run(ponds(0.5, 0.2), predict=True)
    comparison = evosim.compare(result)
    variance = (result["patch_trait_sd"][:, 1000:, :, 0] ** 2).mean()
    cline = 2 * 0.5 * 0.5 * variance * 0.6 / (1 - 0.6)
    whole = comparison.traits["switch_date"].gap
    for patch, side in zip(comparison.patches.values(), (-1, 1), strict=True):
        trait = patch.traits["switch_date"]
        assert trait.gap.total == pytest.approx(trait.evolved - trait.predicted)
        # Selection narrows the spread by about 2cV, which is 2%, and the formula leaves that out.
        assert trait.gap.spread - whole.spread == pytest.approx(side * cline, rel=0.06)
        assert patch.predicted_size == pytest.approx(2000)


def test_local_specialists_are_judged_by_their_clusters_and_by_patch():
    comparison = compared(ponds(1.5, 0.1, years=3000))
    assert (comparison.verdict, len(comparison.clusters)) == ("agrees", 2)
    early, late = (patch.traits["switch_date"] for patch in comparison.patches.values())
    assert early.predicted == pytest.approx(-late.predicted)
    assert (early.verdict, late.verdict) == ("agrees", "agrees")
    assert late.tolerance <= comparison.traits["switch_date"].tolerance / 2


def test_patches_without_dispersal_each_reach_their_own_ess():
    comparison = compared(ponds(1, 0, years=1500))
    for patch, date in zip(comparison.patches.values(), (-1, 1), strict=True):
        trait = patch.traits["switch_date"]
        assert (trait.predicted, trait.verdict) == (pytest.approx(date, abs=1e-6), "agrees")
        assert trait.gap.time is not None
    assert (comparison.verdict, comparison.traits["switch_date"].predicted) == ("agrees", None)


@pytest.mark.slow
def test_pollen_that_the_prediction_leaves_out_is_named():
    scenario = ponds(1, 0, genetics={"ploidy": 2}, landscape__pollen=0.5, years=600, replicates=3)
    comparison = compared(scenario)
    gap = comparison.patches["late"].traits["switch_date"].gap
    assert (gap.mating, gap.spread) == (None, None)
    assert comparison.verdict != "agrees"
    assert any("landscape.pollen is 0.5" in note for note in comparison.broken_assumptions)
    # For alleles the two patches are one gene pool, whose only singular point is between them.
    (point,) = evosim.ess(scenario, alleles=True).singular_points
    assert point.traits["switch_date"] == pytest.approx(0, abs=1e-6)


def test_an_excluded_species_is_reported_and_the_other_is_judged():
    weak = {"name": "weak", "capacity.values": [2000, 80], "dormant_survival": 0.3}
    comparison = compared(annuals([{"name": "strong"}, weak]))
    strong, weak = comparison.species.values()
    assert (weak.persists, weak.verdict, weak.extinct_replicates) == (False, "extinct", 6)
    assert (strong.persists, strong.share, strong.predicted_share) == (True, 1, 1)
    # REFERENCE.md has this ESS for the species alone.
    assert strong.traits["hatching_fraction"].predicted == pytest.approx(0.4166, abs=0.003)
    assert (strong.verdict, comparison.verdict) == ("agrees", "agrees")
    assert [row["species"] for row in comparison.rows()] == ["strong", "weak"]


@pytest.mark.slow
def test_a_species_that_is_lost_against_the_theory_withholds_agreement():
    """The second has a capacity of its own, but for so few that a bad year ends it."""
    few = {"name": "few", "capacity.values": [5, 0.2], "population.size": 2}
    comparison = compared(annuals([{"name": "many"}, few], community__competition=[[1, 0], [0, 1]]))
    many, few = comparison.species.values()
    assert (many.verdict, few.persists, few.verdict) == ("agrees", True, "extinct")
    assert comparison.verdict == "inconclusive"
    assert any('"few" persist, but it died out in 6 of 6' in note for note in comparison.notes)


@pytest.mark.slow
def test_species_are_judged_in_the_replicates_that_kept_them_all():
    few = {"name": "few", "capacity.values": [40, 1.6], "population.size": 10}
    changes = {"community__competition": [[1, 0], [0, 1]], "years": 60, "replicates": 16}
    result = evosim.run(annuals([{"name": "many"}, few], **changes), predict=True)
    intact = np.isnan(result["species_extinction_year"]).all(axis=1)
    assert 2 <= intact.sum() < 16
    many = evosim.compare(result).species["many"]
    late = result["species_trait_mean"][intact, 31:, 0, 0].mean()
    assert (many.traits["hatching_fraction"].evolved, many.extinct_replicates) == (
        pytest.approx(late),
        0,
    )


@pytest.mark.parametrize(("ceiling", "noted"), [(4, True), (3000, False)])
def test_competition_among_kin_is_named_in_small_patches(ceiling, noted):
    scenario = seed_bank("none", 0, 50) | {"years": 20, "replicates": 2}
    scenario["traits"] = {"hatching_fraction": {"initial": 1}, "dispersal": evolving(0.3)}
    scenario["population"] = {"size": ceiling, "ceiling": ceiling}
    comparison = compared(load(scenario, landscape={"patches": 3, "dispersal_cost": 0.3}))
    assert comparison.traits["dispersal"].predicted == 0
    assert any("among kin" in note for note in comparison.broken_assumptions) == noted


def test_the_parts_add_up_to_the_whole():
    species = [{"name": "a"}, {"name": "b", "traits.hatching_fraction.initial": 0.2}]
    changes = {"landscape": {"patches": 3}, "traits__dispersal": {"initial": 0.2}, "years": 8}
    result = evosim.run(annuals(species, **changes))
    whole, own = part_of(result), part_of(result, species=1)
    for name in ("trait_mean", "trait_sd"):
        assert whole[name] == pytest.approx(result[name], abs=1e-7)
        assert own[name] == pytest.approx(result[f"species_{name}"][:, :, 1], abs=1e-7)
    assert np.array_equal(part_of(result, [2])["population_size"], result["patch_size"][..., 2])


def test_another_scenario_must_have_the_same_gene_pools():
    result = evosim.run(ponds(1, 0, years=4))
    with pytest.raises(evosim.InputError, match="joins other patches by dispersal"):
        evosim.compare(result, scenario=ponds(1, 0.1))


@pytest.mark.slow
def test_each_species_follows_its_own_moving_ess():
    """Without crowding between them, each has Cohen's optimum for its own chance of a good year."""
    rising = {"years": [0, 30], "values": [10, 40]}
    scenario = seed_bank("none", 0.9, discrete([0, 10])) | {"years": 30, "replicates": 2}
    species = [{"name": "steady"}, {"name": "rising", "yield.values": [0, rising]}]
    result = evosim.run(load(scenario, community={"species": species}), predict=True)
    for pool, last in zip(result.prediction.gene_pools, (10, 40), strict=True):
        path = [at.types[0].traits["hatching_fraction"] for at in pool.prediction.path]
        expected = [
            closed_forms.good_bad_years_optimum(
                good_probability=0.5, good_yield=y, dormant_survival=0.9
            )
            for y in (10, last)
        ]
        assert [path[0], path[-1]] == pytest.approx(expected, abs=0.003)
    assert evosim.compare(result).species["rising"].traits["hatching_fraction"].lag.mean is not None


@pytest.mark.slow
@pytest.mark.parametrize("genetics", [{}, {"ploidy": 2}], ids=["clones", "diploids"])
def test_islands_evolve_to_the_reference(genetics):
    comparison = compared(shipped("islands", genetics=genetics))
    for traits in (comparison.traits, *(one.traits for one in comparison.patches.values())):
        for name, expected in {"hatching_fraction": 0.505, "dispersal": 0.142}.items():
            assert traits[name].evolved == pytest.approx(expected, abs=0.05)
            assert None not in traits[name].gap.parts.values()


@pytest.mark.slow
@pytest.mark.parametrize("genetics", [{}, {"ploidy": 2}], ids=["clones", "diploids"])
def test_two_annuals_evolve_to_the_reference(genetics):
    comparison = compared(shipped("two_annuals", genetics=genetics))
    for one, expected in zip(comparison.species.values(), (0.487, 0.702), strict=True):
        assert one.traits["hatching_fraction"].evolved == pytest.approx(expected, abs=0.05)
        assert None not in one.traits["hatching_fraction"].gap.parts.values()


def test_replicates_that_end_with_the_other_alternative_are_said_to():
    """Two equal species that exclude each other, so that chance decides."""
    scenario = seed_bank("beverton_holt", 0.5, 4, crowding=0.01) | {"years": 80, "replicates": 12}
    scenario |= {"population": {"size": 100}, "traits": {"hatching_fraction": {"initial": 1}}}
    community = {"species": [{"name": "a"}, {"name": "b"}], "competition": [[1, 2], [2, 1]]}
    comparison = compared(load(scenario, community=community))
    assert set(comparison.reached) == {0, 1}
    assert sum(comparison.reached) == comparison.species["a"].extinct_replicates
    assert [note for note in comparison.notes if "replicates" in note] == [
        f"{sum(comparison.reached)} of 12 replicates ended with the species of another "
        "alternative. Only those of alternative 0 have their traits judged."
    ]
