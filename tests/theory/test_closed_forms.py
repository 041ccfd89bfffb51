import inspect
import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import norm

from evosim.common.errors import InputError
from evosim.theory import closed_forms as cf

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

quick = settings(derandomize=True, database=None, deadline=None, max_examples=100)
any_yield = st.sampled_from([0.0, 0.5, 1.0]) | st.floats(0.01, 2) | st.floats(2, 100)
any_survival = st.sampled_from([0.5, 1.0]) | st.floats(0.01, 1)
any_probability = st.integers(0, 20).map(lambda twentieths: twentieths / 20)

TWO_YEARS = {"yields": [20, 0.05], "probabilities": [0.4, 0.6]}


def growth_by_hand(hatching, years, survival):
    with np.errstate(divide="ignore"):
        return sum(np.log(hatching * y + (1 - hatching) * survival) for y in years) / len(years)


def test_growth_rate_is_the_log_of_the_geometric_mean():
    # Half hatching gives factors of 10 + 0.45 and 0.025 + 0.45.
    rate = cf.cohen_growth_rate(hatching_fraction=0.5, dormant_survival=0.9, **TWO_YEARS)
    assert rate == approx(math.log(10.45**0.4 * 0.475**0.6))


@pytest.mark.parametrize(("hatching", "expected"), [(0, math.log(0.9)), (1, -math.inf)])
def test_growth_rate_at_the_bounds(hatching, expected):
    rate = cf.cohen_growth_rate(hatching_fraction=hatching, yields=[0, 5], dormant_survival=0.9)
    assert rate == approx(expected)


def test_impossible_years_do_not_count():
    years = {"yields": [0, 5], "probabilities": [0, 1], "dormant_survival": 0.9}
    assert cf.cohen_growth_rate(hatching_fraction=1, **years) == approx(math.log(5))
    assert cf.cohen_optimum(**years) == 1
    assert not cf.favours_dormancy(**years)


@pytest.mark.parametrize(
    ("bad", "survival", "expected"), [(0.05, 0.9, 0.3953), (0.05, 0.99, 0.3900), (0, 0.9, 0.3717)]
)
def test_optima_match_reference_values(bad, survival, expected):
    optima = [
        cf.cohen_optimum(yields=[20, bad], probabilities=[0.4, 0.6], dormant_survival=survival),
        cf.cohen_optimum(yields=[bad, 20, bad, bad, 20], dormant_survival=survival),
        cf.good_bad_years_optimum(
            good_probability=0.4, good_yield=20, bad_yield=bad, dormant_survival=survival
        ),
    ]
    assert optima == approx([expected] * 3, abs=5e-5)


def test_optimum_for_lognormal_yield_of_mean_3_and_cv_3():
    variance = math.log(1 + 3**2)
    quantiles = norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    yields = 3 * np.exp(math.sqrt(variance) * quantiles - variance / 2)
    assert cf.cohen_optimum(yields=yields, dormant_survival=0.8) == approx(0.6003, abs=1e-4)


@quick
@given(st.lists(any_yield, min_size=1, max_size=6), any_survival)
def test_no_hatching_fraction_on_a_grid_beats_the_optimum(years, survival):
    best = cf.cohen_optimum(yields=years, dormant_survival=survival)
    on_grid = growth_by_hand(np.linspace(0, 1, 2001), years, survival)
    assert 0 <= best <= 1
    assert growth_by_hand(best, years, survival) >= on_grid.max() - 1e-12
    assert cf.favours_dormancy(yields=years, dormant_survival=survival) == (best < 1)


@pytest.mark.parametrize(
    ("yields", "survival", "expected"),
    [
        ([0, 0], 0.9, 0),
        ([0.2, 1], 0.9, 0),
        ([2, 3], 0.9, 1),
        (3, 0.9, 1),
        ([0.9] * 9, 0.9, 1),
        ([0.1, 3], 0, 1),
        ([0, 3], 0, 1),
    ],
)
def test_optimum_lands_exactly_on_a_bound(yields, survival, expected):
    assert cf.cohen_optimum(yields=yields, dormant_survival=survival) == expected


@pytest.mark.parametrize(
    ("yields", "survival"), [([0, 1e308], 0.5), ([5e-324, 1e308], 0.5), ([-0.0, 2], 5e-324)]
)
def test_extreme_magnitudes_reach_the_good_and_bad_years_limit(yields, survival):
    assert cf.cohen_optimum(yields=yields, dormant_survival=survival) == approx(0.5)


