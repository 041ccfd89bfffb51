"""The scheduler's rules, and every kind of work giving the same numbers on a cluster."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import tomli_w
from builders import small

import evosim
from evosim.running.scheduler import open_scheduler
from evosim.theory import questions

H = "hatching_fraction"


def test_outputs_keep_the_order_of_their_tasks():
    second_is_done = threading.Event()

    def work(number):
        if number == 0:
            assert second_is_done.wait(30)
        second_is_done.set()
        return -number

    with open_scheduler(workers=2) as scheduler:
        assert scheduler.map(work, range(5)) == [0, -1, -2, -3, -4]


def test_a_failure_drops_the_rest_of_its_case_and_no_other():
    tried = []

    def work(number):
        tried.append(number)
        return 6 // number

    with open_scheduler(workers=1) as scheduler:
        failed, fine, empty = scheduler.map_cases(work, [[1, 0, 6], [2, 3], []])
        assert "ZeroDivisionError" in str(failed) and (fine, empty) == ([3, 2], [])
        assert tried == [1, 0, 2, 3]
        with pytest.raises(evosim.EvosimError, match="ZeroDivisionError"):
            scheduler.map(work, [0])


def test_workers_limits_the_tasks_that_an_executor_holds():
    running, counts = set(), []

    def work(number):
        running.add(number)
        time.sleep(0.002)
        counts.append(len(running))
        running.remove(number)

    with ThreadPoolExecutor(8) as pool, open_scheduler(pool, 2) as scheduler:
        scheduler.map(work, range(20))
    assert len(counts) == 20 and max(counts) <= 2


def test_one_replicate_does_not_hold_its_predictions_to_one_thread(monkeypatch):
    meeting, answer, calls = threading.Barrier(2, timeout=30), questions.answer, itertools.count()

    def answer_in_company(question):
        if next(calls) < 2:
            meeting.wait()
        return answer(question)

    monkeypatch.setattr(questions, "answer", answer_in_company)
    falling = {"years": [0, 2], "values": [0.9, 0.8]}
    scenario = small(life_cycle__dormant_survival=falling, replicates=1)
    path = evosim.run(scenario, workers=2, predict=True).prediction.path
    assert [waypoint.year for waypoint in path] == [0, 1, 2]


def test_a_worker_with_another_version_is_refused(monkeypatch):
    class Elsewhere(ThreadPoolExecutor):
        def submit(self, *arguments):
            monkeypatch.setattr(evosim, "__version__", "0.0.1")
            return super().submit(*arguments)

    with Elsewhere(1) as pool, pytest.raises(evosim.EvosimError, match=r"has evosim 0\.0\.1"):
        evosim.ess(small(), executor=pool)


@pytest.fixture(scope="module")
def cluster():
    from distributed import LocalCluster

    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 2}
    with LocalCluster(n_workers=1, **settings) as cluster:
        yield cluster


def tasks_done(cluster):
    return cluster.scheduler.n_tasks


@pytest.mark.parametrize(
    "words",
    [
        ["ess", "--bootstrap", 3, "--standard-error", 0.02],
        ["invade", "--mutant", f"{H}=0.6"],
        ["fixation", "--mutant", f"{H}=0.6", "--frequency", 0.2, "--trials", 60],
        ["pip", "--size", 6, "--simulate", 2],
    ],
    ids=lambda words: words[0],
)
def test_a_cluster_gives_the_numbers_of_this_machine(words, cluster, cli, tmp_path):
    (tmp_path / "field.csv").write_text("year,seeds\n1,600\n2,24\n3,250\n4,60\n5,900\n")
    data = {"distribution": "data", "file": "field.csv", "column": "seeds"}
    scenario = small(life_cycle__capacity=data, years=2000)
    (tmp_path / "s.toml").write_text(tomli_w.dumps(scenario.to_dict()))
    local, before = cli(*words, "s.toml", "--json").json, tasks_done(cluster)
    assert cli(*words, "s.toml", "--json", "--scheduler", cluster.scheduler_address).json == local
    assert tasks_done(cluster) >= before + 3
