"""Only the rates that the formulas use are read, and a column of means may hold years."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import evosim
from evosim import EvosimWarning, InputError, demography
from evosim.demography.buffering import buffering_test, null_model

pytestmark = pytest.mark.filterwarnings("ignore::evosim.EvosimWarning")

CASES = Path(__file__).parent / "cases"
BLOCKED, TESTED, MEANS = (
    CASES / name
    for name in ("unused-columns-block-rates", "unused-columns-in-buffering", "yearly-mean-column")
)


def read(case, table, **options):
    return demography.read_rates(table, structure=case / "structure.csv", **options)


def relative_cv_test(table, **options):
    found = buffering_test(table, structure=TESTED / "structure.csv", births="1,3", **options)
    (test,) = found.correlations.query("variability == 'relative_cv'").itertuples()
    return test.points, round(test.spearman, 3), round(test.p, 4)


def test_unused_columns_do_not_block_the_rates(cli):
    files = ["--rates", BLOCKED / "rates.csv", "--structure", BLOCKED / "structure.csv"]
    ended = cli("demography", *files, "--years", 2000, "--json")
    assert ended.json["lambda"] == pytest.approx(1.23501, abs=5e-6)
    assert list(ended.json["rates"]) == ["sj", "sa", "f"]
    assert ended.err.count("No formula uses pairs, ringed") == 1


@pytest.mark.parametrize(
    "extra",
    [
        {"temperature": [-3, 2, "c. 4", 1, "12%", 0]},
        {"age": [3.1, 3.4, 2.9, 3.3, 3.0, 3.2]},
        {"name": list("ababab")},
        {"population": [85, 50, 65, 50, 40, 77]},
    ],
    ids=lambda extra: next(iter(extra)),
)
def test_an_unused_column_may_hold_anything(extra):
    table = pd.read_csv(BLOCKED / "rates.csv").assign(**extra)
    assert read(BLOCKED, table).means == pytest.approx(table[["sj", "sa", "f"]].mean())
    found = buffering_test(table, structure=BLOCKED / "structure.csv")
    assert found.rates["rate"].tolist() == ["sj", "sa", "f"]


def test_numbered_sites_are_still_sites():
    table = pd.read_csv(BLOCKED / "rates.csv").assign(population=[1, 1, 1, 2, 2, 2])
    with pytest.raises(InputError, match="several groups"):
        read(BLOCKED, table)


def test_unused_rows_and_their_correlations_are_set_aside():
    names = ["sj", "trend", "sa", "f"]
    table = pd.DataFrame({"rate": names, "mean": [0.3, -2, 0.8, 1.5], "sd": [0.1, "?", 0.1, 0.2]})
    grid = pd.DataFrame(np.eye(4), names, names)
    grid.loc["sj", "f"] = grid.loc["f", "sj"] = 0.5
    assert read(BLOCKED, table, correlations=grid).correlation[0].tolist() == [1, 0, 0.5]


def test_a_misspelt_rate_is_offered_the_column_that_was_set_aside():
    table = pd.read_csv(BLOCKED / "rates.csv").rename(columns={"sa": "s_a"})
    for analyse in (demography.read_rates, buffering_test):
        with pytest.raises(InputError, match=r'uses "sa".*Did you mean "s_a"'):
            analyse(table, structure=BLOCKED / "structure.csv")


def test_a_misspelt_row_is_not_set_aside():
    table = pd.read_csv(MEANS / "estimates.csv")
    table.loc[2, "parameter"] = "First"
    with pytest.raises(InputError, match=r'line 4.*"First" here, but "first" elsewhere'):
        read(MEANS, table)


def test_unused_columns_stay_out_of_the_buffering_test():
    table = pd.read_csv(TESTED / "rates.csv")
    expected = (5, 0.3, 0.7417)
    assert relative_cv_test(TESTED / "rates.csv") == expected
    assert relative_cv_test(table, omit="cover", unbounded="grazed") == expected
    assert relative_cv_test(table.melt("year", var_name="rate")) == expected
    assert relative_cv_test([table.iloc[:, :7], table[["year", "cover"]]]) == expected
    assert relative_cv_test(demography.read_yearly_rates(table)) == expected
    found = buffering_test(read(TESTED, table, keep_unused=True))
    assert found.rates["rate"].tolist() == list(table)[1:7]
    assert null_model(found, series=5, seed=1).summary["series"].max() == 5


def test_a_scenario_sets_aside_columns_that_cannot_be_rates():
    files = {key: str(BLOCKED / f"{key}.csv") for key in ("rates", "structure")}
    life_cycle = {"kind": "matrix", "births": [[1, 2]], **files}
    rest = {"population": {"size": 100}, "traits": {"variability_f": {"initial": 1}}}
    with pytest.warns(EvosimWarning, match="No formula uses pairs, ringed"):
        evosim.load({"years": 10, "life_cycle": life_cycle, **rest})


@pytest.mark.parametrize("options", [[], ["--value", "mean"], ["--where", "year=1995"]])
def test_a_column_of_means_may_hold_each_years_estimate(cli, options):
    files = ["--rates", MEANS / "estimates.csv", "--structure", MEANS / "structure.csv"]
    ended = cli("demography", *files, "--years", 2000, "--json", *options)
    found = [ended.json["lambda"], *(rate["sd"] for rate in ended.json["rates"].values())]
    # One year has no variation, whatever the error of its estimates.
    expected = [0.99153, 0, 0] if "--where" in options else [1.03963, 0.0653, 0.1092]
    assert found == pytest.approx(expected, abs=5e-5)
    assert ('"sd" was set aside' in ended.err) == ("--value" not in options)


def test_yearly_means_are_no_counts_and_may_bring_their_errors_to_buffering():
    table = pd.read_csv(MEANS / "estimates.csv").assign(n=30, sd=0.03)
    found = buffering_test(table, structure=MEANS / "structure.csv", standard_errors=table)
    white = found.rates.query("correction == 'white'")["variance"]
    assert white.tolist() == pytest.approx(table.groupby("parameter")["mean"].var() - 0.03**2)


@pytest.mark.parametrize(
    ("column", "labels"), [("period", ["early", "late"]), ("year", ["1990-99", "2000-2009"])]
)
def test_means_over_periods_keep_their_spreads(column, labels):
    table = pd.DataFrame({"rate": ["first", "later"] * 2, "mean": 0.5, "sd": 0.1})
    table[column] = np.repeat(labels, 2)
    with pytest.raises(InputError, match=f"--where {column}=.*--value mean"):
        read(MEANS, table)
    assert read(MEANS, table, where={column: labels[0]}).variances == pytest.approx([0.01] * 2)
    assert read(MEANS, table[1:3]).variances == pytest.approx([0.01] * 2)
