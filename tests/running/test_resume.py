"""A run that is stopped, killed or extended ends with the bits of an unbroken one."""

import contextlib
import itertools
import random
import shlex
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, CancelledError, ThreadPoolExecutor
from pathlib import Path

import click
import h5py
import numpy as np
import pytest
from builders import SCENARIOS, diapause, effort, normal, small

import evosim
from evosim.common.progress import Progress
from evosim.results.checkpoints import Checkpoints
from evosim.running.legs import Ledger, run_leg
from evosim.theory import questions

H, SURVIVAL = "hatching_fraction", "life_cycle.dormant_survival"
FORMATS = Path(__file__).parents[1] / "formats"
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def contents(path):
    found = {}
    with h5py.File(path) as file:
        found["attributes"] = dict(file.attrs)

        def read(name, item):
            found[name] = item.attrs.get("json")
            if isinstance(item, h5py.Dataset):
                values = np.asarray(item[()])
                found[name] = (
                    values.tolist() if values.dtype == object else (values.dtype, values.tobytes())
                )

        file.visititems(read)
    return found


@pytest.fixture
def interrupted(monkeypatch):
    """Runs a scenario, with a checkpoint at every chance, until Ctrl-C after a few of them."""

    def run(scenario, path, checkpoints=7, **keywords):
        count, save = itertools.count(), Ledger.save

        def save_and_stop(ledger):
            save(ledger)
            if next(count) == checkpoints:
                raise KeyboardInterrupt

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Ledger, "save", save_and_stop)
            evosim.run(scenario, path, checkpoint_every=1e-9, **keywords)
        assert Checkpoints(path).has_progress()

    return run


DETAILED = {
    "genetics": {"ploidy": 2, "loci": 9, "sexes": "separate", "recombination": 0.1},
    f"traits.{H}.environmental_sd": 0.1,
    "population.types": [{"name": "a", "share": 0.5}, {"name": "b", "share": 0.5, H: 0.3}],
    "record": {"genotypes": True, "genetics_every": 3},
}
SIZES = {"seed": 1, "years": 40, "replicates": 2}
VARIETY = {
    "haploid": lambda: small(record_every=7, environment__autocorrelation=0.5),
    "diploid": lambda: small(genetics={"ploidy": 2, "loci": 11}),
    "grouped clones": lambda: evosim.load(effort() | SIZES, overrides={"population.size": 5}),
    "detailed": lambda: evosim.load(diapause(normal(0, 1)) | SIZES, overrides=DETAILED),
    "agents": lambda: small(engine="agents", life_cycle__capacity=30, population__size=30),
    "dying": lambda: small(replicates=8, life_cycle__capacity__values=[4, 0], population__size=9),
    "sweep": lambda: small(sweep={"genetics.ploidy": [1, 2]}),
}


@pytest.mark.parametrize("name", VARIETY)
def test_a_stopped_run_resumes_to_the_same_file(tmp_path, interrupted, name):
    scenario = VARIETY[name]()
    evosim.run(scenario, tmp_path / "whole.h5")
    interrupted(scenario, tmp_path / "r.h5")
    evosim.run(scenario, tmp_path / "r.h5", resume=True)
    assert contents(tmp_path / "r.h5") == contents(tmp_path / "whole.h5")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["r.h5", "whole.h5"]


@pytest.mark.parametrize("name", VARIETY)
@pytest.mark.parametrize("growth", [{"years": 45}, {"replicates": 9}, {"years": 530}], ids=str)
def test_a_finished_run_is_extended(tmp_path, name, growth):
    if name == "agents" and growth.get("years") == 530:
        growth = {"years": 41, "replicates": 4}
    scenario = VARIETY[name]()
    evosim.run(scenario.replace(growth), tmp_path / "whole.h5")
    evosim.run(scenario, tmp_path / "r.h5")
    evosim.run(scenario.replace(growth), tmp_path / "r.h5", resume=True)
    assert contents(tmp_path / "r.h5") == contents(tmp_path / "whole.h5")


def test_a_resume_does_not_repeat_saved_years(tmp_path, interrupted, monkeypatch):
    interrupted(small(replicates=1), tmp_path / "r.h5")
    saved, reached = Checkpoints(tmp_path / "r.h5").read(0, 0).year, []
    monkeypatch.setattr(Progress, "reach", lambda self, key, year: reached.append(year))
    evosim.run(small(replicates=1), tmp_path / "r.h5", resume=True)
    assert min(reached) >= saved > 0


