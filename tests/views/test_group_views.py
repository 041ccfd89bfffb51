"""Text, tables and figures of landscapes and communities show each species and patch as itself."""

import html
import io
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import discrete, evolving
from matplotlib.figure import Figure

import evosim
from evosim import InputError, plots
from evosim.results.answers import Answers
from evosim.scenario.sweeps import Answer
from evosim.theory.prediction import Bootstrap
from evosim.views import findings, text
from evosim.views.group_figure import run_figure
from evosim.views.sweeps import sweep_figure
from evosim.views.tidy import tidy_frame

H, SLOPE = "hatching_fraction", "hatching_fraction_per_warmth"
EARLY, LATE, LOST = "$\\bad{$", "=<b>", "_lost"
SATURATED = {
    "kind": "seed_bank",
    "density": "saturated",
    "dormant_survival": 0.8,
    "capacity": discrete([600, 24]),
}
CROWDED = {"kind": "seed_bank", "density": "beverton_holt", "crowding": 0.5, "yield": 6}
CROWDED |= {"dormant_survival": 0.8}
OWN_CODE = """
import pathlib
from evosim.life_cycles.seed_bank import SeedBank

pathlib.Path({marker!r}).touch()

class Mine(SeedBank):
    pass
"""


def scenario(life_cycle=SATURATED, size=300, **tables):
    usual = {"seed": 1, "years": 40, "replicates": 3, "traits": {H: evolving(0.5)}}
    return usual | {"life_cycle": life_cycle, "population": {"size": size}} | tables


def judged(settings, path=None):
    result = evosim.run(settings, path, predict=True, workers=1)
    return result, evosim.compare(result)


@pytest.fixture(scope="module")
def community(tmp_path_factory):
    """Two species that ignore each other, and one that cannot replace itself."""
    species = [
        {"name": EARLY, f"traits.{H}.initial": 0.3},
        {"name": LATE, "dormant_survival": 0.4, f"traits.{H}.initial": 0.8},
        {"name": LOST, "yield": 0, "dormant_survival": 0.1},
    ]
    table = {"species": species, "competition": np.eye(3).tolist()}
    life_cycle = CROWDED | {"crowding": 0.01, "yield": discrete([20, 0.5])}
    return judged(
        scenario(life_cycle, community=table), tmp_path_factory.mktemp("community") / "run.h5"
    )


@pytest.fixture(scope="module")
def apart():
    patches = [
        {"name": EARLY},
        {"name": LATE, "dormant_survival": 0.4},
        {"name": "bare", "population.size": 0},
    ]
    return judged(scenario(landscape={"layout": "line", "patches": patches}))


@pytest.fixture(scope="module")
def grid():
    """Past the theory's limits. Species b has no founders in the second patch, and none travel."""
    patches = [{"name": f"p{n}"} for n in range(120)]
    patches[1]["species.b.population.size"] = 0
    species = [
        {"name": "a", f"traits.{H}.initial": 0.2},
        {"name": "b", f"traits.{H}.initial": 0.7, "cues.warmth.values": [19, 21]},
    ]
    settings = scenario(
        CROWDED,
        20,
        years=10,
        landscape={"layout": "grid", "columns": 15, "patches": patches},
        community={"species": species, "competition": np.eye(2).tolist()},
        cues={"warmth": discrete([9, 11])},
        traits={H: evolving(0.5), SLOPE: {"initial": 0.1}},
    )
    return judged(settings)


def axes():
    return Figure().subplots()


def rows_of(table, *first):
    """The lines of a text that begin with these cells, each as the rest of its cells."""
    lines = ([cell.strip() for cell in line.split("  ") if cell] for line in table.splitlines())
    return [cells[len(first) :] for cells in lines if cells[: len(first)] == list(first)]


def dashed(ax):
    return [line for line in ax.lines if line.get_linestyle() == "--" and len(line.get_ydata())]


def labelled(ax, name):
    (line,) = [line for line in ax.lines if line.get_label() == name]
    return line


def test_a_prediction_names_each_types_species_and_who_is_excluded(community):
    prediction = community[1].prediction
    table = text.prediction_text(prediction)
    for one in prediction.types:
        assert rows_of(table, one.species, f"{one.share:.3f}", H)[0][0] == f"{one.traits[H]:.4f}"
    assert rows_of(table, LOST, "no")[0][0] == f"{np.log(0.1):.4f}"


