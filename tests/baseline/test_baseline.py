"""No number has moved since the baseline was stored. If one should, see baseline.py."""

import baseline
import pytest

# Other processors and libraries round differently. A run's draws absorb that, but the theory's
# finite differences magnify it.
_ROUNDING = {"run": {"rel": 1e-6}, "theory": {"rel": 1e-4, "abs": 1e-6}}


def without_hashes(outputs):
    return {path: value for path, value in outputs.items() if not path.endswith(".sha256")}


@pytest.mark.parametrize("case", baseline.CASES)
def test_outputs_are_as_stored(case):
    rounding = _ROUNDING["run" if case.startswith("run") else "theory"]
    expected = pytest.approx(without_hashes(baseline.stored()[case]), **rounding)
    assert without_hashes(baseline.outputs(case)) == expected
