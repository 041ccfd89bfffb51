"""The commands, as their contract states them."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from builders import SCENARIOS

import evosim

H = "hatching_fraction"
BANK = SCENARIOS / "bet_hedging.toml"
SHORT = [BANK, "--set", "years=30", "--set", "replicates=2"]


def test_run_leaves_a_result_a_figure_and_a_table(cli):
    ended = cli("run", *SHORT)
    assert ended.status == 0
    assert ended.out.split()[:6] == ["trait", "predicted", "evolved", "95%", "interval", "verdict"]
    assert "0 of 2 replicates died out" in ended.out
    assert "60/60" in ended.err
    assert Path("outputs/bet_hedging.png").read_bytes().startswith(b"\x89PNG")

    compared = cli("compare", "outputs/bet_hedging.h5", "--json").json
    assert compared["traits"][H].keys() >= {"predicted", "evolved", "low", "high", "verdict"}
    assert compared["traits"][H]["predicted"] == pytest.approx(0.4166, abs=0.005)
    assert compared["extinct_replicates"] == 0
    lenient = cli("compare", "outputs/bet_hedging.h5", "--json", "--tolerance", f"{H}=0.9").json
    assert lenient["traits"][H]["tolerance"] == 0.9 and "too wide" in lenient["traits"][H]["advice"]


def test_a_result_is_never_replaced_unasked_and_replays(cli):
    assert cli("run", *SHORT, "-o", "a.h5", "--no-summary").status == 0
    assert not Path("a.png").exists()
    first = Path("a.h5").read_bytes()
    refused = cli("run", *SHORT, "-o", "a.h5", "--set", "seed=5")
    assert (refused.status, Path("a.h5").read_bytes()) == (2, first)
    assert "--overwrite" in refused.err
    assert cli("run", "a.h5", "-o", "b.h5", "--no-summary", "--json").json["seed"] == 1
    assert evosim.open("b.h5").data.equals(evosim.open("a.h5").data)


def test_another_figure_is_not_replaced_unasked(cli):
    Path("a.png").write_text("mine")
    assert cli("run", *SHORT, "-o", "a.h5", "--json").json["figure"] == "a-2.png"
    assert Path("a.png").read_text() == "mine"


def test_an_extinct_run_has_nulls(cli):
    doomed = ["--set", "life_cycle.capacity=0", "--set", "life_cycle.dormant_survival=0"]
    document = cli("run", *SHORT, *doomed, "--json").json
    assert document["verdict"] == "extinct"
    assert [document["traits"][H][key] for key in ("predicted", "evolved", "low")] == [None] * 3


def test_ess_and_invade(cli):
    document = cli("ess", BANK, "--json").json
    assert document["outcome"] == "ess"
    assert document["types"][0].keys() >= {"traits", "standard_error", "share"}
    assert "Outcome: ess" in cli("ess", BANK).out
    arguments = ["invade", BANK, "--resident", f"{H}=0.9", "--mutant", f"{H}=.5", "--theory-only"]
    document = cli(*arguments, "--json").json
    assert document["predicted"]["growth_rate"] == pytest.approx(0.194, abs=0.005)
    assert document["simulated"] is None
    assert "0.19" in cli(*arguments).out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", BANK, "--set", "yaers=5"], 'Did you mean "years"'),
        (["run", BANK, "--set", "life_cycle.dormant_survival=1.2"], "is 1.2"),
        (["run", BANK, "--workers", "0"], "workers is 0"),
        (["run", BANK, "--tolerance", "wide"], "tolerance"),
        (["run", BANK, "-o", "."], "is a folder"),
        (["run", BANK, "-o", "new/"], "names no file"),
        (["run", BANK, "-o", "notes.txt/r.h5"], "cannot be written"),
        (["run", BANK, "-o", "notes.txt", "--overwrite"], "not a result"),
        (["run", "absent.toml"], "does not exist"),
        (["ess", BANK, "--standard-error", "0"], "above 0"),
        (["invade", BANK, "--mutant", "hatching=0.5"], f'Did you mean "{H}"'),
        (["invade", BANK, "--mutant", f"{H}=1.5"], "outside"),
        (["invade", BANK, "--mutant", f"{H}=0,5"], "finite number"),
        (["compare", "notes.txt"], "not HDF5"),
        (["examples", "cohn"], 'Did you mean "cohen"'),
    ],
)
def test_bad_input_ends_with_one_message_and_status_2(cli, arguments, words):
    Path("notes.txt").write_text("mine")
    ended = cli(*arguments)
    assert (ended.status, ended.out, len(ended.err.splitlines())) == (2, "", 1)
    assert words in ended.err
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("notes.txt", "mine")]


def test_examples_are_listed_and_copied_without_replacing(cli):
    assert "Cohen's model" in cli("examples").out
    Path("cohen.toml").write_text("mine")
    assert "was kept" in cli("examples", "--copy", ".").err
    assert Path("cohen.toml").read_text() == "mine"
    assert evosim.load("bet_hedging.toml") == evosim.load(BANK)


def test_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "evosim", "--help"]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "compare" in ended.stdout
    assert "numpy" not in ended.stderr


def test_every_export_exists():
    assert all(getattr(evosim, name) for name in evosim.__all__)


def test_demography_prints_on_a_terminal_that_lacks_greek(tmp_path):
    """As on Windows when output is redirected. The matrix's λ is (0.5 + √4.09) / 2."""
    (tmp_path / "matrix.csv").write_text("seed,plant\n0.1,2\n0.5,0.4\n")
    command = [sys.executable, "-m", "evosim", "demography", tmp_path / "matrix.csv"]
    ended = subprocess.run(
        command, capture_output=True, check=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert rb"\u03bb of the mean matrix" in ended.stdout and b"1.26119" in ended.stdout


@pytest.mark.parametrize("command", ["demography", "buffering"])
def test_a_scenario_is_not_read_as_a_field_table(cli, command):
    ended = cli(command, BANK)
    assert ended.status == 2 and "is a scenario" in ended.err and "evosim summarise" in ended.err
