"""The words that life cycles give to the report and the dashboard."""

import warnings

import pytest
from builders import SCENARIOS, small

import evosim
from evosim.scenario.vocabulary import Vocabulary, kinds_of_year

OWN = """
import evosim
class Moss(evosim.LifeCycle):
    {attributes}
    traits = [evosim.Trait("spore_mass", description="a spore's mass in ng")]
    parameters = [evosim.Parameter("drought", {keywords})]
    needs_ceiling = True
    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return 1.0
"""


def moss(folder, attributes="", keywords=""):
    (folder / "moss.py").write_text(OWN.format(attributes=attributes, keywords=keywords))
    life_cycle = {"kind": f"{folder / 'moss.py'}:Moss", "drought": 1}
    traits = {"spore_mass": {"initial": 0.5}}
    return evosim.load(
        {"years": 5, "life_cycle": life_cycle, "population": {"size": 5}, "traits": traits}
    )


@pytest.mark.filterwarnings("ignore::evosim.EvosimWarning")
@pytest.mark.parametrize(
    "name", ["islands", "early_rain", "seed_age", "bullhead_pond", "perennial", "seed_size"]
)
def test_the_examples_describe_all_that_they_use(name):
    scenario = evosim.load(SCENARIOS / f"{name}.toml")
    words = Vocabulary.of(scenario)
    assert words.organism.startswith(("a ", "an "))
    assert words.traits.keys() == scenario.settings.traits.keys()
    assert {*words.parameters, *words.options} >= scenario.settings.life_cycle.keys() - {"kind"}


def test_what_a_scenario_does_not_use_is_not_described():
    words = Vocabulary.of(evosim.load(small()))
    assert not {"crowding", "reference_size"} & words.parameters.keys()
    assert list(words.traits) == ["hatching_fraction"]


def test_a_users_own_names_win(tmp_path):
    with warnings.catch_warnings(action="error"):
        words = Vocabulary.of(moss(tmp_path, "description = 3; references = {}; reference = 2"))
    assert (words.organism, words.references) == ("", [])
    assert words.traits == {"spore_mass": "a spore's mass in ng"}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [("better='less'", 'drought has better = "less"'), ("description=4", "the description 4")],
)
def test_words_of_the_wrong_form_are_refused(tmp_path, keywords, message):
    with pytest.raises(evosim.InputError, match=message):
        moss(tmp_path, keywords=keywords)


@pytest.mark.parametrize(
    ("values", "better", "names"),
    [
        ([800, 20000], "high", ["bad", "good"]),
        ([800, 20000], "low", ["good", "bad"]),
        ([800, 20000], None, ["low", "high"]),
        ([1, 3, 2, 1], "high", ["bad", "good", "middling", "bad"]),
        ([1, 2, 3, 4], "low", ["best", "2nd best", "3rd best", "worst"]),
        ([{"years": [0, 9], "values": [1, 9]}, 5], "high", ["bad", "good"]),
    ],
)
def test_kinds_of_year_are_named_by_rank(values, better, names):
    kinds = kinds_of_year({"distribution": "discrete", "values": values}, better)
    assert [kind.name for kind in kinds] == names
    assert [kind.chance for kind in kinds] == [1 / len(values)] * len(values)


def test_other_distributions_have_their_kinds_or_none():
    two_point = {"distribution": "two_point", "mean": -4, "cv": 0.5}
    assert kinds_of_year(two_point) == [("high", -2, 0.5), ("low", -6, 0.5)]
    flood = {"distribution": "catastrophe", "usual": 9, "value": 0, "probability": 0.25}
    assert kinds_of_year(flood) == [("usual", 9, 0.75), ("catastrophic", 0, 0.25)]
    assert kinds_of_year({"distribution": "normal", "mean": 0, "sd": 1}) == kinds_of_year(3) == []