def test_each_species_is_judged_by_itself_and_an_excluded_one_is_not(community):
    comparison = community[1]
    table = text.comparison_text(comparison)
    for name in (EARLY, LATE):
        own = comparison.species[name].traits[H]
        assert rows_of(table, name, H)[0][:2] == [f"{own.predicted:.4f}", f"{own.evolved:.4f}"]
    assert not rows_of(table, LOST, H)
    assert rows_of(table, LOST, "no")[0][-2:] == ["3 of 3", "excluded"]
    said = table + " ".join(findings.explanation(comparison))
    assert f"{comparison.traits[H].evolved:.3f}" not in said
    assert f"{LOST}, which the theory excludes, died out in 3 of 3" in said


def test_each_patch_has_its_row_and_its_gap_and_an_empty_one_is_not_extinct(apart):
    comparison = apart[1]
    table, own = text.comparison_text(comparison), comparison.patches[LATE].traits[H]
    traits, gap = rows_of(table, LATE, H)
    assert traits[:2] == [f"{own.predicted:.4f}", f"{own.evolved:.4f}"]
    assert gap[0] == f"{own.evolved - own.predicted:+.4f}"
    assert rows_of(table, "bare", H) == [["-", "-", "-", "empty", "0", "0"]]


def test_a_run_past_the_theory_lists_a_few_patches_and_no_predictions(grid):
    table = text.comparison_text(grid[1])
    assert "of the 120 patches" in table and len(table.splitlines()) < 70
    assert rows_of(table, "p0", "a") and rows_of(table, "p119", "b")
    assert "predicted" not in table and "tolerance" not in table
    assert "no prediction" in findings.headline(grid[1])


def test_bootstrap_intervals_are_by_species_and_by_patch(community, apart):
    ends = {H: {"low": 0.25, "high": 0.75}}
    whole = {H: {"low": 0.125, "high": 0.875}}
    for found, groups in ((community, "species"), (apart, "patches")):
        bootstrap = Bootstrap(9, {"ess": 9}, whole, **{groups: {EARLY: {}, LATE: ends}})
        prediction = replace(found[1].prediction, bootstrap=bootstrap)
        said = text.prediction_text(prediction)
        assert rows_of(said, LATE, H) == [["0.2500 to 0.7500"]]
        assert ("0.1250" in said) == (groups == "patches")
        frame = tidy_frame(Answers.of(prediction))
        own = frame[frame["species" if groups == "species" else "patch"] == LATE]
        assert own.bootstrap_high.tolist()[0] == 0.75


def test_the_csv_has_the_excluded_species_and_keeps_names_as_text(community, cli):
    assert cli("compare", community[0].path, "--csv", "a.csv", "--figure", "a.svg").status == 0
    frame = pd.read_csv("a.csv").set_index("species")
    assert frame.persists.to_dict() == {EARLY: True, f"'{LATE}": True, LOST: False}
    assert frame.verdict[LOST] == "excluded"
    assert LOST in Path("a.svg").read_text("utf-8")


def test_the_csv_has_every_patch_that_the_text_leaves_out(grid):
    result, comparison = grid
    frame = tidy_frame(Answers.of(comparison)).dropna(subset="patch")
    sizes = frame[frame.trait == H]["size"].to_numpy(float).reshape(120, 2)
    assert sizes == pytest.approx(result["patch_species_size"][:, 6:].mean(axis=(0, 1)))


def test_each_species_is_drawn_over_its_own_prediction(community):
    result, comparison = community
    ax = plots.plot_trait(result, comparison=comparison, ax=axes())
    line = labelled(ax, LATE)
    assert line.get_ydata() == pytest.approx(result["species_trait_mean"][:, :, 1, 0].mean(axis=0))
    (own,) = [one for one in dashed(ax) if one.get_color() == line.get_color()]
    assert own.get_ydata()[0] == comparison.species[LATE].traits[H].predicted
    assert len(dashed(ax)) == 2
    numbers = labelled(plots.plot_population(result, ax=axes()), LATE).get_ydata()
    assert numbers == pytest.approx(result["species_size"][:, :, 1].mean(axis=0))


def test_a_cline_has_each_patchs_interval_and_prediction(apart):
    result, comparison = apart
    ax = plots.plot_patches(result, comparison=comparison, ax=axes())
    own = [comparison.patches[name].traits[H] for name in (EARLY, LATE)]
    assert dashed(ax)[0].get_ydata()[:2].tolist() == [one.predicted for one in own]
    assert np.isnan(dashed(ax)[0].get_ydata()[2])
    bars = [segment[:, 1].tolist() for segment in ax.collections[0].get_segments()[:2]]
    assert bars == [[one.low, one.high] for one in own]


