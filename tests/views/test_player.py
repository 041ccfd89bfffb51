"""What the dashboard's buttons and controls do, and what its figures hold, without a browser."""

import json
import math
import queue
import threading

import numpy as np
import pytest
from builders import MUTATING, SCENARIOS, catastrophe, discrete, normal, shipped, small
from hypothesis import given, settings
from hypothesis import strategies as st

import evosim
from evosim.common.progress import tick, until
from evosim.views.dashboard import readout
from evosim.views.dashboard.controls import controls, with_chances
from evosim.views.dashboard.figures import figures
from evosim.views.dashboard.player import Player, PlayerThread
from evosim.views.dashboard.stops import stops

H = "hatching_fraction"
pytestmark = pytest.mark.filterwarnings("ignore::evosim.EvosimWarning")


class Driver(Player):
    """A player that can be waited for."""

    def __init__(self, scenario):
        self._answered_event = threading.Event()
        super().__init__(evosim.load(scenario).seeded(1), self._answered_event.set)

    def set(self, key, text):
        self.do({"do": "set", "key": key, "text": str(text)})

    def live(self, years):
        self.do({"do": "step", "years": years})
        while self.is_busy:
            self.advance()

    def predict(self):
        while True:
            self._answered_event.clear()
            if not self.run.forecast.keep_up(self.run.year, playing=False):
                return self
            assert self._answered_event.wait(300)

    def drawn(self):
        return {title: figure for title, _, figure in figures(self.run)}

    def refusals(self):
        shown = (one for section in self.panel()["sections"] for one in section["controls"])
        return {one["key"]: one["refusal"] for one in shown if one["refusal"]}


def labels(scenario):
    return {one.key: one.label for one in controls(with_chances(evosim.load(scenario)))}


def in_groups(**more):
    species = [{"name": "a", "dormant_survival": 0.7}, {"name": "b", "dormant_survival": 0.9}]
    return small(landscape={"patches": 3}, community={"species": species}, **more)


@pytest.mark.parametrize("scenario", [small, in_groups])
def test_it_has_the_numbers_of_a_run(scenario):
    result, player = evosim.run(scenario()), Driver(scenario())
    player.run.forecast.abandon()
    player.do({"do": "next replicate"})
    player.live(1000)
    assert player.run.year == 40
    snapshots = player.run.history.snapshots
    assert [one.sizes.sum() for one in snapshots] == result["population_size"][1].tolist()
    pooled = [np.nansum(one.sizes * one.means[:, 0]) / one.sizes.sum() for one in snapshots]
    assert pooled == pytest.approx(result["trait_mean"][1, :, 0])


def test_each_species_sample_is_its_own():
    starts = [{"name": "a", f"traits.{H}.initial": 0.2}, {"name": "b", f"traits.{H}.initial": 0.7}]
    player = Driver(small(landscape={"patches": 3}, community={"species": starts}))
    for snapshot in (player.run.present, player.run.history.snapshots[0]):
        assert [np.unique(own.round(6)).tolist() for own in snapshot.samples] == [[0.2], [0.7]]


def test_the_history_stays_small_and_even():
    player = Driver(small(years=2500))
    player.live(2500)
    assert [one.year for one in player.run.history.snapshots] == list(range(0, 2500, 8))
    sizes = evosim.run(small(years=2500, replicates=1))["population_size"][0, :2496].reshape(-1, 8)
    assert np.ravel(player.run.history.least[:-1]).tolist() == sizes.min(axis=1).tolist()
    assert np.ravel(player.run.history.most[:-1]).tolist() == sizes.max(axis=1).tolist()


def test_a_fork_is_drawn_as_two_bands():
    types = [{"name": "early", "share": 0.5, H: 0.21}, {"name": "late", "share": 0.5, H: 0.81}]
    player = Driver(small(population__types=types, traits={H: {"initial": 0.5}}))
    player.live(2)
    image = player.drawn()["Hatching fraction through time"].axes[0].images[0]
    *_, low, high = image.get_extent()
    inked = np.flatnonzero((image.get_array()[:, -1] < 1).any(axis=1))
    rows = len(image.get_array())
    assert low + (high - low) * (inked + 0.5) / rows == pytest.approx([0.21, 0.81], abs=1 / rows)
    names = player.drawn()["Founder types"].axes[1].get_yticklabels()
    assert [name.get_text() for name in names] == ["early", "late"]


