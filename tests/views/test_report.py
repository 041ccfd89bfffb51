"""The report, in a real browser."""

import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from builders import SCENARIOS, seed_bank, shipped, small
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from playwright.sync_api import expect

import evosim
from evosim.theory.invasibility import Invasibility
from evosim.views import text

H = "hatching_fraction"
MARKUP = "<img src=x onerror=document.write(1)>$\\bad{$ & co"
FORMATS = Path(__file__).parents[1] / "formats"
PHONE, LAPTOP = 390, 1280
MOTH = f"""
import math
import evosim

open("ran", "w").close()


class Moth(evosim.LifeCycle):
    description = {f"a moth called {MARKUP}"!r}
    references = ["Nobody, A. 2001. <i>Moths</i>."]
    traits = [evosim.Trait("date", bounds=(0, math.inf), description="its second of emergence")]
    parameters = [evosim.Parameter("room", description="pH-limited room"), evosim.Parameter("idle")]
    unused = {{"idle"}}

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return 3 / (1 + crowding / year.room)
"""


def show(page, path):
    page.goto(path.as_uri())
    assert [url for url in page.requests if not url.startswith("data:")] == [path.as_uri()]
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.locator("script, img:not([src^='data:'])").count() == 0
    return page.locator("h2").all_inner_texts()


def show_report(page, result, folder, **options):
    return show(page, evosim.report(result, folder / "report.html", **options))


def assert_fits(page):
    """Nothing scrolls sideways, and every verdict is in view, on a phone and on a laptop."""
    page.evaluate("document.querySelectorAll('details').forEach(one => one.open = true)")
    for width in (LAPTOP, PHONE):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert all(0 <= left < right <= width for left, right in spans(page, "td.judged"))
        scrolling = "all => all.filter(one => one.scrollWidth > one.clientWidth + 1).length"
        assert page.eval_on_selector_all(".table", scrolling) == 0


def spans(page, selector):
    edges = "all => all.map(one => one.getBoundingClientRect()).map(box => [box.left, box.right])"
    return page.eval_on_selector_all(selector, edges)


@pytest.fixture(scope="module")
def main_example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    result = evosim.run(shipped("bet_hedging", years=60), folder / "my run.h5", predict=True)
    return result, evosim.report(result.path)


def test_a_report_has_its_words_verdict_figures_and_scenario(page, main_example):
    result, path = main_example
    assert show(page, path) == [
        "What was simulated",
        "What was found",
        "Traits through time",
        "Which mutants invade",
        "Population size and environment",
        "The scenario",
        "Replay",
    ]
    expect(page.locator("blockquote")).to_contain_text("Seeds wait out bad years in a bank.")
    expect(page.locator("#simulated")).to_contain_text("20,000 in good years and 800 in bad years")
    expect(page.locator(".verdict")).to_contain_text("still evolving")
    expect(page.locator(".verdict")).to_contain_text("hatching fraction 0.41")
    assert not re.search("father|selfing|other parameters", page.locator("body").text_content())
    scenario, replay = page.locator("pre").all_inner_texts()
    assert evosim.load(tomllib.loads(scenario)) == result.scenario
    assert replay == 'evosim run "my run.h5" -o replay.h5'


def test_one_click_selects_the_methods_text_with_its_citations(page, main_example):
    show(page, main_example[1])
    page.locator("#methods summary").click()
    page.locator(".copy p").first.click()
    selected = page.evaluate("getSelection().toString()").strip()
    assert selected.startswith("We simulated") and f"evosim {evosim.__version__} [1]" in selected
    assert "[2] Cohen, D. 1966." in selected and selected.endswith("119–129.")


def test_the_tables_have_the_terminals_cells(page, main_example):
    result, path = main_example
    show(page, path)
    cells = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    printed = text.comparison_text(evosim.compare(result)).partition("Verdict")[0]
    rows = [re.split("  +", line) for line in printed.splitlines() if line]
    assert page.eval_on_selector_all("tr", cells) == rows and len(rows) == 4
    assert page.locator("thead th").count() == len(rows[0]) + len(rows[2])


def test_panels_stand_side_by_side_on_a_laptop_and_stack_on_a_phone(page, main_example):
    show(page, main_example[1])
    page.set_viewport_size({"width": LAPTOP, "height": 800})
    first, second, *_ = spans(page, "img")
    assert first[1] <= second[0]
    assert_fits(page)
    assert all(right - left > 0.9 * PHONE for left, right in spans(page, "img"))


def test_a_prediction_for_other_parameters_is_marked(page, cli):
    evosim.run(small(), "r.h5")
    changed = ["--scenario", "r.h5", "--set", "life_cycle.dormant_survival=0.5"]
    assert cli("report", "r.h5", *changed).status == 0
    show(page, Path("r.html").resolve())
    said = "life_cycle.dormant_survival is 0.5, where the run had 0.8"
    expect(page.locator(".changes")).to_contain_text(said)
    expect(page.locator("#simulated")).to_contain_text("(dormant survival) was 0.8")
    assert "compared" not in page.locator(".copy").text_content()


