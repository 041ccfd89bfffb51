"""What a report says was simulated, and the scenario that it shows."""

import re
import tomllib
from dataclasses import replace

import h5py
import numpy as np
import pytest
from builders import SCENARIOS, catastrophe, discrete, effort, normal, own, shipped, small

import evosim
from evosim.scenario.loading import load_sweep
from evosim.scenario.outline import Outline
from evosim.views.report.methods import methods
from evosim.views.report.shown_scenario import shown_scenarios

pytestmark = pytest.mark.filterwarnings("ignore::evosim.EvosimWarning")

H = "hatching_fraction"
CAPACITY = "life_cycle__capacity"
OF_SEX = "father|sex|selfing|selfed|dominance|recombin|crossover|linked"
RAIN = {"distribution": "data", "file": "early_rain.csv", "column": "seeds"}


def described(scenario, **versions):
    sweep = load_sweep(scenario)
    outlines = list(map(Outline.without_stored_code, sweep.scenarios))
    return methods(sweep, outlines, {"evosim": "9.9"} | versions, compared=False)


def said(scenario):
    return " ".join(described(scenario).paragraphs)


def shown(scenario):
    sweep = load_sweep(scenario)
    (text,) = shown_scenarios(sweep, list(map(Outline.without_stored_code, sweep.scenarios)), 1)
    return text


def schedule(years, values):
    return {"years": years, "values": values}


def test_the_main_example_in_sentences():
    text = said(shipped("bet_hedging"))
    for words in (
        "an annual with a bank of dormant seeds",
        "could evolve within the bounds 0 and 1, and began at 0.9",
        "20,000 in good years and 800 in bad years, which were equally likely",
        "haploid clones",
        "mutated with the chance 0.01, by a normal step with standard deviation 0.05",
        "10,000 founders",
        "8 independent replicates was followed for 3,000 years",
        "seed was 1.",
    ):
        assert words in text
    assert not re.search(
        f"{OF_SEX}|rain|yield|thinned",
        text + shown(shipped("bet_hedging")).replace("rain = 1.0", ""),
    )


@pytest.mark.parametrize(
    ("changes", "true", "false"),
    [
        ({CAPACITY: 50}, "environment was the same in every year", "drawn"),
        (
            {CAPACITY: discrete([5, 9], [0.3, 0.7])},
            "5 in bad years, which had the chance 0.3",
            "equal",
        ),
        ({CAPACITY: discrete([5, 9], [0, 1])}, "(capacity) was 9.", "bad"),
        ({CAPACITY: catastrophe(90, 3, 0.1)}, "3 in catastrophic years", "good"),
        ({CAPACITY: catastrophe(90, 300, 0.1)}, "300 in some years", "catastroph"),
        # The good years become the bad ones.
        ({CAPACITY: discrete([schedule([10, 30], [90, 1]), 24])}, "to 1 by year 30", "good"),
        ({CAPACITY: normal(schedule([20, 60], [90, 50]), 1)}, "to 70 by year 40", "year 60"),
        ({CAPACITY: schedule([40, 60], [90, 50])}, "(capacity) was 90.", "changing"),
        (
            {"life_cycle__dormant_survival": normal(0.8, 0.2)},
            "above 1 was set to that bound",
            "was 0.8",
        ),
        ({"life_cycle__dormant_survival": normal(0.5, 0.01)}, "were independent", "bound)"),
        ({"environment__autocorrelation": 0.3}, "rank correlation 0.3", "independently"),
        ({CAPACITY: RAIN | {"order": "sequence"}}, "year by year", "independently|at random"),
        (
            {CAPACITY: RAIN, "cues": {"wet": RAIN}},
            "capacity and wet came from the same",
            "were independent",
        ),
        ({"cues": {"crop": {"of": "capacity", "lag": 2}}}, "capacity of 2 years before", "copula"),
        ({"life_cycle__yield": 3}, "saturated", "yield"),
        ({f"traits__{H}__mutation_rate": 0}, "could not evolve", "mutat"),
        ({"genetics__ploidy": 2}, "in proportion to their fecundity", "linked|crossover|selfed"),
        ({"genetics": {"ploidy": 2, "selfing": 1}}, "All young were selfed", "ather"),
        (
            {"genetics": {"ploidy": 2, "loci": 3, "recombination": 0.1}},
            "0.1 between neighbouring",
            "last locus",
        ),
        ({"landscape": {"patches": 3, "dispersal_cost": 0.4}}, "No newborn left", "0.4"),
        ({"landscape__patches": 3}, "300 founders in each patch", "species"),
        (
            {"population__grid": {H: {"from": 0.1, "to": 0.9, "count": 5}}},
            "from 0.1 to 0.9",
            "began",
        ),
        (
            {"genetics": {"ploidy": 2, "dominance": 1}, f"traits__{H}__initial_sd": 0.1},
            "before dominance shifted",
            "genetic standard deviation",
        ),
        ({"life_cycle__burial": 0.3}, "comes up (mixing) was 0.", "rain"),
        ({"life_cycle__later_dormant_survival": 0.3}, "the first year of dormancy", "a year of"),
        ({"life_cycle__dormant_survival": discrete([0.5, 0.9])}, "0.5 or 0.9", "good|bad"),
        (
            {CAPACITY: discrete([10, 20, 30, 40, 50, 60, 700], [0.94] + [0.01] * 6)},
            "unequal chances, from a list of 7 values from 10 to 700, with mean 18.4",
            "with equal chances",
        ),
        (
            {
                "genetics": {"ploidy": 2, "loci": 4},
                f"traits__{H}__positions": [0, 7, 3, 53],
                f"traits__{H}__chromosome": [1, 1, 2, 2],
            },
            "on 2 chromosomes, spanning 57 cM in all",
            "unlinked",
        ),
        (
            {
                "population__types": [
                    {"name": f"t{n}", "share": 0.01 if n else 0.96, H: n / 10} for n in range(5)
                ]
            },
            "5 types in shares from 1% to 96%",
            "equal shares",
        ),
    ],
)
def test_sentences_follow_the_scenario(changes, true, false):
    text = said(small(**changes))
    assert true in text and not re.search(false.replace(")", r"\)"), text)