def test_no_ess_is_drawn_for_a_trait_that_cannot_evolve():
    player = Driver(small())
    player.set(f"traits.{H}.mutation_sd", 0)
    figure = player.predict().drawn()["Hatching fraction through time"]
    assert [text.get_text() for text in figure.legends[0].texts] == ["ESS with mutation"]
    # The reference value, for a start of 0.5.
    assert figure.axes[0].lines[0].get_ydata() == pytest.approx([0.4166] * 2, abs=0.005)
    assert readout.table(player.run) == [
        ["everyone", "hatching fraction", "0.5000 ± 0", "cannot evolve"]
    ]


def test_the_ess_follows_a_schedule_past_the_runs_end_in_awkward_units():
    date = normal({"years": [10, 50], "values": [45_000.5, 45_000.1]}, 0.01)
    traits = {
        H: {"initial": 0.5},
        "switch_date": {"initial": 45_000.5, "mutation_rate": 0.1, "mutation_sd": 0.005},
    }
    life_cycle = {
        "kind": "diapause",
        "dormant_survival": 0.8,
        "capacity": 200,
        "selection_strength": 100,
        "catastrophe_date": date,
    }
    player = Driver(
        {"years": 20, "life_cycle": life_cycle, "population": {"size": 200}, "traits": traits}
    )
    for years, expected in ((5, 45_000.5), (15, 45_000.4), (13, 45_000.27)):
        player.live(years)
        (sentence,), _ = readout.theory(player.predict().run)
        assert sentence.startswith(f"For year {player.run.year},")
        assert float(readout.table(player.run)[0][3].replace(",", "")) == pytest.approx(
            expected, abs=0.001
        )
    line = player.drawn()["Switch date through time"].axes[0].lines[0]
    assert line.get_ydata() == pytest.approx(
        np.interp(line.get_xdata(), [10, 50], [45_000.5, 45_000.1]), abs=0.001
    )
    control = next(one for one in controls(player.draft) if "mean, in year 50" in one.label)
    assert 44_999 < control.stops[0] < 45_000.1 < 45_000.5 < control.stops[-1] < 45_001


def test_a_norm_is_drawn_in_the_cues_unit():
    slope = f"traits__{H}_per_last_crop__initial"
    player = Driver(shipped("last_crop", **{slope: 0.1}))
    line = player.drawn()["Reaction norm of hatching fraction"].axes[0].lines[0]
    # The crops are equally likely, so each is one standard deviation from their mean.
    assert line.get_xydata()[[0, -1]] == pytest.approx(np.array([[800, 0.6], [20_000, 0.8]]))


def test_changes_wait_for_a_reset_once_the_run_has_begun():
    player = Driver(small())
    player.set("population.size", 77)
    assert readout.status(player.run) == "Year 0: 77 individuals."
    player.live(1)
    player.set("population.size", 88)
    assert player.run.year == 1
    assert player.view()["waiting"] == ["number of founders 88 (Founders; was 77)"]
    player.do({"do": "restore"})
    player.do({"do": "reset"})
    assert player.run.scenario == small()


@pytest.mark.parametrize(
    ("key", "text", "advice"),
    [
        ("life_cycle.dormant_survival", "0,8", "without commas"),
        ("life_cycle.dormant_survival", "nan", "without commas"),
        ("life_cycle.dormant_survival", "", "without commas"),
        ("life_cycle.capacity.values.1", "-1", "outside [0, inf]"),
        ("population.size", "2.5", "whole number"),
    ],
)
def test_a_bad_value_changes_nothing(key, text, advice):
    player = Driver(small())
    player.set(key, text)
    assert advice in player.refusals()[key] and player.draft == small()


