"""Coevolution, coexistence and exclusion, against REFERENCE.md and closed forms."""

import json
import math

import pytest
from builders import discrete, lognormal, own, seed_bank, shipped
from extra_builders import finches, load

import evosim
from evosim.theory.coevolution import assemblies
from evosim.theory.focus import Focus
from evosim.theory.group_ecology import ecology_for
from evosim.theory.prediction import Prediction

REFERENCE = 0.003


def annuals(yields, competition, **changes):
    """Beverton and Holt's annuals without a seed bank, whose outcome is Lotka and Volterra's."""
    scenario = seed_bank("beverton_holt", 0.5, crowding=1e-3)
    scenario["traits"] = {"hatching_fraction": {"initial": 1}}
    species = [{"name": name, "yield": own} for name, own in zip("abc", yields, strict=False)]
    return load(scenario, community={"species": species, "competition": competition}, **changes)


def test_two_annuals_have_the_reference_values():
    prediction = evosim.ess(shipped("two_annuals"))
    assert (prediction.outcome, prediction.traits) == ("ess", None)
    assert [one.species for one in prediction.types] == ["patient", "fecund"]
    found = [(one.traits["hatching_fraction"], one.share) for one in prediction.types]
    assert [*found[0], *found[1]] == pytest.approx([0.487, 0.467, 0.702, 0.533], abs=REFERENCE)
    for one, rate in zip(prediction.species.values(), (0.164, 0.320), strict=True):
        assert one.persists
        assert one.growth_when_rare == pytest.approx(rate, abs=REFERENCE + 2 * one.standard_error)
    assert Prediction.from_dict(json.loads(json.dumps(prediction.to_dict()))) == prediction


def test_each_species_feels_its_own_row():
    prediction = evosim.ess(annuals((5, 3), [[1, 0.6], [0.25, 2]]))
    # Alone they number 4,000 and 1,000. Together, a + 0.6 b = 4,000 and 0.25 a + 2 b = 2,000.
    a, b = 6800 / 1.85, 1000 / 1.85
    assert [one.share for one in prediction.types] == pytest.approx([a / (a + b), b / (a + b)])
    assert [one.summary.mean_population_size for one in prediction.types] == pytest.approx([a, b])
    rates = [one.growth_when_rare for one in prediction.species.values()]
    assert rates == pytest.approx([math.log(5 / 1.6), math.log(3 / 2)])


def test_an_excluded_species_has_no_type():
    prediction = evosim.ess(annuals((5, 3), [[1, 1], [1, 1]]))
    assert (prediction.outcome, [one.species for one in prediction.types]) == ("ess", ["a"])
    assert not prediction.species["b"].persists
    assert prediction.species["b"].growth_when_rare == pytest.approx(math.log(3 / 5))
    assert prediction.species["a"].growth_when_rare == pytest.approx(math.log(5 / 3))
    assert any('species "b": It is excluded' in note for note in prediction.notes)


def test_an_excluded_species_is_given_its_best_traits():
    """Its seeds last at 0.5 a year, and hatch to 0.6 or to 0.4 times their number."""
    for seeds, best, rate in ((3, 1, 0.6), (2, 0, 0.5)):
        evolving = {
            "traits__hatching_fraction": {
                "initial": 0.7,
                "mutation_rate": 0.01,
                "mutation_sd": 0.05,
            }
        }
        loser = evosim.ess(annuals((5, seeds), [[1, 1], [1, 1]], **evolving)).species["b"]
        assert (loser.persists, loser.traits) == (False, {"hatching_fraction": best})
        assert loser.growth_when_rare == pytest.approx(math.log(rate))


@pytest.mark.parametrize("yields", [(5, 4), (4, 4)])
def test_species_that_exclude_each_other_are_alternatives(yields):
    prediction = evosim.ess(annuals(yields, [[1, 2], [2, 1]]))
    assert prediction.outcome == "alternatives"
    assert [(one.species, one.alternative) for one in prediction.types] == [("a", 0), ("b", 1)]