def test_species_are_described_apart_only_where_they_differ():
    species = [{"name": "a", "density": "none", "yield": 3}, {"name": "b", "population.size": 7}]
    text = said(small(community__species=species))
    of_a, of_b = (" ".join(re.findall(f'For species "{n}", (.*?)\\. ', text)) for n in "ab")
    assert "(yield) was 3" in of_a and "300 founders" in of_a and "capacity" not in of_a
    assert "600" in of_b and "7 founders" in of_b and "yield" not in of_b
    assert text.count("dormant survival") == 1 and "dormant survival" not in of_a + of_b


def test_a_sweep_says_what_varies_and_claims_no_cases_value_for_all():
    found = described(small(sweep={"life_cycle.dormant_survival": [0.5, 0.9]}))
    varied, *common, first = found.paragraphs
    assert "2 cases, over life_cycle.dormant_survival (0.5 and 0.9)" in varied
    assert "dormant survival" not in " ".join(common) and "600 in good years" in " ".join(common)
    assert "With life_cycle.dormant_survival = 0.5:" in first and first.endswith("was 0.5.")
    assert found.of_case[1].endswith("was 0.9.")


def test_a_sweep_describes_more_than_its_control():
    text = said(small(sweep={f"traits.{H}.mutation_rate": [0, 0.01, 0.02]}))
    assert "could not evolve" in text and "with the chance 0.01, by a normal step" in text
    assert "chance 0.02" not in text


def test_of_many_patches_those_that_differ_are_described():
    patches = [{"name": name} for name in "abcde"]
    patches[3]["dormant_survival"] = 0.1
    text = said(small(landscape__patches=patches))
    assert 'For patch "d", dormant survival was 0.1.' in text
    assert 'For patch "a", patch "b", patch "c" and patch "e", the chance' in text


@pytest.mark.parametrize(("replicates", "shared"), [(2, False), (3, True)])
def test_replicates_that_share_their_founders_are_not_independent(tmp_path, replicates, shared):
    sizes = evosim.run(small(replicates=2), tmp_path / "a.h5")["population_size"][:, -1]
    scenario = small(replicates=replicates, population__from=str(tmp_path / "a.h5"))
    text, notes = said(scenario), evosim.compare(evosim.run(scenario)).broken_assumptions
    assert f"2 last populations of the run a.h5, with {min(sizes):,} to {max(sizes):,}" in text
    assert ("independent replicates" not in text) == shared
    assert any("too narrow" in note for note in notes) == shared


