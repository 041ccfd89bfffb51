"""What users are told while they wait."""

import os
import random
import subprocess
import sys

import pytest
from builders import SCENARIOS, own_kind

import evosim
from evosim.common import progress

SOURCE = """\
import evosim


class New(evosim.LifeCycle):
    traits = [evosim.Trait("size")]

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return {} / crowding
"""


def test_compiling_is_announced_once_and_only_to_those_who_watch(tmp_path, capsys):
    def said(young, **options):
        evosim.run(own_kind(tmp_path, "New", SOURCE.format(young), {"size": 0.5}), **options)
        return capsys.readouterr().err

    # A random number keeps any cache from holding this life cycle.
    young = 50 + random.random()
    assert said(young + 1) == ""
    assert "Compiling the life cycle" in said(young, progress=True)
    assert "Compiling" not in said(young, progress=True)


def test_a_second_command_compiles_nothing(tmp_path):
    words = [
        "run",
        SCENARIOS / "viral_latency.toml",
        "--set",
        "years=2",
        "--no-summary",
        "--overwrite",
    ]
    command = [sys.executable, "-m", "evosim", *words]
    _, second = (
        subprocess.run(command, cwd=tmp_path, capture_output=True, text=True) for _ in "12"
    )
    assert second.returncode == 0 and "Compiling" not in second.stderr


def test_a_slow_search_counts_its_residents(cli, monkeypatch):
    assert "residents" not in cli("ess", SCENARIOS / "cohen.toml").err
    monkeypatch.setattr(progress, "_SECONDS_UNTIL_SLOW", 0.01)
    assert " residents" in cli("ess", SCENARIOS / "copepod.toml").err


@pytest.mark.slow
def test_a_first_run_compiles_the_theory_in_another_process(tmp_path):
    words = ["-m", "evosim", "run", SCENARIOS / "bet_hedging.toml", "--workers", "2"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    ended = subprocess.run(
        [sys.executable, *words], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert "agrees" in ended.stdout
    assert "Compiling the theory." in ended.stderr and "Compiling the theory's" not in ended.stderr