def test_values_that_do_not_fit_in_memory_are_refused_and_can_be_undone():
    player = Driver(shipped("bet_hedging_diploid"))
    player.set("population.size", 1e14)
    assert "memory holds" in player.view()["failure"] and not player.view()["can_play"]
    player.do({"do": "restore"})
    assert player.view()["can_play"]


def test_a_run_that_fails_says_why(tmp_path):
    source = """import evosim
class Moss(evosim.LifeCycle):
    traits = [evosim.Trait("spore_mass")]
    parameters = [evosim.Parameter("wet", bounds=(-9, 9))]
    needs_ceiling = True
    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return year.wet
"""
    (tmp_path / "moss.py").write_text(source)
    life_cycle = {"kind": f"{tmp_path / 'moss.py'}:Moss", "wet": catastrophe(2, -1, 0.2)}
    traits = {"spore_mass": {"initial": 0.5} | MUTATING}
    player = Driver(
        {"years": 500, "life_cycle": life_cycle, "population": {"size": 50}, "traits": traits}
    )
    player.live(500)
    view = player.predict().view()
    assert "The run has stopped." in view["failure"] and "fecundity" in view["failure"]
    assert view["theory"][0].startswith("There is no prediction.")


def test_equal_chances_can_be_changed_and_the_others_make_room():
    three = {"distribution": "discrete", "values": [24, 600, 100]}
    player = Driver(small(life_cycle__capacity=three))
    key = "life_cycle.capacity.probabilities"
    assert labels(player.draft)[f"{key}.2"] == "chance of a middling year for capacity"
    player.set(f"{key}.0", 0.5)
    player.set(f"{key}.1", 0.4)
    assert player.draft.to_dict()["life_cycle"]["capacity"]["probabilities"] == pytest.approx(
        [0.4, 0.4, 0.2]
    )


def test_numbers_that_are_tied_change_together():
    both = {"traits": ["switch_date", H], "correlation": [[1, 0], [0, 1]]}
    player = Driver(
        shipped(
            "copepod",
            population__size=50,
            genetics={"ploidy": 2, "selfing": 0.3, "pleiotropy": both},
        )
    )
    player.set(f"traits.{H}.mutation_rate", 0.2)
    player.set("genetics.ploidy", 1)
    assert player.refusals() == {}
    assert player.draft.numbers["traits.switch_date.mutation_rate"] == 0.2
    assert "genetics.selfing" not in labels(player.draft)


def test_a_number_that_would_change_nothing_has_no_control():
    offered = labels(shipped("rainfall_gradient"))
    assert "life_cycle.capacity.probabilities.1" not in offered
    assert (
        offered["landscape.patches.5.capacity.probabilities.1"]
        == "chance of a bad year for capacity"
    )
    assert "life_cycle.dormant_survival" not in labels(in_groups())
    assert "landscape.dispersal_cost" not in labels(in_groups())
    assert "life_cycle.yield" not in labels(small(life_cycle__yield=3))
    assert "environment.autocorrelation" not in labels(small(life_cycle__capacity=9))


def test_each_group_has_controls_for_what_it_lives_by():
    ricker = {"name": "b", "density": "ricker", "yield": 5, "crowding": 0.002}
    species = [{"name": "a", "dormant_survival": 0.5}, ricker]
    patches = [{"name": name, "species.a.dormant_survival": 0.6} for name in "xy"]
    offered = labels(small(community={"species": species}, landscape={"patches": patches}))
    assert {"community.species.1.yield", "landscape.patches.1.species.a.dormant_survival"} < {
        *offered
    }
    assert "life_cycle.dormant_survival" in offered
    assert "community.species.0.dormant_survival" not in offered


def test_genetics_has_controls_only_for_what_can_change():
    def offered(**genetics):
        keys = labels(small(genetics={"ploidy": 2} | genetics))
        return {key.removeprefix("genetics.") for key in keys if key.startswith("genetics.")}

    assert offered() == {"ploidy", "loci", "dominance", "selfing"}
    assert offered(loci=2, sexes="separate") == {"loci", "dominance", "recombination"}