def test_a_drawn_seed_is_resumed(tmp_path, interrupted):
    interrupted(small(seed=None), tmp_path / "r.h5")
    resumed = evosim.run(small(seed=None), tmp_path / "r.h5", resume=True)
    assert resumed.data.equals(evosim.run(small(), seed=resumed.seed).data)


def test_with_nothing_to_resume_it_starts_afresh(tmp_path):
    assert evosim.run(small(), tmp_path / "r.h5", resume=True).data.equals(evosim.run(small()).data)


@pytest.mark.parametrize("finished", [False, True])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"life_cycle.dormant_survival": 0.7}, "life_cycle.dormant_survival was 0.8 and is 0.7"),
        ({"years": 39}, "years was 40 and is 39"),
        (
            {"seed": 2, "population.ceiling": 99},
            "seed was 1 and is 2; population.ceiling was not set",
        ),
        ({"sweep.seed": [1]}, "has gained the case seed = 1"),
    ],
)
def test_a_changed_scenario_is_refused(tmp_path, interrupted, finished, change, message):
    (evosim.run if finished else interrupted)(small(), tmp_path / "r.h5")
    before = {p: p.read_bytes() for p in tmp_path.rglob("*.*") if p.is_file()}
    with pytest.raises(evosim.InputError, match=message):
        evosim.run(evosim.load(small(), overrides=change), tmp_path / "r.h5", resume=True)
    assert {p: p.read_bytes() for p in tmp_path.rglob("*.*") if p.is_file()} == before


def test_a_changed_data_file_is_refused(tmp_path, interrupted):
    table = tmp_path / "field.csv"
    capacity = {"distribution": "data", "file": str(table), "column": "seeds"}
    table.write_text("seeds\n100\n200\n")
    interrupted(small(life_cycle__capacity=capacity), tmp_path / "r.h5")
    table.write_text("seeds\n100\n201\n")
    with pytest.raises(evosim.InputError, match=r'field\.csv" has changed'):
        evosim.run(small(life_cycle__capacity=capacity), tmp_path / "r.h5", resume=True)


def test_progress_is_not_thrown_away_unasked(tmp_path, interrupted):
    interrupted(small(), tmp_path / "r.h5")
    with pytest.raises(evosim.InputError, match="unfinished run"):
        evosim.run(small(), tmp_path / "r.h5")
    assert evosim.run(small(seed=2), tmp_path / "r.h5", overwrite=True).seed == 2


def test_a_stopped_replacement_keeps_the_old_result_until_it_is_resumed(tmp_path, interrupted):
    evosim.run(small(seed=2), tmp_path / "r.h5")
    interrupted(small(), tmp_path / "r.h5", overwrite=True)
    assert evosim.open(tmp_path / "r.h5").seed == 2
    assert evosim.run(small(), tmp_path / "r.h5", resume=True).data.equals(evosim.run(small()).data)


def test_a_damaged_checkpoint_costs_only_its_own_work(tmp_path, interrupted):
    interrupted(small(), tmp_path / "r.h5")
    file = next(tmp_path.glob("*.checkpoints/*.npz"))
    file.write_bytes(file.read_bytes()[:500])
    with pytest.warns(evosim.EvosimWarning, match="is damaged"):
        resumed = evosim.run(small(), tmp_path / "r.h5", resume=True)
    assert resumed.data.equals(evosim.run(small()).data)


def test_years_cannot_be_added_without_the_final_population(tmp_path):
    scenario = small(record__final_population=False)
    evosim.run(scenario, tmp_path / "r.h5")
    with pytest.raises(evosim.InputError, match="final_population"):
        evosim.run(scenario.replace({"years": 50}), tmp_path / "r.h5", resume=True)
    assert evosim.run(scenario.replace({"replicates": 4}), tmp_path / "r.h5", resume=True)


def test_a_stopped_replacement_needs_no_final_population(tmp_path, interrupted):
    evosim.run(small(record__final_population=False), tmp_path / "r.h5")
    longer = small(record__final_population=False, years=50)
    interrupted(longer, tmp_path / "r.h5", overwrite=True)
    assert evosim.run(longer, tmp_path / "r.h5", resume=True).data.equals(evosim.run(longer).data)


