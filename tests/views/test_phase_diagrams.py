"""A sweep over two keys is drawn as a map, which is read here as a user would: by its pixels."""

import io
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from builders import SCENARIOS, shipped, small
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import evosim
from evosim import InputError, plots
from evosim.results.answers import Answers
from evosim.scenario.sweeps import Answer
from evosim.theory.prediction import (
    GenePool,
    PatchPrediction,
    PredictedType,
    Prediction,
    SpeciesPrediction,
)
from evosim.views.sweeps import sweep_figure

H, SURVIVAL, YIELD = "hatching_fraction", "life_cycle.dormant_survival", "life_cycle.yield.values.0"


def drawn(answers, *trait, plot=plots.plot_phase_diagram, **options):
    ax = plot(answers, *trait, ax=Figure(layout="constrained").subplots(), **options)
    FigureCanvasAgg(ax.figure).draw()
    return ax


def colour_at(ax, x, y):
    """The commonest colour round a point, which is not that of any hatching."""
    column, row = ax.transData.transform((x, y)).astype(int)
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    near = pixels[row - 4 : row + 5, column - 4 : column + 5].reshape(-1, 4)
    colours, counts = np.unique(near, axis=0, return_counts=True)
    return colours[counts.argmax()] / 255


def value_at(ax, x, y):
    """The value that the colour bar gives to the colour at a point."""
    (mesh,) = [one for one in ax.collections if one.colorbar]
    values = np.linspace(mesh.norm.vmin, mesh.norm.vmax, 2000)
    distances = np.abs(mesh.to_rgba(values) - colour_at(ax, x, y)).max(axis=1)
    assert distances.min() < 0.01
    return values[distances.argmin()]


def phase_at(ax, x, y):
    """The one name that the legend gives to the colour and the hatching at a point."""
    hatches = [one.get_hatch() for one in ax.patches if one.get_path().contains_point((x, y))]
    (name,) = [
        key.get_label()
        for key in ax.get_legend().legend_handles
        if np.allclose(key.get_facecolor(), colour_at(ax, x, y), atol=0.01)
        and [key.get_hatch()] == (hatches or [None])
    ]
    return name


def predicted(outcome, *values, species=None, **fields):
    types = [PredictedType({H: one}, {H: 0}, 1 / len(values), species=species) for one in values]
    return Prediction(outcome, [H], types, **fields)


def grid(of, xs=(1, 2), ys=(1, 2)):
    return Answers([Answer({"x": x, "y": y}, of(x, y)) for x in xs for y in ys])


def ticks(axis):
    return [one.get_text() for one in axis.get_ticklabels()]


def test_cohens_model_is_mapped_from_the_theory_alone():
    survivals, yields, good = [0.99, 0.3, 0.9], [2, 10, 1000], 0.4
    sweep = {SURVIVAL: survivals, YIELD: yields}
    answers = evosim.ess(shipped("cohen", life_cycle__yield__values=[20, 0], sweep=sweep))
    ax, outcomes = drawn(answers, plot=plots.plot_sweep), drawn(answers, show="outcome")
    assert (ax.get_xlabel(), ax.get_ylabel()) == (SURVIVAL, YIELD)
    assert (ticks(ax.xaxis), ticks(ax.yaxis)) == (["0.3", "0.9", "0.99"], ["2", "10", "1,000"])
    assert ax.figure.axes[1].get_ylabel() == "hatching fraction"
    seen = set()
    for s in survivals:
        for seeds in yields:
            best = max((good * seeds - s) / (seeds - s), 0)
            waiting = s * (1 - best)
            grows = good * math.log(waiting + best * seeds) + (1 - good) * math.log(waiting) > 0
            seen.add(grows)
            assert phase_at(outcomes, s, seeds) == ("ESS" if grows else "extinction")
            if grows:
                assert value_at(ax, s, seeds) == pytest.approx(best, abs=0.003)
            else:
                assert phase_at(ax, s, seeds) == "extinction"
    assert seen == {True, False}


@pytest.mark.parametrize(
    ("axes", "words"),
    [([SURVIVAL], ["predicted"]), ([SURVIVAL, YIELD], ["predicted outcome", "extinction"])],
)
def test_ess_saves_a_sweeps_figure(cli, axes, words):
    swept = [f"--set=sweep.{axis}=[0.5, 0.9]" for axis in axes]
    ended = cli("ess", SCENARIOS / "cohen.toml", *swept, "--figure", "map.svg", "--json")
    picture = Path(ended.json["figure"]).read_text("utf-8")
    assert all(f"<!-- {text} -->" in picture for text in axes + words)


