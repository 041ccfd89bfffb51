"""The report and the dashboard, in a real browser."""

import contextlib
import re
import shutil
import socket
import subprocess
import sys
import time
import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
from builders import SCENARIOS, seed_bank, shipped, small
from playwright.sync_api import expect, sync_playwright

import evosim

H = "hatching_fraction"
MARKUP = "<img src=x onerror=document.write(1)>$\\bad{$ & co"
MESA_VERSION = tuple(map(int, version("mesa").split(".")[:2]))
# Milliseconds. The dashboard may have to compile.
PATIENCE = 90_000


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser):
    """Its `requests` lists every address that it asked for."""
    page = browser.new_page(viewport={"width": 1400, "height": 1000})
    page.requests = []
    page.on("request", lambda request: page.requests.append(request.url))
    yield page
    page.close()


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


def test_without_its_extra_the_dashboard_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "solara", None)
    ended = cli("dashboard", SCENARIOS / "bet_hedging.toml")
    assert ended.status == 2 and 'pip install "mesa[viz]"' in ended.err


@pytest.fixture(scope="module")
def dashboard(browser, tmp_path_factory):
    """The address of a running dashboard, at which each visitor has a population of their own."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    words = ["dashboard", SCENARIOS / "bet_hedging.toml", "--port", str(port), "--no-browser"]
    folder = tmp_path_factory.mktemp("dashboard")
    with subprocess.Popen([sys.executable, "-m", "evosim", *words], cwd=folder) as server:
        try:
            for _ in range(1800):
                assert server.poll() is None
                with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.1)
            yield f"http://127.0.0.1:{port}/"
        finally:
            server.terminate()


def wait_for_status(page, text):
    expect(page.get_by_text(re.compile(r"^Year \d+:"))).to_contain_text(text, timeout=PATIENCE)


def test_the_dashboard_plays_pauses_and_resets(page, dashboard, tmp_path):
    start = "Year 0: 10,000 individuals. The theory predicts one strategy that no rare mutant"
    page.goto(dashboard)
    wait_for_status(page, start)
    expect(page).to_have_title("evosim: bet_hedging")
    page.get_by_role("button", name="▶").click()
    wait_for_status(page, re.compile(r"Year ([3-9]\d|\d{3,}):"))
    page.get_by_role("button", name="❚❚").click()
    expect(page.get_by_role("button", name="Step")).to_be_enabled(timeout=PATIENCE)
    assert page.locator("img[src^='blob:'], img[src^='data:image']").count() >= 2
    page.screenshot(path=tmp_path / "dashboard.png")
    page.get_by_role("button", name="Reset").click()
    wait_for_status(page, start)
    assert [url for url in page.requests if not url.startswith((dashboard, "data:", "blob:"))] == []


@pytest.mark.xfail(
    MESA_VERSION >= (3, 5),
    reason="From Mesa 3.5 a reset passes `scenario=`, which the dashboard takes for a slider",
    raises=pytest.fail.Exception,
    strict=True,
)
def test_the_dashboards_sliders_apply_at_a_reset(page, dashboard):
    page.goto(dashboard)
    wait_for_status(page, "Year 0:")
    page.get_by_role("button", name="Step").click()
    wait_for_status(page, re.compile(r"Year [1-9]"))
    # With no new seeds in either kind of year, the bank can only run down.
    for name in ("capacity: values 0", "capacity: values 1"):
        page.locator(".v-input", has_text=name).get_by_role("slider").press("Home")
    page.get_by_role("button", name="Reset").click()
    wait_for_status(page, "Year 0:")
    if page.get_by_text("scenario is not a known key").count():
        pytest.fail("The reset refused the sliders.")
    wait_for_status(page, "10,000 individuals. The theory predicts that the population cannot")
    page.get_by_role("button", name="Step").click()
    wait_for_status(page, "died out")
