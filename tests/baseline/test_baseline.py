"""No number has moved since the baseline was stored. If one should, see baseline.py."""

import baseline
import pytest

# Other processors and libraries round differently. A run's draws absorb that, but the theory's
# finite differences magnify it.
_ROUNDING = {"run": {"rel": 1e-6}, "theory": {"rel": 1e-4, "abs": 1e-6}}


@pytest.mark.parametrize("case", baseline.CASES)
def test_outputs_are_as_stored(case):
    rounding = _ROUNDING["run" if case.startswith("run") else "theory"]
    stored, now = baseline.stored()[case], baseline.outputs(case)
    assert now.keys() == stored.keys()
    for path, value in stored.items():
        if isinstance(value, float):
            assert now[path] == pytest.approx(value, **rounding), path
        elif not path.endswith(".sha256"):
            assert now[path] == value, path