@pytest.fixture
def failing(monkeypatch):
    """Runs a sweep in which a worker loses the last replicate of the diploid case."""

    def leg_or_failure(leg):
        if leg.scenario.settings.genetics.ploidy == 2 and leg.replicate == 2:
            raise CancelledError
        return run_leg(leg)

    def run(sweep, path, **keywords):
        with monkeypatch.context() as patch, pytest.warns(evosim.EvosimWarning):
            patch.setattr("evosim.running.legs.run_leg", leg_or_failure)
            result = evosim.run(sweep, path, workers=1, **keywords)
        assert "dropped its task" in result.cases[1].error
        return result

    return run


def test_a_failed_case_keeps_its_finished_replicates(tmp_path, failing):
    sweep, path = VARIETY["sweep"](), tmp_path / "r.h5"
    failing(sweep, path)
    assert sorted(file.stem for file in tmp_path.rglob("*.npz")) == ["1-0", "1-1"]
    assert evosim.run(sweep, path, resume=True).data.equals(evosim.run(sweep).data)
    assert list(tmp_path.iterdir()) == [path]


def test_a_case_that_fails_in_an_extension_keeps_its_earlier_result(tmp_path, failing):
    sweep, path = VARIETY["sweep"](), tmp_path / "r.h5"
    evosim.run(sweep, path)
    before, longer = path.read_bytes(), sweep.replace({"years": 50})
    assert failing(longer, path, resume=True).path == tmp_path / "r-2.h5"
    assert path.read_bytes() == before
    assert evosim.run(longer, path, resume=True).data.equals(evosim.run(longer).data)


def survivals(*values, **changes):
    return small(**{"replicates": 2, "sweep": {SURVIVAL: list(values)}} | changes)


def spy(monkeypatch, target, work):
    """The survival of each task's scenario that is given to the function `work` from now on."""
    seen = []

    def noted(task):
        seen.append(task.scenario.to_dict()["life_cycle"]["dormant_survival"])
        return work(task)

    monkeypatch.setattr(target, noted)
    return seen


@pytest.mark.slow
def test_only_new_values_are_run_and_predicted(tmp_path, monkeypatch):
    wider, path = survivals(0.9, 0.8, 0.6, 0.5), tmp_path / "r.h5"
    evosim.run(wider, tmp_path / "whole.h5", predict=True, workers=1)
    evosim.run(survivals(0.5, 0.8), path, predict=True, workers=1)
    run = spy(monkeypatch, "evosim.running.legs.run_leg", run_leg)
    predicted = spy(monkeypatch, "evosim.theory.questions.answer", questions.answer)
    evosim.run(wider, path, resume=True, predict=True, workers=1)
    assert (sorted(run), sorted(predicted)) == ([0.6, 0.6, 0.9, 0.9], [0.6, 0.9])
    assert contents(path) == contents(tmp_path / "whole.h5")

    evosim.run(survivals(0.7, 0.9, 0.8, 0.6, 0.5), path, resume=True)
    new, *old = evosim.open(path).prediction.cases
    assert new.result is None and "without a prediction" in new.error
    assert old == evosim.open(tmp_path / "whole.h5").prediction.cases
    assert all(case.result.course for case in evosim.open(path).cases[1:])


SEXUAL, OWN_SEED = {"name": "sexual", "genetics.ploidy": 2}, {"name": "own", "seed": 5, "years": 9}
TABLES = [{"distribution": "two_point", "mean": 300, "cv": cv} for cv in (0.5, 0.2)]


@pytest.mark.filterwarnings("ignore:.* is set, but the sweep sets it too")
@pytest.mark.parametrize(
    ("before", "after", "growth"),
    [
        ({SURVIVAL: [1]}, {SURVIVAL: [0.5, 1.0]}, {"years": 50, "replicates": 4}),
        (
            {SURVIVAL: [0.5], "cases": [OWN_SEED, SEXUAL]},
            {"cases": [{"name": "clones"}, SEXUAL, OWN_SEED], SURVIVAL: [0.7, 0.5]},
            {},
        ),
        (
            {"life_cycle.capacity": [dict(reversed(TABLES[1].items()))]},
            {"life_cycle.capacity": TABLES},
            {},
        ),
        ({"years": [20]}, {"years": [30, 20, 10]}, {}),
    ],
)
def test_a_sweep_with_a_drawn_seed_gains_values_anywhere(tmp_path, before, after, growth):
    path = tmp_path / "r.h5"
    drawn = evosim.run(small(seed=None, sweep=before), path).cases[-1].result.seed
    evosim.run(small(seed=None, sweep=after, **growth), path, resume=True)
    whole = evosim.run(small(seed=drawn, sweep=after, **growth))
    assert evosim.open(path).data.equals(whole.data)


