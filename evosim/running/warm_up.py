"""Compile the theory in a second process, while a first run compiles its simulation.

numba compiles one function at a time, so a thread would not help. The process only fills the cache.
"""

import contextlib
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

from evosim.common.progress import interlude
from evosim.scenario.loading import load_one
from evosim.theory.distribution import project_distribution
from evosim.theory.dynamics import grow_mutants, project_residents
from evosim.theory.ecology import Ecology
from evosim.theory.gradients import Frame, Gradients
from evosim.theory.spread import shift_by_spread

# Kernels are the same for every life cycle, so any small scenario will do.
_SCENARIO = {
    "years": 1,
    "life_cycle": {
        "kind": "seed_bank",
        "density": "saturated",
        "dormant_survival": 0,
        "capacity": 9,
    },
    "population": {"size": 9},
    "traits": {"hatching_fraction": {"initial": 0.5}},
}


@contextlib.contextmanager
def compiling_the_theory() -> Iterator[None]:
    """Compile the theory meanwhile, if the cache lacks it. If that fails, it compiles when used."""
    kernels = project_residents, grow_mutants, project_distribution
    if any(one.is_cached() for one in kernels):
        yield
        return
    silent = {
        "stdin": subprocess.DEVNULL,
        "stdout": subprocess.DEVNULL,
        "stderr": subprocess.DEVNULL,
    }
    # -P keeps a user's own files, such as a numpy.py, from standing in for libraries.
    with subprocess.Popen([sys.executable, "-P", "-m", __name__], **silent) as process:  # type: ignore[call-overload]
        try:
            yield
            with interlude("Compiling the theory. Later runs reuse it."):
                process.wait()
        finally:
            process.kill()


def _use_each_kernel() -> None:
    ecology = Ecology(load_one(_SCENARIO))
    frame = Frame(ecology.held, [0], np.ones(1), np.array([[0.0], [1.0]]), log_size=0.0)
    gradients = Gradients(ecology, frame, np.zeros((1, 1)), singular=False)
    shift_by_spread(gradients, np.zeros(1), np.full((1, 1), 1e-3))


if __name__ == "__main__":
    _use_each_kernel()