def test_every_outcome_is_told_apart():
    found = {
        "ESS": predicted("ess", 0.5),
        "persists": Prediction("ess", []),
        "coalition": predicted("coalition", 0.9, 0.3),
        "alternatives": predicted("alternatives", 0.4, 0.6),
        "extinction": predicted("extinction"),
        "unbounded": predicted("unbounded"),
        "unresolved": predicted("unresolved"),
        "no answer": None,
    }
    answers = grid(lambda name, _: found[name], found)
    outcomes, traits = drawn(answers, show="outcome"), drawn(answers)
    assert ticks(outcomes.xaxis) == list(found)
    assert [phase_at(outcomes, place, 1) for place in range(len(found))] == list(found)
    assert [phase_at(traits, place, 1) for place in range(4, 8)] == list(found)[4:]
    assert [value_at(traits, x, 1) for x in (1.75, 2.25)] == pytest.approx([0.3, 0.9], abs=0.005)


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        ([1e-9, 0, 1e3], ["0", "1e-09", "1,000"]),
        ([45000.002, 45000.001], ["45,000.001", "45,000.002"]),
        ([{"mean": 1, "cv": 2}, {"mean": 1, "cv": 3}], ["cv 2", "cv 3"]),
        (["$\\bad{$", math.inf, True], ["\\$\\bad{\\$", "Infinity", "true"]),
        ([{"parameters": {"a": a, "scale": 8}} for a in (0.3, 1)], ["a 0.3", "a 1"]),
        ([f"counts_of_the_plot_{n}_in_all_years.csv" for n in (1, 12)], ["…1…", "…12…"]),
        ([7], ["7"]),
    ],
)
def test_any_values_get_labelled_cells_of_one_size(values, labels):
    ax = drawn(grid(lambda *_: predicted("ess", 0.5), values))
    assert ticks(ax.xaxis) == labels
    centres = (ax.transData - ax.transAxes).transform([(x, 1) for x in ax.get_xticks()])[:, 0]
    assert centres == pytest.approx((np.arange(len(values)) + 0.5) / len(values))


def test_rounding_is_not_coloured_as_a_trend():
    ax = drawn(grid(lambda x, _: predicted("ess", 0.5 + 1e-9 * x, scales={H: 1})))
    assert colour_at(ax, 1, 1) == pytest.approx(colour_at(ax, 2, 1), abs=0.01)


def community(x, y):
    """The species `a` always persists, and `b` where x is 2. Each patch has its own mean."""
    own = {
        "a": predicted("ess", 0.1 * y, species="a"),
        "b": predicted("ess", 0.9, species="b") if x == 2 else predicted("extinction"),
    }
    patch = {"a": PatchPrediction({H: 0.15 * y}, 1), "b": PatchPrediction(None, 0)}
    return Prediction(
        "ess",
        [H],
        [*own["a"].types, *own["b"].types],
        species={name: SpeciesPrediction(bool(p.types), 1, 0, None) for name, p in own.items()},
        patches={"1": PatchPrediction({H: 0.7}, 1, patch)},
        gene_pools=[GenePool(name, ["1"], one) for name, one in own.items()],
    )


def test_a_community_is_mapped_by_who_persists_and_by_species():
    answers = grid(community)
    who = drawn(answers, plot=plots.plot_sweep)
    assert [phase_at(who, x, 1) for x in (1, 2)] == ["a alone", "a + b"]
    assert value_at(drawn(answers, species="a"), 1, 2) == pytest.approx(0.2, abs=0.002)
    assert value_at(drawn(answers, species="a", patch=1), 1, 2) == pytest.approx(0.3, abs=0.002)
    assert phase_at(drawn(answers, species="b"), 1, 2) == "extinction"
    assert phase_at(drawn(answers, species="b", patch=1), 2, 2) == "absent"
    titles = [ax.get_title() for ax in sweep_figure(answers, "s").axes if ax.get_title()]
    assert titles[1:] == [f"predicted hatching fraction of {name}" for name in "ab"]
    with pytest.raises(InputError, match=r"one species.*a, b"):
        drawn(answers, H)


