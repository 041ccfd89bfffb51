"""The example life cycles give the answers of calculations that share no code with them."""

import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from builders import SCENARIOS, shipped
from scipy.optimize import brentq, fsolve, minimize_scalar
from scipy.special import expit
from scipy.stats import norm

import evosim


def parameters(name):
    return SimpleNamespace(
        **tomllib.loads((SCENARIOS / f"{name}.toml").read_text("utf-8"))["life_cycle"]
    )


@pytest.mark.parametrize(
    ("name", "beside"),
    [
        ("monocarp", ["monocarp.py"]),
        ("seed_size", ["seed_size.py"]),
        ("early_rain", ["early_rain.csv"]),
        ("bullhead_pond", []),
        ("last_crop", []),
        ("seed_age", []),
    ],
)
def test_an_example_is_listed_and_copied_with_its_files(cli, name, beside):
    assert cli("examples", "--json").json["examples"][name].endswith(".")
    assert cli("examples", name).status == 0
    assert {path.name for path in Path().iterdir()} == {f"{name}.toml", *beside}
    assert evosim.load(f"{name}.toml") == shipped(name)


def monocarp_r0(flowering_size):
    """A seedling's seeds in its lifetime, from the years that it spends in each class of size."""
    given = parameters("monocarp")
    sizes = np.arange(0.025, 5, 0.05)
    edges = np.array([-np.inf, *(sizes[1:] - 0.025), np.inf])
    seedlings = np.diff(norm.cdf(edges, given.seedling_size, given.seedling_sd))
    grown = given.growth_intercept + given.growth_slope * sizes
    growth = np.diff(norm.cdf(edges[:, None], grown, given.growth_sd), axis=0)
    flowering = expit(given.flowering_slope * (sizes - flowering_size))
    staying = (1 - flowering) * expit(given.survival_intercept + given.survival_slope * sizes)
    years = np.linalg.solve(np.eye(len(sizes)) - growth * staying, seedlings)
    return years @ (flowering * given.seeds * np.exp(given.seeds_slope * sizes))


def test_the_monocarp_flowers_at_the_size_with_the_greatest_r0():
    best = minimize_scalar(lambda size: -monocarp_r0(size), bounds=(0, 5))
    prediction = evosim.ess(shipped("monocarp"))
    assert prediction.outcome == "ess"
    assert prediction.traits["flowering_size"] == pytest.approx(best.x, abs=1e-3)


SEEDS = parameters("seed_size")


def uncrowded(size):
    return SEEDS.resources / size * np.exp(-SEEDS.reserve_needed / size)


def advantage(size, asymmetry):
    """u: how a mutant's log growth rises with its log size, through competition alone.

    Residents have 1 + C / K = f. The kernel's slope there is −k / 2 and its curvature is 0, so
    log growth has the slope a / m − 1 + u and the curvature u² − a / m.
    """
    return asymmetry / 2 * (1 - 1 / uncrowded(size))


def seed_size_theory(asymmetry):
    return evosim.ess(shipped("seed_size", life_cycle__asymmetry=asymmetry))


# The singular point begins to branch at an asymmetry of 1.339.
@pytest.mark.parametrize(("asymmetry", "branches"), [(0, 0), (1, 0), (1.32, 0), (1.36, 1)])
def test_seed_size_has_the_singular_point_of_its_formula(asymmetry, branches):
    size = brentq(lambda m: SEEDS.reserve_needed / m - 1 + advantage(m, asymmetry), 0.5, 20)
    assert (advantage(size, asymmetry) ** 2 > SEEDS.reserve_needed / size) == branches
    (point,) = seed_size_theory(asymmetry).singular_points
    assert point.traits["seed_size"] == pytest.approx(size, rel=1e-3)
    assert point.convergence_stable
    assert point.locally_uninvadable != branches


def test_two_seed_sizes_coexist_where_neither_is_selected_to_change():
    def kernel(mutants, residents):
        return 2 * expit(1.5 * np.log(residents / mutants[:, None]))

    def numbers(residents):
        return np.linalg.solve(kernel(residents, residents), uncrowded(residents) - 1)

    def growth(mutants, residents):
        return uncrowded(mutants) / (1 + kernel(mutants, residents) @ numbers(residents))

    sizes = fsolve(lambda m: growth(m + 1e-4, m) - growth(m - 1e-4, m), [2, 9])
    assert growth(np.linspace(0.5, 20, 2000), sizes).max() < 1 + 1e-9
    prediction = seed_size_theory(1.5)
    assert prediction.outcome == "coalition"
    found = sorted((one.traits["seed_size"], one.share) for one in prediction.types)
    expected = np.column_stack([sizes, numbers(sizes) / numbers(sizes).sum()])
    np.testing.assert_allclose(found, expected, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["monocarp", "seed_size", "bullhead_pond"])
def test_an_example_evolves_as_predicted(name):
    assert evosim.compare(evosim.run(shipped(name))).verdict == "agrees"
