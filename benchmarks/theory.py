"""The theory, once compiled."""

from functools import partial
from itertools import product

import numpy as np
from measure import report, seconds, shipped

import evosim
from evosim import Scenario

_RATES = ("fecundity_1", "fecundity_2", "survival_1", "survival_2")
# Seven of Benton and Grant's life histories.
_LIFE_HISTORIES = [
    (0.1, 2, 0.8, 0.95),
    (0.5, 5, 0.5, 0.75),
    (1, 5, 0.75, 0.85),
    (4, 10, 0.6, 0.85),
    (1, 10, 0.3, 0.6),
    (4, 10, 0.3, 0.3),
    (5, 2.5, 0.5, 0.3),
]


def measure() -> None:
    effort, copepod, bank = map(shipped, ("effort", "copepod", "bet_hedging"))
    one = seconds(lambda: evosim.ess(effort, standard_error=0.002))
    report("effort ESS, standard error 0.002", one, "s", most=2)
    report("copepod coalition", seconds(lambda: evosim.ess(copepod)), "s", most=60)
    for scenario in (bank, effort, copepod):
        plot = seconds(lambda: evosim.pip(scenario))  # noqa: B023
        report(f"100 by 100 invasibility plot, {scenario.name}", plot, "s", most=20)
    _inference(effort, bank)


def _inference(effort: Scenario, bank: Scenario) -> None:
    survival, on_one_core = "life_cycle.dormant_survival", partial(evosim.ess, workers=1)
    for scenario, key, mean in [
        (bank, survival, 0.8),
        (shipped("early_rain"), survival, 0.9),
        (effort, "life_cycle.survival_1.mean", 0.6),
    ]:
        beta = {"distribution": "beta", "mean": mean, "sd": 0.05}
        uncertain = scenario.replace({"uncertain": {key: beta}})
        values = np.linspace(mean - 0.08, mean + 0.08, 100)
        swept = scenario.replace({"sweep": {key: values}})
        works = partial(on_one_core, swept), partial(on_one_core, uncertain, draws=200)
        turns = [[seconds(work, repeats=1) for work in works] for _ in range(3)]
        separately, together = np.min(turns, axis=0)
        report(f"200 draws, {scenario.name}", together, "s")
        report("  as separate ESSs", 100 * together / separately, "ESSs", most=100)
    report("sensitivity, bet_hedging", seconds(lambda: on_one_core(bank, sensitivity=True)), "s")
    observed = {"observed": {"hatching_fraction": 0.5}, "error": {"hatching_fraction": 0.02}}
    fit = seconds(lambda: evosim.fit(bank, **observed, vary=survival, workers=1))
    report("fit of one number, bet_hedging", fit, "s")


def factorial(effort: object) -> object:
    cases = [
        {"name": f"{rates}, cv {cv}"}
        | {f"life_cycle.{name}.mean": mean for name, mean in zip(_RATES, rates, strict=True)}
        | {f"life_cycle.{name}.cv": cv for name in _RATES}
        for rates, cv in product(_LIFE_HISTORIES, (0.1, 0.3, 0.5, 0.7, 0.9))
    ]
    patterns = [
        [
            [1, within, between, between],
            [within, 1, between, between],
            [between, between, 1, within],
            [between, between, within, 1],
        ]
        for within, between in ((1, 1), (0, 0), (1, -1), (1, 0), (0.5, 0.5))
    ]
    sweep = {
        "cases": cases,
        "environment.correlation": patterns,
        "life_cycle.density": ["ricker", "beverton_holt", "usher_gradual", "usher_sudden"],
    }
    return evosim.load(effort, overrides={"sweep": sweep})  # type: ignore[arg-type]