def test_mean_population_grows_while_a_typical_one_declines():
    # Figure 2.3 of the chapter: E[λ] = 1.025 and E[log λ] is about −0.03.
    rates = cf.lewontin_cohen(growth_factors=[0.7, 1.35])
    assert rates.mean == approx(math.log(1.025))
    assert rates.typical == approx(-0.03, abs=0.005)
    assert rates.typical == approx(math.log(1.025**2 - 0.325**2) / 2)  # Equation 2.20.


def test_growth_factors_of_zero():
    rates = cf.lewontin_cohen(growth_factors=[0, 4], probabilities=[0.25, 0.75])
    assert rates == approx((math.log(3), -math.inf))
    assert cf.lewontin_cohen(growth_factors=[0]) == (-math.inf, -math.inf)


@pytest.mark.parametrize("sd", [0.2, 0.1, 0.05])
def test_small_variance_error_is_fourth_order_for_symmetric_years(sd):
    exact = math.log(2**2 - sd**2) / 2  # Equation 2.20, whose next term is −cv⁴/4.
    error = cf.small_variance_growth_rate(mean=2, sd=sd) - exact
    assert error == approx((sd / 2) ** 4 / 4, rel=0.01)


@pytest.mark.parametrize(("sd", "expected"), [(0, False), (2.44, False), (2.46, True)])
def test_small_variance_threshold(sd, expected):
    # (0.8 / 2)(1 + sd² / 4) = 1 at sd = √6 = 2.449.
    assert cf.small_variance_favours_dormancy(mean=2, sd=sd, dormant_survival=0.8) is expected


@pytest.mark.parametrize(
    ("yields", "survival", "expected"),
    [([0.5, 2], 0.79, False), ([0.5, 2], 0.81, True), ([0, 9], 0.01, True), ([0, 9], 0, False)],
)
def test_dormancy_threshold(yields, survival, expected):
    # E[1/Y] is 1.25 for the first pair, which puts the threshold at s = 0.8.
    assert cf.favours_dormancy(yields=yields, dormant_survival=survival) is expected


@pytest.mark.parametrize(
    ("capacities", "survival", "expected"),
    [
        ([100_000, 4000], 0.8, True),  # Reference ESS 0.4166.
        ([60_000, 40_000], 0.8, False),  # Reference ESS 1.
        ([60_000, 40_000], 0.959, False),  # E[K] E[1/K] = 1 / 0.96.
        ([60_000, 40_000], 0.961, True),
        ([0.7] * 9, 1, False),
        ([0, 10], 0.1, True),
        ([0, 10], 0, False),
    ],
)
def test_saturated_threshold(capacities, survival, expected):
    favoured = cf.saturated_favours_dormancy(capacities=capacities, dormant_survival=survival)
    assert favoured is expected


@quick
@given(st.floats(1, 30), st.integers(1, 9), any_survival)
def test_saturated_condition_predicts_invasion(ratio, good_years, survival):
    years = [ratio] * good_years + [1] * (10 - good_years)
    resident_yields = [now / last for now in years for last in years]
    slope = growth_by_hand(1 - 1e-7, resident_yields, survival) / 1e-7
    favoured = cf.saturated_favours_dormancy(
        capacities=[ratio, 1],
        probabilities=[good_years / 10, 1 - good_years / 10],
        dormant_survival=survival,
    )
    assert abs(slope) < 1e-4 or favoured == (slope > 0)


@quick
@given(any_probability, any_yield, any_yield, any_survival | st.just(0.0))
def test_two_year_formula_agrees_with_root_finding(p, first, second, survival):
    bad, good = sorted([first, second])
    formula = cf.good_bad_years_optimum(
        good_probability=p, good_yield=good, bad_yield=bad, dormant_survival=survival
    )
    root = cf.cohen_optimum(yields=[good, bad], probabilities=[p, 1 - p], dormant_survival=survival)
    assert formula == approx(root, abs=1e-9)


@pytest.mark.parametrize("p", [0, 0.3, 1])
def test_chapter_limit_is_the_probability_of_a_good_year(p):
    assert cf.good_bad_years_optimum(good_probability=p) == p
    assert cf.good_bad_years_optimum(good_probability=p, dormant_survival=0.2) == p
    near = cf.good_bad_years_optimum(good_probability=p, good_yield=1e6, bad_yield=1e-6)
    assert near == approx(p, abs=1e-5)


