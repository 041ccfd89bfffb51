"""The scripts that reproduce the papers find what docs/papers.md says that they find.

On that page, a link to a script is followed by the table of its claims. A row begins with the
claim in the script's own words, and ends with whether it holds in the full run.
"""

import ast
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from builders import SCENARIOS

from evosim.scenario import examples

PAGE = SCENARIOS.parent / "docs" / "papers.md"
MODULES = sorted(SCENARIOS.glob("*/*.py"))
SCRIPTS = [path for path in MODULES if "script.main(" in path.read_text("utf-8")]
# The scripts that need others' data.
DATA = {
    "clarkia": "data/clarkia_yearly.csv",
    "clarkia_landscape": "data/clarkia_yearly.csv",
    "hudsonia": "data",
    "portal": "data/portal_winter_rain.csv",
    "silene": "data/silene_matrices.csv",
}
# These solve so many ESSs that even their quick forms belong with the slow tests.
LONG = {"catastrophes", "factorial", "two_efforts", "trade_off", "dispersal", "proxies"}
each_script = pytest.mark.parametrize(
    "script",
    [pytest.param(path, marks=[pytest.mark.slow] * (path.stem in LONG)) for path in SCRIPTS],
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)


def documented_claims():
    """For each script that the page links to, its rows as (claim, holds)."""
    claims, rows, is_in_claims = {}, None, False
    for line in PAGE.read_text("utf-8").splitlines():
        if link := re.search(r"\]\(\.\./scenarios/(\w+/\w+\.py)\)", line):
            rows = claims.setdefault(SCENARIOS / link[1], [])
        cells = [cell.strip() for cell in line.split("|")[1:-1]]
        if not cells:
            is_in_claims = False
        elif cells[0] == "Claim":
            is_in_claims = True
        elif is_in_claims and cells[0] != "---":
            rows.append((cells[0], cells[-1].strip("*")))
    return claims


def wordings(module):
    """A pattern for each claim that a file can make, in which a formatted value is any text."""
    patterns = []
    for node in ast.walk(ast.parse(module.read_text("utf-8"))):
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("run.claim", "claim"):
            words = node.args[0]
            if isinstance(words, ast.Name):
                continue  # A wrapper, whose callers give the words.
            parts = words.values if isinstance(words, ast.JoinedStr) else [words]
            patterns.append(
                "".join(re.escape(p.value) if isinstance(p, ast.Constant) else ".+" for p in parts)
            )
    return patterns


def data_for(script, shared):
    return [str(shared(DATA[script.stem]))] if script.stem in DATA else []


def written_claims(folder):
    return pd.read_csv(folder / "claims.csv", dtype=str, keep_default_na=False)


def test_the_page_and_the_scripts_list_the_same_claims():
    """From the source, since a quick run leaves some claims out."""
    documented = documented_claims()
    assert SCRIPTS and sorted(documented) == SCRIPTS
    in_helpers = [one for module in MODULES if module not in SCRIPTS for one in wordings(module)]
    for script, rows in documented.items():
        own, claims = wordings(script), [claim for claim, _ in rows]
        assert len(set(claims)) == len(claims), script.name
        for claim, holds in rows:
            assert holds in ("yes", "no", "-"), claim
            assert any(re.fullmatch(one, claim) for one in own + in_helpers), claim
        for pattern in own:
            assert any(re.fullmatch(pattern, claim) for claim in claims), pattern


@each_script
def test_a_quick_run_writes_claims_that_the_page_lists(
    script, shared, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [str(script), *data_for(script, shared), "--quick"])
    # Ctrl-C stays pytest's.
    monkeypatch.setattr("signal.signal", lambda *_: None)
    runpy.run_path(str(script), run_name="__main__")

    (folder,) = Path("outputs").iterdir()
    claims, printed = written_claims(folder), capsys.readouterr().out
    assert folder.name.endswith("_quick") and list(folder.glob("*.png"))
    assert len(claims) and all(claim in printed for claim in claims.claim)
    assert not claims.ours.str.contains(r"\bnan\b|^$").any()
    in_full = claims.claim.str.replace("over 2 resamples", "over 200 resamples")
    assert set(in_full) <= {claim for claim, _ in documented_claims()[script]}


@pytest.mark.slow
@each_script
def test_each_claim_holds_or_fails_as_the_page_says(script, shared, tmp_path):
    subprocess.run([sys.executable, script, *data_for(script, shared)], cwd=tmp_path, check=True)
    (folder,) = (tmp_path / "outputs").iterdir()
    claims = written_claims(folder)
    found = zip(claims.claim, claims.holds, strict=True)
    assert sorted(found) == sorted(documented_claims()[script])


def test_the_scripts_use_only_the_public_api():
    for module in MODULES:
        assert not re.search(r"(from|import) evosim\.(?!demography\b)", module.read_text("utf-8"))


@pytest.mark.slow
def test_a_copy_of_each_folder_runs_from_elsewhere(cli):
    assert cli("examples", "--copy", "copy").status == 0
    for folder, script in {path.parent.name: path.name for path in SCRIPTS}.items():
        command = [sys.executable, Path("copy", folder, script), "--help"]
        assert b"--quick" in subprocess.run(command, capture_output=True, check=True).stdout


def test_a_copy_has_the_folders_without_their_caches(cli, monkeypatch, tmp_path):
    for name in ("a.toml", "paper/figure.py", "paper/__pycache__/figure.pyc", "__pycache__/b.nbi"):
        (file := tmp_path / "shipped" / name).parent.mkdir(parents=True, exist_ok=True)
        file.touch()
    monkeypatch.setattr(examples, "_FOLDER", tmp_path / "shipped")
    copies = cli("examples", "--copy", "copy", "--json").json["files"]
    assert [Path(copy).as_posix() for copy in copies] == ["copy/a.toml", "copy/paper/figure.py"]
    assert not list(Path("copy").rglob("__pycache__"))