def test_a_stored_sweep_gains_values_on_the_command_line(cli):
    evosim.run(survivals(0.5), "r.h5")
    ended = cli("run", "r.h5", "--resume", "--set", f"sweep.{SURVIVAL}=[0.4, 0.5]", "--no-summary")
    evosim.run(survivals(0.4, 0.5), "whole.h5")
    assert ended.status == 0 and contents("r.h5") == contents("whole.h5")


@pytest.mark.parametrize("finished", [False, True])
def test_checkpoints_follow_their_cases_as_a_sweep_grows(tmp_path, interrupted, finished):
    path, last = tmp_path / "r.h5", survivals(0.6, 0.9, 0.7, 0.5, 0.8, years=50)
    (evosim.run if finished else interrupted)(survivals(0.5, 0.8), path)
    interrupted(survivals(0.7, 0.8, 0.5, years=50), path, resume=True)
    interrupted(survivals(0.9, 0.5, 0.7, 0.8, years=50), path, resume=True)
    with pytest.raises(evosim.InputError, match="deleting" if finished else "start afresh"):
        evosim.run(survivals(0.5, 0.8, years=50), path, resume=True)
    evosim.run(last, path, resume=True)
    evosim.run(last, tmp_path / "whole.h5")
    assert contents(path) == contents(tmp_path / "whole.h5")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["r.h5", "whole.h5"]


def test_a_new_case_that_fails_keeps_its_own_checkpoints(tmp_path, failing):
    path, wider = tmp_path / "r.h5", small(sweep={"genetics.ploidy": [1, 2], "seed": [1]})
    evosim.run(small(sweep={"genetics.ploidy": [1], "seed": [1]}), path)
    assert failing(wider, path, resume=True).path == path
    widest = small(sweep={"genetics.ploidy": [2, 1], "seed": [2, 1]})
    assert evosim.run(widest, path, resume=True).data.equals(evosim.run(widest).data)


@pytest.mark.parametrize("finished", [False, True])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sweep": {SURVIVAL: [0.5, 0.6]}}, "has lost life_cycle.dormant_survival = 0.3"),
        ({"sweep": {SURVIVAL: [0.1 + 0.2, 0.5]}}, r"0\.30000000000000004 is not quite that"),
        ({"sweep.genetics.ploidy": [1, 2]}, "axis genetics.ploidy is new"),
        ({"sweep": {}}, "has lost the axis life_cycle.dormant_survival"),
        ({"sweep": {SURVIVAL: [0.1, 0.3, 0.5]}, "population.size": 9}, "size was 300 and is 9"),
    ],
)
def test_a_sweep_loses_nothing(tmp_path, interrupted, finished, changes, message):
    sweep = survivals(0.3, 0.5)
    (evosim.run if finished else interrupted)(sweep, tmp_path / "r.h5")
    before = {p: p.read_bytes() for p in tmp_path.rglob("*.*") if p.is_file()}
    with pytest.raises(evosim.InputError, match=message):
        evosim.run(sweep.replace(changes), tmp_path / "r.h5", resume=True)
    assert {p: p.read_bytes() for p in tmp_path.rglob("*.*") if p.is_file()} == before


@pytest.mark.filterwarnings("ignore:The earlier run was made")
@pytest.mark.parametrize("stored", ["sweep_1.h5", "sweep_2.h5"])
def test_a_sweep_of_each_format_is_matched_by_its_values(tmp_path, stored):
    source, path = evosim.open(FORMATS / stored), shutil.copy(FORMATS / stored, tmp_path)
    ((axis, values),) = source.scenario.axes.items()
    turned = source.scenario.replace({f"sweep.{axis}": values[::-1]})
    evosim.run(turned, path, resume=True)
    for old, new in zip(source.cases, evosim.open(path).cases[::-1], strict=True):
        assert new.result.prediction == old.result.prediction
        kept = ["trait_mean", "population_size", "final_traits"]
        assert new.result.data[kept].equals(old.result.data[kept])


