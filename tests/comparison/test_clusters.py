"""Verdicts on coalitions and alternatives, for populations made to order."""

import numpy as np
import pytest
from builders import shipped

import evosim
from evosim.results.result import Result
from evosim.results.variables import Variable, labels
from evosim.theory.prediction import PredictedType, Prediction

NAMES = ["switch_date", "hatching_fraction"]
EARLY, LATE = (0.05, 0.72), (1.5, 0.23)
YEARS = np.arange(0, 40_001, 2000)


def predicted(outcome, *types):
    members = [
        PredictedType(dict(zip(NAMES, place, strict=True)), {}, share, alternative)
        for place, share, alternative in types
    ]
    return Prediction(outcome, NAMES, members)


COALITION = predicted("coalition", (EARLY, 0.4, 0), (LATE, 0.6, 0))


def cloud(places, shares, spread=(0.15, 0.05), seed=0):
    """Years by individuals by traits."""
    generator = np.random.default_rng(seed)
    kinds = generator.choice(len(places), (len(YEARS), 250), p=shares)
    return generator.normal(np.array(places)[kinds], spread)


def compared(prediction, replicates, years=YEARS):
    snapshots = np.array(replicates)
    yearly = ("replicate", "year", "trait")
    variables = labels(year=years, snapshot_year=years, trait=NAMES, stage=["egg"]) | {
        "snapshot_traits": Variable(("replicate", "snapshot_year", "sampled", "trait"), snapshots),
        "trait_mean": Variable(yearly, snapshots.mean(axis=2)),
        "trait_sd": Variable(yearly, snapshots.std(axis=2)),
        "population_size": Variable(yearly[:2], np.full(snapshots.shape[:2], 10_000)),
        "extinction_year": Variable(("replicate",), np.full(len(snapshots), np.nan)),
    }
    return evosim.compare(Result(shipped("copepod"), variables, {}, prediction))


def repeated(*arguments, **keywords):
    """Four replicates whose two last quarters are alike, so that nothing is still evolving."""
    clouds = [cloud(*arguments, **keywords, seed=seed) for seed in range(4)]
    for one in clouds:
        one[-5:] = one[-10:-5]
    return clouds


def test_the_predicted_clusters_agree():
    comparison = compared(COALITION, repeated([EARLY, LATE], [0.4, 0.6]))
    assert comparison.verdict == "agrees"
    assert comparison.traits["switch_date"].predicted is None
    # 5,000 independent individuals put each mean within 0.015, at four standard errors.
    found = [list(cluster.traits.values()) for cluster in comparison.clusters]
    assert found == pytest.approx(np.array([EARLY, LATE]), abs=0.015)
    assert comparison.clusters[0].share == pytest.approx(0.4, abs=0.03)
    assert comparison.correlations["switch_date"]["hatching_fraction"] < -0.9


@pytest.mark.parametrize(
    "population",
    [
        pytest.param(([(0.92, 0.426)], [1], (0.7, 0.2)), id="the right mean and spread"),
        pytest.param(([EARLY, LATE], [0.8, 0.2]), id="other shares"),
        pytest.param(([(0.05, 0.23), (1.5, 0.72)], [0.4, 0.6]), id="other pairs"),
        pytest.param(([EARLY, LATE, (-2, 0.1)], [0.3, 0.5, 0.2]), id="a third type"),
    ],
)
def test_other_populations_differ(population):
    assert compared(COALITION, repeated(*population)).verdict == "differs"


def test_a_coalition_is_not_judged_before_selection_could_have_acted():
    # In 20 years, variances of 0.02 and less cannot answer curvatures below 1.
    unsplit = compared(COALITION, repeated([EARLY], [1]), YEARS // 2000).traits["switch_date"]
    assert unsplit.verdict == "inconclusive" and unsplit.years_needed > 500
    placed = compared(COALITION, repeated([EARLY, LATE], [0.4, 0.6]), YEARS // 2000)
    assert placed.verdict == "inconclusive" and "began as" in placed.traits["switch_date"].advice


def test_a_change_that_could_have_been_missed_is_owned_up_to():
    replicates = repeated([EARLY], [1])
    assert compared(COALITION, replicates).traits["switch_date"].advice is None
    replicates[0][-5:, :, 0] += 0.6
    date = compared(COALITION, replicates).traits["switch_date"]
    assert date.verdict == "differs" and "Run more years" in date.advice


def test_types_in_separate_replicates_are_no_coalition():
    apart = repeated([EARLY], [1])[:2] + repeated([LATE], [1])[2:]
    comparison = compared(COALITION, apart)
    assert (comparison.verdict, comparison.clusters_by_replicate) == ("differs", [1, 1, 1, 1])


def test_types_that_take_turns_are_no_coalition():
    turns = np.array(repeated([EARLY], [1]))
    turns[:, ::2] = np.array(repeated([LATE], [1]))[:, ::2]
    assert compared(COALITION, turns).verdict != "agrees"


def test_each_replicate_is_told_which_alternative_it_reached():
    alternatives = predicted("alternatives", (EARLY, 1, 0), (LATE, 1, 1))
    replicates = [cloud([place], [1]) for place in (LATE, EARLY, LATE, (0.8, 0.9))]
    assert compared(alternatives, replicates).reached == [1, 0, 1, None]
    assert compared(alternatives, replicates[:3]).verdict == "agrees"
