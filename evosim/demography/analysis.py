"""Everything about one population at once, as tables or as a JSON document."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import pandas as pd

from evosim.common.answers import as_document
from evosim.common.errors import InputError, held_warnings, warn
from evosim.demography.bootstrap import USUAL_RESAMPLES, Intervals, intervals
from evosim.demography.census import Census
from evosim.demography.doak import Variability, variability
from evosim.demography.growth import LEAST_YEARS, Growth, checked_years, stochastic_growth
from evosim.demography.matrices import Matrices
from evosim.demography.mean import MatrixModel, MeanMatrix, as_model, mean_matrix
from evosim.demography.perturbation import (
    Estimates,
    StochasticSensitivities,
    stochastic_sensitivities,
)
from evosim.tables.cells import listed

_CLEAR = 4  # Standard errors; many rates are compared at once.
_ASSUMED_BIRTHS = (
    "R0, generation time, life expectancy and age at first reproduction take row 1, from column 2 "
    "on, for the young. If other cells are young, name them all with --births."
)


@dataclass(frozen=True)
class Analysis:
    """What `analyse` finds: the mean matrix's results, and the effects of variation."""

    model: MatrixModel
    mean: MeanMatrix
    log_lambda_s: Growth
    stochastic: StochasticSensitivities
    variability: Variability
    notes: list[str]  # The warnings that it gave, and what it took for the young.
    intervals: Intervals | None = None  # For a census.

    def to_dict(self) -> dict[str, Any]:
        mean, stochastic, spread = self.mean, self.stochastic, self.variability
        document = self._summary() | {
            "log_lambda_s": vars(self.log_lambda_s) | {"tau_squared": spread.tau_squared},
            "stages": self.model.stages,
            "mean_matrix": mean.matrix.to_numpy(),
            "fertility": None if mean.fertility is None else mean.fertility.to_numpy(),
            "stable_stage": mean.stable_stage,
            "reproductive_value": mean.reproductive_value,
            "remaining_life": mean.remaining_life,
            "sensitivity": mean.sensitivity.to_numpy(),
            "elasticity": mean.elasticity.to_numpy(),
            "stochastic": _estimates(stochastic)
            | {"standard_error": _estimates(stochastic.standard_error), "years": stochastic.years},
        }
        if isinstance(self.model, Matrices):
            document["weights"] = dict(zip(self.model.names, self.model.weights, strict=True))
            document["cells"] = spread.table.to_dict("index")
        else:
            document["rates"] = self._rates().to_dict("index")
            document["correlations"] = self._pairs().to_dict("records")
        if self.intervals:
            document["intervals"] = self.intervals.to_dict()
        return as_document(document | {"notes": self.notes})

    def tables(self) -> dict[str, pd.DataFrame]:
        """Tidy frames, in which labels are columns."""
        growth = {f"log_lambda_s_{key}": value for key, value in vars(self.log_lambda_s).items()}
        summary = pd.Series(self._summary() | growth, name="value", dtype=object)
        mean, stochastic = self.mean, self.stochastic
        grids = {
            "mean": mean.matrix,
            "sensitivity": mean.sensitivity,
            "elasticity": mean.elasticity,
            "stochastic_sensitivity": stochastic.sensitivity,
            "stochastic_sensitivity_se": stochastic.standard_error.sensitivity,
            "stochastic_elasticity": stochastic.elasticity,
            "stochastic_elasticity_se": stochastic.standard_error.elasticity,
        }
        every_cell = pd.MultiIndex.from_product([self.model.stages] * 2, names=["to", "from"])
        tables = {
            "summary": summary.rename_axis("quantity"),
            "stages": pd.concat(
                [mean.stable_stage, mean.reproductive_value, mean.remaining_life], axis=1
            ),
            "matrix": pd.DataFrame({k: v.to_numpy().ravel() for k, v in grids.items()}, every_cell),
        }
        if isinstance(self.model, Matrices):
            tables["cells"] = self.variability.table
            bootstrap = self.intervals.tables() if self.intervals else {}
            tables = {name: table.reset_index() for name, table in tables.items()}
            return tables | {f"intervals_{name}": table for name, table in bootstrap.items()}
        tables["rates"] = self._rates()
        if stochastic.rates is not None and stochastic.standard_error.rates is not None:
            simulated = stochastic.rates.join(stochastic.standard_error.rates, rsuffix="_se")
            tables["rates"] = tables["rates"].join(simulated.add_prefix("stochastic_"))
        tables = {name: table.reset_index() for name, table in tables.items()}
        return tables | {"correlations": self._pairs()}

    def _summary(self) -> dict[str, Any]:
        mean = self.mean
        return {
            "lambda": mean.lambda_,
            "log_lambda": math.log(mean.lambda_),
            "damping_ratio": mean.damping_ratio,
            "period": mean.period,
            "R0": mean.R0,
            "generation_time": mean.generation_time,
            "life_expectancy": mean.life_expectancy,
            "age_at_first_reproduction": mean.age_at_first_reproduction,
            "survival_to_reproduction": mean.survival_to_reproduction,
            "births_assumed": mean.births_assumed,
        }

    def _rates(self) -> pd.DataFrame:
        assert not isinstance(self.model, Matrices)
        return self.variability.table.assign(distribution=self.model.distributions)

    def _pairs(self) -> pd.DataFrame:
        """A row for each pair of rates that vary."""
        spread, names = self.variability, self.model.names
        varying = [i for i, sd in enumerate(spread.table["sd"]) if sd > 0]
        grids = {
            "correlation": spread.correlation,
            "covariance_sensitivity": spread.covariance_sensitivity,
            "sensitivity": spread.correlation_sensitivity,
            "elasticity": spread.correlation_elasticity,
        }
        arrays = [grid.to_numpy() for grid in grids.values()]
        pairs = combinations(varying, 2)
        rows = [(names[i], names[j], *(array[i, j] for array in arrays)) for i, j in pairs]
        return pd.DataFrame(rows, columns=["first", "second", *grids])