@pytest.mark.filterwarnings("error:constrained_layout")
def test_names_stay_text_in_a_sweeps_report(page, tmp_path):
    types = [{"name": MARKUP, "share": 0.5, H: 0.3}, {"name": "_b", "share": 0.5, H: 0.6}]
    sweep = small(population__types=types, sweep={"cases": [{"name": MARKUP}, {"name": "plain"}]})
    assert "The cases" in show_report(page, evosim.run(sweep), tmp_path)
    assert "<img src=x" in page.locator(".case summary").first.inner_text()
    expect(page.locator("#simulated")).to_contain_text(MARKUP)
    page.locator(".case summary").first.click()
    expect(page.locator("details img").first).to_be_visible()
    assert_fits(page)


def test_a_sweep_with_long_keys_keeps_its_verdicts_in_view_and_names_no_absent_plot(page, tmp_path):
    axes = {f"traits.{H}.mutation_rate": [0.01], f"traits.{H}.mutation_sd": [0.05]}
    axes["life_cycle.dormant_survival"] = [0.5, 0.6, 0.7, 0.8, 0.9]
    headings = show_report(page, evosim.run(small(sweep=axes, years=8)), tmp_path)
    assert headings[2:4] == ["Across the cases", "The cases"]
    assert not re.search("invasib|mutants invade|map", page.locator("body").text_content().lower())
    assert page.locator("td.judged").count() == 5 + 5
    assert_fits(page)


@pytest.mark.slow
def test_a_report_of_a_coalition(page, tmp_path):
    show_report(page, evosim.run(shipped("copepod", years=50, life_cycle__capacity=300)), tmp_path)
    expect(page.locator(".verdict")).to_contain_text("2 types live side by side")
    expect(page.locator(".verdict")).not_to_contain_text("the mean")


def test_a_report_of_an_extinct_run(page, tmp_path):
    headings = show_report(page, evosim.run(seed_bank("none", 0, 0) | {"replicates": 2}), tmp_path)
    expect(page.locator(".verdict")).to_contain_text("Every replicate died out, in year 1.")
    assert "nan" not in page.locator("body").inner_text().lower().split()
    assert "Population size" in headings


def test_a_strategy_that_dies_out_is_not_marked_as_an_ess():
    plot = evosim.pip(seed_bank("none", 0.5, 0.1), size=3)
    assert plot.prediction.outcome == "extinction"
    labels = evosim.plots.plot_invasibility(plot).get_legend_handles_labels()[1]
    assert labels == ["favoured, but dies out"]


def test_the_zero_line_is_unbroken_and_far_finer_than_the_grid(main_example):
    x, size = np.linspace(0, 1, 12), 12
    resident, mutant = np.meshgrid(x, x)
    rates = (mutant - resident) * (0.9 - resident**2 - mutant)
    plot = Invasibility([H], x, x, rates, [], {}, main_example[0].prediction)
    ax = evosim.plots.plot_invasibility(plot, ax=Figure().subplots())
    (contours,) = (one for one in ax.collections if isinstance(one, ContourSet))
    ((line,),) = contours.allsegs
    assert np.abs(0.9 - line[:, 0] ** 2 - line[:, 1]).max() < 0.1 / size
    assert np.ptp(line[:, 0]) == pytest.approx(0.9**0.5, abs=0.01)


def test_a_report_speaks_in_a_stored_life_cycles_words_and_never_runs_it(page, cli):
    Path("moth.py").write_text(MOTH)
    Path("moth.toml").write_text(
        f"# {MARKUP}\nyears = 4\n"
        'life_cycle = { kind = "moth.py:Moth", room = 50, idle = 7 }\n'
        "population.size = 50\ntraits.date.initial = 1700000000.5\n"
    )
    assert cli("run", "moth.toml", "-o", "r.h5").status == 0
    Path("ran").unlink()
    assert cli("report", "r.h5", "--json").json == {"report": "r.html"}
    assert not Path("ran").exists()
    show(page, Path("r.html").resolve())
    said = page.locator("body").text_content()
    assert said.count(MARKUP) == 3 and "[2] Nobody, A. 2001. <i>Moths</i>." in said
    assert "date (its second of emergence)" in said and "value 1,700,000,000.5" in said
    assert "pH-limited room (room) was 50." in said
    assert "Give --scenario" in said and "idle" not in said
    assert cli("report", "r.h5", "-o", "r.h5").status == 2


@pytest.mark.slow
@pytest.mark.parametrize("stored", sorted(FORMATS.glob("*.h5")), ids=lambda path: path.stem)
def test_results_of_earlier_releases_have_reports(page, tmp_path, stored):
    show(page, evosim.report(shutil.copy(stored, tmp_path)))
    expect(page.locator("#simulated")).to_contain_text("We simulated")
    assert_fits(page)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::evosim.EvosimWarning")
@pytest.mark.parametrize("name", sorted(path.stem for path in SCENARIOS.glob("*.toml")))
def test_every_examples_report_fits_a_phone_and_a_laptop(page, tmp_path, name):
    evosim.run(shipped(name, years=30, replicates=2), tmp_path / "r.h5", predict=True)
    show(page, evosim.report(tmp_path / "r.h5"))
    assert page.locator("blockquote").count() == 1 and page.locator("td.judged").count()
    assert_fits(page)
