"""The calibration study meets its targets, and its own answers and scoring can be trusted."""

import runpy
from types import SimpleNamespace

import models
import numpy as np
import pytest
import study
from scipy import signal, special


@pytest.mark.slow
@pytest.mark.parametrize("part", study.PARTS)
def test_the_study_meets_its_targets(part):
    findings = study.study(part)
    assert study.meets_targets(part, findings), study.table({part: findings})


def first_of(family):
    return models.known_model(models.MODEL_FAMILIES.index(family))


def invasion_rates(case, residents, mutants, years):
    """Mutants' log growth less the first resident's, from the life cycle's plain functions."""
    kind = runpy.run_path(models.TEXTBOOK)[case.model.kind]
    given = {one.name: one.default for one in kind.parameters} | case.scenario["life_cycle"]
    levels = np.random.default_rng(0).permutation((np.arange(years) + 0.5) / years)
    series = {}
    for name, value in given.items():
        if isinstance(value, dict) and "values" in value:
            series[name] = np.where(levels < value["probabilities"][0], *value["values"])
        elif isinstance(value, dict):
            series[name] = models.from_normal(value, special.ndtri(levels))
    rows = case.origins + case.units * np.vstack([residents, mutants])
    held = {one.name: one.default for one in kind.traits}
    types = [
        SimpleNamespace(**held | dict(zip(case.model.traits, row, strict=True))) for row in rows
    ]
    count, log_growth = len(residents), []
    numbers = np.full(count, 1000.0)
    for t in range(years):
        drawn = {name: values[t] for name, values in series.items()}
        year = SimpleNamespace(**given | drawn, census=numbers.sum())
        active = np.array([kind.activity(one, 0, year) for one in types])
        weights = np.array([kind.weight(one, 0, year) for one in types[:count]])
        crowding = (numbers * active[:count]) @ (np.exp(weights) if kind.log_weights else weights)
        crowding = np.log(crowding) if kind.log_weights else crowding
        state = (0, 0, year, crowding)
        awake = [kind.fecundity(one, *state) + kind.transition(one, *state) for one in types]
        growth = active * awake + (1 - active) * kind.dormant_survival(types[0], 0, year)
        numbers *= growth[:count]
        if given.get("shared") == 0:
            numbers /= numbers.sum()
        log_growth.append(np.log(np.maximum(growth[count:], 1e-300) / growth[0]))
    # Only a constant environment is given time to settle, since the other years are a fair sample.
    return np.mean(log_growth if series else log_growth[years // 2 :], axis=0)


@pytest.mark.parametrize(
    "family",
    [name for name in models.FAMILIES if name not in ("rare years", "fire follower")],
)
def test_no_mutant_invades_a_known_answer(family):
    case = first_of(family)
    model, (low, high) = case.model, np.transpose(case.model.bounds)
    # A mutant at the true ESS would invade an answer that was off by half of the least step.
    steps = np.array([0.1, 0.5, 2] if model.varies else [0.002, 0.1, 0.5, 2]) * model.scale
    axes = np.eye(len(model.traits))
    offsets = np.vstack([sign * step * axes for step in steps for sign in (-1, 1)])
    ends = [model.answer] if model.outcome == "coalition" else model.answer[:, None]
    for residents in ends:
        mutants = np.vstack([*(residents[:, None] + offsets), model.initial]).clip(low, high)
        rates = invasion_rates(case, residents, mutants, 3000 if model.varies else 600)
        assert rates.max() < 1e-9


@pytest.mark.parametrize("family", ["shared yield", "fire follower"])
def test_the_shared_yield_ess_matches_a_long_series(family):
    """At the ESS, s N / N' has the mean 1."""
    model, rng, years = first_of(family).model, np.random.default_rng(0), 4_000_000
    seeds, survival = model.parameters["seeds"], model.parameters["seed_survival"]
    if "values" in seeds:
        yields = rng.choice(seeds["values"], years, p=seeds["probabilities"])
    else:
        yields = models.from_normal(seeds, rng.standard_normal(years))

    def errors_from_one(germination):
        kept = survival * (1 - germination)
        bank = signal.lfilter([1], [1, -kept], np.r_[seeds.get("mean", 1e6), yields])
        batches = (survival * bank[:-1] / bank[1:]).reshape(100, -1).mean(1)
        return abs(batches.mean() - 1) / (batches.std(ddof=1) / 10)

    best = model.answer.item()
    assert errors_from_one(best) < 4 < errors_from_one(best + 0.05 * model.scale)


@pytest.mark.parametrize(
    ("miss", "error", "notes", "marks"),
    [
        (0.01, 0.01, [], {"interval", "covers"}),
        (0.03, 0.01, [], {"interval", "uncovered"}),
        (0.06, 0.01, [], {"interval", "uncovered", "wrong"}),
        (0.01, 0, [], {"wrong"}),
        (0.01, 0, ["The search tried 5,000 mutants."], {"wrong"}),
        (0.01, 0, ["Rare years were not drawn, so the answer may be off."], {"warned"}),
    ],
)
def test_an_answer_is_scored_by_its_error_and_its_warnings(miss, error, notes, marks):
    case = first_of("lottery")
    date = case.origins[0] + case.units[0] * (case.model.answer.item() + miss)
    given = {"traits": {"date": date}, "standard_error": {"date": case.units[0] * error}}
    prediction = {"outcome": "ess", "types": [given | {"share": 1}], "notes": notes}
    assert study.judge_prediction(case, prediction).marks == marks
