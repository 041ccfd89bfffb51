"""Loading scenarios: defaults, overrides, and what bad input is told."""

import copy
import datetime
import json
import math
import pickle
import tomllib
import warnings

import numpy as np
import pytest
from builders import SCENARIOS
from hypothesis import given, settings
from hypothesis import strategies as st

import evosim
from evosim import EvosimWarning, InputError
from evosim.environment.weather import Weather
from evosim.scenario.overrides import parse_assignments

pytestmark = pytest.mark.filterwarnings("error")

SHIPPED = sorted(SCENARIOS.glob("*.toml"))

TEXT = """# Graines semées
years = 10

[life_cycle]
kind = "seed_bank"
density = "none"
dormant_survival = 0.8
yield = { distribution = "discrete", values = [20, 0.5], probabilities = [0.4, 0.6] }

[population]
size = 100

[traits.hatching_fraction]
initial = 0.5
"""
BASE = tomllib.loads(TEXT)
YIELD = "life_cycle.yield"
TRAIT = "traits.hatching_fraction"
DATA = {"distribution": "data", "file": "field.csv", "column": "seeds"}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "field.csv").write_text("site,year,seeds,note\nA,2001,3,wet\nB,2002,5,dry\n")
    (folder / "study.toml").write_text(TEXT, encoding="utf-8")
    return folder / "study.toml"


def years_of(scenario, name):
    environment = scenario.parts.environment
    table = Weather(environment, seed=1, replicate=0).ahead(0)
    return table[:, list(environment.ranges).index(name)]


def assert_refused(parts, function, *arguments, **keywords):
    with pytest.raises(InputError) as caught:
        function(*arguments, **keywords)
    message = str(caught.value)
    assert [part for part in parts if part not in message] == [], message
    assert "\n" not in message


@pytest.mark.parametrize("file", SHIPPED, ids=lambda file: file.stem)
def test_shipped_scenarios_round_trip(file, monkeypatch):
    monkeypatch.chdir(file.parent)  # A dictionary finds its files from the working folder.
    warnings.filterwarnings("ignore", ".*clipped")
    scenario = evosim.load(file)
    assert scenario.name == file.stem
    stored = json.dumps(scenario.to_dict(), allow_nan=False)
    assert evosim.load(json.loads(stored)) == scenario


def test_defaults_are_filled_in():
    trait = {"initial": 0.5, "bounds": [0, 1], "mutation_rate": 0, "mutation_sd": 0}
    trait |= {"initial_sd": 0, "environmental_sd": 0}
    mating = {"selfing": 0, "sexes": "hermaphrodite", "fathers": "fecundity"}
    record = {"final_sample": 2000, "final_population": True, "genotypes": False}
    assert evosim.load(BASE).to_dict() == {
        "years": 10,
        "replicates": 1,
        "record_every": 1,
        "engine": "compiled",
        "life_cycle": BASE["life_cycle"] | {"rain": 1},
        "environment": {"parameters": [], "correlation": [], "autocorrelation": 0},
        "population": {"size": 100, "ceiling": 1000},
        "genetics": {"ploidy": 1, "loci": 1, "dominance": 0.5, "recombination": 0.5} | mating,
        "traits": {"hatching_fraction": trait},
        "record": record | {"genetics_sample": 1000, "genealogy": False},
    }


def test_only_a_population_without_crowding_gets_a_ceiling():
    crowded = {"life_cycle.density": "ricker", "life_cycle.crowding": 0.01}
    assert evosim.load(BASE, overrides=crowded).ceiling == math.inf


def test_a_trait_is_free_if_it_mutates():
    mutation = {f"{TRAIT}.mutation_rate": 0.1, f"{TRAIT}.mutation_sd": 0.1}
    assert evosim.load(BASE).free_traits == []
    assert evosim.load(BASE, overrides=mutation).free_traits == ["hatching_fraction"]


def test_partial_rain_is_accepted():
    assert set(years_of(evosim.load(BASE, overrides={"life_cycle.rain": 0.5}), "rain")) == {0.5}


# Overrides


def test_overrides_reach_tables_and_lists_and_leave_the_original():
    document = copy.deepcopy(BASE)
    overrides = {"years": 1e3, f"{YIELD}.values.1": 2, "genetics.ploidy": np.int64(2)}
    changed = evosim.load(document, overrides=overrides).to_dict()
    assert (changed["years"], changed["genetics"]["ploidy"]) == (1000, 2)
    assert changed["life_cycle"]["yield"]["values"] == [20, 2]
    assert document == BASE


