"""How much memory a run may use."""

import contextlib
from pathlib import Path

import numpy as np
import psutil

from evosim.common.errors import EvosimError, InputError
from evosim.scenario.scenario import Scenario
from evosim.simulation.population import HEADROOM, MOST_INDIVIDUALS, Population

_BYTES_PER_AGENT = 2000
_SHARE_TO_USE = 0.8
_CONTROL_GROUPS = Path("/sys/fs/cgroup")


def usable_bytes() -> float:
    """Most of the free memory, within the limits of a container, cluster job or `ulimit -v`."""
    process = psutil.Process()
    used = process.memory_info()
    free = [psutil.virtual_memory().available, *(n - used.rss for n in _control_group_limits())]
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free.append(limit - used.vms)
    return _SHARE_TO_USE * max(min(free), 0)


def _control_group_limits() -> list[int]:
    files = [_CONTROL_GROUPS / "memory.max", _CONTROL_GROUPS / "memory/memory.limit_in_bytes"]
    with contextlib.suppress(OSError):
        ours = Path(Path("/proc/self/cgroup").read_text().split("::/")[-1].strip())
        files += [_CONTROL_GROUPS / group / "memory.max" for group in (ours, *ours.parents)]
    limits = []
    for file in files:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    return limits


def bytes_per_individual(scenario: Scenario) -> float:
    """The peak memory for each of a year's adults and young, reached as arrays are enlarged."""
    architecture = scenario.parts.architecture
    if scenario.settings.engine == "agents":
        return _BYTES_PER_AGENT + 2 * architecture.genome_bytes
    one = Population.empty(architecture, scenario.parts.rules, capacity=1)
    arrays = [item for item in (*one, *one.everyone, *one.active) if isinstance(item, np.ndarray)]
    overhead = one.state.nbytes + one.thresholds.nbytes + one.draws.nbytes
    own = sum(array.nbytes for array in arrays) - overhead
    pool_row = architecture.genome_bytes + 8 * len(architecture.initial) + 1
    return HEADROOM * own + (1 + HEADROOM) * pool_row


def individuals_that_fit(scenario: Scenario, memory: float) -> int:
    """The most adults and young that one year may hold."""
    return int(min(memory / bytes_per_individual(scenario), MOST_INDIVIDUALS / HEADROOM))


def room_to_grow(scenario: Scenario, memory: float | None = None) -> int:
    """How many individuals fit in `memory`, or in what is free. Too many founders are refused."""
    room = individuals_that_fit(scenario, memory or usable_bytes())
    if scenario.founder_count > room:
        place = "population.from holds" if scenario.stored_founders else "population.size is"
        raise InputError(
            f"{place} {scenario.founder_count:,}, but memory holds only about {room:,} "
            "individuals. Lower it, or genetics.loci."
        )
    return room


def explosion(needed: float, room: int, *, year: int, replicate: int) -> EvosimError:
    """The error for a population that has outgrown memory."""
    return EvosimError(
        f"The population exploded: in year {year}, replicate {replicate} would hold {needed:.3g} "
        f"individuals, and memory holds about {room:.3g}. Set population.ceiling, strengthen the "
        "crowding, or use fewer workers."
    )


def readable(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size < 1e15 else f"{size / 1e9:.2g} GB"
