"""What a life cycle declares, and the few functions that both simulation and theory call."""

import inspect
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from types import MappingProxyType
from typing import Any, Literal, NamedTuple, TypeAlias

from evosim.environment.correlations import Copula

# A life cycle's functions, in the order of a year.
RATES = ("activity", "dormant_survival", "dormant_transition", "weight", "fecundity", "transition")
# Named tuples that are made for each life cycle.
Traits: TypeAlias = Any  # One field for each trait.
Year: TypeAlias = Any  # One field for each parameter and option, `census`, and perhaps `season`.


@dataclass(frozen=True)
class Trait:
    """A heritable number."""

    name: str
    _: KW_ONLY
    # The widest bounds that make sense; a scenario may narrow them.
    bounds: tuple[float, float] = (0.0, 1.0)
    # Its value in a scenario that leaves it out. Without one, a scenario must give the trait.
    default: float | None = None
    # A phrase for the report and the dashboard, such as "the chance that a seed hatches".
    description: str = ""


@dataclass(frozen=True)
class Parameter:
    """A number that the environment may vary. `year.NAME` holds it (`yield_` for `yield`)."""

    name: str
    _: KW_ONLY
    bounds: tuple[float, float] = (0.0, math.inf)
    default: float | None = None
    description: str = ""
    # Which values make a year a good one for the organism, if it is the same for all its types.
    better: Literal["high", "low"] | None = None


@dataclass(frozen=True)
class Option:
    """A choice among words. `year.NAME` holds the position of the one chosen."""

    name: str
    _: KW_ONLY
    choices: Sequence[str]
    default: str | None = None
    description: str = ""
    # A phrase for each choice.
    meanings: Mapping[str, str] | None = field(default=None, hash=False)


@dataclass(frozen=True)
class Setup:
    """What a scenario chose, as `LifeCycle.configure` sees it."""

    options: Mapping[str, str]
    traits: frozenset[str]
    # The parameters that it gives.
    parameters: frozenset[str] = frozenset()


class LifeCycle:
    """A life cycle: declarations, and scalar functions that numba can compile.

    Stages are numbered from 0, and founders start in stage 0 unless a scenario places them.
    """

    # For the report and the dashboard: a phrase for the organism, and the works to cite.
    description: str = ""
    references: Sequence[str] = ()

    stages: Sequence[str] = ("individual",)
    traits: Sequence[Trait] = ()
    parameters: Sequence[Parameter] = ()
    options: Sequence[Option] = ()
    # The parts of a year, each of which runs from activity to inheritance. `year.season` holds the
    # position of the present one.
    seasons: Sequence[str] = ()
    # Names for several kinds of crowding. `weight` then returns a tuple, and `crowding` has a
    # field for each.
    sums: Sequence[str] = ()

    # Parameters that the chosen options ignore. A scenario need not give them; they read as NaN.
    # An option may be listed too, and is then left out of reports.
    unused: frozenset[str] = frozenset()
    # Whether nothing limits the population, so that it needs a ceiling by default.
    needs_ceiling: bool = False
    # If true, `weight` returns a logarithm and `crowding` is the logarithm of the sum.
    # That keeps shares exact when every weight would underflow.
    log_weights: bool = False
    # The options that switch density off, for λ and R0; None if nothing can. Crowding is then 0.
    uncrowded: Mapping[str, str] | None = MappingProxyType({})

    def configure(self, setup: Setup) -> None:
        """Adapt the declarations to a scenario as it is loaded."""

    def search_range(self, trait: str, years: Mapping[str, Any]) -> tuple[float, float] | None:
        """Where the theory should look for a trait, if its bounds do not say.

        `years` holds an array of many years' values for each parameter.
        """
        return None

    @staticmethod
    def activity(traits: Traits, stage: int, year: Year) -> float:
        """The probability of being active this year."""
        return 1.0

    @staticmethod
    def dormant_survival(traits: Traits, stage: int, year: Year) -> float:
        """The probability that a dormant individual survives."""
        return 0.0

    @staticmethod
    def dormant_transition(traits: Traits, stage: int, to: int, year: Year) -> float:
        """The probability that a dormant survivor enters stage `to`. These sum to 1."""
        return 1.0 if to == stage else 0.0

    @staticmethod
    def weight(traits: Traits, stage: int, year: Year) -> float | tuple[float, ...]:
        """What an active individual adds to the crowding."""
        return 1.0

    @staticmethod
    def competition(traits: Traits, other: Traits, year: Year) -> float:
        """What one unit of the `other`'s weight adds to the crowding that an individual feels."""
        return 1.0

    @staticmethod
    def fecundity(traits: Traits, stage: int, to: int, year: Year, crowding: float) -> float:
        """An active individual's mean number of young in stage `to`."""
        raise NotImplementedError

    @staticmethod
    def transition(traits: Traits, stage: int, to: int, year: Year, crowding: float) -> float:
        """The probability that an active individual survives into stage `to`."""
        return 0.0


def plain_function(life_cycle: LifeCycle, rate: str) -> Any:
    """A rate's function, whether or not it was marked static or compiled already."""
    found = inspect.getattr_static(life_cycle, rate)
    found = getattr(found, "__func__", found)
    return getattr(found, "py_func", found)


class Prepared(NamedTuple):
    """What a life cycle took from its files."""

    values: dict[str, Any]  # Parameters, as a scenario would write them.
    copula: Copula | None = None  # If the files correlate some of them.


class BuiltIn(LifeCycle):
    """A life cycle that comes with evosim, so that a fault lies in its parameters, not its code."""

    def check_year(self, typical: Mapping[str, float]) -> None:
        """Refuse, or warn of, parameters that do not go together in a `typical` year."""

    def remedy(self, parameters: Collection[str]) -> str:
        """What to do about an impossible rate that reads these `parameters`."""
        return "Make the most extreme of these values, or its spread, smaller."


class FromFiles(BuiltIn):
    """A built-in kind whose declarations and parameters come from files that a scenario names."""

    # The keys of `[life_cycle]` that `prepare` reads, and that are no parameters.
    own_keys: Sequence[str] = ()

    def prepare(
        self, table: Mapping[str, Any], traits: frozenset[str], read: Callable[..., bytes]
    ) -> Prepared:
        """Declare the stages, traits and parameters. This comes before `configure`."""
        raise NotImplementedError

    def inspect(self, years: Mapping[str, Any], traits: Mapping[str, float], when: str) -> None:
        """Warn of what `years` do to individuals with `traits`. `when` introduces those values."""