def test_a_resume_keeps_the_prediction_unless_the_years_grow(tmp_path):
    predicted = evosim.run(small(), tmp_path / "r.h5", predict=True).prediction
    evosim.run(small(replicates=4), tmp_path / "r.h5", resume=True)
    assert evosim.open(tmp_path / "r.h5").prediction == predicted
    longer = evosim.run(small(replicates=4, years=41), tmp_path / "r.h5", resume=True)
    assert longer.prediction is None


def test_a_simulation_is_stored_though_the_workers_go_before_the_prediction(tmp_path):
    class OnlyLegs(ThreadPoolExecutor):
        def submit(self, work, *arguments):
            if run_leg not in arguments:
                raise BrokenExecutor
            return super().submit(work, *arguments)

    with OnlyLegs(1) as pool, pytest.warns(evosim.EvosimWarning, match="without its prediction"):
        evosim.run(small(), tmp_path / "r.h5", executor=pool, predict=True)
    assert evosim.open(tmp_path / "r.h5").data.equals(evosim.run(small()).data)


def test_another_release_is_mentioned(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("evosim.running.run._versions", lambda model: {"evosim": "0.0.1"})
        evosim.run(small(), tmp_path / "r.h5")
    with pytest.warns(evosim.EvosimWarning, match=r"made by evosim 0\.0\.1"):
        evosim.run(evosim.open(tmp_path / "r.h5").scenario)
    with pytest.warns(evosim.EvosimWarning, match=r"made by evosim 0\.0\.1"):
        evosim.run(small(years=41), tmp_path / "r.h5", resume=True)


@pytest.mark.filterwarnings("ignore:The earlier run was made")
@pytest.mark.parametrize(
    ("stored", "like"),
    [
        *((name, name) for name in ("result_1.h5", "sweep_1.h5", "clones_1.h5")),
        *((name, name) for name in ("result_2.h5", "sweep_2.h5")),
        ("unfinished_1.h5.checkpoints", "result_1.h5"),
        ("unfinished_clones_1.h5.checkpoints", "clones_1.h5"),
        ("unfinished_2.h5.checkpoints", "result_2.h5"),
    ],
)
def test_each_format_is_resumed(tmp_path, stored, like):
    copy = shutil.copytree if (FORMATS / stored).is_dir() else shutil.copy
    copy(FORMATS / stored, tmp_path / stored)
    path, source = tmp_path / stored.removesuffix(".checkpoints"), evosim.open(FORMATS / like)
    resumed = evosim.run(source.scenario.replace({"replicates": 3}), path, resume=True).data
    early = {"replicate": 0, "year": slice(4)}
    assert resumed.trait_mean.sel(early).equals(source.data.trait_mean.sel(early))


def test_clones_of_format_1_are_extended_as_counts(tmp_path):
    source = evosim.open(FORMATS / "clones_1.h5")
    for name, steps in (("once.h5", [(30, 3)]), ("twice.h5", [(20, 3), (30, 3)])):
        shutil.copy(FORMATS / "clones_1.h5", tmp_path / name)
        with pytest.warns(evosim.EvosimWarning, match="samplers may have changed"):
            for years, replicates in steps:
                longer = source.scenario.replace({"years": years, "replicates": replicates})
                sizes = evosim.run(longer, tmp_path / name, resume=True)["population_size"]
        assert np.array_equal(sizes[:2, :21], source["population_size"])
    assert contents(tmp_path / "once.h5") == contents(tmp_path / "twice.h5")
    with h5py.File(tmp_path / "once.h5") as file:
        assert file["final/count_of"][()].sum() == sizes[:, -1].sum() > len(file["final/count_of"])


def test_two_runs_cannot_share_an_output(cli):
    with Checkpoints(Path("r.h5")).locked():
        ended = cli("run", SCENARIOS / "cohen.toml", "-o", "r.h5")
    assert ended.status == 2 and "Another run is writing" in ended.err


def test_a_foreign_or_truncated_file_is_left_alone(cli):
    with h5py.File("theirs.h5", "w") as file:
        file["precious"] = [1]
    evosim.run(small(), "whole.h5")
    Path("cut.h5").write_bytes(Path("whole.h5").read_bytes()[:9000])
    for name, flag, words in (
        ("theirs.h5", "--overwrite", "not a result"),
        ("cut.h5", "--resume", "damaged"),
    ):
        before, ended = Path(name).read_bytes(), cli("run", "whole.h5", "-o", name, flag)
        assert ended.status == 2 and words in ended.err
        assert Path(name).read_bytes() == before


def command(*arguments):
    bank = [SCENARIOS / "bet_hedging.toml", "--no-summary", "--set", "genetics.ploidy=2"]
    return [sys.executable, "-m", "evosim", "run", *map(str, [*bank, *arguments])]


@contextlib.contextmanager
def under_way(words, folder):
    """The process, once it has saved something new or has ended."""

    def saved():
        with contextlib.suppress(FileNotFoundError):
            return {path.stat().st_mtime_ns for path in folder.glob("*.checkpoints/*.npz")}
        return set()

    before = saved()
    with subprocess.Popen(
        words, cwd=folder, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL
    ) as process:
        try:
            while process.poll() is None and not saved() - before:
                time.sleep(0.005)
            yield process
        finally:
            process.kill()


@posix_only
@pytest.mark.parametrize("kills", [1, pytest.param(100, marks=pytest.mark.slow)])
def test_a_run_killed_at_random_resumes_to_the_same_file(tmp_path, kills):
    sizes = ["--set", "years=1000", "--set", "replicates=3"]
    subprocess.run(command(*sizes, "-o", "whole.h5"), cwd=tmp_path, check=True, capture_output=True)
    words = command(*sizes, "-o", "r.h5", "--resume", "--checkpoint-every", 0.01)
    chance = random.Random(1)
    while kills or not (tmp_path / "r.h5").exists():
        with under_way(words, tmp_path) as process:
            if kills:
                time.sleep(chance.uniform(0, 0.3))
                process.kill()
            status = process.wait()
            assert status in (0, -signal.SIGKILL), process.stderr.read()
        kills -= status != 0
        if status == 0:
            assert contents(tmp_path / "r.h5") == contents(tmp_path / "whole.h5")
            assert sorted(path.name for path in tmp_path.iterdir()) == ["r.h5", "whole.h5"]
            if kills:
                (tmp_path / "r.h5").unlink()


@posix_only
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM], ids=str)
def test_ctrl_c_prints_the_command_that_resumes(tmp_path, stop):
    words = command("--set", "years=100000", "-o", "my run.h5", "--checkpoint-every", 0.05)
    with under_way(words, tmp_path) as process:
        process.send_signal(stop)
        said = process.communicate(timeout=60)[1].decode()
    assert process.returncode == 130 and "Traceback" not in said
    assert shlex.split(said.splitlines()[-1]) == [*words, "--resume"]


