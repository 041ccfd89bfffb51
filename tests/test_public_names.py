"""The public names, which only ever grow, and the types that a user's checker sees."""

import re
from pathlib import Path

import pytest

import evosim

FIRST_RELEASE = """AgentModel EvosimError EvosimWarning Individual InputError LifeCycle Model Option
Parameter Trait closed_forms compare demography ess fixation invade load open pip plots report run
summarise"""
ADDED = "Comparison Prediction Result Scenario fit"


def test_the_public_names_are_these_and_each_can_be_imported():
    assert set(evosim.__all__) == {*FIRST_RELEASE.split(), *ADDED.split()}
    assert all(getattr(evosim, name).__doc__ for name in evosim.__all__)


PLOTS = """buffering clusters differentiation distribution environment fit gap invasibility map
null_model patch_sizes patches phase_diagram population rate_correlations reaction_norm
sd_contributions sd_sensitivities sensitivity shares sweep trait"""


def test_the_public_plots_are_these():
    assert set(evosim.plots.__all__) == {f"plot_{x}" for x in PLOTS.split()}
    assert all(getattr(evosim.plots, name).__doc__ for name in evosim.plots.__all__)


USER = """\
import evosim

scenario = evosim.load("s.toml")
reveal_type(scenario)
reveal_type(evosim.ess("s.toml"))
assert isinstance(scenario, evosim.Scenario)
reveal_type(evosim.ess(scenario, year=3))
result = evosim.run(scenario)
assert isinstance(result, evosim.Result)
reveal_type(evosim.compare(result).verdict == "agrees")
evosim.ess(scenario).verdict
"""


@pytest.mark.slow
def test_a_type_checker_follows_a_scenario_to_its_verdict(monkeypatch):
    api = pytest.importorskip("mypy.api", reason="mypy is in the dev extra")
    monkeypatch.chdir(Path(evosim.__file__).parents[1])
    said = api.run(["--config-file=", "--follow-imports=silent", "-c", USER])[0]
    types = [re.sub(r"(\w+\.)+", "", one) for one in re.findall(r'type is "(.*)"', said)]
    assert types == ["Scenario | Sweep", "Prediction | Answers[Prediction]", "Prediction", "bool"]
    assert re.findall(r"error: (.*?)  ", said) == ['"Prediction" has no attribute "verdict"']