def test_none_removes_a_key():
    seeded = evosim.load(BASE).with_seed(7)
    assert (seeded.seed, seeded.replace({"seed": None}).seed) == (7, None)


@pytest.mark.parametrize(
    ("overrides", "ceiling"),
    [
        ({"population.size": 5000}, 50_000),
        ({"population.size": 5000, "population.ceiling": 6000}, 6000),
        ({"life_cycle.density": "ricker", "life_cycle.crowding": 0.01}, math.inf),
    ],
)
def test_a_default_ceiling_follows_later_changes(overrides, ceiling):
    assert evosim.load(BASE).with_seed(1).replace(overrides).ceiling == ceiling


def test_a_chosen_ceiling_stays():
    scenario = evosim.load(BASE, overrides={"population.ceiling": 1000})
    assert scenario.replace({"population.size": 500}).ceiling == 1000


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("3", 3),
        (" .5 ", 0.5),
        ("false", False),
        ("ricker", "ricker"),
        ('"3"', "3"),
        (r"data\field.csv", r"data\field.csv"),
        ("[1, 2]", [1, 2]),
        ('{ site = "A" }', {"site": "A"}),
    ],
)
def test_assignments_are_toml_or_plain_words(text, value):
    assert parse_assignments([f"a.b={text}"], flag="--set") == {"a.b": value}


def test_the_last_assignment_is_applied_last():
    assignments = ["population.size=1", "population={ size = 2 }", "population.size=3"]
    scenario = evosim.load(BASE, overrides=parse_assignments(assignments, flag="--set"))
    assert scenario.to_dict()["population"]["size"] == 3


@pytest.mark.parametrize(
    ("text", "remedy"), [("years", "NAME=VALUE"), ("years=", "NAME=VALUE"), ("a=[1,", "bracket")]
)
def test_bad_assignments(text, remedy):
    assert_refused(["--set", remedy], parse_assignments, [text], flag="--set")


# Files


def test_a_pickled_scenario_carries_its_data_and_does_not_warn_again(tmp_path):
    file = tmp_path / "field.csv"
    file.write_text("year,seeds\n1,3\n2,\n3,5\n")
    with pytest.warns(EvosimWarning, match="skipped 1 of 3"):
        scenario = evosim.load(BASE, overrides={YIELD: DATA | {"file": file}})
    file.unlink()
    again = pickle.loads(pickle.dumps(scenario))
    assert again == scenario
    assert set(years_of(again, "yield")) == {3, 5}
    assert np.array_equal(years_of(again, "yield"), years_of(scenario, "yield"))


@pytest.mark.parametrize("name", ["field.csv", r".\field.csv"])
def test_data_is_found_beside_the_scenario(path, name):
    scenario = evosim.load(path, overrides={YIELD: DATA | {"file": name}})
    assert set(years_of(scenario, "yield")) == {3, 5}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_scenarios_saved_on_windows(tmp_path, encoding):
    file = tmp_path / "windows.toml"
    file.write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert evosim.load(file) == evosim.load(BASE)


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("seed = 0,8", "decimal point"),
        ("seed = .8", "zero before"),
        ("seed = −1", "plain hyphen"),
        ("kind = “seed_bank”", "straight quotes"),
        ("kind = seed_bank", "in quotes"),
        ("final_population = True", "lower case"),
        (r'file = "C:\data\seeds.csv"', "forward slashes"),
        ("years = 20", "once"),
    ],
)
def test_invalid_toml_shows_the_line_and_its_cure(tmp_path, line, remedy):
    file = tmp_path / "typed.toml"
    file.write_text(f"years = 10\n{line}\n", encoding="utf-8")
    assert_refused(["typed.toml", "line 2", line, remedy], evosim.load, file)


def test_a_missing_scenario_suggests_its_neighbour(path):
    assert_refused(["stduy.toml", 'mean "study.toml"'], evosim.load, path.with_name("stduy.toml"))
    assert_refused(["~$study.toml", "does not exist"], evosim.load, "~$study.toml")


# Bad input


def table(distribution, **keys):
    return {"distribution": distribution, **keys}


def correlation(*rows):
    return {"parameters": ["yield", "rain", "dormant_survival"][: len(rows)], "correlation": rows}


