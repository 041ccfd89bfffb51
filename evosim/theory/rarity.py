"""How fast a species grows while it is too rare to crowd anyone."""

import math

import numpy as np

from evosim.theory.dynamics import LOG_SMALLEST
from evosim.theory.ecology import Ecology
from evosim.theory.prediction import Estimate
from evosim.theory.series import ROUGH, USUAL

# A mean log growth that can only come of having a capacity to oneself in some years.
_LOG_WINDFALL = -LOG_SMALLEST / 20
# One that can only come of a rate that goes as the census, as for want of mates.
_LOG_COLLAPSE = LOG_SMALLEST / 4


def growth_when_rare(
    ecology: Ecology, traits: np.ndarray, standard_error: float = math.inf
) -> Estimate:
    """The log growth a year of the best of these types, among the other species alone.

    Years are added, up to a limit, until its sign is known and its error within `standard_error`.
    """
    for level in range(ROUGH, USUAL + 2):
        series, by_table = ecology.drawn(level), []
        history = ecology.blank_history(series.burn_in_years)
        for table in series.tables:
            types, sizes = ecology.types(traits, ecology.founders), []
            for years in np.split(table, series.batches):
                ecology.project(types, years, history, held_at=LOG_SMALLEST)
                sizes.append(types.log_size.max())
            if types.wiped_out.all():
                return Estimate(-math.inf, 0.0)
            by_table.append(np.diff(sizes) / series.burn_in_years)
        by_batch = series.at_true_weight(by_table, slice(1, None))
        rate = Estimate(float(series.mean(by_batch)), float(series.error(by_batch)))
        if not _LOG_COLLAPSE < rate.growth_rate < _LOG_WINDFALL:
            return Estimate(math.copysign(math.inf, rate.growth_rate), 0.0)
        if not rate.standard_error or (rate.standard_error <= standard_error and not rate.is_nil):
            break
    return rate
