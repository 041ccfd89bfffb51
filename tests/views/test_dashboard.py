"""The dashboard, in a real browser."""

import contextlib
import re
import socket
import subprocess
import sys
import time
from importlib.metadata import version

import pytest
from builders import SCENARIOS
from playwright.sync_api import expect

H = "hatching_fraction"
MARKUP = "<img src=x onerror=document.write(1)>$\\bad{$ & co"
MESA_VERSION = tuple(map(int, version("mesa").split(".")[:2]))
# Milliseconds. The dashboard may have to compile.
PATIENCE = 90_000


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