# The key that is set, its value, and what the message says: place, value and remedy.
BAD_INPUTS = [
    ("yeers", 5, ["yeers", "not a known key", 'mean "years"']),
    ("years", None, ["years", "missing", "Add it"]),
    ("years", "10", ["years", '"10"', "without quotes"]),
    ("years", 2.5, ["years", "2.5", "whole number"]),
    ("years", True, ["years", "true", "whole number"]),
    ("years", 0, ["years", "is 0", "at least 1"]),
    ("seed", -1, ["seed", "-1", "at least 0"]),
    ("years.first", 1, ["years.first", "is 10", "as a whole"]),
    ("population", 100, ["population", "100", "table"]),
    ("population", {"sise": 100}, ["population.sise", "not a known key", 'mean "size"']),
    ("genetics.ploidy", 4, ["genetics.ploidy", "is 4", "at most 2"]),
    ("record.final_population", "no", ["record.final_population", '"no"', "true or false"]),
    ("life_cycle.kind", "seedbank", ["life_cycle.kind", '"seedbank"', 'mean "seed_bank"']),
    ("life_cycle.density", "Ricker", ["life_cycle.density", '"Ricker"', 'mean "ricker"']),
    ("life_cycle.density", None, ["life_cycle.density", "missing", "beverton_holt"]),
    ("life_cycle.density", "ricker", ["life_cycle.crowding", "missing", "Give it a number"]),
    ("life_cycle.yeild", 3, ["life_cycle.yeild", "not a key", 'mean "yield"']),
    ("life_cycle.dormant_survival", 1.2, ["life_cycle.dormant_survival", "1.2", "[0, 1]"]),
    (YIELD, "3", [YIELD, '"3"', "without quotes"]),
    (YIELD, math.nan, [YIELD, "NaN", "finite"]),
    (YIELD, [1, 2], [YIELD, "[1, 2]", "distribution ="]),
    (YIELD, {"mean": 3}, [YIELD, '"mean": 3', "lognormal"]),
    (YIELD, table("log-normal"), [f"{YIELD}.distribution", "log-normal", 'mean "lognormal"']),
    (f"{YIELD}.values.2", 1, [f"{YIELD}.values", "[20, 0.5]", "as a whole"]),
    (f"{YIELD}.probabilities", [1.2, -0.2], [f"{YIELD}.probabilities[0]", "1.2", "at most 1"]),
    (f"{YIELD}.probabilities", [0.4, 0.5], [f"{YIELD}.probabilities", "0.9", "Make the sum 1"]),
    (f"{YIELD}.probabilities", [1], [f"{YIELD}.probabilities", "2 values", "one probability"]),
    (YIELD, table("normal", mean=3, sd=-1), [f"{YIELD}.sd", "-1", "at least 0"]),
    (YIELD, table("lognormal", mean=0, cv=1), [f"{YIELD}.mean", "is 0", "more than 0"]),
    (YIELD, table("lognormal", mean=3, cv=1, sd=1), [YIELD, "both cv and sd", "one of them"]),
    (YIELD, table("lognormal", mean=1, sd=1e200), [YIELD, "1e+200", "smaller"]),
    (YIELD, table("two_point", mean=1e308, cv=1), [YIELD, "1e+308", "smaller"]),
    (YIELD, table("beta", mean=0.5, sd=0.6), [f"{YIELD}.sd", "0.6", "less than 0.5"]),
    (YIELD, table("beta", mean=0.8, cv=0.6), [f"{YIELD}.cv", "0.6", "less than 0.5"]),
    (YIELD, DATA | {"file": "feild.csv"}, [f"{YIELD}.file", "feild.csv", 'mean "field.csv"']),
    (YIELD, DATA | {"file": "~$field.csv"}, [f"{YIELD}.file", "~$field.csv", 'mean "field.csv"']),
    (YIELD, DATA | {"column": "seed"}, [YIELD, '"seed"', 'mean "seeds"']),
    (YIELD, DATA | {"column": "note"}, [YIELD, "line 2", '"wet"', "NA"]),
    (YIELD, DATA | {"where": {"site": "C"}}, [YIELD, 'site = "C"', "A, B"]),
    (YIELD, DATA | {"where": {"year": {"form": 1}}}, [f"{YIELD}.where.year", "form", "from ="]),
    (YIELD, DATA | {"missing": "drop"}, [f"{YIELD}.missing", '"drop"', '"skip" or a number']),
    (YIELD, DATA | {"threshold": 4, "above": 1}, [f"{YIELD}.below", "missing", "together"]),
    (YIELD, DATA | {"order": "random"}, [f"{YIELD}.order", '"random"', "resample"]),
    (YIELD, DATA | {"scale": 1e308}, [YIELD, "1e+308", "smaller"]),
    ("environment.autocorrelation", 1, ["environment.autocorrelation", "is 1", "less than 1"]),
    ("environment.parameters", ["yield"], ["environment.correlation", "[]", "Give 1 row"]),
    ("environment", correlation([1, 2], [2, 1]), ["correlation[0][1]", "is 2", "at most 1"]),
    ("environment", correlation([1, 0.2], [0.3, 1]), ["correlation", "0.2 and 0.3", "symmetric"]),
    ("environment", correlation([0, 0.2], [0.2, 1]), ["correlation", "0 for yield", "Make it 1"]),
    (
        "environment",
        correlation([1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]),
        ["environment.correlation", "-0.9", "impossible", "Weaken"],
    ),
    (
        "environment",
        {"parameters": ["yeild"], "correlation": [[1]]},
        ["environment.parameters", '"yeild"', 'mean "yield"'],
    ),
    (TRAIT, None, [TRAIT, "missing", f"Add [{TRAIT}]"]),
    ("traits.hatching", {"initial": 1}, ["traits.hatching ", 'mean "hatching_fraction"']),
    (f"{TRAIT}.initial", 1.5, [f"{TRAIT}.initial", "1.5", "Move it inside"]),
    (f"{TRAIT}.bounds", [1, 0], [f"{TRAIT}.bounds", "[1, 0]", "low less than high"]),
    (f"{TRAIT}.bounds", [0, 2], [f"{TRAIT}.bounds", "[0, 2]", "Keep the bounds within"]),
    (f"{TRAIT}.mutation_rate", 1.2, [f"{TRAIT}.mutation_rate", "1.2", "at most 1"]),
    (f"{TRAIT}.mutation_rate", 0.1, [f"{TRAIT}.mutation_sd", "missing", "both or neither"]),
]


