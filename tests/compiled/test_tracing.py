"""The traced, sparse matrix against the plain one, in which every cell is worked out by itself."""

from itertools import pairwise

import numpy as np
import pytest
from builders import discrete, effort, lognormal, own, own_kind, seed_bank, shipped
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import evosim
from evosim.compiled.batches import FECUNDITY, TRANSITION
from evosim.compiled.tracing import DENSITY, TRAITS, WEATHER, trace
from evosim.simulation.simulation import Simulation
from evosim.simulation.tallies import EVERYONE, Tallies
from evosim.theory.ecology import Ecology
from evosim.theory.residents import Start
from evosim.theory.series import FINEST, SKETCH

# A correct simulator fails one of some 40 counts with a chance of 1e-4.
Z = stats.norm.isf(1e-4 / 80)
THRESHOLD = {"threshold": {"initial": 2, "mutation_rate": 0.01, "mutation_sd": 0.1}}
TANGLED = {"leap": {"initial": 1}, "waking": {"initial": 0.5}}
WET_OR_DRY = discrete([0.2, 1.1])
SCENARIOS = {
    "constant sizes": lambda: own("stages.py:Sized", THRESHOLD, seeds=2, growth=0.4),
    "kinds of year": lambda: own("stages.py:Sized", THRESHOLD, seeds=2, growth=WET_OR_DRY),
    "tangled": lambda: own("stages.py:Tangled", TANGLED, seeds=lognormal(3, 1), growth=WET_OR_DRY),
    "effort": lambda: effort(density_acts_on="both", fecundity_1=lognormal(4, 0.5)),
    "perennial": lambda: shipped("perennial"),
    "matrix": lambda: shipped("buffering_down"),
    "viral latency": lambda: shipped("viral_latency"),
}


@pytest.fixture(scope="module", params=SCENARIOS)
def ecology(request):
    return Ecology(evosim.load(SCENARIOS[request.param]()))


def plain_matrix(rules, values, table, t, census, crowding):
    traits, year = rules.read_traits(values[None], 0), rules.read_year(table, t, census)
    matrix = np.zeros((rules.stage_count,) * 2)
    for stage in range(rules.stage_count):
        activity = rules.rates["activity"](traits, stage, year)
        matrix[stage, stage] = (1 - activity) * rules.rates["dormant_survival"](traits, stage, year)
        for to in range(rules.stage_count):
            arguments = traits, stage, to, year, crowding
            matrix[to, stage] += activity * (
                rules.rates["fecundity"](*arguments) + rules.rates["transition"](*arguments)
            )
    return matrix


@settings(derandomize=True, database=None, max_examples=8, deadline=None)
@given(
    shares=st.lists(st.sampled_from([0.02, 0.3, 0.61, 0.9, 1]), min_size=1, max_size=6),
    seed=st.integers(0, 99),
)
def test_mutants_grow_as_the_plain_matrix_says(ecology, shares, seed):
    rules, genes, years = ecology.rules, ecology.genes, 6
    low, high = genes.low.clip(min=-1), genes.high.clip(max=10)
    mutants = low + np.array(shares)[:, None] * np.minimum(
        high - low, np.where(genes.high < np.inf, 10, 2)
    )
    generator, table = np.random.default_rng(seed), ecology.drawn(SKETCH).table[seed:][:years]
    census, crowding = 10 ** generator.uniform(1, 7, years), 10 ** generator.uniform(0, 2, years)
    history = ecology.blank_history(years)
    history.census[:, 0], history.crowding[:, 0, 0] = census, crowding
    structure = generator.dirichlet(np.ones(rules.stage_count))
    types = ecology.types(mutants, Start(0.0, structure[None]))
    found = ecology.grow(types, table, history, 1)[:, 0]
    for values, log_growth in zip(mutants, found, strict=True):
        numbers = structure
        for t in range(years):
            numbers = plain_matrix(rules, values, table, t, census[t], crowding[t]) @ numbers
        assert log_growth == pytest.approx(np.log(numbers.sum()), abs=1e-11)


SURVIVOR = """\
import numpy as np

import evosim

MASS = np.array([0.5, 2.0])


def big(size):
    return size > 0.2


def read_off(size):
    try:
        return np.interp(size, MASS, MASS / 4)
    except Exception:
        return 0.0


class Survivor(evosim.LifeCycle):
    stages = ("young", "old")
    traits = [evosim.Trait("size")]

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return 500 / crowding * (to == 0)

    @staticmethod
    def transition(traits, stage, to, year, crowding):
        return ({}) * (to == 1)
"""


def mean_census(folder, survival):
    document = own_kind(folder, "Survivor", SURVIVOR.format(survival), {"size": 0.8})
    return evosim.ess(document).types[0].summary.mean_population_size


