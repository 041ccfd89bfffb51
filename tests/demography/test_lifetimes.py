"""Which cells are young, and the lifetime that follows: against closed forms and individuals."""

import math
import re

import numpy as np
import pytest
from scipy import stats

from evosim import EvosimWarning, demography
from evosim.common.errors import held_warnings
from evosim.demography import Matrices

pytestmark = pytest.mark.filterwarnings("error::evosim.EvosimWarning", "error::RuntimeWarning")

FIELDS = ["R0", "generation_time", "life_expectancy", "age_at_first_reproduction"]
TWO_KINDS_OF_YOUNG = [[0, 0, 4], [0.2, 0.3, 0.28], [0, 0.4, 0.7]]


def analysed(matrix, births=None):
    with held_warnings() as notes:
        return demography.mean_matrix(Matrices(matrix, births=births)), " ".join(notes)


@pytest.mark.parametrize(
    ("matrix", "cell"),
    [
        (TWO_KINDS_OF_YOUNG, "row 2, column 3 is 0.28"),
        ([[0.3, 0, 0.1, 4], [0.4, 0.5, 0, 0], [0, 0.3, 0.5, 0], [0, 0, 0.2, 0.8]], "column 3 is"),
        ([[0.3, 1.2, 2], [0.5, 0.2, 0], [0, 0.5, 0.8]], "row 1, column 1 is 0.3"),
    ],
    ids=["young or shrinkage in row 2", "young or shrinkage in row 1", "young or stasis"],
)
def test_births_in_doubt_give_no_lifetime_but_both_options(matrix, cell):
    found, notes = analysed(matrix)
    assert cell in notes and found.fertility is None
    assert all(math.isnan(getattr(found, name)) for name in FIELDS)
    options = notes.partition("named:")[2].split("for young")
    first, second = (analysed(matrix, re.findall(r"--births (\S+)", x))[0].R0 for x in options)
    assert abs(first - second) > 0.01


def test_the_command_gives_r0_once_the_young_are_named(cli):
    np.savetxt("m.csv", TWO_KINDS_OF_YOUNG, delimiter=",")
    ended = cli("demography", "m.csv", "--json")
    assert [ended.json[name] for name in FIELDS] == [None] * 4
    assert "--births 1,3 --births 2,3 takes it for young" in ended.err
    found = cli("demography", "m.csv", "--births", "1:2,3", "--json").json
    assert found["R0"] == pytest.approx(2.0571, abs=5e-5)
    assert found["remaining_life"][2] == pytest.approx(1 / 0.3)
    assert re.search(r"\n3 .* 3\.333\n", cli("demography", "m.csv", "--births", "1:2,3").out)


def test_a_seed_bank_below_stages_that_only_advance_settles_the_births():
    found = demography.mean_matrix([[0.4, 0, 10], [0.1, 0.2, 0], [0, 0.3, 0.8]])
    chance = 0.1 / 0.6 * 0.3 / 0.8
    assert (found.R0, found.survival_to_reproduction) == pytest.approx((chance * 50, chance))
    # Each stage is left after a geometric time, whatever the way out.
    assert found.age_at_first_reproduction == pytest.approx(1 / 0.6 + 1 / 0.8 + 1)
    assert found.life_expectancy == pytest.approx(1 / 0.6 + 0.1 / 0.6 / 0.8 + chance / 0.2)


def test_a_leslie_matrix_has_the_sum_of_its_survivorship():
    found = demography.mean_matrix([[0, 0, 2, 5], [0.6, 0, 0, 0], [0, 0.5, 0, 0], [0, 0, 0.4, 0]])
    assert found.life_expectancy == pytest.approx(1 + 0.6 + 0.3 + 0.12)
    assert found.remaining_life.tolist() == pytest.approx([2.02, 1.7, 1.4, 1])
    assert found.age_at_first_reproduction == pytest.approx(3)


def test_newborns_that_breed_do_so_at_age_one():
    found, _ = analysed([[0.2, 3], [0.5, 0]], "1,1:2")
    assert (found.age_at_first_reproduction, found.survival_to_reproduction) == (1, 1)


def test_lifetimes_are_those_of_simulated_individuals():
    """With shrinkage, two stages that breed, and young that start in two."""
    survival = np.array(
        [[0.3, 0.1, 0, 0], [0.3, 0.4, 0.2, 0.1], [0.05, 0.2, 0.3, 0.2], [0, 0.1, 0.3, 0.6]]
    )
    young = np.zeros((4, 4))
    young[:2, 2:] = [[1, 3], [0.8, 0.2]]
    found = demography.mean_matrix(Matrices(survival + young, fertility=young))
    born = young @ np.linalg.matrix_power(survival + young, 200)[:, 0]
    generator, count, dead = np.random.default_rng(1), 100_000, 4
    stage = generator.choice(4, count, p=born / born.sum())
    lived, first = np.zeros(count), np.full(count, np.nan)
    while (alive := stage != dead).any():
        lived += alive
        first = np.where(np.isnan(first) & alive & (stage >= 2), lived, first)
        limits = survival.cumsum(axis=0)[:, stage[alive]]
        stage[alive] = (generator.random(alive.sum()) > limits).sum(axis=0)
    for expected, sample in (
        (found.life_expectancy, lived),
        (found.age_at_first_reproduction, first[first > 0]),
        (found.survival_to_reproduction, first > 0),
    ):
        assert abs(sample.mean() - expected) < 4 * stats.sem(sample)


def test_a_stage_without_deaths_makes_only_its_own_lives_endless():
    with pytest.warns(EvosimWarning) as said:
        found = demography.mean_matrix([[0, 6, 0], [0.5, 0.5, 0], [0, 0.1, 1]])
    assert any("life expectancy of those who can reach it" in str(one.message) for one in said)
    assert (found.life_expectancy, found.age_at_first_reproduction) == (math.inf, 2)
    found, _ = analysed([[0, 6, 0], [0.5, 0.5, 0], [0, 0, 1]])
    assert found.remaining_life.tolist() == [2, 2, math.inf]


@pytest.mark.parametrize(
    ("matrix", "births", "reason"),
    [
        ([[0.5, 2], [0, 0.5]], "1,2", "No newborn reaches a stage that breeds"),
        ([[0.5, 2], [0.7, 0.5]], "1,2", "Survival passes 1"),
        ([[1, 2], [0.005, 0.5]], "1,2", "before breeding is never left"),
        ([[0.5, 0, 1], [0, 0.4, 1], [0, 0, 0.3]], "1:2,3", "in which stage the young start"),
    ],
)
def test_an_undefined_age_comes_with_its_reason(matrix, births, reason):
    found, notes = analysed(matrix, births)
    assert math.isnan(found.age_at_first_reproduction) and reason in notes