def test_a_species_that_cannot_live_alone_dies_out():
    prediction = evosim.ess(annuals((0.9, 0.5), [[1, 0], [0, 1]]))
    assert prediction.outcome == "extinction"
    rates = [one.growth_when_rare for one in prediction.species.values()]
    assert rates == pytest.approx([math.log(0.9), math.log(0.5)])


@pytest.mark.slow
def test_equal_species_are_neutral():
    alike = [{"name": name, "dormant_survival": 0.9, "yield": lognormal(10, 2)} for name in "ab"]
    changes = {"life_cycle__rain": 1, "traits__hatching_fraction": {"initial": 0.34}}
    prediction = evosim.ess(shipped("two_annuals", community__species=alike, **changes))
    for one in prediction.species.values():
        assert one.persists
        assert abs(one.growth_when_rare) < 3 * one.standard_error < 0.003
    assert [one.share for one in prediction.types] == pytest.approx([0.5, 0.5])
    assert any("cannot be told from 0" in note for note in prediction.notes)


@pytest.mark.slow
def test_neutral_species_share_the_lone_ess():
    alike = [{"name": name, "dormant_survival": 0.9, "yield": lognormal(10, 2)} for name in "ab"]
    prediction = evosim.ess(shipped("two_annuals", community__species=alike, life_cycle__rain=1))
    found = [one.traits["hatching_fraction"] for one in prediction.types]
    assert found == pytest.approx([0.3436] * 2, abs=REFERENCE)


@pytest.mark.slow
def test_character_displacement_has_its_closed_form():
    """Two species at ±x about the best beak: exp(2x²/σ²) = 2σ_K²/σ² − 1."""
    niche, supply = 700, 800
    species = [
        {"name": name, "traits.beak.initial": beak} for name, beak in (("a", 9000), ("b", 9100))
    ]
    beak = {"mutation_rate": 0.01, "mutation_sd": 20}
    scenario = load(finches(niche=niche), community={"species": species}, traits__beak=beak)
    ecologies = {n: ecology_for(scenario, Focus(n, (0,))) for n in (0, 1)}
    # The whole search would go on to split each species, as the kernel is the narrower.
    (end,) = assemblies(ecologies, lambda _: Prediction("unresolved", ["beak"]))
    apart = niche * math.sqrt(math.log(2 * (supply / niche) ** 2 - 1) / 2)
    found = [end.approached[n].item() for n in (0, 1)]
    assert found == pytest.approx([9400 - apart, 9400 + apart], abs=0.01 * apart)


def test_species_in_patches_of_their_own():
    """Each does well in one patch only, and no young move."""
    patches = [{"name": "wet", "species.b.yield": 2}, {"name": "dry", "species.a.yield": 2}]
    prediction = evosim.ess(annuals((5, 4), [[1, 1], [1, 1]], landscape={"patches": patches}))
    sizes = {
        name: [own.mean_population_size for own in patch.species.values()]
        for name, patch in prediction.patches.items()
    }
    assert sizes == {"wet": pytest.approx([4000, 0]), "dry": pytest.approx([0, 3000])}
    assert [one.share for one in prediction.types] == pytest.approx([4 / 7, 3 / 7])
    assert prediction.species["b"].growth_when_rare == pytest.approx(math.log(4 / 2))


def test_a_summary_is_of_one_species():
    scenario = annuals((5, 3), [[1, 0], [0, 1]])
    summary = evosim.summarise(scenario, species="b")
    assert (summary.lambda_, summary.mean_population_size) == pytest.approx((3, 2000))
    with pytest.raises(evosim.InputError, match=r"species is not given.*Choose from: a, b"):
        evosim.summarise(scenario)


