"""Several traits at once: the copepod, the density cue, the perennial and invasibility plots."""

import math

import numpy as np
import pytest
from builders import diapause, discrete, effort, evolving, lognormal, normal, seed_bank
from scipy import stats

import evosim
from evosim import InputError

Z, H = "switch_date", "hatching_fraction"


def assert_is_type(traits, date, hatching):
    assert traits[Z] == pytest.approx(date, abs=0.03)
    assert traits[H] == pytest.approx(hatching, abs=0.01)


def by_date(prediction):
    return sorted(prediction.types, key=lambda one: one.traits[Z])


def rate(scenario, resident, mutant):
    return evosim.invade(scenario, resident=resident, mutant=mutant, theory_only=True).predicted


@pytest.mark.parametrize(("sd", "expected"), [(0.5, (0, 1)), (1, (0.119, 0.745))])
def test_a_predictable_date_has_an_ess(sd, expected):
    prediction = evosim.ess(diapause(normal(0, sd)))
    assert prediction.outcome == "ess"
    assert_is_type(prediction.traits, *expected)


def test_a_singular_point_with_a_distant_invader_is_no_ess():
    prediction = evosim.ess(diapause(normal(0, 1.5)))
    assert (prediction.outcome, prediction.traits) == ("coalition", None)
    point = min(prediction.singular_points, key=lambda point: abs(point.traits[Z] - 0.444))
    assert_is_type(point.traits, 0.444, 0.540)
    assert not point.globally_uninvadable


def test_the_distant_invader_grows():
    found = rate(diapause(normal(0, 1.5)), {Z: 0.444, H: 0.540}, {Z: 1.5, H: 0.3})
    assert found.growth_rate == pytest.approx(0.027, abs=0.01)


@pytest.mark.parametrize(
    ("slope", "sd", "expected", "shares"),
    [
        (0.5, 1.55, [(0.046, 0.720), (1.500, 0.231)], [0.42, 0.58]),
        pytest.param(1, 1.5, [(0.175, 0.577), (1.468, 0.218)], None, marks=pytest.mark.slow),
    ],
)
def test_coalitions_of_two(slope, sd, expected, shares):
    prediction = evosim.ess(diapause(normal(0, sd), capacity_slope=slope))
    assert prediction.outcome == "coalition"
    for one, traits in zip(by_date(prediction), expected, strict=True):
        assert_is_type(one.traits, *traits)
    if shares:
        assert [one.share for one in by_date(prediction)] == pytest.approx(shares, abs=0.03)


@pytest.mark.slow
def test_a_third_type_joins_when_the_date_varies_more():
    prediction = evosim.ess(diapause(normal(0, 1.75)))
    assert (prediction.outcome, len(prediction.types)) == ("coalition", 3)
    # The reference does not say where the three come to rest, so project them here.
    dates = np.random.default_rng(1).normal(0, 1.75, 200_000)
    z, h = (np.array([one.traits[name] for one in by_date(prediction)]) for name in (Z, H))
    assert z[0] < 0
    eggs, rewards, shares = np.ones(3), [], []
    for date, weights in zip(dates, h * np.exp(-0.5 * (z - dates[:, None]) ** 2), strict=True):
        rewards.append(math.exp(0.5 * date) / (weights @ eggs))
        eggs = eggs * (0.9 * (1 - h) + weights * rewards[-1])
        shares.append(eggs / eggs.sum())
    assert [one.share for one in by_date(prediction)] == pytest.approx(np.mean(shares, 0), abs=0.03)
    rewards = np.array(rewards)
    for date in np.arange(-4, 4.1, 0.25):
        young = rewards * np.exp(-0.5 * (date - dates) ** 2)
        for hatching in (0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8):
            by_batch = np.log(0.9 * (1 - hatching) + hatching * young).reshape(40, -1).mean(axis=1)
            assert by_batch.mean() < 4 * stats.sem(by_batch)


