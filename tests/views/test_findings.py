"""What the terminal and the report say was found."""

import re
from dataclasses import replace

import numpy as np
import pytest
from builders import SCENARIOS, shipped, small

import evosim
from evosim.comparison.clusters import Cluster
from evosim.comparison.comparison import Lag
from evosim.results.answers import Answers
from evosim.scenario.sweeps import Answer
from evosim.views import findings, sweep_findings, text
from evosim.views.sweep_tables import sweep_tables

H = "hatching_fraction"


def summary(comparison):
    return " ".join([findings.headline(comparison), *findings.explanation(comparison)])


@pytest.fixture(scope="module")
def result():
    return evosim.run(small(), predict=True)


def dying(result, years):
    """The run, with means that fall by 0.01 a year until each replicate's year of extinction."""
    gone = result["year"] >= np.array(years)[:, None]
    values = {
        "extinction_year": np.array(years),
        "population_size": np.where(gone, 0, 100),
        "trait_mean": np.where(gone, np.nan, 0.5 - 0.01 * result["year"])[..., None],
    }
    changed = {name: result.variables[name]._replace(values=own) for name, own in values.items()}
    return evosim.compare(replace(result, variables=result.variables | changed, course=None))


def test_a_run_that_evolved_and_died_says_when_and_how_far(result):
    comparison = dying(result, [11.0, 21.0, 31.0])
    assert findings.headline(comparison) == "Every replicate died out, between years 11 and 31."
    for said in (summary(comparison), text.comparison_text(comparison)):
        assert "fraction had gone from 0.5 to 0.3 (between 0.2 and 0.4 in single" in said
    assert comparison.to_dict()["extinctions"][1] == {
        "replicate": 1,
        "year": 21,
        "last_recorded_year": 20,
        "first_traits": {H: 0.5},
        "last_traits": {H: pytest.approx(0.3)},
    }


def test_survivors_and_the_dead_are_told_apart(result):
    said = summary(dying(result, [np.nan, 11.0, np.nan]))
    # Years 21 to 40.
    assert "among the survivors was 0.195" in said
    assert "1 of 3 replicates died out, in year 11. Where the population died out" in said
    assert "had gone from 0.5 to 0.4 by" in said


def test_no_change_is_claimed_for_those_that_died_unrecorded(result):
    assert "no change in the traits is known" in summary(dying(result, [1.0, 1.0, 1.0]))
    assert "to 0.4 by the last census recorded alive, in the 1 that" in summary(
        dying(result, [1.0, 11.0, 1.0])
    )


def test_a_prediction_for_other_parameters_says_which(result):
    other = small(life_cycle__capacity__values=[600, 300], seed=5, years=9, replicates=1)
    comparison = evosim.compare(result, scenario=other)
    assert comparison.to_dict()["changed_settings"] == [
        {"key": "life_cycle.capacity.values.1", "run": 24, "prediction": 300}
    ]
    sweep = Answers([Answer({"x": 1}, comparison), Answer({"x": 2}, comparison)])
    for said in (
        text.comparison_text(comparison),
        text.answers_text(sweep),
        comparison._repr_html_(),
    ):
        assert said.count("life_cycle.capacity.values.1 is 300, where the run had 24") == 1
    assert "other parameters" in summary(comparison) + sweep_findings.headline(sweep)


def test_the_same_model_is_not_called_another(result):
    comparison = evosim.compare(result, scenario=small(seed=5, years=9, record_every=3))
    assert "other" not in summary(comparison) + text.comparison_text(comparison)


def test_a_file_differs_by_its_contents_and_not_by_its_place(tmp_path):
    def with_file(path):
        return small(
            life_cycle__capacity={"distribution": "data", "file": str(path), "column": "n"}
        )

    for name in "ab":
        (tmp_path / f"{name}.csv").write_text("n\n600\n24\n")
    run = evosim.run(with_file(tmp_path / "a.csv"))
    assert not evosim.compare(run, scenario=with_file(tmp_path / "b.csv")).changed_settings
    (tmp_path / "a.csv").write_text("n\n600\n60\n")
    changed = evosim.compare(run, scenario=with_file(tmp_path / "a.csv"))
    assert "a.csv, whose file has other contents" in text.comparison_text(changed)