def test_a_map_runs_row_by_row_and_leaves_an_empty_patch_blank(grid):
    result, comparison = grid
    cells = plots.plot_map(result, species="b", comparison=comparison, ax=axes()).images[0]
    late = result["patch_species_trait_mean"][:, 6:, :, 1, 0].mean(axis=(0, 1))
    assert cells.get_array().shape == (8, 15)
    assert cells.get_array()[2, 3] == pytest.approx(late[33])
    assert cells.get_array().mask[0, :3].tolist() == [False, True, False]


def test_each_species_has_its_own_norm_on_its_own_cue(grid):
    result, comparison = grid
    ax = plots.plot_reaction_norm(result, comparison=comparison, ax=axes())
    assert "standard deviations" in ax.get_xlabel()
    for name, value in (("a", 0.2), ("b", 0.7)):
        cues, expressed = labelled(ax, name).get_data()
        assert cues[[0, -1]] == pytest.approx([-1, 1])
        assert expressed[[0, -1]] == pytest.approx([value - 0.1, value + 0.1], abs=0.01)


def test_the_weather_drawn_is_one_that_a_group_met(grid):
    ax = plots.plot_environment(grid[0], ax=axes())
    assert set(labelled(ax, "b").get_ydata()) == {19, 21}


def test_differentiation_is_drawn_as_recorded(apart):
    f_st, _, q_st, _ = plots.plot_differentiation(apart[0], ax=axes()).lines
    for line, name in ((f_st, "F_ST"), (q_st, "Q_ST")):
        assert line.get_ydata()[-1] == pytest.approx(apart[0][name][:, -1, 0].mean())


def test_plots_that_do_not_fit_say_what_is_needed(community, apart, grid):
    for plot, (result, comparison), options, remedy in [
        (plots.plot_gap, community, {}, "species="),
        (plots.plot_map, grid, {}, "species="),
        (plots.plot_map, grid, {"species": "a", "predicted": True}, "no predicted means"),
        (plots.plot_trait, grid, {"species": "c"}, 'species to plot is "c"'),
        (plots.plot_trait, apart, {"species": "a"}, r"no \[community\]"),
        (plots.plot_map, apart, {}, 'layout = "grid"'),
        (plots.plot_patches, community, {}, r"needs a \[landscape\]"),
    ]:
        with pytest.raises(InputError, match=remedy):
            plot(result, comparison=comparison, ax=axes(), **options)


def test_a_landscapes_figure_draws_its_names_as_text(apart):
    figure = run_figure(*apart)
    figure.savefig(io.BytesIO(), dpi=30)
    assert {"\\$\\bad{\\$", LATE, "bare"} <= {one.get_text() for one in figure.legends[0].texts}


def test_a_sweep_has_a_row_and_a_series_for_each_species(community):
    comparison = community[1]
    cases = [Answer({"x": 1}, comparison), Answer({"x": 2}, None, "failed")]
    answers, own = Answers(cases), comparison.species[LATE]
    table = text.answers_text(answers)
    assert rows_of(table, "1", "ess", LATE, H)[0][0] == f"{own.traits[H].predicted:.4f}"
    assert "excluded" in rows_of(table, "1", "ess", LOST, H)[0]
    panels = sweep_figure(answers, "sweep").axes
    drawn = [labelled(ax, f"predicted, {LATE}").get_ydata()[0] for ax in panels]
    assert drawn == [own.traits[H].predicted, own.predicted_share, own.growth_when_rare]


@pytest.mark.slow
def test_a_report_plots_invasibility_for_each_species_that_persists(community, tmp_path):
    page = evosim.report(community[0], tmp_path / "report.html").read_text("utf-8")
    assert page.count('alt="Which mutants invade"') == 2
    assert "<b>" not in page and html.escape(LATE) in page


def test_a_report_past_the_theory_has_no_invasibility(grid, tmp_path):
    page = evosim.report(grid[0], tmp_path / "report.html").read_text("utf-8")
    assert "Which mutants invade" not in page and 'alt="Traits through time"' in page


@pytest.mark.slow
def test_a_report_of_stored_code_draws_a_grid_without_running_it(tmp_path):
    marker, file = tmp_path / "ran", tmp_path / "mine.py"
    file.write_text(OWN_CODE.format(marker=str(marker)))
    settings = scenario(
        SATURATED | {"kind": f"{file.as_posix()}:Mine"},
        landscape={"layout": "grid", "patches": 4},
        community={"species": [{"name": "a"}, {"name": "b"}], "competition": [[1, 0], [0, 1]]},
    )
    evosim.run(settings, tmp_path / "run.h5", predict=True)
    marker.unlink()
    # In a new process, which has not met the class.
    subprocess.run([sys.executable, "-m", "evosim", "report", tmp_path / "run.h5"], check=True)
    assert 'alt="Traits through time"' in (tmp_path / "run.html").read_text("utf-8")
    assert not marker.exists()
