"""Find the ecological attractors: one strategy may have several stable densities."""

import math
from collections.abc import Iterator

import numpy as np

from evosim.common.errors import InputError
from evosim.theory.ecology import Ecology
from evosim.theory.residents import Residents, Start
from evosim.theory.series import SKETCH
from evosim.theory.settling import LOG_LOST

_SIZES = 10.0 ** np.arange(13)
_MOST_STARTS = 4
# Differences in log census: one that shows two courses to have merged, and one that is real.
_MERGED, _DIFFERENT = 1e-3, 0.05
# Before they have settled, two courses come this close only by merging.
_JOINED = 1e-9


def other_starts(ecology: Ecology, strategies: np.ndarray) -> list[Start]:
    """Starts from which some of these strategies reach a density that the founders do not."""
    starts = [ecology.founders]
    # Among other species, a start decides who persists, and `coevolution` tries those.
    for row in () if ecology.others else strategies:
        reached = [ecology.residents(row[None], SKETCH, start) for start in starts]
        if reached[0].series.exact:
            break
        for residents in _from_every_density(ecology, row[None], reached):
            if len(starts) < _MOST_STARTS and _is_new(residents, reached):
                reached.append(residents)
                starts.append(residents.legacy)
    return starts[1:]


def lasting_residents(ecology: Ecology, traits: np.ndarray, level: int) -> Residents:
    """These residents as founders would settle or, if those die out, at a density that lasts."""
    residents = ecology.residents(traits, level)
    if residents.fate_of_individuals() != "extinction" or residents.series.exact:
        return residents
    tried = _from_every_density(ecology, traits, [])
    lasting = next((one for one in tried if _is_new(one, [residents])), None)
    return ecology.residents(traits, level, lasting.legacy) if lasting else residents


def _from_every_density(
    ecology: Ecology, traits: np.ndarray, known: list[Residents]
) -> Iterator[Residents]:
    """Residents from each start, but for those that soon join the course of `known` ones."""
    series = ecology.drawn(SKETCH)
    table, types = series.table[: series.first_years], ecology.types(traits, ecology.founders)
    structure = types.structure.copy()
    project = ecology.projection(types, table, ecology.blank_history(len(table)))
    for size in np.unique(_SIZES.clip(max=ecology.scenario.ceiling)):
        start = ecology.founders._replace(log_size=math.log(size))
        try:
            types.structure[:], types.log_size[:] = structure, start.log_size
            project()
            if any(abs(types.log_size[0] - one.state.log_size) < _JOINED for one in known):
                continue
            residents = ecology.residents(traits, SKETCH, start)
        except InputError:
            continue  # The life cycle has no meaning at a density that it never reaches.
        if not residents.crashed:
            yield residents


def _is_new(residents: Residents, known: list[Residents]) -> bool:
    """Whether these residents last, and otherwise than the `known` do."""
    size = residents.state.log_size
    if size < LOG_LOST or any(abs(size - one.state.log_size) < _MERGED for one in known):
        return False
    try:
        fate = residents.fate_of_individuals()
    except InputError:
        return False
    lasting = [one for one in known if one.fate_of_individuals() != "extinction"]
    if fate != "persists":
        return fate == "unbounded" and not lasting
    return all(differ_in_density(residents, one) for one in lasting)


def differ_in_density(first: Residents, second: Residents) -> bool:
    """Whether two populations' mean log census differs by more than chaos could make it."""
    (one, one_error), (other, other_error) = first.mean_log_census(), second.mean_log_census()
    return abs(one - other) > _DIFFERENT + 5 * math.hypot(one_error, other_error)
