"""Tables, sentences and axes show a trait's digits, whatever its unit and its offset."""

import re

import pytest
from builders import diapause, normal
from matplotlib.figure import Figure

import evosim
from evosim.views import findings, text


def copepod(offset, unit, **more):
    """Dates that are `offset` + `unit` × those of one model."""
    dates = {"reference_date": offset, "capacity_slope": 0.5 / unit}
    scenario = diapause(normal(offset, unit / 2), selection_strength=0.5 / unit**2, **dates)
    date = {"initial": offset + 0.1 * unit, "mutation_rate": 0.05, "mutation_sd": 0.1 * unit}
    traits = {"switch_date": date, "hatching_fraction": {"initial": 0.5}}
    return scenario | {"seed": 1, "replicates": 3, "traits": traits} | more


@pytest.fixture(scope="module", params=[(45_000, 1), (0, 1e-6)], ids=["large", "tiny"])
def run(request):
    offset, unit = request.param
    result = evosim.run(copepod(offset, unit), predict=True)
    return result, evosim.compare(result, tolerance=0.025 * unit)


def numbers(line):
    found = re.findall(r"(?<![\w.])-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?", line.replace("95%", ""))
    return [float(one.replace(",", "")) for one in found]


def row_of(table, start):
    return next(line for line in table.splitlines() if line.startswith(start))


def assert_shown(shown, trait, keys):
    assert shown == pytest.approx([getattr(trait, key) for key in keys], abs=trait.tolerance / 20)


def test_a_comparison_shows_its_interval_and_its_tolerance(run):
    _, comparison = run
    trait, keys = comparison.traits["switch_date"], ["predicted", "evolved", "low", "high"]
    table = text.comparison_text(comparison)
    assert "tolerance" in table.splitlines()[0]
    assert_shown(numbers(row_of(table, "switch_date"))[:5], trait, [*keys, "tolerance"])
    assert_shown(
        numbers(" ".join(findings.explanation(comparison)[:2])), trait, [*keys, "tolerance"]
    )

    page = comparison._repr_html_()
    header, cells = re.findall("<th>(.*)</th>", page), re.findall("<td>(.*)</td>", page)
    in_notebook = [numbers(cells[header.index(key)])[0] for key in [*keys, "tolerance"]]
    assert_shown(in_notebook, trait, [*keys, "tolerance"])


def test_a_prediction_shows_its_standard_error(run):
    prediction = run[1].prediction
    value, error = numbers(row_of(text.prediction_text(prediction), "switch_date  "))
    assert error > 0 and value == pytest.approx(prediction.traits["switch_date"], abs=error / 2)


def test_a_sweeps_table_shows_each_cases_interval_and_tolerance():
    sweep = copepod(45_000, 1, sweep={"cases": [{"name": "only"}]})
    answers = evosim.compare(evosim.run(sweep), tolerance=0.025)
    *shown, _extinct, tolerance = numbers(row_of(text.answers_text(answers), "only"))
    keys = ["predicted", "evolved", "low", "high", "tolerance"]
    assert_shown([*shown, tolerance], answers.cases[0].result.traits["switch_date"], keys)


def test_an_invasion_names_its_strategies_as_they_were_given():
    strategies = {"resident": {"switch_date": 45000.1}, "mutant": {"switch_date": 45000.10001}}
    invasion = evosim.invade(copepod(45_000, 1), theory_only=True, **strategies)
    assert "Mutant: switch_date = 45,000.10001," in text.invasion_text(invasion)


@pytest.mark.parametrize("plot", ["plot_trait", "plot_distribution", "plot_environment"])
def test_an_axis_of_dates_is_labelled_with_whole_dates(plot):
    result = evosim.run(copepod(45_000, 1), predict=True)
    ax = getattr(evosim.plots, plot)(result, ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    labels = [float(label.get_text().replace("−", "-")) for label in ax.get_yticklabels()]
    assert labels == pytest.approx(ax.get_yticks(), abs=1e-6)
