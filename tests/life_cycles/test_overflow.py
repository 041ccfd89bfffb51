"""A built-in life cycle's impossible rate is laid to its parameters, never to its code."""

import warnings

import pytest
from builders import SCENARIOS, diapause, discrete, effort, evolving, normal, seed_bank, shipped

import evosim


def perennial(date, **parameters):
    scenario = diapause(date, **parameters)
    # Founders in the bank lay no eggs, so only later years would meet the capacity.
    rates = effort((0, 10, 0.6, 0.85), density="saturated")["life_cycle"]
    scenario["life_cycle"] |= rates | {"kind": "perennial"}
    scenario["traits"]["effort"] = evolving(0.5)
    return scenario


def refusal(function, scenario):
    with pytest.raises(evosim.InputError) as raised:
        function(scenario)
    assert "function" not in str(raised.value)
    return str(raised.value)


@pytest.mark.parametrize("kind", [diapause, perennial])
def test_dates_far_from_the_reference_date_are_refused_at_load(kind):
    said = refusal(evosim.load, kind(normal(45_000, 0.5), reference_date=0))
    assert "reference_date is 0 and capacity_slope is 0.5" in said
    assert "exp(22500)" in said and "Set reference_date near 45000" in said


@pytest.mark.parametrize(("date", "reference", "season"), [(120, 0, 60), (0, 45_000, -22_500)])
def test_a_season_that_swamps_the_capacity_warns(date, reference, season):
    with pytest.warns(evosim.EvosimWarning, match=rf"reference_date .* exp\({season}\)"):
        evosim.load(diapause(normal(date, 0.5), reference_date=reference))


def test_distant_dates_without_a_slope_load_in_silence():
    with warnings.catch_warnings(action="error"):
        evosim.load(diapause(normal(45_000, 0.5), capacity_slope=0))


@pytest.mark.parametrize(
    "function",
    [evosim.ess, evosim.run, lambda scenario: evosim.run(scenario, engine="agents")],
    ids=["theory", "compiled", "agents"],
)
def test_an_overflow_in_some_years_names_what_the_rate_reads(function):
    scenario = diapause(discrete([0, 2000], [0.6, 0.4]), selection_strength=0) | {"seed": 1}
    scenario["traits"]["switch_date"]["bounds"] = [-1, 1]
    said = refusal(function, scenario)
    assert "fecundity gave inf" in said and "set reference_date among" in said
    assert "values = [0, 2000]" in said and "capacity_slope = 0.5, reference_date = 0" in said
    assert "dormant_survival" not in said


@pytest.mark.parametrize(
    ("scenario", "named", "innocent"),
    [
        (seed_bank("none", 0.9, 1e300), "life_cycle: yield = 1e+300. Make", "survival"),
        (seed_bank("saturated", 0.9, capacity=1e300), "capacity = 1e+300", "yield"),
        (effort((1e300, 10, 0.6, 0.85)), "fecundity_1 = 1e+300, crowding = 0.001", "fecundity_2"),
        (effort((1e300, 10, 0.6, 0.85), density="saturated", capacity=9), "weight", "capacity"),
        (diapause(0, capacity=1e300), "capacity = 1e+300", "survival"),
    ],
)
def test_founders_whose_rate_overflows_are_refused_at_load(scenario, named, innocent):
    said = refusal(evosim.load, scenario)
    assert named in said and innocent not in said


@pytest.mark.filterwarnings("ignore::evosim.EvosimWarning")
def test_a_matrix_formula_that_divides_by_zero_names_its_stages_rates(tmp_path):
    formulas = (SCENARIOS / "plant_structure.csv").read_text()
    (file := tmp_path / "structure.csv").write_text(
        formulas.replace("* maturation", "/ maturation")
    )
    changes = {"life_cycle__structure": str(file), "life_cycle__maturation": 0}
    said = refusal(lambda name: shipped(name, **changes), "buffering_up")
    assert "maturation = 0. Keep" in said and "divide by 0" in said and "seedlings" not in said
