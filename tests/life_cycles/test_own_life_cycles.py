"""Life cycles from a user's file."""

import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from builders import SCENARIOS, shipped, small

import evosim

COPY = Path(__file__).parents[1] / "own" / "seed_bank_copy.py"
COPY_KIND = f"{COPY.as_posix()}:SeedBankCopy"

ANNUAL = """\
import math

import evosim

GAIN = 1.0


def benefit(size):
    return 1 + GAIN * size


class Annual(evosim.LifeCycle):
    traits = [evosim.Trait("size")]
    parameters = [
        evosim.Parameter("seeds", bounds=(-9, 9)),
        evosim.Parameter("soil", bounds=(-9, 9), default=1),
    ]
    needs_ceiling = True

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return year.seeds * math.sqrt(year.soil) * benefit(traits.size)
"""
SCENARIO = """\
years = 5
life_cycle = { kind = "annual.py:Annual", seeds = 2 }
population = { size = 50 }
traits.size = { initial = 0.5, mutation_rate = 0.01, mutation_sd = 0.1 }
"""
INVADE = ("invade", "annual.toml", "--resident", "size=0", "--mutant", "size=0.5", "--theory-only")


@pytest.fixture
def annual(tmp_path):
    """Writes the annual's two files, with one piece of its code replaced."""

    def write(old="", new=""):
        assert old in ANNUAL
        (tmp_path / "annual.py").write_text(ANNUAL.replace(old, new), encoding="utf-8")
        (tmp_path / "annual.toml").write_text(SCENARIO, encoding="utf-8")
        return tmp_path / "annual.toml"

    return write


def assert_refused(ended, *words):
    assert ended.status == 2
    message = ended.err.strip().splitlines()[-1]
    assert all(word in message for word in words), message
    assert len(message) < 450
    assert "Traceback" not in ended.err
    assert "pipeline" not in ended.err


def test_an_edit_takes_effect_on_the_next_run(cli, annual):
    for edit, ratio in [((), 1.5), (("GAIN = 1.0", "GAIN = 4.0"), 3), (("1 + ", "2 + "), 1.25)]:
        annual(*edit)
        rate = cli(*INVADE, "--json").json["predicted"]["growth_rate"]
        assert rate == pytest.approx(math.log(ratio))


@pytest.mark.slow
def test_an_edit_is_not_hidden_by_the_cache_on_disk(annual):
    # The last differs from the first only in its comment, and so takes its kernels from the cache.
    for edit, gain in enumerate((1.0, 4.0, 1.0)):
        folder = annual("GAIN = 1.0", f"GAIN = {gain}  # {edit}").parent
        command = [sys.executable, "-m", "evosim", *INVADE, "--json"]
        out = subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout
        assert json.loads(out)["predicted"]["growth_rate"] == pytest.approx(math.log(1 + gain / 2))


@pytest.mark.parametrize(
    ("definition", "use"),
    [
        ("GAIN = (1.0, {})", "GAIN[1]"),
        ("import numpy\nGAIN = numpy.array([{}])", "GAIN[0]"),
        ("import enum\nclass Gain(enum.IntEnum):\n    USUAL = {}", "Gain.USUAL.value"),
        ("def gain(value={}):\n    return value", "gain()"),
        ("gain = (lambda value: lambda: value)({})", "gain()"),
    ],
)
def test_every_kind_of_constant_is_compiled_afresh(annual, definition, use):
    def fingerprint(value):
        old = ANNUAL[ANNUAL.index("GAIN") : ANNUAL.index(" * size")]
        new = f"{definition.format(value)}\ndef benefit(size):\n    return 1 + {use}"
        return evosim.load(annual(old, new)).parts.rules.fingerprint

    assert fingerprint(1) == fingerprint(1) != fingerprint(2)


