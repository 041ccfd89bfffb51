"""Benton and Grant (1999), discussion: does the ESS maximise r, R0 or the population's size?"""

from common import figures, script

from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import effort_model as model
import numpy as np
from scipy.optimize import minimize_scalar

import evosim

PROXIES = {"r": "lambda_", "R0": "R0", "size": "mean_population_size"}
CONSTANT, MODERATE, HIGH = CVS = (0.0, 0.3, 0.7)
# At an effort of exactly 1, density on survival regulates nothing.
GRID = np.linspace(0.3, 0.999, 8)
# Relative errors. The paper takes 10% as about the precision of field data.
EXACT, POOR = 0.005, 0.1


def optima(case: model.Case, precision: float) -> list[float]:
    """The effort that maximises each proxy."""
    scenario = case.scenario()
    summary = cache(lambda effort: evosim.summarise(scenario, {"effort": effort}))

    def best(field: str) -> float:
        def loss(effort: float) -> float:
            return -(getattr(summary(effort), field) or 0)

        peak = min(GRID, key=loss)
        around = (peak - (GRID[1] - GRID[0]), min(peak + (GRID[1] - GRID[0]), GRID[-1]))
        return min(
            peak, minimize_scalar(loss, bounds=around, options={"xatol": precision}).x, key=loss
        )

    return [best(field) for field in PROXIES.values()]


def check_claims(run: script.Run) -> None:
    rows = {"fecundity": (5,), "survival": (8,)} if run.quick else model.ROWS
    # Beverton–Holt density never cycles, and the paper's claims are for equilibria.
    cases = [
        model.Case(n, on, "beverton_holt", cv=cv) for cv in CVS for on in rows for n in rows[on]
    ]
    every = model.solve(c for c in cases if not (run.quick and c.cv and c.acts_on == "survival"))
    table = every.dropna(subset="ess").copy()
    search = partial(optima, precision=0.05 if run.quick else 0.001)
    with ThreadPoolExecutor() as pool:
        table[list(PROXIES)] = list(pool.map(search, model.cases_of(table)))
    run.save_table("proxies", every.join(table[list(PROXIES)]))
    errors = (table[list(PROXIES)].div(table.ess, axis=0) - 1).abs()

    def judge(proxy: str, cv: float, acts_on: str | None, paper: str, limit: float) -> None:
        """Claim that the proxy is within `limit` or, if the paper says so, that it can miss."""
        own = errors[proxy][(table.cv == cv) & (table.acts_on == (acts_on or table.acts_on))]
        misses = paper.startswith("can")
        run.claim(
            f"CV {cv:g}, density on {acts_on or 'any rates'}: maximising {proxy} "
            f"{'can miss the ESS by over' if misses else 'gives the ESS within'} {limit:.1%}",
            paper,
            f"median error {own.median():.1%}, greatest {own.max():.1%}, in {len(own)} cases",
            (own.max() > limit) == misses,
        )

    judge("size", CONSTANT, None, "exact", EXACT)
    judge("R0", CONSTANT, "fecundity", "exact, by implication", EXACT)
    judge("R0", CONSTANT, "survival", "can be far off", POOR)
    judge("r", CONSTANT, None, "can be far off", POOR)
    if "both" in rows:
        judge("r", CONSTANT, "both", "not stated", EXACT)
    judge("size", MODERATE, None, "close", POOR)
    judge("R0", MODERATE, "fecundity", "close", POOR)
    judge("size", HIGH, None, "can be poor", POOR)
    judge("R0", HIGH, "fecundity", "can be poor", POOR)

    evolved = model.evolve(run, table.query("life_history == 5 and acts_on == 'fecundity'"))
    figure, axes = figures.panels(3, 3, sharex=True, sharey=True)
    for ax, (cv, proxy) in zip(axes, ((cv, one) for cv in CVS for one in PROXIES), strict=True):
        ax.axline((0.7, 0.7), slope=1, color="grey", linewidth=0.8)
        model.scatter(ax, table[table.cv == cv], proxy, "ess")
        own = evolved[evolved.cv == cv]
        figures.draw_evolved(ax, own, own[proxy], apart=0.025)
        name = proxy.replace("size", "mean population size")
        ax.set(title=f"CV {cv:g}", xlabel=f"Effort that maximises {name}")
    for ax in axes[::3]:
        ax.set_ylabel("ESS effort")
    figures.save(run, "proxies", figure, columns=5)


if __name__ == "__main__":
    script.main(check_claims, "benton_grant_proxies")