@pytest.mark.parametrize("criterion", [0.9, 1.1])
@pytest.mark.parametrize(("strength", "hatching"), [(0.5, 0.5), (2, 0.2)])
def test_the_branching_threshold(criterion, strength, hatching):
    """The date branches when 2c(1 − H)sσ² > 1."""
    sd = math.sqrt(criterion / (2 * strength * (1 - hatching) * 0.9))
    scenario = diapause(normal(0, sd), capacity_slope=0, selection_strength=strength)
    scenario["traits"][H] = {"initial": hatching}
    prediction = evosim.ess(scenario, standard_error=0.005)
    (point,) = prediction.singular_points
    assert point.traits[Z] == pytest.approx(0, abs=0.03)
    assert point.convergence_stable
    assert point.locally_uninvadable == (criterion < 1)
    assert prediction.outcome == ("ess" if criterion < 1 else "coalition")


def as_perennial(scenario):
    """The perennial that is the same organism."""
    own, traits = dict(scenario["life_cycle"]), {H: 1, Z: 0, "effort": 1}
    # At full effort none becomes an adult, so these rates must not matter.
    neutral = {"fecundity_2": 7, "survival_1": 0.5, "survival_2": 0.5, "trade_off": 2}
    neutral |= {"density": "saturated", "fecundity_1": own.pop("yield", 1)}
    neutral |= {"dormant_survival": 0.5, "selection_strength": 0, "catastrophe_date": 0}
    return scenario | {
        "life_cycle": neutral | own | {"kind": "perennial"},
        "traits": {name: {"initial": value} for name, value in traits.items()} | scenario["traits"],
    }


def mistimed(kind):
    """Every w is exp(−5000). The bank settles where N = capacity + (1 − H)sN."""
    scenario = diapause(0) | {"traits": {Z: {"initial": 100}, H: {"initial": 0.6}}}
    return kind(scenario), 1000 / (1 - 0.4 * 0.9)


@pytest.mark.parametrize("kind", [dict, pytest.param(as_perennial, marks=pytest.mark.slow)])
def test_capacity_is_filled_when_every_weight_underflows(kind):
    scenario, size = mistimed(kind)
    assert evosim.summarise(scenario).mean_population_size == pytest.approx(size)
    advantage = math.exp(0.5 * (100**2 - 99.99**2))
    expected = math.log(0.36 + 0.64 * advantage)
    assert rate(scenario, {}, {Z: 99.99}).growth_rate == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [dict, as_perennial])
def test_individuals_fill_the_capacity_when_every_weight_underflows(kind):
    scenario, size = mistimed(kind)
    last = evosim.run(scenario | {"replicates": 50}, seed=1).data.population_size[:, -1]
    # The stationary census is Poisson.
    assert float(last.mean()) == pytest.approx(size, abs=4 * math.sqrt(size / 50))


def test_dates_in_days_of_the_year_still_feel_density():
    scenario = diapause(normal(120, 1), reference_date=120)
    scenario["traits"][Z] = evolving(120)
    prediction = evosim.ess(scenario)
    assert prediction.outcome == "ess"
    assert_is_type(prediction.traits, 120.119, 0.745)


def test_hard_selection_kills_a_mistimed_population():
    scenario, _ = mistimed(dict)
    scenario["life_cycle"]["selection"] = "hard"
    assert evosim.ess(scenario).outcome == "extinction"


def test_the_density_cue():
    scenario = seed_bank(
        "saturated", 0.8, capacity=discrete([100_000, 4000]), reference_size=80_000
    )
    scenario["traits"]["density_response"] = evolving(0)
    prediction = evosim.ess(scenario)
    assert prediction.outcome == "ess"
    assert prediction.traits[H] == pytest.approx(0.393, abs=0.01)
    assert prediction.traits["density_response"] == pytest.approx(-0.452, abs=0.03)


REDUCTIONS = {
    "saturated bank": (seed_bank("saturated", 0.8, capacity=discrete([2000, 80])), {H: 0.4166}),
    "crowded bank": (seed_bank("beverton_holt", 0.9, lognormal(10, 2), crowding=5e-3), {H: 0.3436}),
    "effort": (effort(), {"effort": 0.5637}),
    "effort, density on both": (effort(density_acts_on="both"), {"effort": 0.8778}),
    "diapause": (diapause(normal(0, 1)), {Z: 0.119, H: 0.745}),
}


