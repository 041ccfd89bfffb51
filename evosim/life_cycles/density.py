"""The forms of density dependence that the built-in life cycles share."""

import math
from collections.abc import Sequence

from evosim.life_cycles.interface import BuiltIn, Option, Parameter, Setup, Year

_FORMS = {
    "none": "no density dependence",
    "beverton_holt": "Beverton–Holt density dependence",
    "ricker": "Ricker density dependence",
    "usher_gradual": "Usher's density dependence with a gradual onset",
    "usher_sudden": "Usher's density dependence with a sudden onset",
    "saturated": "a saturated habitat, in which the breeders share each year's capacity for young",
}
DENSITY = Option(
    "density", choices=tuple(_FORMS), description="the form of density dependence", meanings=_FORMS
)
CAPACITY = Parameter(
    "capacity", description="the mean number of young that a year has room for", better="high"
)
NONE, BEVERTON_HOLT, RICKER, USHER_GRADUAL, USHER_SUDDEN, SATURATED = range(len(DENSITY.choices))


class DensityDependent(BuiltIn):
    """A life cycle with the option `density`. A subclass lists these declarations among its own."""

    parameters: Sequence[Parameter] = (
        Parameter("crowding", description="the strength of density dependence", better="low"),
        CAPACITY,
    )
    options: Sequence[Option] = (DENSITY,)

    def configure(self, setup: Setup) -> None:
        """Declare what follows from the form: unused parameters, and any need of a ceiling."""
        super().configure(setup)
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
    if year.density == NONE or year.density == SATURATED:
        return 1.0
    # The forms share one exponential, as the compiler would work out each one's in every year.
    logistic = 1.25 * load - 1 if year.density == USHER_GRADUAL else 12.5 * load - 10
    exponent = -load if year.density == RICKER else logistic
    power = math.exp(700.0 if exponent > 700.0 else exponent)
    return power if year.density == RICKER else 1 / (1 + power)
