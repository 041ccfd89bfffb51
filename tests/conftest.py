"""Fixtures for all tests."""

import gc
import json
import random
import secrets
import shutil
from pathlib import Path
from typing import NamedTuple

import matplotlib
import pytest

from evosim.cli.main import main

_SHARED = Path(__file__).resolve().parents[2] / "shared"

# Compiling makes millions of lasting objects, which the default threshold scans again and again.
gc.set_threshold(50_000)
# Windows and macOS would otherwise open windows for the figures.
matplotlib.use("agg")


@pytest.fixture(autouse=True)
def repeatable_fresh_seeds(request, monkeypatch):
    """A scenario without a seed still gets a new one each time, but a failure can be repeated."""
    monkeypatch.setattr(secrets, "randbits", random.Random(request.node.nodeid).getrandbits)


@pytest.fixture(scope="session")
def shared():
    """Finds a file of others' data, which is kept beside the repository rather than in it."""

    def find(name):
        path = _SHARED / name
        if not path.exists():
            pytest.skip(f"../shared/{name} is absent; it is not distributed with evosim")
        return path

    return find


class Ended(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = 0
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return Ended(status, *capsys.readouterr())

    return run


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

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