def test_a_file_saved_on_windows_is_the_same_life_cycle(annual):
    path = annual()
    plain = evosim.load(path).parts.rules.fingerprint
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        path.with_suffix(".py").write_text(f"# Größe\n{ANNUAL}", encoding, newline="\r\n")
        assert evosim.load(path).parts.rules.fingerprint == plain


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("benefit(size):", "benefit(size)", ["annual.py, line 8", "SyntaxError"]),
        ("import math", "import my_helpers", ["line 1", "my_helpers", "one file"]),
        ("class Annual", "class Anual", ['no life cycle named "Annual"', "Anual"]),
        ("(evosim.LifeCycle)", "", ["class Annual(evosim.LifeCycle)"]),
        ("def fecundity", "def births", ["has no fecundity"]),
        ("(traits, stage, to,", "(self, traits, stage, to,", ["fecundity", "wrong arguments"]),
        ("(traits, stage, to,", "(self, stage, to,", ["fecundity", "without self"]),
        ("stage, to,", "to, stage,", ["fecundity(traits, stage, to, year, crowding)"]),
        ("needs_ceiling = True", "weight = 2", ["weight is not a function"]),
        ("needs_ceiling = True", "stages = ('adult')", ["stages", "list of names"]),
        ("needs_ceiling = True", "stages = ('a', 'a')", ["stages", "each name once"]),
        ("needs_ceiling = True", "unused = 3", ["unused", "set of names"]),
        ("needs_ceiling = True", "unused = {'soils'}", ["unused", 'Did you mean "soil"']),
        ("year.seeds", "year.seed", ["line 22", "fecundity", 'Did you mean "seeds"']),
        ("GAIN * size", "GIAN * size", ["line 9", "fecundity", "GIAN"]),
        ("return year", "year", ["fecundity returns None"]),
        ("GAIN * size", "__import__('random').random()", ["fecundity", "different answers"]),
    ],
)
def test_a_slip_is_named_as_the_file_loads(cli, annual, old, new, words):
    assert_refused(cli("ess", annual(old, new)), *words)


def test_a_kind_without_its_class_says_so(cli, annual):
    assert_refused(cli("ess", annual(), "--set", "life_cycle.kind=annual.py"), '"annual.py:Name"')


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("GAIN * size", "Annual.needs_ceiling * size", ["fecundity cannot be compiled", "line 9"]),
        ("return year", "if traits.size < 0.9: return year", ["fecundity", "other than a number"]),
    ],
)
def test_a_function_that_will_not_compile_is_named(cli, annual, old, new, words):
    assert_refused(cli("ess", annual(old, new)), *words)


