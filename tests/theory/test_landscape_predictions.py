"""The ESS among patches, against REFERENCE.md and closed forms."""

import json

import pytest
from builders import diapause, discrete, evolving, own, seed_bank, shipped
from extra_builders import load

import evosim
from evosim.theory import closed_forms
from evosim.theory.prediction import Prediction

# The reference values are good to about this.
REFERENCE = 0.003


def test_islands_have_the_reference_ess():
    prediction = evosim.ess(shipped("islands"))
    expected = pytest.approx({"hatching_fraction": 0.505, "dispersal": 0.142}, abs=REFERENCE)
    assert prediction.traits == expected
    assert list(prediction.patches) == ["1", "2", "3", "4"]
    assert all(patch.traits == expected for patch in prediction.patches.values())
    assert Prediction.from_dict(json.loads(json.dumps(prediction.to_dict()))) == prediction


@pytest.mark.parametrize(("dispersal", "hatching"), [(0.2, 0.537), (0, 0.417)])
def test_held_dispersal_stands_in_for_dormancy(dispersal, hatching):
    prediction = evosim.ess(shipped("islands", traits__dispersal={"initial": dispersal}))
    assert prediction.traits["hatching_fraction"] == pytest.approx(hatching, abs=REFERENCE)


def test_one_patch_is_the_plain_model():
    plain, patch = (
        evosim.ess(shipped("bet_hedging", landscape=one)) for one in (None, {"patches": 1})
    )
    assert patch.types == plain.types
    assert patch.patches["1"].traits == plain.traits


def test_patches_without_dispersal_each_have_cohens_optimum():
    chances = {"dry": 0.3, "wet": 0.7, "as dry": 0.3}
    patches = [{"name": name, "yield.probabilities": [1 - p, p]} for name, p in chances.items()]
    patches.append({"name": "bare", "population.size": 0})
    prediction = evosim.ess(
        load(seed_bank("none", 0.9, discrete([0, 20])), landscape={"patches": patches})
    )
    assert (prediction.outcome, len(prediction.types)) == ("coalition", 2)
    assert sum(one.share for one in prediction.types) == pytest.approx(1)
    assert prediction.patches["bare"].traits is None
    for name, chance in chances.items():
        best = closed_forms.good_bad_years_optimum(
            good_probability=chance, good_yield=20, dormant_survival=0.9
        )
        assert prediction.patches[name].traits["hatching_fraction"] == pytest.approx(best, abs=1e-5)


def test_regions_that_no_route_joins_are_solved_apart():
    """Two pairs of islands. In one the weather never varies, so all seeds should hatch."""
    patches = [{"name": name} for name in "ab"] + [{"name": n, "capacity": 900} for n in "cd"]
    pairs = [[0, 1, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]]
    landscape = {"patches": patches, "destinations": pairs}
    prediction = evosim.ess(
        shipped("islands", landscape=landscape, traits__dispersal={"initial": 0.1})
    )
    assert [pool.patches for pool in prediction.gene_pools] == [["a", "b"], ["c", "d"]]
    assert prediction.patches["a"].traits["hatching_fraction"] < 0.7
    assert prediction.patches["d"].traits["hatching_fraction"] == 1
    assert prediction.patches["d"].mean_population_size == pytest.approx(900, rel=1e-5)


def test_the_same_weather_selects_against_costly_dispersal():
    prediction = evosim.ess(shipped("islands", landscape__patches=2, landscape__synchrony=1))
    assert prediction.traits == pytest.approx(
        {"hatching_fraction": 0.4166, "dispersal": 0}, abs=REFERENCE
    )


def levene(reach, strength, *, unit=1, origin=0):
    """Two equal patches with constant dates, no dormancy, and full mixing."""
    scenario = diapause(origin, capacity_slope=0, selection_strength=strength / unit**2)
    date = {"initial": origin + 0.3 * unit, "mutation_rate": 0.01, "mutation_sd": 0.05 * unit}
    scenario["traits"] = {
        "switch_date": date,
        "hatching_fraction": {"initial": 1},
        "dispersal": {"initial": 0.5},
    }
    dates = {"early": origin - reach * unit, "late": origin + reach * unit}
    patches = [{"name": name, "catastrophe_date": date} for name, date in dates.items()]
    return load(scenario, landscape={"patches": patches})


