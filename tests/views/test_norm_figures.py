"""The plot of a reaction norm: its lines against values worked out by hand."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from builders import SCENARIOS, discrete, normal, shipped, small
from matplotlib.figure import Figure

import evosim
from evosim.comparison.groups import judge_result
from evosim.theory.prediction import PredictedType, Prediction
from evosim.views.trajectories import summary_figure

H, LATER = "hatching_fraction", "later_hatching_fraction"
TRAITS = [H, LATER, f"{H}_per_thaw", f"{H}_per_frost", f"{LATER}_per_thaw"]
# The thaw has the mean 20 and the sd 20, so these are -0.5, 0, 1 and 2 when standardised.
THAW = [10, 20, 40, 60]
SHORT = {"years": 40, "replicates": 3, "population__size": 300}


def drawn(result, *trait, **options):
    return evosim.plots.plot_reaction_norm(result, *trait, ax=Figure().subplots(), **options)


def lines(ax, name, cues):
    """The heights at these cues of each line of a kind, whether or not the legend names it."""
    found = [line for line in ax.lines if line.get_label().lstrip("_") == name]
    return np.array([np.interp(cues, *line.get_data()) for line in found])


def near(expected):
    # Snapshots are in single precision.
    return pytest.approx(np.array(expected), abs=1e-6)


@pytest.fixture(scope="module")
def two_cues():
    result = evosim.run(
        small(
            cues={"thaw": discrete([10, 60], [0.8, 0.2]), "frost": normal(-5, 2)},
            traits={name: {"initial": 0} for name in TRAITS}
            | {H: {"initial": 0.5, "bounds": [0.1, 0.9]}, LATER: {"initial": 0.5}},
        )
    )
    assert result["trait"].tolist() == TRAITS and result.survived.all()
    return result


def staged(result, replicates, outcome, predicted):
    """A copy whose replicates end as equal numbers of these strategies, and its comparison.

    A replicate that is None has died out. The first half of the run keeps the founders.
    """
    variables = {n: one._replace(values=one.values.copy()) for n, one in result.variables.items()}
    result, late = replace(result, variables=variables), result["snapshot_year"] > 20
    for number, strategies in enumerate(replicates):
        result["snapshot_traits"][number, late] = np.nan
        if strategies:
            result["snapshot_traits"][number, late, : 10 * len(strategies)] = 10 * strategies
        else:
            result["extinction_year"][number] = 20
    apart, errors = outcome == "alternatives", dict.fromkeys(TRAITS, 0.0)
    types = [
        PredictedType(dict(zip(TRAITS, one, strict=True)), errors, 1 / share, number * apart)
        for number, one in enumerate(predicted)
        for share in [1 if apart else len(predicted)]
    ]
    return result, judge_result(result, Prediction(outcome, [], types), None, {})


@pytest.fixture
def evolved(two_cues):
    mixed = [[0.5, 0.3, 0.4, 0.1, -0.2], [0.3, 0.3, 0, 0.1, -0.2]]
    replicates = [mixed, None, [[0.2, 0.7, 0.3, -0.1, 0.1]]]
    return staged(two_cues, replicates, "ess", [[0.4, 0.6, 0.3, 0.05, 0.25]])


def test_each_individual_is_clipped_before_the_survivors_are_averaged(evolved):
    ax = drawn(evolved[0], comparison=evolved[1])
    assert lines(ax, "predicted", THAW) == near([[0.25, 0.4, 0.7, 0.9]])
    # At 60 the first replicate has 0.9 and 0.3. Its mean value and slope would give 0.8.
    assert lines(ax, "replicates", THAW) == near([[0.3, 0.4, 0.6, 0.6], [0.1, 0.2, 0.5, 0.8]])
    assert lines(ax, "mean of the living", THAW) == near([[0.2, 0.3, 0.55, 0.7]])
    assert ax.get_xlabel() == "thaw, with other cues at their means"
    assert all(0.1 - 1e-9 <= tick <= 0.9 + 1e-9 for tick in ax.get_yticks())


def test_each_trait_and_cue_has_its_own_slope_scale_and_bounds(evolved):
    result, comparison = evolved
    ax = drawn(result, cue="frost", comparison=comparison)
    assert lines(ax, "predicted", [-7, -3]) == near([[0.35, 0.45]])
    assert lines(ax, "replicates", [-7, -4]) == near([[0.3, 0.45], [0.3, 0.15]])
    ax = drawn(result, LATER, comparison=comparison)
    assert lines(ax, "predicted", THAW) == near([[0.475, 0.6, 0.85, 1]])
    assert lines(ax, "replicates", THAW) == near([[0.4, 0.3, 0.1, 0], [0.65, 0.7, 0.8, 0.9]])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("thaw", "expressed later hatching\nfraction")


def test_the_cues_values_are_drawn_as_often_as_they_fell(evolved):
    result, comparison = evolved
    early, late = drawn(result, comparison=comparison).collections[0].get_segments()
    share = float((result.data.environment.sel(parameter="thaw") == 60).mean())
    assert (early[0, 0], late[0, 0]) == (10, 60)
    assert late[1, 1] / early[1, 1] == pytest.approx(share / (1 - share))


BOLD, SHY = [0.7, 0.5, 0.1, 0, 0], [0.3, 0.5, -0.1, 0, 0]
BOTH = [[0.35, 0.3, 0.2, 0.1], [0.65, 0.7, 0.8, 0.9]]


def test_a_coalitions_clusters_are_drawn_apart(two_cues):
    lone = [0.6, 0.5, 0.1, 0, 0]
    result, judged = staged(two_cues, [[lone], [BOLD, SHY], [SHY, BOLD]], "coalition", [SHY, BOLD])
    ax = drawn(result, comparison=judged)
    assert lines(ax, "predicted", THAW) == near(BOTH)
    assert lines(ax, "clusters' norms", THAW) == near(BOTH)
    absent, *present = lines(ax, "replicates", THAW)
    assert np.isnan(absent).all() and present == near([[0.55, 0.6, 0.7, 0.8], *BOTH, *BOTH])
    names = ["the cue's values", "predicted", "replicates", "clusters' norms"]
    assert ax.get_legend_handles_labels()[1] == names


def test_alternatives_are_not_averaged(two_cues):
    result, judged = staged(two_cues, [[SHY], [BOLD], None], "alternatives", [SHY, BOLD])
    ax = drawn(result, comparison=judged)
    assert lines(ax, "replicates", THAW) == near(BOTH) and len(ax.lines) == 4


@pytest.mark.parametrize(("outcome", "predicted"), [("ess", [SHY]), ("extinction", [])])
def test_an_extinct_run_has_only_its_prediction(two_cues, outcome, predicted):
    result, judged = staged(two_cues, [None] * 3, outcome, predicted)
    ax = drawn(result, comparison=judged)
    assert len(ax.lines) == len(predicted) and ax.get_title() == "every replicate died out"


def test_the_summary_has_a_panel_for_each_norm(evolved):
    panels = [(ax.get_ylabel(), ax.get_xlabel()) for ax in summary_figure(*evolved).axes]
    assert [(y, x.split(",")[0]) for y, x in panels if y.startswith("expressed")] == [
        ("expressed hatching fraction", "thaw"),
        ("expressed hatching fraction", "frost"),
        ("expressed later hatching\nfraction", "thaw"),
    ]


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"trait": f"{H}_per_thaw"}, f'has no reaction norm to plot. Did you mean "{H}"'),
        ({"cue": "Thaw"}, 'No trait has a slope on the cue "Thaw". Did you mean "thaw"'),
        ({"trait": LATER, "cue": "frost"}, 'no slope on the cue "frost". Choose from: thaw.'),
    ],
)
def test_a_norm_that_the_result_lacks_is_named(two_cues, choice, message):
    with pytest.raises(evosim.InputError, match=message):
        drawn(two_cues, **choice)


def test_a_result_without_a_slope_has_no_norm():
    with pytest.raises(evosim.InputError, match=r"no reaction norm.*TRAIT_per_CUE"):
        drawn(evosim.run(small()))


def test_the_predicted_norm_is_cohens_optimum_after_each_cue(cli):
    short = [f"--set={key.replace('__', '.')}={value}" for key, value in SHORT.items()]
    assert cli("run", SCENARIOS / "early_rain.toml", *short, "-o", "r.h5").status == 0
    # Of the ten years without early rain two are good, and of the ten with it, seven.
    good, gain, loss = np.array([0.2, 0.7]), 20 - 0.9, 0.9 - 0.05
    optimum = 0.9 * (good / loss - (1 - good) / gain)
    (predicted,) = lines(drawn(evosim.open("r.h5")), "predicted", [0, 1])
    assert predicted == pytest.approx(optimum, abs=1e-3)
    assert cli("compare", "r.h5", "--figure", "r.svg").status == 0
    assert "expressed hatching fraction" in Path("r.svg").read_text()


@pytest.mark.slow
def test_a_report_draws_a_norm_without_running_stored_code(cli):
    copy = (Path(__file__).parents[1] / "own/seed_bank_copy.py").read_text()
    Path("own.py").write_text(f"{copy}\nopen('ran', 'w').close()\n")
    scenario = small(
        life_cycle__kind=f"{Path('own.py').resolve()}:SeedBankCopy",
        cues={"crop": {"of": "capacity", "lag": 1}},
        traits={H: {"initial": 0.5}, f"{H}_per_crop": {"initial": -0.1}},
    )
    evosim.run(scenario, "r.h5", predict=True)
    Path("ran").unlink()
    assert "reaction norm of hatching fraction on crop" in evosim.report("r.h5").read_text("utf-8")
    assert lines(drawn(evosim.open("r.h5")), "predicted", [24, 600]) == near([[0.6, 0.4]])
    assert not Path("ran").exists()


def test_a_prediction_for_a_cue_on_another_scale_says_so():
    fixed = {H: {"initial": 0.5}, f"{H}_per_early_rain": {"initial": 0.2}}
    scenario = shipped("early_rain", **SHORT, traits=fixed, cues__early_rain=discrete([0, 2]))
    result, other = evosim.run(scenario), scenario.replace({"cues.early_rain.values": [0, 6]})
    said = "has the mean 1 and sd 1 in the run, but 3 and 3 in the prediction"
    assert said in " ".join(evosim.compare(result, scenario=other).notes)
    assert "in the run, but" not in " ".join(evosim.compare(result, scenario=scenario).notes)


def test_each_case_of_a_sweep_has_its_own_cue_and_fixed_norm(tmp_path):
    fixed = {H: {"initial": 0.5}, f"{H}_per_early_rain": {"initial": 0.2}}
    rains = [discrete([0, 2]), discrete([10, 60], [0.8, 0.2])]
    sweep = shipped("early_rain", **SHORT, traits=fixed, sweep={"cues.early_rain": rains})
    result = evosim.open(evosim.run(sweep, tmp_path / "r.h5", workers=1).path)
    expected = [([0, 2], [0.3, 0.7]), ([10, 60], [0.4, 0.9])]
    for case, (cues, norm) in zip(result.cases, expected, strict=True):
        ax = drawn(case.result)
        assert lines(ax, "predicted", cues) == near([norm])
        assert lines(ax, "mean of the living", cues) == near([norm])
    with pytest.raises(evosim.InputError, match=r"give one case, such as result\.cases\[0\]"):
        drawn(result)
