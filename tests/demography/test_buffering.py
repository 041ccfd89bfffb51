"""The test for buffering, from a user's tables to its output."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

from evosim import EvosimWarning, InputError, plots
from evosim.demography.buffering import buffering_test, null_model

STRUCTURE = [
    ["s1 * (1 - g1)", "f2", "f3"],
    ["s1 * g1", "s2 * (1 - g2)", "s3 * r3"],
    ["0", "s2 * g2", "s3 * (1 - r3)"],
]
YEARS = pd.DataFrame(
    {
        "s1": [0.3, 0.5, 0.2, 0.6],
        "g1": [0.2, 0.5, 0.4, 0.1],
        "s2": [0.7, 0.8, 0.6, 0.7],
        "g2": [0.3, 0.2, 0.6, 0.3],
        "s3": [0.9, 0.92, 0.88, 0.94],
        "r3": [0.1, 0.0, 0.2, 0.04],
        "f2": [0.5, 0.9, 0.2, 0.4],
        "f3": [2.0, 3.5, 1.0, 2.5],
    },
    index=pd.Index(range(2001, 2005), name="year"),
)
BOUNDED = list(YEARS)[:6]


def matrix(s1, g1, s2, g2, s3, r3, f2, f3):
    return np.array(
        [[s1 * (1 - g1), f2, f3], [s1 * g1, s2 * (1 - g2), s3 * r3], [0, s2 * g2, s3 * (1 - r3)]]
    )


def matrices(years=YEARS):
    return np.array([matrix(**row) for _, row in years.iterrows()])


def long_table(values, **labels):
    rows = [(2001 + t, i + 1, j + 1, x) for (t, i, j), x in np.ndenumerate(values)]
    return pd.DataFrame(rows, columns=["year", "row", "col", "value"]).assign(**labels)


def counts(trials=50):
    table = YEARS[BOUNDED].reset_index().melt("year", var_name="rate")
    return table.assign(trials=trials, successes=np.rint(table.pop("value") * trials))


def growth(values):
    return np.abs(np.linalg.eigvals(values)).max()


def slopes(at):
    steps = 1e-6 * np.eye(len(at))
    return np.array([growth(matrix(*(at + h))) - growth(matrix(*(at - h))) for h in steps]) / 2e-6


def rates_of(found, correction="none"):
    return found.rates[found.rates["correction"] == correction].set_index("rate")


def test_the_four_steps_from_yearly_rates():
    found = buffering_test(YEARS, structure=STRUCTURE, unbounded="f*")
    mean, rates = YEARS.mean(), rates_of(found)
    sensitivity = pd.Series(slopes(mean.to_numpy()), mean.index)
    elasticity = sensitivity * mean / growth(matrix(*mean))
    np.testing.assert_allclose(rates["sensitivity"], sensitivity, atol=1e-8)
    np.testing.assert_allclose(rates["elasticity"], elasticity, atol=1e-8)
    assert sensitivity["r3"] < 0
    cv = YEARS.std() / mean
    expected = {
        "variance": (YEARS.var(), sensitivity),
        "cv": (cv, elasticity),
        "relative_variance": (YEARS.var() / (mean * (1 - mean)), sensitivity),
        "relative_cv": (cv[BOUNDED] / np.sqrt((1 - mean[BOUNDED]) / mean[BOUNDED]), elasticity),
    }
    tests = found.correlations.query("group == 'zero_to_one_rates'").set_index("variability")
    for name, (y, x) in expected.items():
        np.testing.assert_allclose(rates[name][BOUNDED], y[BOUNDED])
        rho = stats.spearmanr(x[BOUNDED].abs(), y[BOUNDED]).statistic
        assert tests["spearman"][name] == pytest.approx(rho)
    assert rates["relative_cv"][["f2", "f3"]].isna().all()


def test_matrices_give_back_their_rates_and_the_mean_matrix_their_sensitivities():
    found = buffering_test(matrices())
    rates = rates_of(found).loc[list(YEARS)]
    np.testing.assert_allclose(rates[["mean", "variance"]].T, [YEARS.mean(), YEARS.var()])
    at = YEARS.mean()
    for share, alive in (("g1", "s1"), ("g2", "s2"), ("r3", "s3")):
        at[share] = np.average(YEARS[share], weights=YEARS[alive])
    np.testing.assert_allclose(rates["sensitivity"], slopes(at.to_numpy()), atol=1e-8)
    mean, cells = matrices().mean(axis=0), np.nonzero(matrices()[0])
    steps = 1e-6 * np.eye(9).reshape(3, 3, 3, 3)[cells]
    elasticity = mean[cells] * [growth(mean + h) - growth(mean - h) for h in steps]
    rho = stats.spearmanr(elasticity, matrices().std(axis=0)[cells] / mean[cells]).statistic
    ours = found.correlations.query("group == 'all_elements' and variability == 'cv'")
    assert ours["spearman"].item() == pytest.approx(rho)


def test_counts_are_tested_with_and_without_each_correction():
    found = buffering_test([counts(), YEARS[["f2", "f3"]]], structure=STRUCTURE, unbounded="f2")
    values = YEARS[BOUNDED]
    # With equal samples, White's method is a subtraction.
    white = (values.var() - (values * (1 - values)).mean() / 49).clip(lower=0)
    np.testing.assert_allclose(rates_of(found, "white")["variance"][BOUNDED], white, atol=1e-12)
    relative = white / (values.mean() * (1 - values.mean()))
    rho = stats.spearmanr(np.abs(slopes(YEARS.mean().to_numpy())[:6]), relative).statistic
    tests = found.correlations.query("variability == 'relative_variance'").set_index("correction")
    assert tests["spearman"]["white"] == pytest.approx(rho)
    assert list(tests.index) == ["none", "white", "kendall"]
    assert len(found.regressions) == 3 * 4 * 2
    assert rates_of(found, "kendall")["left_out"]["f3"] == "cannot be corrected"


def test_standard_errors_correct_a_fertility():
    errors = (YEARS[["f3"]] * 0 + 0.5).rename(index="{}.0".format)
    found = buffering_test(YEARS, matrices=matrices(), standard_errors=errors)
    assert rates_of(found, "white")["variance"]["f3"] == pytest.approx(YEARS["f3"].var() - 0.25)
    assert rates_of(found)["kind"]["f2"] == "fertility"


@pytest.mark.parametrize(
    "arguments",
    [["data/silene_matrices.csv", "--omit", "s1,g1"], ["reference/silene_quantreg_input.csv"]],
)
def test_the_silene_analysis_from_one_command_matches_quantreg(shared, cli, arguments):
    found = cli("buffering", shared(arguments[0]), *arguments[1:], "--json").json
    assert found["sites"] == ["CC", "GU", "PA", "RG", "RI"]
    ours = pd.DataFrame(found["regressions"]).set_index(["site", "variability", "quantile"])
    measures = {"rel_cv": "relative_cv", "rel_var": "relative_variance"}
    for fit in json.loads(shared("reference/quantreg.json").read_text())["fits"]:
        own = ours.loc[fit["population"], measures[fit["y"]], fit["tau"]]
        expected = [fit[name] for name in ("intercept", "slope", "check_loss", "rank_stat")]
        assert own["intercept":].tolist() == pytest.approx([*expected, fit["p_chisq"]], rel=1e-8)


def test_silene_rates_take_their_influence_from_each_sites_matrices(shared):
    found = buffering_test(
        shared("data/silene_vital_rates_derived.csv"), matrices=shared("data/silene_matrices.csv")
    )
    ours = found.rates.query("left_out == ''")
    ours = ours.set_index(["site", ours["rate"].str.replace(r"(?<=.)[a-z]*_", "", regex=True)])
    theirs = pd.read_csv(shared("reference/silene_quantreg_input.csv"), index_col=[0, 1])
    assert set(ours.index) == set(theirs.index)
    ours = ours.loc[theirs.index]
    np.testing.assert_allclose(ours["sensitivity"], theirs["sensitivity"], rtol=1e-8)
    np.testing.assert_allclose(ours["mean"], theirs["mean"], atol=1e-6)  # The file's decimals.


def test_hudsonia_has_the_sensitivities_of_popbio(shared):
    found = buffering_test(
        shared("data/hudsonia_vital_rates.csv"),
        structure=shared("data/hudsonia_matrix_structure.csv"),
    )
    theirs = json.loads(shared("reference/popbio.json").read_text())
    theirs = pd.DataFrame(theirs["vital_rate_sensitivity_hudsonia"]).set_index("rate")
    np.testing.assert_allclose(rates_of(found).loc[theirs.index, theirs.columns], theirs, atol=1e-8)


@pytest.mark.parametrize(("column", "by"), [("site", None), ("burn", "burn")])
def test_sites_are_tested_apart(column, by):
    own = {"North": matrices(), "South, dry": matrices(YEARS[::-1] * 0.9)}
    table = pd.concat([long_table(values, **{column: site}) for site, values in own.items()])
    found = buffering_test(table, by=by)
    for site, values in own.items():
        ours = found.rates[found.rates["site"] == site]
        np.testing.assert_allclose(ours["variance"], buffering_test(values).rates["variance"])
    assert buffering_test(table, by=by, where={column: "North"}).sites == ["North"]
    if by:
        with pytest.raises(InputError, match="several groups"):
            buffering_test(table)


def test_a_pooled_year_is_left_out_and_shared_matrices_are_reported():
    table = long_table(matrices())
    pooled = pd.concat([table, long_table(matrices()[:1], year="pooled")])
    with pytest.warns(EvosimWarning, match="pooled"):
        assert buffering_test(pooled).rates["years"].eq(4).all()
    with pytest.warns(EvosimWarning, match="does not tell the sites apart"):
        buffering_test(pd.concat([counts().assign(site=site) for site in "AB"]), matrices=table)


def test_rates_that_cannot_vary_are_left_out_with_the_cause():
    years = YEARS.assign(r3=0, g1=[1, 1.0001, 1, 1], s2=0.7, f2=[1.5, None, None, None])
    with pytest.warns(EvosimWarning, match="no value of f2"):
        found = buffering_test(years, structure=STRUCTURE)
    causes = {"r3": "a mean of 0", "g1": "a mean of 1", "s2": "no variance", "f2": "a single year"}
    assert rates_of(found)["left_out"].to_dict() == dict.fromkeys(YEARS, "") | causes
    assert found.correlations.query("group == 'zero_to_one_rates'")["points"].eq(3).all()
    for rate, cause in causes.items():
        assert f"Left out ({cause}): {rate}." in found.notes
    json.dumps(found.to_dict(), allow_nan=False)


def test_variation_that_rounding_could_make_is_pointed_out():
    values = matrices(YEARS.assign(s2=0.75, g2=[0.3, 0.21, 0.62, 0.34]))
    values[:, 1:, 1] = [[0.53, 0.23], [0.59, 0.16], [0.29, 0.46], [0.5, 0.26]]
    assert any("all the variation in s2." in note for note in buffering_test(values.round(2)).notes)


def test_a_periodic_leslie_matrix_has_tied_elasticities():
    values = np.zeros((3, 4, 4))
    values[:, [1, 2, 3, 0], [0, 1, 2, 3]] = [
        [0.2, 0.5, 0.7, 9],
        [0.4, 0.6, 0.9, 7],
        [0.3] * 3 + [8],
    ]
    found = buffering_test(values)
    np.testing.assert_allclose(found.rates.query("left_out == ''")["elasticity"], 0.25)
    assert found.correlations.query("influence == 'elasticity'")["spearman"].isna().all()


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (matrices()[:1], {}, "single year"),
        (YEARS[:1], {"structure": STRUCTURE}, "single year"),
        (
            pd.concat([long_table(matrices(), site="A"), long_table(matrices()[:1], site="B")]),
            {},
            "Site B: There is a single year",
        ),
        (matrices(YEARS.assign(s2=[0.7, 1.3, 0.6, 0.7])), {}, 'matrix "2".*column 2.*sums to 1.3'),
        (YEARS.assign(s2=1.3), {"matrices": matrices()}, "s2 passes 1"),
        (YEARS.assign(x=0.5), {"matrices": matrices()}, '"x" is not in the matrices'),
        ([[[0.5, 2], [0.3, 0]], [[0.4, 3], [0.2, 0]]], {}, "young or survival"),
        ([np.eye(2) * 0.5, np.eye(2) * 0.7], {"births": "1,1"}, "no sensitivities"),
        (matrices(), {"corrections": "kendall"}, "needs counts"),
        (matrices(), {"corrections": "kendal"}, 'Did you mean "kendall"'),
        (matrices(), {"omit": "s9"}, "no rate"),
        (matrices(), {"structure": STRUCTURE}, "Leave out --structure"),
        (long_table(matrices()), {"by": "plot"}, '"plot"'),
        (long_table(matrices()), {"where": {"plot": 1}}, "plot"),
        (long_table(matrices()), {"where": "North"}, "Map columns"),
        ([YEARS, counts()], {}, "Several of the files hold s1"),
    ],
)
def test_bad_input_names_its_cause(data, options, words):
    with pytest.raises(InputError, match=words):
        buffering_test(data, **options)


def test_counts_alone_give_variances_but_no_test_plot_or_null_model():
    found = buffering_test(counts())
    assert found.correlations.empty and "nothing was tested" in found.notes[-1]
    for call in (plots.plot_buffering, null_model):
        with pytest.raises(InputError, match="--structure"):
            call(found)


def test_the_plot_shows_the_tested_points_and_the_lines():
    found, ax = buffering_test(matrices(), omit="g1"), Figure().subplots()
    assert plots.plot_buffering(found, ax=ax) is ax
    *kinds, median, _ = ax.lines
    rates = rates_of(found).loc[["s1", "s2", "s3", "g2", "r3"]]
    drawn = sorted(map(tuple, np.vstack([line.get_xydata() for line in kinds])))
    assert drawn == sorted(zip(rates["elasticity"].abs(), rates["relative_cv"], strict=True))
    fit = found.regressions.query("variability == 'relative_cv'").iloc[0]
    assert np.polyfit(*median.get_data(), 1) == pytest.approx([fit["slope"], fit["intercept"]])


def test_the_command_prints_and_saves(cli):
    long_table(matrices(), site="=North").to_csv("in.csv", index=False)
    outputs = ["--csv", "a.csv", "--xlsx", "a.xlsx", "--figure", "a.svg"]
    ended = cli("buffering", "in.csv", "--null", 10, *outputs)
    assert ended.status == 0
    assert "relative cv" in ended.out and "10 series of 4 years" in ended.out
    assert pd.read_csv("a.csv")["site"].eq("'=North").all()
    assert pd.read_excel("a.xlsx", "null")["site"].eq("=North").all()
    assert Path("a.svg").stat().st_size
    assert cli("buffering", "in.csv", "--null", 10, "--json").json["null"]["seed"] == 1
    for bad in (["--csv", "in.csv"], ["--null", 0], ["--quantile", 1]):
        assert cli("buffering", "in.csv", *bad).status == 2


def test_the_manuals_example_runs(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "buffering.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], names)
    assert set(names["found"].correlations["correction"]) == {"none", "white", "kendall"}