def test_a_stopped_replay_goes_on_with_its_own_output(cli, monkeypatch):
    evosim.run(small(), "source.h5")
    messages = []

    def stop(*arguments, **keywords):
        messages.append(click.get_current_context().obj.message)
        raise evosim.EvosimError

    monkeypatch.setattr(evosim, "run", stop)
    cli("run", "source.h5")
    assert messages[0].endswith(f"source.h5 -o {Path('outputs/bet_hedging.h5')} --resume")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize(("stream", "status"), [("stderr", 0), ("stdout", 1)])
def test_a_log_on_a_full_disk_does_not_cost_the_result(tmp_path, stream, status):
    with Path("/dev/full").open("w") as full:
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, stream: full}
        ended = subprocess.run(command("--set", "years=3", "-o", "r.h5"), cwd=tmp_path, **streams)
    assert ended.returncode == status and b"Traceback" not in (ended.stderr or b"")
    assert evosim.open(tmp_path / "r.h5")["year"][-1] == 3


@posix_only
def test_a_full_disk_leaves_the_earlier_result(tmp_path):
    sizes = ["--set", "years=100", "--set", "replicates=2"]
    words = command(*sizes, "-o", "r.h5", "--overwrite", "--checkpoint-every", 0.01)
    subprocess.run(words, cwd=tmp_path, check=True, capture_output=True)
    before = (tmp_path / "r.h5").read_bytes()
    limited = ["sh", "-c", 'ulimit -f 100; exec "$@"', "sh", *words]
    ended = subprocess.run(limited, cwd=tmp_path, capture_output=True, text=True)
    assert ended.returncode == 1 and "Traceback" not in ended.stderr
    assert "could not be written" in ended.stderr.splitlines()[-1]
    assert (tmp_path / "r.h5").read_bytes() == before
    assert not list(tmp_path.rglob("*.tmp"))
