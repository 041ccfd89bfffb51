"""The dashboard in a real browser. `test_player.py` tries more scenarios without one."""

import contextlib
import re
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
from builders import SCENARIOS
from playwright.sync_api import expect
from scipy.optimize import brentq
from scipy.signal import lfilter

import evosim

# Milliseconds. The dashboard may have to compile.
PATIENCE = 90_000
MARKUP = "<img src=x onerror=document.write(1)>{{ 1 + 1 }} $\\bad{$"
# The real command, except that a path on its input changes the scenario. That spares servers.
SERVER = """
import sys, threading, evosim
from evosim.cli.main import main
from evosim.views.dashboard import server

def switch():
    for line in sys.stdin:
        server.served[:] = [evosim.load(line.strip())]
        print("switched", flush=True)

threading.Thread(target=switch, daemon=True).start()
main(sys.argv[1:])
"""


def test_without_its_extra_the_dashboard_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "solara", None)
    ended = cli("dashboard", SCENARIOS / "bet_hedging.toml")
    assert ended.status == 2 and 'pip install "solara[assets]"' in ended.err


@pytest.fixture(scope="module")
def server(browser, tmp_path_factory):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    words = ["dashboard", SCENARIOS / "bet_hedging.toml", "--port", str(port), "--no-browser"]
    folder = tmp_path_factory.mktemp("dashboard")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        (log := folder / "errors.txt").open("w") as errors,
        subprocess.Popen(
            [sys.executable, "-c", SERVER, *words], cwd=folder, stderr=errors, **pipes
        ) as process,
    ):
        try:
            for _ in range(1800):
                assert process.poll() is None, log.read_text()
                with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.1)
            yield process, f"http://127.0.0.1:{port}/", log
        finally:
            process.terminate()


@pytest.fixture
def visit(server, page):
    """Opens a scenario's dashboard. Afterwards nothing may have failed or left this machine."""
    (process, address, log), faults = server, []
    page.on("pageerror", lambda error: faults.append(error))

    def open_page(scenario):
        path = SCENARIOS / f"{scenario}.toml" if isinstance(scenario, str) else scenario
        print(path, file=process.stdin, flush=True)
        assert "switched\n" in process.stdout
        page.goto(address)
        return Dashboard(page)

    yield open_page
    assert faults == [] and "Traceback" not in log.read_text()
    assert [url for url in page.requests if not url.startswith((address, "data:", "blob:"))] == []


class Dashboard:
    def __init__(self, page):
        self.page = page
        self.shows(".status", "Year 0:")

    def shows(self, where, text):
        expect(self.page.locator(where)).to_contain_text(text, timeout=PATIENCE)

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click(timeout=PATIENCE)

    def field(self, label):
        return self.page.get_by_role("textbox", name=label, exact=True)

    def slider(self, label):
        return self.page.get_by_role("slider", name=label, exact=True)

    def type(self, label, text):
        self.field(label).fill(text)
        self.field(label).press("Enter")

    def play_to_the_end(self):
        self.page.get_by_label("Speed").select_option("100000")
        self.press("Play")
        self.shows(".status", "The run has ended")

    def predicted(self):
        """The last number of the theory's sentences."""
        self.shows(".theory", "predicts")
        return float(re.findall(r"-?[\d.]+\d", self.page.locator(".theory").inner_text())[-1])

    def titles(self):
        assert self.page.evaluate("Promise.all([...document.images].map(one => one.decode()))")
        return [image.get_attribute("alt") for image in self.page.locator("figure img").all()]


def saturated_ess(bad_chance, survival=0.8):
    """Where a rare mutant's growth is level, in `bet_hedging`'s bank. Its error is about 0.002."""
    crops = np.where(np.random.default_rng(1).random(400_000) < bad_chance, 800.0, 20_000.0)

    def gradient(hatching):
        banks = lfilter([1], [1, -(1 - hatching) * survival], crops)
        return np.mean((crops[1:] / hatching - survival * banks[:-1]) / banks[1:])

    return brentq(gradient, 0.01, 0.99)


def test_it_plays_pauses_and_resets(visit, page):
    dashboard = visit("bet_hedging")
    expect(page).to_have_title("evosim: bet_hedging")
    dashboard.shows("main", "Seeds wait out bad years in a bank.")
    assert dashboard.predicted() == pytest.approx(saturated_ess(0.5), abs=0.008)
    dashboard.press("Play")
    dashboard.shows(".status", re.compile(r"Year ([3-9]\d|[\d,]{3,}):"))
    # What is being typed outlasts the frames that arrive meanwhile.
    dashboard.field("dormant survival").fill("0.12")
    expect(page.locator(".status")).not_to_have_text(
        page.locator(".status").inner_text(), timeout=PATIENCE
    )
    expect(dashboard.field("dormant survival")).to_have_value("0.12")
    dashboard.type("dormant survival", "0.8")
    dashboard.press("Pause")
    dashboard.shows(".buttons", "Play")
    year = int(re.search(r"[\d,]+", page.locator(".status").inner_text())[0].replace(",", ""))
    dashboard.press("+1 year")
    dashboard.shows(".status", f"Year {year + 1:,}:")
    assert dashboard.titles() == ["Hatching fraction through time", "Census"]
    assert page.locator("figure img").first.bounding_box()["width"] > 900
    dashboard.press("Reset")
    dashboard.shows(".status", "Year 0: 10,000 individuals.")