def test_a_third_axis_is_held_or_gets_maps_of_its_own():
    points = [{"z": z, "x": x, "y": y} for z in (1, 2) for x in (1, 2, 3) for y in (1, 2, 3)]
    answers = Answers([Answer(p, predicted("ess", p["z"] + p["x"] / 10)) for p in points])
    assert value_at(drawn(answers, at={"z": np.float64(2)}), 3, 1) == pytest.approx(2.3, abs=0.01)
    turned = drawn(answers, y="z", at={"x": 1})
    assert turned.get_xlabel() == "y" and value_at(turned, 3, 2) == pytest.approx(2.1, abs=0.01)
    titles = [ax.get_title() for ax in sweep_figure(answers, "s").axes if ax.get_title()]
    assert [title[-5:] for title in titles] == ["z = 1", "z = 1", "z = 2", "z = 2"]
    with pytest.raises(InputError, match=r"at=\{'z': 1\}"):
        drawn(answers)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "z"}, 'no axis "z".*x, y'),
        ({"x": "y", "y": "y"}, "given twice"),
        ({"at": {"x": 5}}, "no case with x = 5.*1, 2"),
        ({"at": {"x": 1}}, "leaves no two axes"),
        ({"show": "evolved"}, "needs a run"),
        ({"show": "outcomes"}, 'Did you mean "outcome"'),
        ({"show": "outcome", "trait": H}, "Leave out trait"),
        ({"trait": "hatching"}, f'Did you mean "{H}"'),
        ({"patch": "north"}, "has none"),
    ],
)
def test_a_map_that_cannot_be_drawn_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        plots.plot_phase_diagram(grid(lambda *_: predicted("ess", 0.5)), **options)


def test_a_map_needs_a_sweep_with_two_axes():
    with pytest.raises(InputError, match="given a Scenario"):
        plots.plot_phase_diagram(small())
    with pytest.raises(InputError, match="two axes, but this has 1"):
        plots.plot_phase_diagram(Answers([Answer({"x": 1}, predicted("ess", 0.5))]))


@pytest.fixture(scope="module")
def result():
    sweep = {SURVIVAL: [0.5, 0.9], YIELD: [0.5, 200]}
    few = {"population__size": 500, "population__ceiling": 500, "years": 60, "replicates": 2}
    seeds = {"life_cycle__yield__values": [20, 0.9], f"traits__{H}__initial": 0.6}
    return evosim.run(shipped("cohen", sweep=sweep, **few, **seeds), predict=True)


def test_a_runs_maps_show_what_evolved_on_the_predictions_scale(result):
    evolved, theory = drawn(result, show="evolved"), drawn(result)
    assert evolved.figure.axes[1].get_ylim() == theory.figure.axes[1].get_ylim()
    late = result.data.trait_mean.sel({SURVIVAL: 0.9, YIELD: 200, "year": slice(30, None)})
    assert value_at(evolved, 0.9, 200) == pytest.approx(float(late.mean()), abs=0.005)
    verdicts = drawn(result, show="verdict")
    assert phase_at(evolved, 0.5, 0.5) == phase_at(verdicts, 0.5, 0.5) == "extinct"


def test_replicates_that_reached_different_ends_are_not_averaged(result):
    parted = replace(evosim.compare(result).cases[-1].result, reached=[0, 1])
    assert phase_at(drawn(grid(lambda *_: parted), show="evolved"), 1, 1) == "different ends"


def test_a_runs_figure_has_maps_over_its_lines(result):
    figure = sweep_figure(evosim.compare(result), "s")
    figure.savefig(io.BytesIO(), format="svg")
    maps, lines = figure.subfigs
    traits = [f"{kind} hatching fraction" for kind in ("predicted", "evolved")]
    titles = [ax.get_title() for ax in maps.axes if ax.get_legend()]
    assert titles == ["predicted outcome", "verdict", *traits] and lines.legends
    along = drawn(result, plot=plots.plot_sweep, along=SURVIVAL)
    assert "evolved, yield values 0 = 200" in [one.get_text() for one in along.get_legend().texts]


@pytest.mark.slow
def test_a_report_opens_with_the_phase_diagram(result, tmp_path):
    assert 'alt="Phase diagram"' in evosim.report(result, tmp_path / "r.html").read_text("utf-8")