def _estimates(found: Estimates) -> dict[str, Any]:
    cells = {"sensitivity": found.sensitivity.to_numpy(), "elasticity": found.elasticity.to_numpy()}
    return cells if found.rates is None else cells | {"rates": found.rates.to_dict("index")}


def analyse(
    model: Any, *, years: int | None = None, seed: int = 1, bootstrap: int | None = None
) -> Analysis:
    """Run every analysis. `years` are simulated for log λs, and a tenth for its sensitivities.

    A census also gets intervals, from `bootstrap` resamples of its individuals; 0 leaves them out.
    """
    model = as_model(model)
    if bootstrap and not isinstance(model, Census):
        raise InputError("--bootstrap redraws the individuals of a census. Leave it out.")
    resamples = USUAL_RESAMPLES if bootstrap is None else bootstrap
    years = checked_years(model, years)
    with held_warnings() as notes:
        mean = mean_matrix(model)
        growth = stochastic_growth(model, years=years, seed=seed)
        stochastic = stochastic_sensitivities(model, years=max(years // 10, LEAST_YEARS), seed=seed)
        spread = variability(model)
        _warn_of_contrary_signs(spread, stochastic)
        ends = None
        if isinstance(model, Census) and resamples:
            ends = intervals(model, resamples=resamples, seed=seed)
    for note in notes:
        warn(note)
    if mean.births_assumed and mean.fertility is not None:
        notes.append(_ASSUMED_BIRTHS)
    return Analysis(model, mean, growth, stochastic, spread, notes, ends)


def _warn_of_contrary_signs(spread: Variability, stochastic: StochasticSensitivities) -> None:
    if stochastic.rates is None or stochastic.standard_error.rates is None:
        return
    simulated = stochastic.rates["sd_sensitivity"]
    is_clear = simulated.abs() > _CLEAR * stochastic.standard_error.rates["sd_sensitivity"]
    contrary = simulated.index[is_clear & (simulated * spread.table["sd_sensitivity"] < 0)]
    if len(contrary):
        warn(
            f"For {listed(contrary)}, the simulated sensitivity to the standard deviation has the "
            "other sign from Doak et al.'s equation 5. The equation assumes small variances, and "
            "leaves out that correlated rates which share a formula shift its mean."
        )