def test_a_slider_applies_at_a_reset(visit, page):
    dashboard = visit("bet_hedging")
    dashboard.press("+1 year")
    dashboard.shows(".status", "Year 1:")
    dashboard.slider("chance of a bad year for capacity").fill("20")
    dashboard.shows(".waiting", "chance of a bad year for capacity 0.2")
    assert dashboard.predicted() == pytest.approx(saturated_ess(0.5), abs=0.008)
    dashboard.press("Reset")
    dashboard.shows(".changes", "chance of a bad year for capacity 0.2")
    assert dashboard.predicted() == pytest.approx(saturated_ess(0.2), abs=0.008)


def test_bad_years_can_be_as_good_as_good_ones_or_kill_everyone(visit, page):
    dashboard = visit("bet_hedging")
    good = dashboard.slider("capacity in a good year").input_value()
    dashboard.slider("capacity in a bad year").fill(good)
    # With nothing to hedge against, every seed should hatch.
    dashboard.shows(".theory", "hatching fraction 1.")
    dashboard.press("Restore the scenario's values")
    dashboard.type("capacity in a bad year", "0")
    dashboard.shows(".changes", "capacity in a bad year 0")
    dashboard.type("chance of a bad year for capacity", "1")
    dashboard.shows(".theory", "the population cannot persist")
    dashboard.press("+100 years")
    dashboard.shows(".status", "died out")
    expect(page.get_by_role("button", name="Play")).to_be_disabled()


@pytest.mark.slow
def test_an_edit_that_is_undone_is_forgotten(visit):
    dashboard = visit("bet_hedging")
    dashboard.type("dormant survival", "0.6")
    dashboard.shows(".changes", "dormant survival 0.6")
    for key in ("End", "5", "Backspace", "Tab"):
        dashboard.field("dormant survival").press(key)
    dashboard.press("Restore the scenario's values")
    expect(dashboard.field("dormant survival")).to_have_value("0.8", timeout=PATIENCE)


def test_a_bad_value_is_refused_beside_its_control(visit):
    dashboard = visit("bet_hedging")
    dashboard.type("dormant survival", "1.5")
    dashboard.shows(".control .failure", "dormant_survival is 1.5")
    expect(dashboard.field("dormant survival")).to_have_value("0.8")


def test_without_mutation_the_start_is_not_called_the_ess(visit):
    dashboard = visit("bet_hedging")
    dashboard.slider("mutation rate").press("Home")
    dashboard.shows("main", "Hatching fraction cannot evolve")
    dashboard.shows(".theory", "With mutation in hatching fraction")
    assert dashboard.predicted() == pytest.approx(saturated_ess(0.5), abs=0.008)


def test_a_reset_rounds_nothing(visit, page):
    dashboard = visit("small_population")
    dashboard.press("+1 year")
    dashboard.shows(".status", "Year 1:")
    dashboard.press("Reset")
    dashboard.shows(".status", "Year 0: 50 individuals")
    expect(dashboard.field("dormant survival")).to_have_value("0.999")
    expect(page.locator(".changes, .waiting")).to_have_count(0)
    # Proulx and Day's figure, to its last digit.
    assert dashboard.predicted() == pytest.approx(0.028, abs=0.001)
    dashboard.slider("dormant survival").press("ArrowRight")
    expect(dashboard.field("dormant survival")).to_have_value("0.9991")


def test_a_changing_environment_has_this_years_ess(visit):
    dashboard = visit("copepod_rescue")
    # The fish come on day 110 until year 300, and then 0.3 days earlier each year.
    for clicks, year, date in ((0, 0, 110), (4, 400, 80), (0, 401, 79.7)):
        for _ in range(clicks):
            dashboard.press("+100 years")
        if year % 100:
            dashboard.press("+1 year")
        dashboard.shows(".theory", f"For year {year},")
        assert dashboard.predicted() == pytest.approx(date, abs=0.1)


def test_a_competition_names_its_leader_and_can_go_on(visit, page):
    dashboard = visit("competition")
    dashboard.shows(".events", "No type leads: 20 are level")
    expect(dashboard.field("hatching fraction at the start")).to_have_count(0)
    dashboard.play_to_the_end()
    result = evosim.run(evosim.load(SCENARIOS / "competition.toml", overrides={"replicates": 1}))
    shares = result["type_share"][0, -1]
    leader = f"hatching fraction {result['type'][shares.argmax()]}, with {shares.max():.0%}"
    dashboard.shows(".events", f"The leader is the type with {leader}")
    assert dashboard.titles()[0] == "Founder types"
    dashboard.press("Go on")
    dashboard.shows(".status", "Year 4,000:")


def test_a_coalition_has_a_row_for_each_cluster(visit, page):
    dashboard = visit("copepod")
    dashboard.shows(".theory", "2 types live side by side")
    dashboard.press("+100 years")
    dashboard.shows(".status", "Year 100:")
    dashboard.shows("table", "those nearest to type 2")
    assert dashboard.titles()[:3] == [
        "Switch date through time",
        "Hatching fraction through time",
        "Two traits now",
    ]


def test_patches_species_and_cues_keep_their_names_as_text(visit, page, tmp_path):
    text = (SCENARIOS / "last_crop.toml").read_text(encoding="utf-8")
    groups = f"""
        [landscape]
        patches = [{{ name = '{MARKUP}', dormant_survival = 0.5 }}, {{ name = "_b" }}]
        [community]
        species = [{{ name = '{MARKUP}' }}, {{ name = "b" }}]
    """
    (path := tmp_path / "groups.toml").write_text(f"# {MARKUP}\n{text}{groups}", encoding="utf-8")
    dashboard = visit(path)
    dashboard.press("+1 year")
    dashboard.shows(".status", "Year 1:")
    assert {"Reaction norm of hatching fraction", "Hatching fraction by patch"} < {
        *dashboard.titles()
    }
    for where in ("aside", "table", "main .quiet"):
        dashboard.shows(where, MARKUP)
    assert page.locator(".evosim img:not([src^='data:'])").count() == 0