@pytest.mark.parametrize(("excess", "outcome"), [(0.97, "ess"), (1.1, "coalition")])
@pytest.mark.parametrize("units", [{}, {"unit": 86400, "origin": 1.1e7}], ids=["days", "seconds"])
def test_levenes_threshold_for_branching(excess, outcome, units):
    strength = 0.8
    prediction = evosim.ess(levene((excess / (2 * strength)) ** 0.5, strength, **units))
    (point,) = prediction.singular_points
    assert point.traits["switch_date"] == pytest.approx(
        units.get("origin", 0), abs=1e-4 * units.get("unit", 1)
    )
    assert (point.convergence_stable, point.locally_uninvadable) == (True, excess < 1)
    assert prediction.outcome == outcome


def test_local_specialists_make_up_their_own_patches():
    """Each wins all of its own patch's young, of which a tenth leave for the other."""
    prediction = evosim.ess(levene(3, 0.8).replace({"traits.dispersal.initial": 0.1}))
    assert [one.traits["switch_date"] for one in prediction.types] == pytest.approx(
        [-3, 3], abs=1e-3
    )
    means = [patch.traits["switch_date"] for patch in prediction.patches.values()]
    assert means == pytest.approx([-0.8 * 3, 0.8 * 3], abs=1e-3)


def test_a_life_cycle_may_ask_which_patch_it_is_in(tmp_path):
    (tmp_path / "slope.py").write_text(
        "import math\nimport evosim\nBEST = (4100.0, 5300.0)\n"
        "class Slope(evosim.LifeCycle):\n"
        '    traits = (evosim.Trait("mass", bounds=(1000, 9000)),)\n'
        "    @staticmethod\n"
        "    def fecundity(traits, stage, to, year, crowding):\n"
        "        miss = (traits.mass - BEST[year.patch]) / 2000\n"
        "        return 5 * math.exp(-miss * miss) / (1 + crowding / 300)\n"
    )
    scenario = own("", {"mass": {"initial": 2000, "mutation_rate": 0.01, "mutation_sd": 50}})
    scenario["life_cycle"]["kind"] = f"{tmp_path.as_posix()}/slope.py:Slope"
    apart = evosim.ess(load(scenario, landscape={"patches": 2}))
    assert [one.traits["mass"] for one in apart.patches.values()] == pytest.approx([4100, 5300])
    mixed = evosim.ess(load(scenario, landscape={"patches": 2}, traits__dispersal={"initial": 0.5}))
    assert mixed.traits["mass"] == pytest.approx(4700)


def test_past_its_limit_only_the_theory_refuses():
    scenario = shipped("islands", landscape__patches=101, years=2, replicates=1, population__size=5)
    with pytest.raises(evosim.InputError, match="101 patches, and the theory takes at most 100"):
        evosim.ess(scenario)
    comparison = evosim.compare(evosim.run(scenario, predict=True))
    assert not comparison.prediction.attempted
    assert comparison.traits["dispersal"].predicted is None
    assert len(comparison.patches) == 101


@pytest.mark.slow
def test_the_theory_takes_a_hundred_patches():
    """Islands that all have the same weather are one population."""
    changes = {"landscape__synchrony": 1, "landscape__dispersal_cost": 0}
    scenario = shipped(
        "islands", landscape__patches=100, traits__dispersal={"initial": 0.3}, **changes
    )
    assert evosim.ess(scenario).traits["hatching_fraction"] == pytest.approx(0.4166, abs=REFERENCE)


@pytest.mark.slow
def test_specialists_lose_their_dispersal():
    prediction = evosim.ess(levene(1.5, 0.5).replace({"traits.dispersal": evolving(0.5)}))
    found = [value for one in prediction.types for value in one.traits.values()]
    assert found == pytest.approx([-1.5, 1, 0, 1.5, 1, 0], abs=1e-3)


def test_a_tiny_patch_has_its_specialist_too():
    changes = {
        "landscape.patches.0.capacity": 1e8,
        "landscape.patches.1.capacity": 100,
        "landscape.destinations": [[1, 0], [1, 0]],
        "traits.dispersal.initial": 0.01,
    }
    prediction = evosim.ess(levene(1, 0.8).replace(changes))
    assert [one.traits["switch_date"] for one in prediction.types] == pytest.approx(
        [-1, 1], abs=0.01
    )
    assert any('"late" holds less than 0.001' in note for note in prediction.notes)