def test_the_methods_cite_the_release_that_ran_as_the_citation_file_does():
    found = described(shipped("perennial"), model="Frail")
    cff = (SCENARIOS.parent / "CITATION.cff").read_text("utf-8")
    author, title = (re.search(f"{key}: (.*)", cff)[1] for key in ("- name", "title"))
    assert found.references[0].startswith(f"{author}. {title}, version 9.9")
    assert [work.split(",")[0] for work in found.references[1:]] == ["Benton", "Ellner"]
    assert "[2, 3]" in found.text and "class Frail" in found.text


@pytest.mark.parametrize("name", sorted(path.stem for path in SCENARIOS.glob("*.toml")))
def test_each_example_is_described_and_shown_as_itself(name, monkeypatch):
    monkeypatch.chdir(SCENARIOS)
    scenario = shipped(name)
    assert not re.search(r"[{}]|None|\.\.|  |\bnan\b", said(scenario))
    assert evosim.load(tomllib.loads(shown(scenario))) == scenario


@pytest.mark.parametrize(
    ("changes", "absent"),
    [
        ({f"traits__{H}__mutation_rate": 0, "life_cycle__yield": 3}, "mutation|yield"),
        ({CAPACITY: 300, "environment__autocorrelation": 0.4}, "environment|correlation"),
        ({"landscape": {"patches": 2, "dispersal_cost": 0.4}}, "dispersal|pollen"),
        # What a patch, a sweep or an uncertain number builds on must stay.
        (
            {
                "life_cycle__yield": normal(3, 1),
                "landscape__patches": [{"name": "a", "yield.sd": 2}],
            },
            "pollen",
        ),
        ({"life_cycle__yield": normal(3, 1), "sweep": {"life_cycle.yield.sd": [1, 2]}}, OF_SEX),
        ({"life_cycle__yield": 3, "uncertain": {"life_cycle.yield": normal(3, 1)}}, OF_SEX),
        ({"sweep": {f"traits.{H}.mutation_rate": [0]}}, OF_SEX),
    ],
)
def test_the_scenario_shown_lacks_what_does_not_apply_and_gives_the_same_run(changes, absent):
    scenario = small(years=10, **changes)
    text = shown(scenario)
    assert not re.search(absent, text)
    runs = [evosim.run(one, workers=1) for one in (scenario, tomllib.loads(text))]
    for name in ("trait_mean", "population_size"):
        assert np.array_equal(runs[0][name], runs[1][name], equal_nan=True)


def test_an_option_that_the_density_form_ignores_is_left_out():
    assert "lowers fecundity" in said(effort())
    saturated = effort(density="saturated", capacity=100)
    assert "lowers" not in said(saturated) and "density_acts_on" not in shown(saturated)


def test_the_comment_is_kept_through_changes_storage_replay_and_resuming(cli, tmp_path):
    text = (SCENARIOS / "bet_hedging.toml").read_text("utf-8").partition("\n")[2]
    (tmp_path / "s.toml").write_bytes(f"\n# Größe #1\r\n#\r\n#  two\n{text}# late".encode())
    comment, short = "Größe #1\n\n two", ["--set", "years=3", "--no-summary"]
    scenario = evosim.load("s.toml")
    assert scenario.comment == scenario.replace({"seed": 2}).comment == comment
    assert scenario == evosim.load(tomllib.loads(text))
    assert (
        cli("run", "s.toml", "-o", "a.h5", *short, "--set", "sweep.replicates=[1, 2]").status == 0
    )
    assert cli("run", "a.h5", "-o", "b.h5", *short).status == 0
    assert cli("run", "b.h5", "--resume", "--set", "years=5", "--no-summary").status == 0
    assert [case.scenario.comment for case in evosim.open("b.h5").scenario.cases] == [comment] * 2


def test_an_older_result_of_a_users_life_cycle_has_plain_names(tmp_path):
    result = evosim.run(small(years=2), tmp_path / "r.h5")
    with h5py.File(result.path, "r+") as file:
        del file["words"]
    stored = evosim.open(result.path).scenario
    assert said(stored) == said(result.scenario)
    # Its file is not there to be run.
    table = stored.settings.life_cycle | own("absent.py:Mine", {})["life_cycle"]
    text = said(replace(stored, settings=stored.settings.model_copy(update={"life_cycle": table})))
    assert "an organism (the life cycle “Mine”)" in text
    assert "The parameter dormant survival was 0.8." in text and "600 or 24" in text
