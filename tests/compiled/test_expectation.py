"""The expected matrix, against the life cycles' equations."""

import math

import numpy as np
import pytest
from builders import diapause, effort, own_kind, seed_bank

import evosim
from evosim.compiled import planning
from evosim.compiled.uncrowded import uncrowded_matrices
from evosim.environment.weather import Weather


def parts_of(document):
    _, rules, environment, genes, _ = evosim.load(document).parts
    table = Weather(environment, seed=0, replicate=0).ahead(0)[:3]
    return rules, genes.initial, environment, table


def effort_matrices(density_factor):
    """Benton and Grant's (1999) equation 2, for life history 5 and an effort of a half."""
    births = 0.5 * density_factor * np.array([[4, 10], [0, 0]])
    return np.array([births, (1 - 0.5**6) * np.array([[0, 0], [0.6, 0.85]])])


def test_the_compiled_and_the_interpreted_matrices_follow_the_equation():
    rules, values, environment, table = parts_of(effort(crowding=0.25))
    uncrowded = uncrowded_matrices(rules, environment, values, table, np.full(3, 1 / 3))
    assert uncrowded == pytest.approx(effort_matrices(1))
    lone = planning.lone_matrices(rules, values, environment, 1000)[:, 0]
    assert lone == pytest.approx(effort_matrices(math.exp(-0.25)))


def test_the_dormant_survive_in_their_own_stage():
    rules, values, environment, _ = parts_of(seed_bank("none", 0.8, 7))
    births, survival = planning.lone_matrices(rules, values, environment, 1000).ravel()
    assert (births, survival) == pytest.approx((0.5 * 7, 0.5 * 0.8))


@pytest.mark.parametrize(
    ("document", "young"),
    [
        (seed_bank("beverton_holt", 0.8, 7, crowding=0.01), 100 * 7 / (1 + 0.01 * 100)),
        (seed_bank("saturated", 0.8, capacity=1234), 1234),
        # Every weight underflows, yet the season's capacity is shared out whole.
        (diapause(80, capacity_slope=0), 1000),
    ],
)
def test_founders_crowd_each_other(document, young):
    rules, values, _, table = parts_of(document)
    assert planning.young_of_founders(rules, values, table, np.array([200.0])) == pytest.approx(
        [young] * 3
    )


FAULTY = """\
import math

import evosim


class Faulty(evosim.LifeCycle):
    traits = [evosim.Trait("size")]

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return 2.0 if crowding < 2 else {crowded}
"""


def faulty(folder, crowded):
    source = FAULTY.format(crowded=crowded)
    return own_kind(folder, "Faulty", source, {"size": 0.5}, years=3, size=50)


@pytest.mark.parametrize("crowded", ["-1.0", "math.log(-crowding)", "1 / 0", "None"])
def test_an_impossible_rate_is_left_for_the_run_to_report(crowded, tmp_path):
    rules, values, _, table = parts_of(faulty(tmp_path, crowded))
    assert planning.young_of_founders(rules, values, table, np.array([50.0])).tolist() == [0, 0, 0]


def test_any_other_failure_is_named_with_its_line(tmp_path):
    with pytest.raises(evosim.InputError, match=r"faulty.py, line 11: fecundity fails.*NameError"):
        evosim.run(faulty(tmp_path, "misspelt"))
