"""From numbers that are not known: uncertainty, sensitivity, and the fit to observed traits.

Each asks the theory many questions, and is given a `MapTasks` to share them out.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

# As `Scheduler.map`: (work, tasks, unit=...) gives the outputs in order.
MapTasks: TypeAlias = Callable[..., list[Any]]
