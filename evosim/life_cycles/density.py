"""The forms of density dependence that the built-in life cycles share."""

import math
from collections.abc import Sequence

from evosim.life_cycles.interface import BuiltIn, Option, Parameter, Setup, Year

DENSITY = Option(
    "density",
    choices=("none", "beverton_holt", "ricker", "usher_gradual", "usher_sudden", "saturated"),
)
NONE, BEVERTON_HOLT, RICKER, USHER_GRADUAL, USHER_SUDDEN, SATURATED = range(len(DENSITY.choices))


class DensityDependent(BuiltIn):
    """A life cycle with the option `density`. A subclass lists these declarations among its own."""

    parameters: Sequence[Parameter] = (Parameter("crowding"), Parameter("capacity"))
    options: Sequence[Option] = (DENSITY,)

    def configure(self, setup: Setup) -> None:
        """Declare what follows from the form: unused parameters, and any need of a ceiling."""
        density = setup.options["density"]
        used = {"none": set(), "saturated": {"capacity"}}.get(density, {"crowding"})
        self.unused = frozenset({"crowding", "capacity"} - used)
        self.needs_ceiling = density == "none"
        self.uncrowded = None if density == "saturated" else {"density": "none"}


def density_factor(year: Year, crowding: float) -> float:
    """The factor f by which crowding lowers a rate."""
    load = year.crowding * crowding
    if year.density == BEVERTON_HOLT:
        return 1 / (1 + load)
    if year.density == RICKER:
        return math.exp(-load)
    if year.density == USHER_GRADUAL:
        return _falling_logistic(1.25 * load - 1)
    if year.density == USHER_SUDDEN:
        return _falling_logistic(12.5 * load - 10)
    return 1.0


def _falling_logistic(x: float) -> float:
    return 1 / (1 + math.exp(min(x, 700.0)))