@pytest.mark.parametrize(("key", "value", "parts"), BAD_INPUTS, ids=[row[0] for row in BAD_INPUTS])
def test_bad_input_is_told_its_place_value_and_remedy(path, key, value, parts):
    assert_refused(parts, evosim.load, path, overrides={key: value})


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"life_cycle.capacity": 5}, "capacity is ignored"),
        ({"environment": correlation([1, 0.5], [0.5, 1])}, '"rain", which does not vary'),
        (
            {YIELD: DATA | {"order": "sequence"}, "environment.autocorrelation": 0.5},
            "does not act on field.csv",
        ),
    ],
)
def test_settings_without_effect_are_reported(path, overrides, message):
    with pytest.warns(EvosimWarning, match=message):
        evosim.load(path, overrides=overrides)


def dotted_keys(value, prefix=""):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield f"{prefix}{key}"
            yield from dotted_keys(item, f"{prefix}{key}.")


YIELDS = [
    BASE["life_cycle"]["yield"],
    table("two_point", mean=3, cv=0.5),
    table("lognormal", mean=3, sd=1),
    table("beta", mean=0.5, cv=0.1),
    table("normal", mean=3, sd=0.1),
    table("catastrophe", usual=3, value=0, probability=0.1),
    DATA | {"where": {"site": "A", "year": {"from": 2000}}, "missing": 0, "scale": 2},
]
AWKWARD = [10**400, 10**15, 1e308, 1e-200, 5e-324, "", "~x", "\0", datetime.date(2000, 1, 1)]
SCALARS = (
    st.sampled_from(AWKWARD)
    | st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text("a1,. é", max_size=4)
)
JUNK = SCALARS | st.lists(SCALARS, max_size=2) | st.dictionaries(st.just("to"), SCALARS)


@settings(max_examples=300, derandomize=True, database=None, deadline=None)
@given(distribution=st.sampled_from(YIELDS), junk=JUNK, data=st.data())
def test_junk_at_any_key_is_refused_or_gives_a_usable_scenario(path, distribution, junk, data):
    valid = evosim.load(path, overrides={YIELD: distribution, "seed": 1})
    key = data.draw(st.sampled_from(list(dotted_keys(valid.to_dict()))))
    try:
        with warnings.catch_warnings(action="ignore", category=EvosimWarning):
            scenario = valid.replace({key: junk})
            again = scenario.replace({})
    except InputError as error:
        assert str(error).endswith(".")
    else:
        assert np.isfinite(years_of(scenario, "yield")).all()
        document = json.loads(json.dumps(scenario.to_dict(), allow_nan=False))
        assert document == again.to_dict()
