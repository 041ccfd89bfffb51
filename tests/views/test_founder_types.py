"""Replicates that each lost a founder type never look as if the types coexisted."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
from builders import small
from matplotlib.figure import Figure

import evosim
from evosim.views import findings, text


def drifting(replicates):
    """Two types that are all but alike, in so few individuals that one soon drifts to fixation."""
    types = [
        {"name": name, "share": 0.5, "hatching_fraction": fraction}
        for name, fraction in (("A", 0.5), ("B", 0.501))
    ]
    scenario = small(
        years=600,
        replicates=replicates,
        population__size=40,
        population__types=types,
        life_cycle__capacity__values=[20, 20],
        traits__hatching_fraction__mutation_rate=0,
    )
    result = evosim.run(scenario, predict=True)
    last = result["type_share"][:, -1]
    assert np.isin(last, (0, 1)).all() and 0 < last[:, 0].mean() < 1
    return result, ["A" if shares[0] else "B" for shares in last]


@pytest.fixture(scope="module")
def few():
    return drifting(6)


@pytest.fixture(scope="module")
def many():
    return drifting(40)


def test_the_best_of_the_founders_is_not_said_to_resist_every_mutant(tmp_path):
    # The ESS is near 0.42, so mutants would invade either of these.
    scenario = small(
        population__grid={"hatching_fraction": {"from": 0.05, "to": 0.15, "count": 2}},
        traits__hatching_fraction__mutation_rate=0,
    )
    evosim.run(scenario, tmp_path / "r.h5", predict=True)
    said = findings.explanation(evosim.compare(tmp_path / "r.h5"))[0]
    assert said.endswith("nothing else from these founders can invade: hatching fraction 0.15.")
    assert not evosim.ess(scenario).kept_to_founders

    with h5py.File(tmp_path / "r.h5", "r+") as file:
        older = json.loads(file["prediction"].attrs["json"])
        assert older.pop("kept_to_founders") == ["hatching_fraction"]
        file["prediction"].attrs["json"] = json.dumps(older)
    assert findings.explanation(evosim.compare(tmp_path / "r.h5"))[0] == said


def types_drawn_last(ax, height):
    """The types whose bands cover this height at the plot's right edge, by the legend's colours."""
    legend, point = ax.get_legend(), (ax.get_xlim()[1] - 0.5, height)
    names = {
        tuple(handle.get_facecolor()): name.get_text()
        for handle, name in zip(legend.legend_handles, legend.get_texts(), strict=True)
    }
    bands = (band for band in ax.collections if band.get_paths()[0].contains_point(point))
    return {names[tuple(band.get_facecolor()[0])] for band in bands}


def strips(result):
    """For each replicate drawn, the types seen at the end of its strip."""
    ax = evosim.plots.plot_shares(result, ax=Figure().subplots())
    return {
        int(label.get_text()): types_drawn_last(ax, at - 0.45) | types_drawn_last(ax, at + 0.45)
        for label, at in zip(ax.get_yticklabels(), ax.get_yticks(), strict=True)
    }


def test_each_replicates_strip_ends_in_its_own_winner(few):
    result, winners = few
    assert strips(result) == {replicate: {name} for replicate, name in enumerate(winners)}
    for replicate, name in enumerate(winners):
        ax = evosim.plots.plot_shares(result, replicate=replicate, ax=Figure().subplots())
        assert types_drawn_last(ax, 0.5) == {name}


def test_of_many_replicates_a_few_are_drawn_in_proportion_to_their_winners(many):
    result, winners = many
    drawn = strips(result)
    assert len(drawn) == 8 and all(seen == {winners[own]} for own, seen in drawn.items())
    assert abs(list(drawn.values()).count({"A"}) - 8 * winners.count("A") / 40) <= 0.5


def test_the_text_and_the_report_name_each_replicates_winner(few):
    result, winners = few
    comparison = evosim.compare(result)
    for said in (text.comparison_text(comparison), " ".join(findings.explanation(comparison))):
        for name in "AB":
            own = [str(replicate) for replicate, winner in enumerate(winners) if winner == name]
            assert f"{name} won in replicate{'s' * (len(own) > 1)} {', '.join(own)}" in said


def test_hundreds_of_winners_are_counted(few):
    comparison = evosim.compare(few[0])
    winners = ["A"] * 200 + [None] * 50 + [f"rare {kind}" for kind in range(50)]
    competition = replace(comparison.competition, winners_by_replicate=winners)
    said = text.comparison_text(replace(comparison, competition=competition))
    assert "A won in 200 of the 300 replicates; rare 0 won in replicate 250; " in said
    assert "; 43 other types won in 43 replicates; no type won in 50 of the 300 replicates." in said