@pytest.mark.parametrize("case", REDUCTIONS)
def test_the_perennial_has_the_ess_of_each_simpler_kind(case):
    scenario, expected = REDUCTIONS[case]
    prediction = evosim.ess(as_perennial(scenario))
    assert prediction.outcome == "ess"
    for name, value in expected.items():
        assert prediction.traits[name] == pytest.approx(value, abs=0.03 if name == Z else 0.01)


@pytest.mark.parametrize("case", REDUCTIONS)
def test_the_perennial_has_the_invasion_rates_of_each_simpler_kind(case):
    scenario, traits = REDUCTIONS[case]
    mutant = dict.fromkeys(traits, 0.8)
    simple, general = rate(scenario, {}, mutant), rate(as_perennial(scenario), {}, mutant)
    error = math.hypot(simple.standard_error, general.standard_error)
    assert general.growth_rate == pytest.approx(simple.growth_rate, abs=4 * error + 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("case", REDUCTIONS)
def test_the_perennial_evolves_as_each_simpler_kind(case):
    scenario, traits = REDUCTIONS[case]
    scenario = scenario | {"years": 150, "replicates": 200}
    simple = evosim.run(scenario, seed=1).data
    general = evosim.run(as_perennial(scenario), seed=2).data

    def samples(data):
        yield data.population_size[:, -1]
        yield data.population_size.mean("year")
        for name in traits:
            yield data.trait_mean.sel(trait=name)[:, -1]
            yield data.trait_sd.sel(trait=name)[:, -1]

    for one, other in zip(samples(simple), samples(general), strict=True):
        assert stats.ks_2samp(one, other, nan_policy="omit").pvalue > 1e-4


def test_a_pairwise_plot_holds_differences_in_cohens_growth_rate():
    plot = evosim.pip(seed_bank("none", 0.9, discrete([20, 0.05], [0.4, 0.6])), size=21)

    def growth(h):
        return 0.4 * np.log(0.9 * (1 - h) + 20 * h) + 0.6 * np.log(0.9 * (1 - h) + 0.05 * h)

    resident, mutant = np.meshgrid(growth(plot.x), growth(plot.y))
    assert plot.traits == [H]
    assert plot.x == pytest.approx(np.linspace(0, 1, 21), abs=0.002)
    assert 0 < (resident < 0).mean() < 0.5
    expected = np.where(resident > 0, mutant - resident, np.nan)
    np.testing.assert_allclose(plot.rates, expected, atol=1e-9)


@pytest.mark.parametrize("traits", [[Z, H], [H, Z]])
def test_a_landscape_surrounds_the_ess_of_two_traits(traits):
    plot = evosim.pip(diapause(0.7), traits=traits, size=9)
    (resident,) = plot.residents
    assert_is_type(resident, 0.7, 1)
    mutant = dict(zip(traits, np.meshgrid(plot.x, plot.y), strict=True))
    expected = np.log(0.9 * (1 - mutant[H]) + mutant[H] * np.exp(-0.5 * (mutant[Z] - 0.7) ** 2))
    # The resident stands just inside its bound.
    np.testing.assert_allclose(plot.rates, expected, atol=1e-3)


def test_a_pairwise_plot_holds_the_other_trait_at_its_ess():
    plot = evosim.pip(diapause(0.7), traits=[Z], size=8)
    assert plot.held == {H: 1}
    resident, mutant = np.meshgrid(plot.x - 0.7, plot.y - 0.7)
    np.testing.assert_allclose(plot.rates, 0.5 * (resident**2 - mutant**2), atol=1e-9)


@pytest.mark.parametrize(
    ("traits", "message"),
    [(["switch_dat"], "switch_date"), ([Z, H, "effort"], "one or two traits")],
)
def test_a_plot_refuses_traits_that_it_cannot_show(traits, message):
    with pytest.raises(InputError, match=message):
        evosim.pip(as_perennial(effort()), traits=traits)