def test_years_that_change_places_are_named_as_they_are_now():
    player = Driver(small())
    player.set("life_cycle.capacity.probabilities.1", 0.2)
    player.set("life_cycle.capacity.values.1", 900)
    assert [change.partition(" (")[0] for change in player.view()["changes"]] == [
        "capacity in a good year 900",
        "chance of a bad year for capacity 0.8",
    ]
    player = Driver(
        small(life_cycle__capacity=discrete([{"years": [1, 2], "values": [600, 10]}, 24], [0, 1]))
    )
    player.live(2)
    assert player.view()["events"] == ["The year to come has capacity 24 (good)."]


@pytest.mark.parametrize(
    ("trait", "note"),
    [
        ({"initial_sd": 0.01}, "stops when the founders' variation is spent"),
        ({"allele_effect": 0.02, "allele_frequency": 0.5}, "beyond their reach"),
    ],
)
def test_an_ess_that_may_be_out_of_reach_has_a_note(trait, note):
    player = Driver(small(traits={H: {"initial": 0.9} | trait}))
    assert note in " ".join(readout.theory(player.predict().run)[1])


@pytest.mark.parametrize(("step", "text"), [("initial", "1e40"), ("mutation_sd", "1e-300")])
def test_an_extreme_value_is_taken_or_refused(step, text):
    player = Driver(shipped("copepod", population__size=50))
    player.set(key := f"traits.switch_date.{step}", text)
    assert player.draft.numbers[key] == float(text) or key in player.refusals()
    assert player.view()["pictures"]


def test_a_run_that_nobody_watches_is_paused(monkeypatch):
    monkeypatch.setattr("evosim.views.dashboard.player._MOST_FRAMES_UNSEEN", 2)
    frames = queue.SimpleQueue()
    thread = PlayerThread(small(years=10**6), frames.put)
    thread.send({"do": "play"})
    thread.start()
    actions = (frames.get(timeout=60)["view"]["action"] for _ in range(20))
    assert "Pause" in actions and "Play" in actions
    thread.send(None)


def test_a_patch_may_have_another_number_of_values():
    patches = [{"name": "a", "capacity.values": [1, 2, 3]}, {"name": "b"}]
    capacity = {"distribution": "discrete", "values": [600, 24]}
    offered = labels(small(life_cycle__capacity=capacity, landscape={"patches": patches}))
    assert offered["landscape.patches.0.capacity.values.1"] == "capacity in a middling year"


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.floats(0, 1) | st.sampled_from([0.0, 1.0, 0.999999]),
    st.sampled_from([1e-12, 1e-3, 1, 365, 1e15]),
    st.sampled_from([(0, 1), (0, math.inf), (-math.inf, 1), (-math.inf, math.inf), (-1, math.inf)]),
    st.sampled_from([0, 1e-6, 0.3]),
)
def test_a_slider_holds_its_own_value_and_keeps_within_bounds(share, unit, bounds, spread):
    low, high = (unit * bound for bound in bounds)
    found = stops([share * unit], (low, high), spread * unit)
    assert share * unit in found and low <= found[0] and found[-1] <= high
    assert (len(found) > 10 or share < 1e-200) and len(found) < 400
    assert found == sorted(set(found))


def test_abandoned_work_ends_at_its_next_step():
    unwanted, steps = threading.Event(), 0
    with until(unwanted):
        for steps in range(9):
            tick()
            if steps == 2:
                unwanted.set()
    tick()
    assert steps == 3


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(SCENARIOS.glob("*.toml")), ids=lambda path: path.stem)
def test_every_example_can_be_played_and_changed(path):
    loaded = evosim.load(path)
    player = Driver(getattr(loaded, "scenarios", [loaded])[0])
    player.live(20)
    shown = json.dumps([player.predict().view(), player.panel()], allow_nan=False)
    assert "nan" not in shown.replace('"', " ").split() and player.run.prediction()
    for control in controls(original := player.draft):
        place = control.stops.index(control.value) if control.value in control.stops else 1
        player.set(control.key, text := control.stops[place - 1 if place else 1])
        assert player.refusals() == {} and player.draft != original
        assert player.draft.numbers[control.key] == text
        player.do({"do": "restore"})