@pytest.mark.parametrize(
    ("p", "good", "expected"), [(0.4, 20, 0.3717), (0.04, 20, 0), (0.4, 0.9, 0), (1, 20, 1)]
)
def test_clauss_venable_values(p, good, expected):
    optimum = cf.clauss_venable_optimum(good_given_rain=p, good_yield=good, dormant_survival=0.9)
    assert optimum == approx(expected, abs=5e-5)


@pytest.mark.parametrize("rain", [0.2, 0.9])
def test_clauss_venable_maximises_growth_over_three_kinds_of_year(rain):
    grid = np.linspace(0, 0.9999, 10_000)
    wet = 0.6 * np.log(grid * 5 + (1 - grid) * 0.7) + 0.4 * np.log((1 - grid) * 0.7)
    growth = rain * wet + (1 - rain) * math.log(0.7)
    optimum = cf.clauss_venable_optimum(good_given_rain=0.6, good_yield=5, dormant_survival=0.7)
    assert optimum == approx(grid[growth.argmax()], abs=1e-4)


VALID = {
    **TWO_YEARS,
    "hatching_fraction": 0.5,
    "dormant_survival": 0.9,
    "growth_factors": [0.7, 1.35],
    "capacities": [100, 4],
    "mean": 2,
    "sd": 0.5,
    "good_probability": 0.4,
    "good_given_rain": 0.4,
    "good_yield": 20,
    "bad_yield": 0.05,
}
PARAMETERS = {
    name: inspect.signature(getattr(cf, name)).parameters
    for name in cf.__all__
    if name != "GrowthRates"
}


def call(function, **changes):
    return getattr(cf, function)(**{name: VALID[name] for name in PARAMETERS[function]} | changes)


@pytest.mark.parametrize("function", PARAMETERS)
def test_functions_take_keywords_and_return_plain_values(function):
    assert all(p.kind is p.KEYWORD_ONLY for p in PARAMETERS[function].values())
    result = call(function, **{name: np.array(VALID[name]) for name in PARAMETERS[function]})
    values = result if isinstance(result, tuple) else [result]
    assert {type(value) for value in values} == {bool if "favours" in function else float}


@pytest.mark.parametrize("function", PARAMETERS)
@pytest.mark.parametrize("bad", [-1, math.nan, "0.5", True, [], [[1, 2]], [1, [2]], [1, None]])
def test_every_argument_is_checked_under_its_own_name(function, bad):
    for name in PARAMETERS[function]:
        with pytest.raises(InputError, match=rf"^{name}\b.*\. Give "):
            call(function, **{name: bad})


@pytest.mark.parametrize(
    ("function", "changes", "message"),
    [
        ("cohen_optimum", {"probabilities": [1.2, -0.2]}, "probabilities[0] is 1.2. Give"),
        ("cohen_optimum", {"probabilities": [0.4, 0.5]}, "probabilities sum to 0.9. Adjust"),
        ("cohen_optimum", {"yields": [1, 2, 3]}, "length 2, but yields has length 3. Give"),
        ("cohen_optimum", {"yields": [1, -2]}, "yields[1] is -2.0. Give"),
        ("cohen_optimum", {"yields": [1, math.inf]}, "yields[1] is inf. Give a finite"),
        ("cohen_optimum", {"dormant_survival": 90}, "dormant_survival is 90.0. Give"),
        ("small_variance_growth_rate", {"mean": 0}, "mean is 0.0. Give"),
        ("small_variance_growth_rate", {"sd": math.inf}, "sd is inf. Give a finite"),
        ("saturated_favours_dormancy", {"capacities": [0, 0]}, "capacities is 0 in every"),
        ("good_bad_years_optimum", {"bad_yield": 30}, "30.0, above good_yield (20.0). Swap"),
        ("clauss_venable_optimum", {"good_given_rain": 1.2}, "good_given_rain is 1.2. Give"),
    ],
)
def test_errors_give_argument_value_and_remedy(function, changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        call(function, **changes)


def test_documented_example_prints_what_it_says(capsys):
    page = (Path(__file__).parents[2] / "docs" / "closed-forms.md").read_text(encoding="utf-8")
    example = page.split("```python\n")[1].split("```")[0]
    exec(example, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"  # (.*)", example)
    assert all(f"`{name}(" in page for name in PARAMETERS)
