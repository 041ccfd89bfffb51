"""The report, in a real browser."""

import tomllib
from pathlib import Path

from builders import seed_bank, shipped, small
from playwright.sync_api import expect

import evosim

H = "hatching_fraction"
MARKUP = "<img src=x onerror=document.write(1)>$\\bad{$ & co"


def show_report(page, result, folder):
    address = evosim.report(result, folder / "report.html").as_uri()
    page.goto(address)
    assert [url for url in page.requests if not url.startswith("data:")] == [address]
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    return page.locator("h2").all_inner_texts()


def test_a_report_has_its_verdict_figures_and_scenario(page, tmp_path):
    result = evosim.run(shipped("bet_hedging", years=60), tmp_path / "my run.h5")
    assert show_report(page, result.path, tmp_path) == [
        "Traits through time",
        "Which mutants invade",
        "Population size and environment",
        "The scenario",
        "Replay",
    ]
    assert page.locator("img").count() == 3
    expect(page.locator(".verdict")).to_contain_text("still evolving")
    expect(page.locator(".verdict")).to_contain_text("hatching fraction 0.41")
    *_, scenario, replay = page.locator("pre").all_inner_texts()
    assert evosim.load(tomllib.loads(scenario)) == result.scenario
    assert replay == "evosim run 'my run.h5' -o replay.h5"


def test_names_stay_text_in_a_sweeps_report(page, tmp_path):
    types = [{"name": MARKUP, "share": 0.5, H: 0.3}, {"name": "_b", "share": 0.5, H: 0.6}]
    sweep = small(population__types=types, sweep={"cases": [{"name": MARKUP}, {"name": "plain"}]})
    assert "The cases" in show_report(page, evosim.run(sweep), tmp_path)
    assert page.locator("script, img:not([src^='data:'])").count() == 0
    assert "<img src=x" in page.locator("summary").first.inner_text()
    page.locator("summary").first.click()
    expect(page.locator("details img").first).to_be_visible()


def test_a_report_of_a_coalition(page, tmp_path):
    show_report(page, evosim.run(shipped("copepod", years=50, life_cycle__capacity=300)), tmp_path)
    expect(page.locator(".verdict")).to_contain_text("2 types live side by side")


def test_a_report_of_an_extinct_run(page, tmp_path):
    show_report(page, evosim.run(seed_bank("none", 0, 0) | {"replicates": 2}), tmp_path)
    expect(page.locator(".verdict")).to_contain_text("Every replicate died out")
    assert "nan" not in page.locator("body").inner_text().lower().split()


def test_a_strategy_that_dies_out_is_not_marked_as_an_ess():
    plot = evosim.pip(seed_bank("none", 0.5, 0.1), size=3)
    assert plot.prediction.outcome == "extinction"
    labels = evosim.plots.plot_invasibility(plot).get_legend_handles_labels()[1]
    assert labels == ["favoured, but dies out"]


def test_a_report_never_runs_stored_code(cli):
    copy = (Path(__file__).parents[1] / "own/seed_bank_copy.py").read_text()
    Path("own.py").write_text(f"{copy}\nopen('ran', 'w').close()\n")
    evosim.run(
        small(life_cycle__kind=f"{Path('own.py').resolve()}:SeedBankCopy"), "r.h5", predict=True
    )
    Path("ran").unlink()
    assert cli("report", "r.h5", "--json").json == {"report": "r.html"}
    assert not Path("ran").exists() and "Give --scenario" in Path("r.html").read_text()
    assert cli("report", "r.h5", "-o", "r.h5").status == 2
