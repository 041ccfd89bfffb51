"""Each system is asked to install only what has wheels for it."""

import tomllib

import pytest
from builders import SCENARIOS
from packaging.requirements import Requirement


@pytest.mark.parametrize(
    ("system", "processor", "has_later_wheels"),
    [("darwin", "x86_64", False), ("darwin", "arm64", True), ("linux", "x86_64", True)],
)
def test_only_an_intel_mac_is_held_to_its_last_numba(system, processor, has_later_wheels):
    project = tomllib.loads((SCENARIOS.parent / "pyproject.toml").read_text("utf-8"))["project"]
    machine = {"sys_platform": system, "platform_machine": processor}
    asked = [
        one.specifier
        for one in map(Requirement, project["dependencies"])
        if one.name == "numba" and (not one.marker or one.marker.evaluate(machine))
    ]
    assert all("0.62.1" in own for own in asked)
    assert all("0.63.0" in own for own in asked) == has_later_wheels
