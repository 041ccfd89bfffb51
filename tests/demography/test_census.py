"""A census of individuals: its matrices, their intervals, and its counts in the buffering test."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from evosim import InputError, demography
from evosim.common.errors import held_warnings
from evosim.demography.bootstrap import intervals
from evosim.demography.buffering import buffering_test, sampling_variance

pytestmark = pytest.mark.filterwarnings("ignore::evosim.EvosimWarning", "error::RuntimeWarning")

CENSUS = Path(__file__).parent / "cases" / "stage-fate-census" / "census.csv"
STAGES = np.array(["small", "medium", "large", "dead"])
SURVIVAL = np.array([[0.2, 0, 0], [0.3, 0.45, 0.1], [0, 0.25, 0.75]])
YOUNG = np.array([0, 0.3, 1.5])


def read(table, **options):
    with held_warnings() as notes:
        return demography.read_matrices(table, **options), " ".join(notes)


def small(*rows):
    return pd.DataFrame(rows, columns=["year", "stage", "fate", "recruits"])


def true_years(count):
    generator = np.random.default_rng(0)
    survival = SURVIVAL * generator.uniform(0.8, 1.1, (count, 1, 3))
    return survival, YOUNG * generator.uniform(0.4, 1.6, (count, 1))


def followed(survival, young, each, generator):
    """A census of `each` individuals in every stage and year, whose recruits are overdispersed."""
    year, stage = np.divmod(np.arange(young.size).repeat(each), 3)
    fate = (generator.random((len(year), 1)) > survival.cumsum(axis=1)[year, :, stage]).sum(axis=1)
    recruits = generator.poisson(young[year, stage] * generator.gamma(2, 0.5, len(year)))
    columns = {"stage": STAGES[stage], "fate": STAGES[fate], "recruits": recruits}
    return pd.DataFrame({"year": 2001 + year, **columns})


@pytest.mark.parametrize("flags", ["", "--stage stage --fate fate --recruits recruits"])
def test_the_command_counts_matrices_and_gives_intervals(cli, flags):
    ended = cli("demography", CENSUS, *flags.split(), "--years", 2000, "--bootstrap", 100, "--json")
    found, ends = ended.json, ended.json["intervals"]
    assert found["lambda"] == pytest.approx(1.12133, abs=5e-6)
    assert np.array(found["mean_matrix"]) * 21 == pytest.approx(np.array([[6, 30], [5, 15]]))
    # Two adults that shrank are no recruits.
    assert found["fertility"][0] == pytest.approx([0, 28 / 21])
    assert found["R0"] == pytest.approx(1.75)
    assert ends["lambda"]["low"] < found["lambda"] < ends["lambda"]["high"]
    assert [one["individuals"] for one in ends["years"]] == [14] * 3
    assert 'taken to enter "young"' in ended.err and "may be too narrow" in ended.err


def test_the_text_and_the_workbook_hold_the_intervals(cli):
    ended = cli("demography", CENSUS, "--years", 2000, "--bootstrap", 100, "--xlsx", "all.xlsx")
    assert "95% intervals, from 100 resamples" in ended.out
    assert len(pd.read_excel("all.xlsx", "intervals_entries").dropna()) == 12
    assert "intervals" not in cli("demography", CENSUS, "--bootstrap", 0, "--json").json


def test_columns_and_stages_may_be_named_and_rows_in_any_order():
    table = pd.read_csv(CENSUS).sort_values(["stage", "id"], ascending=[True, False])
    table.columns = ["census year", "tag", "size", "next", "chicks"]
    names = {"stage": "size", "fate": "next", "recruits": "chicks"}
    found, notes = read(table, **names, recruits_to="Young", stages="young,adult")
    assert found.values == pytest.approx(read(CENSUS)[0].values) and not notes
    assert found.names == ("2020", "2021", "2022")


def test_the_first_stage_is_the_files_whichever_rows_are_chosen():
    table = small((1, "a", "b", 0), (2, "b", "b", 3), (2, "a", "b", 0))
    assert read(table, where={"year": 2})[0].mean.tolist() == [[0, 3], [1, 1]]


def test_numbered_stages_are_sorted_and_a_fate_that_is_no_stage_is_a_death():
    table = small((1, 10, "2.0", 3), (1, 2, "10", 0), (1, 2, "0", 0), (1, 10, "eaten", 1))
    found, notes = read(table, recruits_to=2)
    assert found.stages == ("2", "10") and found.mean.tolist() == [[0, 2.5], [0.5, 0]]
    assert 'deaths: "0" (1), "eaten" (1)' in notes


def test_a_missing_fate_is_never_taken_for_a_death_unasked():
    table = small((1, "a", "a", 2), (1, "a", None, 0))
    with pytest.raises(InputError, match=r"--missing-fate dead.*--missing-fate unknown"):
        read(table)
    assert read(table, missing_fate="dead")[0].mean == 0.5 + 1
    assert read(table, missing_fate="unknown")[0].mean == 1 + 1
    found, notes = read(small((1, "a", "a", 2), (1, "a", None, 0), (1, "a", "Dead", None)))
    assert found.mean == 0.5 + 1
    assert "left out of survival" in notes and "left out of their stage's fertility" in notes


def test_the_dead_the_last_census_and_an_empty_stage():
    table = pd.read_csv(CENSUS).query("not (year == 2021 and stage == 'young')")
    extra = small((2023, "adult", None, None), (2022, "dead", "dead", 0))
    found, notes = read(pd.concat([table, extra]))
    assert found.names == ("2020", "2021", "2022") and found.stages == ("young", "adult")
    assert found.values[1, :, 0] == pytest.approx([5 / 14, 3 / 14])
    assert all(x in notes for x in ("left out 2023", "is dead, which is no", "young in 2021"))
    rates = buffering_test(found).rates.set_index("rate")
    assert rates["years"]["s1"].max() == 2


def test_without_recruits_there_is_no_r0():
    census, notes = read(pd.read_csv(CENSUS).drop(columns="recruits"))
    found = demography.analyse(census, years=1000, bootstrap=100).mean
    assert "survival alone" in notes and math.isnan(found.R0)
    expected = np.linalg.inv(np.eye(2) - np.array([[6, 2], [5, 15]]) / 21).sum(axis=0)
    assert found.remaining_life.tolist() == pytest.approx(expected)
    with pytest.raises(InputError, match="--recruits"):
        buffering_test(census)


def test_plots_are_chosen_or_pooled_but_never_mixed_unasked():
    table = pd.read_csv(CENSUS)
    both = pd.concat([table.assign(plot="A"), table.assign(plot="B", recruits=0)])
    with pytest.raises(InputError, match=r'--where "plot=A".*--pool "plot"'):
        read(both)
    assert read(both, where={"plot": "A"})[0].fertility[:, 0, 1].mean() == pytest.approx(28 / 21)
    pooled, notes = read(both, pool="plot")
    assert pooled.fertility[:, 0, 1].mean() == pytest.approx(14 / 21) and "repeated" not in notes
    assert "is repeated within a year" in read(both.drop(columns="plot"))[1]
    both["recruits"] = 1
    assert buffering_test(both).sites == ["A", "B"]
    assert buffering_test(both, pool="plot").sites == [""]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--stage stge --fate fate", 'no column "stge". Did you mean "stage"'),
        ("--recruits recruit", 'Did you mean "recruits"'),
        ("--fate stage", "name one column"),
        ("--fate id", "no fate is a stage"),
        ("--recruits-to yung", 'Did you mean "young"'),
        ("--stages young", 'leaves out "adult"'),
        ("--births 1,2", "Leave out --births"),
        ("--bootstrap 3", "from 100 to 10,000"),
    ],
)
def test_bad_options_are_named(cli, arguments, message):
    ended = cli("demography", CENSUS, "--years", 1000, *arguments.split())
    assert ended.status == 2 and message in ended.err


# Survival is 1/2 and then 3/4, with 1 and then 1/2 recruits each.
TWO_YEARS = small(
    *[(2001, "a", "a", 2), (2001, "a", "dead", 0)],
    *[(2002, "a", "a", 1), (2002, "a", "a", 1), (2002, "a", "a", 0), (2002, "a", "dead", 0)],
)
YEARLY, AS_ONE_YEAR = [1.5, 1.25], [8 / 6]


def growth(table, **options):
    return read(table, **options)[0].values.ravel().tolist()


@pytest.mark.parametrize("name", ["Year_t", "survey_year", "startYear", "Jahr", "season"])
def test_the_year_of_the_census_is_preferred_to_other_years(name):
    table = TWO_YEARS.rename(columns={"year": name})
    table.insert(0, "birth_year", [1999, 2000] * 3)
    assert growth(table.assign(date="2001-06-11")) == YEARLY


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("birth_year", [1, 2]),
        ("cohort", [1999, 2000]),
        ("visit", [1, 2]),
        ("date", ["6/11/01", "6/12/02"]),
        ("seen", ["11 June 2001", "12 June 2002"]),
    ],
)
def test_a_column_that_may_be_the_year_is_not_guessed_at(name, cells):
    table = TWO_YEARS.drop(columns="year").assign(**{name: np.repeat(cells, [2, 4])})
    with pytest.raises(
        InputError, match=f'Add a column "year".*--matrix "{name}".*--pool "{name}"'
    ):
        read(table)
    assert growth(table, matrix=name) == YEARLY
    assert growth(table, pool=name) == pytest.approx(AS_ONE_YEAR)


def test_tags_and_days_are_no_years():
    table = TWO_YEARS.drop(columns="year")
    assert growth(table.assign(plant=range(1901, 1907))) == pytest.approx(AS_ONE_YEAR)
    with pytest.raises(InputError, match=r'several fall in one year\. Add a column "year"'):
        read(table.assign(date=["2001-06-11", "2001-06-12"] * 3), matrix="date")


@pytest.mark.parametrize("missing_fate", [None, "dead"])
def test_a_last_year_without_fates_gets_no_advice_about_them(missing_fate):
    table = pd.concat([TWO_YEARS, small((2003, "a", None, None))])
    found, notes = read(table, missing_fate=missing_fate)
    assert found.values.ravel().tolist() == YEARLY
    assert "left out 2003" in notes and "missing" not in notes


@pytest.mark.parametrize("observers", ["A", "AB"])
def test_tallies_are_read_only_with_their_counts(observers):
    rows = [
        (2001, "a", "a", 20),
        (2001, "a", "dead", 0),
        (2002, "a", "a", 8),
        (2002, "a", "dead", 0),
    ]
    one = small(*rows).assign(plants=[10, 10, 12, 4])
    table = pd.concat([one.assign(observer=name) for name in observers])
    with pytest.raises(InputError, match=r'--count "plants".*--count 1'):
        read(table)
    found, notes = read(table, count="plants")
    assert found.values.ravel() == pytest.approx(YEARLY) and "total of each row" in notes
    assert found.counts.followed.ravel().tolist() == [20 * len(observers), 16 * len(observers)]
    assert growth(table, count=1) == [10.5, 4.5]


def test_individuals_with_whole_numbers_are_no_tallies():
    table = TWO_YEARS.assign(plant=list("ABACDE"), leaves=[3, 5, 4, 9, 2, 7])
    assert growth(table) == YEARLY
    assert '--count "n"' in read(table.rename(columns={"leaves": "n"}))[1]


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([2.5, 1], "2.5, which is no number of individuals"),
        ([2, None], "no number of individuals"),
        ([0, 1], "is 0, but the row has recruits"),
        ([1e9, 1], "the limits are"),
    ],
)
def test_faulty_counts_are_refused(counts, message):
    with pytest.raises(InputError, match=message):
        read(TWO_YEARS[:2].assign(n=counts), count="n")


def test_negative_recruits_are_refused():
    with pytest.raises(InputError, match='line 3, column "recruits" is -999'):
        read(small((1, "a", "a", 2), (1, "a", "dead", -999)))


def test_the_interval_of_a_survival_is_the_binomial_one():
    census, _ = read(small(*[(1, "a", "a", 0)] * 240, *[(1, "a", "dead", 0)] * 160))
    ends = intervals(census, resamples=600).entries.iloc[0]
    error = math.sqrt(0.6 * 0.4 / 400)
    # The standard error of a normal sample's 2.5% quantile is 2.67 sd over the root of its size.
    tolerance = 4 * 2.67 * error / math.sqrt(600)
    expected = stats.norm.interval(0.95, 0.6, error)
    assert (ends["low"], ends["high"]) == pytest.approx(expected, abs=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(("years", "each"), [(4, 30), (40, 10)])
def test_intervals_cover_the_truth(years, each):
    survival, young = true_years(years)
    fertility = np.eye(3)[:, :1] * young[:, None]
    truth = demography.analyse(demography.Matrices(survival + fertility, fertility=fertility))
    expected = pd.Series(truth.to_dict() | {"log_lambda_s": truth.log_lambda_s.approximation})
    generator, studies, covered = np.random.default_rng(1), 200, 0
    for seed in range(studies):
        census, _ = read(followed(survival, young, each, generator))
        ends = intervals(census, resamples=200, seed=seed).summary
        covered += expected[ends.index].between(ends["low"], ends["high"])
    print(covered / studies)
    assert covered.min() >= stats.binom.ppf(1e-3, studies, 0.94)
    assert covered.max() <= stats.binom.ppf(1 - 1e-3, studies, 0.95)


def test_buffering_removes_the_sampling_variance_of_the_counts(cli):
    table = followed(*true_years(8), 60, np.random.default_rng(2))
    table.rename(columns={"fate": "next"}).to_csv("census.csv", index=False)
    rates = pd.DataFrame(cli("buffering", "census.csv", "--fate", "next", "--json").json["rates"])
    found = rates.pivot(index="rate", columns="correction", values="variance")
    medium = table.query("stage == 'medium'")
    alive, grown = (
        test.groupby(medium["year"]).sum()
        for test in (medium["fate"] != "dead", medium["fate"] == "large")
    )
    for rate, successes, trials in (("s2", alive, 60), ("g2", grown, alive)):
        expected = sampling_variance(successes, trials=trials).iloc[0]
        own = found.loc[rate, ["none", "white", "kendall"]].tolist()
        assert own == pytest.approx(expected[["variance", "white", "kendall"]].tolist())
    recruits = table.query("stage == 'large'").groupby("year")["recruits"]
    assert found["white"]["f3"] == pytest.approx(recruits.mean().var() - recruits.var().mean() / 60)