@pytest.mark.parametrize("command", ["ess", pytest.param("run", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("parameter", "gave"), [("seeds", "gave -"), ("soil", "gave nan")])
def test_an_impossible_rate_is_named(cli, annual, command, parameter, gave):
    ended = cli(command, annual(), "--set", f"life_cycle.{parameter}=-1")
    assert_refused(ended, "annual.py:Annual: fecundity", gave, "size = ")


@pytest.mark.slow
def test_the_simulator_names_a_function_that_will_not_compile(cli, annual):
    ended = cli("run", annual("GAIN * size", "Annual.needs_ceiling * size"))
    assert_refused(ended, "fecundity cannot be compiled", "line 9")


def test_a_copy_of_the_seed_bank_has_its_ess():
    ours = evosim.ess(shipped("bet_hedging"))
    copied = evosim.ess(shipped("bet_hedging", life_cycle__kind=COPY_KIND))
    assert copied.outcome == "ess"
    assert copied.traits == pytest.approx(ours.traits, abs=1e-9)


def test_a_copy_of_the_seed_bank_simulates_the_same_numbers():
    ours, copied = evosim.run(small()), evosim.run(small(life_cycle__kind=COPY_KIND))
    for name in ("population_size", "trait_mean", "final_traits"):
        np.testing.assert_array_equal(copied[name], ours[name])


def test_stored_code_runs_in_a_replay_and_never_in_a_comparison(cli, tmp_path):
    code, ran = tmp_path / "mine.py", tmp_path / "ran"
    code.write_text(f"{COPY.read_text('utf-8')}\nopen('ran', 'w').close()\n", encoding="utf-8")
    scenario = small(life_cycle__kind="mine.py:SeedBankCopy")
    first = evosim.run(scenario, "predicted.h5", predict=True)
    evosim.run(scenario, "bare.h5", predict=False)
    code.unlink()
    ran.unlink()

    opened = evosim.open("predicted.h5")
    assert len(opened.to_frame()) and opened.scenario.to_dict() == scenario.to_dict()
    stored = cli("compare", "predicted.h5", "--json", "--figure", "figure.png").json
    assert (
        stored["traits"]["hatching_fraction"]["predicted"]
        == first.prediction.traits["hatching_fraction"]
    )
    assert_refused(cli("compare", "bare.h5"), "stored code", "--scenario")
    assert cli("compare", "bare.h5", "--scenario", SCENARIOS / "bet_hedging.toml").status == 0
    assert not ran.exists()

    assert cli("run", "bare.h5", "-o", "again.h5", "--no-summary").status == 0
    assert ran.exists()
    np.testing.assert_array_equal(evosim.open("again.h5")["trait_mean"], first["trait_mean"])


def test_the_example_is_copied_with_its_code(cli, tmp_path):
    assert cli("examples", "viral_latency").status == 0
    assert sorted(path.name for path in tmp_path.rglob("viral*")) == [
        "viral_latency.py",
        "viral_latency.toml",
    ]
    assert evosim.load(next(tmp_path.rglob("viral_latency.toml"))) == shipped("viral_latency")


def viral_growth(latency, hosts, early=3, late=1, survival=0.98):
    """Log growth of N(t + 1) = r(t) [c1 N(t) + c2 m^τ N(t − τ)]. A fractional τ is a mixture."""
    whole, part = int(latency), latency % 1
    weights = np.zeros(whole + 2)
    weights[0] = early
    weights[whole:] += late * np.array([1 - part, part]) * survival ** np.array([whole, whole + 1])
    cases, total = np.ones(whole + 2), 0.0
    for supply in hosts:
        growth = supply * (weights @ cases)
        cases = np.append(growth, cases[:-1]) / growth
        total += math.log(growth)
    return total / len(hosts)


@pytest.mark.parametrize("latency", [1, 2.3, 5, 10])
def test_viral_latency_follows_its_recursion(tmp_path, latency):
    hosts = [0.1, 2.5, 0.4, 0.2, 3.0, 1.1, 0.3, 0.9]
    (tmp_path / "hosts.csv").write_text("\n".join(map(str, ["hosts", *hosts])))
    supply = {"distribution": "data", "file": str(tmp_path / "hosts.csv"), "column": "hosts"}
    scenario = shipped("viral_latency", life_cycle__susceptibles=supply | {"order": "sequence"})
    invasion = evosim.invade(
        scenario, resident={"latency": 0}, mutant={"latency": latency}, theory_only=True
    )
    expected = viral_growth(latency, hosts * 3000) - np.log(4 * np.array(hosts)).mean()
    assert invasion.predicted.growth_rate == pytest.approx(expected, abs=5e-4)


@pytest.mark.slow
def test_evolution_finds_the_latency_that_grows_fastest():
    variance = math.log(1 + 2.5**2)
    hosts = np.random.default_rng(1).lognormal(-variance / 2, math.sqrt(variance), 50_000)
    latencies = [0, 0.5, *np.arange(1, 1.6, 0.05), 2, 2.3, 3.3, 5]
    best = max(latencies, key=lambda latency: viral_growth(latency, hosts))

    comparison = evosim.compare(evosim.run(shipped("viral_latency")), tolerance=0.2)
    assert comparison.traits["latency"].predicted == pytest.approx(best, abs=0.07)
    assert comparison.verdict == "agrees"
