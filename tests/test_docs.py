"""The manual's examples and the notebooks run, and its links lead somewhere.

Blocks marked `sh` and `python` are run, and one with a title is saved as that file.
"""

import linecache
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import nbformat
import pytest
import tomli_w
from builders import SCENARIOS, small
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient

import evosim

ROOT = SCENARIOS.parent
PAGES = sorted((ROOT / "docs").glob("*.md"))
BLOCK = re.compile(r'^```(\w+)(?: title="(.+)")?\n((?s:.*?))^```$', re.MULTILINE)
# A command with one of these words is long, and no later example needs it whole.
SHORTENED = {
    ("own-life-cycles", "run"): ["--set", "years=100"],
    ("tutorial", "outputs/sexual.h5"): ["--set", "years=100"],
    ("tutorial", "--draws"): ["--bootstrap", "4", "--draws", "10"],
    ("inference", "--draws"): ["--draws", "10"],
}
LONG = {"own-life-cycles", "experiments", "landscapes"}


@pytest.mark.filterwarnings("ignore::evosim.EvosimWarning")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[pytest.mark.slow] * (page.stem in LONG))
        for page in PAGES
        if BLOCK.search(page.read_text("utf-8"))
    ],
)
def test_a_pages_examples_run(page, cli, tmp_path):
    shutil.copytree(SCENARIOS, "scenarios")
    scope = {"__name__": "example"}
    for language, title, text in BLOCK.findall(page.read_text("utf-8")):
        if title:
            Path(title).write_text(text, encoding="utf-8")
        elif language == "toml":
            tomllib.loads(text)
        elif language == "python":
            # A class that is given as a kind needs its source, which a notebook keeps in this way.
            cell = f"<example {hash(text)}>"
            linecache.cache[cell] = (len(text), None, text.splitlines(keepends=True), cell)
            exec(compile(text, cell, "exec"), scope)
        elif language == "sh" and all(line.startswith("evosim ") for line in text.splitlines()):
            for line in text.splitlines():
                _, *words = shlex.split(line, comments=True)
                shorter = [one for word in words for one in SHORTENED.get((page.stem, word), [])]
                ended = cli(*words, *shorter)
                assert ended.status == 0, ended.err
        elif language == "sh":
            program, *words = shlex.split(text)
            assert program == "python" and text.count("\n") == 1
            subprocess.run([sys.executable, *words], check=True)
    if page.stem == "tutorial":
        assert evosim.compare("outputs/annual.h5").verdict == "agrees"


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (file, anchor)


def test_the_readme_lists_every_page():
    assert all(f"docs/{page.name}" in (ROOT / "README.md").read_text("utf-8") for page in PAGES)


@pytest.fixture(scope="module")
def kernel():
    """One for all notebooks, since a new one spends seconds on imports."""
    manager = AsyncKernelManager()
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


def copy_scenarios(folder, shrink):
    shutil.copytree(SCENARIOS, folder)
    for path in (folder / "bet_hedging.toml", folder / "competition.toml"):
        scenario = tomllib.loads(path.read_text("utf-8"))
        capacity = scenario["life_cycle"]["capacity"]
        capacity["values"] = [value / shrink for value in capacity["values"]]
        path.write_text(tomli_w.dumps(scenario), "utf-8")


NOTEBOOKS = sorted((ROOT / "analysis").glob("*.ipynb"))
QUICK_NOTEBOOKS = {"first_look"}


@pytest.mark.parametrize(
    ("path", "shrink"),
    [(path, 10) for path in NOTEBOOKS if path.stem in QUICK_NOTEBOOKS]
    + [pytest.param(path, 1, marks=pytest.mark.slow) for path in NOTEBOOKS],
    ids=lambda value: getattr(value, "stem", None),
)
def test_a_notebook_makes_its_data_and_draws(path, shrink, kernel, tmp_path):
    copy_scenarios(tmp_path / "scenarios", shrink)
    (folder := tmp_path / "analysis").mkdir()
    notebook = nbformat.read(path, as_version=4)
    afresh = f"import os\nos.chdir({str(folder)!r})\n%reset -f"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(afresh))
    client = NotebookClient(notebook, km=kernel)
    client.execute()
    client.kc.stop_channels()
    shown = {
        kind
        for cell in notebook.cells
        for one in cell.get("outputs", [])
        for kind in one.get("data", {})
    }
    assert {"text/html", "image/png"} <= shown


def test_answers_show_as_tables_in_which_names_stay_text():
    result = evosim.run(small(sweep={"cases": [{"name": "<b>bold</b>"}]}))
    answers = evosim.compare(result)
    for table in (result._repr_html_(), answers._repr_html_()):
        assert "<td>&lt;b&gt;bold&lt;/b&gt;</td>" in table
    comparison = answers.cases[0].result
    for table in (comparison._repr_html_(), comparison.prediction._repr_html_()):
        assert "<td>hatching_fraction</td>" in table and "<td>0.41" in table