def test_a_coalition_is_given_as_its_clusters_and_never_as_their_mean(result):
    comparison = evosim.compare(result)
    (one,) = comparison.prediction.types
    types = [replace(one, traits={H: value}, share=0.5) for value in (0.1, 0.9)]
    split = replace(
        comparison,
        prediction=replace(comparison.prediction, outcome="coalition", types=types),
        traits={H: replace(comparison.traits[H], evolved=0.6543, predicted=None, gap=None)},
        clusters=[Cluster({H: 0.12}, 0.3, 0), Cluster({H: 0.88}, 0.7, 1)],
        clusters_by_replicate=[2, 1, 2],
    )
    assert "2 clusters in 2 of 3 replicates: hatching fraction 0.12 (30% of" in summary(split)
    sweep = Answers([Answer({"x": 1}, split)])
    tables = text.comparison_text(split), text.answers_text(sweep)
    assert all("0.1200; 0.8800" in table for table in tables)
    assert "0.65" not in " ".join([summary(split), *tables, *sweep_findings.explanation(sweep)])


def test_a_competition_names_its_leader_although_none_has_won():
    types = [{"name": "few", "share": 0.2, H: 0.4}, {"name": "many", "share": 0.8, H: 0.45}]
    run = evosim.run(small(population__types=types, years=2))
    share = run["type_share"][:, -1, 1].mean()
    comparison = evosim.compare(run)
    assert comparison.competition.winner is None
    for said in (summary(comparison), text.comparison_text(comparison)):
        assert (
            f"leading type was many (founded with hatching fraction 0.45), with {share:.0%}" in said
        )


def test_a_sweeps_summary_gives_what_was_found_and_where(result):
    usual = evosim.compare(result)

    def case(x, y, verdict):
        trait = replace(usual.traits[H], predicted=0.25, evolved=x / 10 + y / 100)
        return Answer({"x": x, "y": y}, replace(usual, verdict=verdict, traits={H: trait}))

    cases = [case(x, y, "agrees" if y == 1 else "differs") for x in (1, 2, 3) for y in (1, 2)]
    answers = Answers([*cases[:-1], Answer({"x": 3, "y": 2}, None, "no memory")])
    headline = "Of 6 cases, 3 agreed with the theory, 2 differed from the theory and 1 failed."
    assert sweep_findings.headline(answers) == headline
    said = " ".join(sweep_findings.explanation(answers))
    assert "predicted hatching fraction was 0.25 in 5 cases" in said
    assert "from 0.11 in the case with x = 1, y = 1 to 0.31 in the case with x = 3, y = 1" in said
    assert "“agrees” in the 3 cases with y = 1" in said
    assert "“differs” in the 2 cases with x = 1 or 2, y = 2;" in said
    printed = text.answers_text(answers)
    assert headline in printed and "In the case with x = 3, y = 2: no memory" in printed


def test_a_case_in_which_nothing_can_evolve_keeps_its_row_and_has_no_ess():
    answers = evosim.compare(evosim.run(small(sweep={f"traits.{H}.mutation_rate": [0, 0.01]})))
    table = sweep_tables(answers)[0]
    control, evolving = (dict(zip(table.header, row, strict=True)) for row in table.rows)
    assert (control["outcome"], control["predicted"]) == ("persists", "-")
    assert evolving["outcome"] == "ess"


@pytest.mark.parametrize(("behind", "said"), [(0.031, "0.031 below"), (-0.2, "0.2 above")])
def test_the_summary_says_where_a_trait_that_trails_its_ess_ended(result, behind, said):
    usual = evosim.compare(result)
    trailing = replace(usual.traits[H], lag=Lag(0.1, 0.09, 0.11, final=behind))
    assert f"last year it was {said} the prediction" in summary(
        replace(usual, traits={H: trailing})
    )


@pytest.mark.slow
def test_copepods_that_cannot_keep_up_are_said_to_have_moved(cli):
    too_fast = [
        "--set",
        "life_cycle.catastrophe_date.mean.values=[110, 20]",
        "--set",
        "replicates=4",
    ]
    printed = cli("run", SCENARIOS / "copepod_rescue.toml", "-o", "r.h5", *too_fast).out
    means = evosim.open("r.h5")["trait_mean"][..., 0]
    last = np.mean([own[np.isfinite(own)][-1] for own in means])
    assert last < shipped("copepod_rescue").settings.traits["switch_date"].initial - 5
    for said in (printed, evosim.report("r.h5").read_text("utf-8")):
        found = re.search(r"switch date had gone from 110 to ([\d.]+)", said)
        assert float(found[1]) == pytest.approx(last, abs=0.05)