@pytest.mark.parametrize(
    ("survival", "chance"),
    [("read_off(traits.size)", 0.2), ("0.5 if int(5 * traits.size) in {1, 4} else 0.0", 0.5)],
)
def test_a_rate_that_hides_from_tracing_is_kept(tmp_path, survival, chance):
    assert mean_census(tmp_path, survival) == pytest.approx(500 / (1 - chance))


def test_arithmetic_that_compiles_to_other_numbers_is_named(tmp_path):
    with pytest.warns(evosim.EvosimWarning, match=r'"old", transition gives 0 compiled.*0\.25 in'):
        # As it is compiled, the old do not survive.
        assert mean_census(tmp_path, "0.5 * 2 ** -stage") == pytest.approx(750)


def test_founders_at_an_unstable_equilibrium_leave_it():
    """Ricker's map with r = 3 is chaotic."""
    document = seed_bank("ricker", 0, np.exp(3), crowding=3 / 2000) | {"population": {"size": 2000}}
    census = Ecology(evosim.load(document)).residents(np.ones((1, 1)), SKETCH).history.census
    assert census.std() > 1000


def forms_of(name):
    _, rules, environment, _, _ = evosim.load(SCENARIOS[name]()).parts
    return trace(rules, environment)


def test_only_cells_that_can_be_filled_are_kept():
    multiples = forms_of("viral latency").multiples
    assert np.array_equal(multiples[FECUNDITY] != 0, np.eye(11)[[0] * 11])
    assert np.array_equal(multiples[TRANSITION] != 0, np.eye(11, k=1))


@pytest.mark.parametrize(
    ("name", "terms", "depends_on"),
    [("constant sizes", 12, TRAITS), ("kinds of year", 144, TRAITS | WEATHER)],
)
def test_rates_that_are_multiples_of_one_another_are_one_term(name, terms, depends_on):
    forms = forms_of(name)
    births, moves = (np.unique(forms.expressions[rate]) for rate in (FECUNDITY, TRANSITION))
    assert (len(births), len(moves)) == (12, terms)
    assert set(forms.depends_on[births]) == {TRAITS | DENSITY}
    assert set(forms.depends_on[moves]) == {depends_on}


def test_a_constant_environment_gives_the_equilibrium_and_the_eigenvalue():
    ecology = Ecology(evosim.load(SCENARIOS["constant sizes"]()))
    residents, table = ecology.residents(np.array([[2.0]]), FINEST), ecology.drawn(SKETCH).table
    census, crowding = residents.history.census[-1, 0], residents.history.crowding[-1, 0, 0]
    mutants = np.array([[2.0], [0.3], [1.9], [3.5]])
    matrices = [plain_matrix(ecology.rules, one, table, 0, census, crowding) for one in mutants]
    expected = np.log(np.abs(np.linalg.eigvals(matrices)).max(axis=1))
    assert expected[0] == pytest.approx(0, abs=1e-12)
    assert residents.invasion_rates(mutants)[0] == pytest.approx(expected, abs=1e-12)
    numbers = census * residents.state.structure[0]
    assert crowding == pytest.approx(numbers @ np.linspace(0.5, 3, 12), rel=1e-12)


@pytest.mark.parametrize("ploidy", [1, 2])
@pytest.mark.parametrize(
    ("name", "traits"),
    [
        ("constant sizes", {"threshold": {"initial": 1}}),
        ("tangled", {"leap": {"initial": 3}, "waking": {"initial": 1}}),
    ],
)
def test_a_simulated_year_follows_the_plain_matrix(name, traits, ploidy):
    changes = {"traits": traits, "population.size": 300_000, "genetics.ploidy": ploidy}
    scenario = evosim.load(SCENARIOS[name](), overrides=changes)
    simulation = Simulation(scenario, seed=1, replicate=0)
    rules, values = scenario.parts.rules, scenario.parts.architecture.initial
    tallies, table = (
        Tallies.for_years(np.arange(4), scenario.parts, breeding=True),
        simulation.weather.ahead(0),
    )
    simulation.advance(3, tallies)
    simulation.tally_census(tallies)
    for t, (before, after) in enumerate(pairwise(tallies.counts[:, EVERYONE])):
        crowding = tallies.breeding.crowding[t, 0, 0]
        matrix = plain_matrix(rules, values, table, t, float(before.sum()), crowding)
        # Young and survivors vary no more than a Poisson, and at least a fifth of a stage wakes.
        variance = (matrix + 4 * matrix**2) @ before
        assert (np.abs(after - matrix @ before) <= Z * np.sqrt(variance)).all()