def test_neutral_species_share_only_their_own_guilds_numbers():
    species = [{"name": name, "crowding": 0.002 if name in "ab" else 0.02} for name in "abcd"]
    guilds = [[1, 1, 0, 0], [1, 1, 0, 0], [0, 0, 1, 1], [0, 0, 1, 1]]
    scenario = annuals((5,), [[1]], life_cycle__yield=5).replace(
        {"community": {"species": species, "competition": guilds}}
    )
    sizes = [one.summary.mean_population_size for one in evosim.ess(scenario).types]
    assert sizes == pytest.approx([1000, 1000, 100, 100], rel=1e-3)


def test_cycles_that_spiral_out_are_no_coexistence():
    """May and Leonard's three competitors: the cycle attracts where α + β > 2."""
    for alpha, outcome in ((1.8, "unresolved"), (1.2, "ess")):
        competition = [[1, alpha, 0.5], [0.5, 1, alpha], [alpha, 0.5, 1]]
        assert evosim.ess(annuals((5, 5, 5), competition)).outcome == outcome


def test_an_allee_effect_does_not_exclude_a_species_that_is_never_met():
    scenario = own("awkward.py:Allee", {"greed": {"initial": 0.5}}, gain=0, seeds=8)
    species = [{"name": "many"}, {"name": "few", "population.size": 1}]
    prediction = evosim.ess(
        load(scenario, community={"species": species, "competition": [[1, 0], [0, 1]]})
    )
    ends = [[one.species for one in types] for types in prediction.alternatives]
    assert ends == [["many"], ["many", "few"]]


def test_a_trait_is_free_only_in_the_gene_pool_whose_founders_differ():
    patches = [
        {"name": "own", "species.a.traits.hatching_fraction.initial": 0.6},
        {"name": "usual"},
    ]
    changes = {"traits__dispersal": {"initial": 0.1}, "traits__hatching_fraction__initial": 0.8}
    prediction = evosim.ess(
        annuals((5, 5), [[1, 0], [0, 1]], landscape={"patches": patches}, **changes)
    )
    assert [one.traits["hatching_fraction"] for one in prediction.types] == [1, 0.8]


def test_a_species_that_a_rare_year_wipes_out_does_not_persist():
    doomed = discrete([0, 9], [1e-5, 1 - 1e-5])
    prediction = evosim.ess(annuals((5, doomed), [[1, 0], [0, 1]]))
    assert [one.persists for one in prediction.species.values()] == [True, False]


def test_an_unrelated_species_hides_no_priority_effect():
    prediction = evosim.ess(annuals((5, 4, 3), [[1, 2, 0], [2, 1, 0], [0, 0, 1]]))
    ends = [[one.species for one in types] for types in prediction.alternatives]
    assert ends == [["a", "c"], ["b", "c"]]


@pytest.mark.slow
def test_a_sedentary_species_adapts_to_each_patch_beside_one_that_mixes(tmp_path):
    """The optima are so close that each specialist gains very little."""
    (tmp_path / "near.py").write_text(
        "import math\nimport evosim\n"
        "class Near(evosim.LifeCycle):\n"
        '    traits = (evosim.Trait("x", bounds=(0, 1)),)\n'
        "    @staticmethod\n"
        "    def fecundity(traits, stage, to, year, crowding):\n"
        "        miss = traits.x - (0.5 + 0.02 * year.patch)\n"
        "        return 4 * math.exp(-2 * miss * miss) / (1 + crowding / 1000)\n"
    )
    scenario = own("", {"x": {"initial": 0.5, "mutation_rate": 0.01, "mutation_sd": 0.05}})
    scenario["life_cycle"]["kind"] = f"{tmp_path.as_posix()}/near.py:Near"
    species = [{"name": "stays"}, {"name": "mixes", "traits.dispersal.initial": 0.5}]
    community = {"species": species, "competition": [[1, 0], [0, 1]]}
    prediction = evosim.ess(load(scenario, landscape={"patches": 4}, community=community))
    assert [one.species for one in prediction.types] == ["stays"] * 4 + ["mixes"]
    found = [one.traits["x"] for one in prediction.types]
    assert found == pytest.approx([0.5, 0.52, 0.54, 0.56, 0.53], abs=1e-3)
