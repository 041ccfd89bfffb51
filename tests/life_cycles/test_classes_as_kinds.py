"""Life cycles given as classes, as from a notebook.

Most are annuals that leave `seeds * (1 + gain * size)` young, so that a mutant of size 1 among
residents of size 0 has the growth rate log(1 + gain).
"""

import importlib
import json
import linecache
import math
import subprocess
import sys
import textwrap
import uuid

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import evosim
from evosim.life_cycles.seed_bank import SeedBank

ANNUAL = """
import evosim

class Annual(evosim.LifeCycle):
    traits = [evosim.Trait("size")]
    parameters = [evosim.Parameter("seeds")]
    needs_ceiling = True

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return year.seeds * (1 + {} * traits.size)
"""


def cells(*sources, names=None):
    """Run code whose source is only in `linecache`, as a notebook's is, and give its names."""
    names = {"__name__": "__main__"} if names is None else names
    for source in map(textwrap.dedent, sources):
        file = f"<cell {uuid.uuid4()}>"
        linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
        exec(compile(source, file, "exec"), names)
    return names


def annual(gain, *earlier_cells):
    return cells(*earlier_cells, ANNUAL.format(gain))["Annual"]


def scenario(kind, **tables):
    return {
        "years": 5,
        "life_cycle": {"kind": kind, "seeds": 2},
        "population": {"size": 50},
        "traits": {"size": {"initial": 0.5}},
    } | tables


def gain_of(loaded):
    """The gain in the code that a scenario carries, built afresh as a worker would build it."""
    rules = loaded.replace({}).parts.rules
    year = rules.read_year(rules.inputs.typical_year, 0, 1.0)
    return rules.rates["fecundity"](rules.read_traits(np.ones((1, 1)), 0), 0, 0, year, 1.0) / 2 - 1


def gains_of(sweep):
    return [gain_of(case.scenario) for case in sweep.cases]


def refusal(kind):
    with pytest.raises(evosim.InputError) as caught:
        evosim.load(scenario(kind))
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("gain", "cell"),
    [
        ("GAIN", "GAIN = 1\nGAIN += 2"),
        ("outer()", "A = 2\ndef inner(): return A\ndef outer(): return inner() + 1"),
        ("gain()", "A = 1\ndef gain(a=A, *, b=2 * A): return a + b\nA = 50"),
        ("gain()", "gain = (lambda value: lambda: value)(3)"),
        ("second()", "first, second, third = lambda: 2, lambda: 3, lambda: 4"),
        ("GAINS[1]()", "GAINS = (lambda: 2, lambda: 3)"),
        ("alias()", "def gain(): return 3\nalias = gain\ndef gain(): return 50"),
        ("even(4)", "def even(n): return odd(n - 1) if n else 3\ndef odd(n): return even(n - 1)"),
        ("gain()", "A = 1\ndef gain(): return sum([A * n for n in range(3)])"),
        ("gain(1)", "from __future__ import annotations\ndef gain(x: Absent) -> Absent: return 3"),
        ("root(9)", "from math import sqrt as root"),
        ("m.sqrt(9)", "import math as m"),
        ("(gamma(4) / 2 * exp(0))", "from scipy.special import gamma\nfrom numpy import exp"),
        ("max(1, 2)", "def max(a, b): return a + b"),
        ("(np + TABLE[0])", "import numpy\nnp, TABLE = 1, numpy.array([2])"),
        ("Gain.USUAL.value", "import enum\nclass Gain(enum.IntEnum):\n    USUAL = 3"),
        ("G.b", "import typing\nclass P(typing.NamedTuple):\n  a: int\n  b: int = 3\nG = P(1)"),
        ("gain(1)", "import numba\nA = 2\n@numba.njit(fastmath=True)\ndef gain(x): return A + x"),
        ("gain(1.9)", "import numba\nA = 2\n@numba.njit('i8(f8)')\ndef gain(x): return A + x"),
        (
            "gain()",
            """
            import functools
            def tripled(function):
                @functools.wraps(function)
                def wrapper(): return 3 * function()
                return wrapper
            @tripled
            def gain(): return 1
            """,
        ),
    ],
)
def test_what_a_function_uses_is_stored_with_it(gain, cell):
    assert gain_of(evosim.load(scenario(annual(gain, cell)))) == pytest.approx(3)


@pytest.mark.parametrize(
    "value",
    [
        "(0.1 + 0.2, -0.0, 5e-324, -math.inf, math.nan, 2**70, 1 - 2j, None, True, (1,), ())",
        "{'é\\n': [b'x', range(1, 9, 2)], 2: {3}, 3: set(), 4: frozenset('a')}",
        "types.MappingProxyType({'density': 'none'})",
        "np.array([[1 / 3, np.nan], [-np.inf, 1e-300]])",
        "np.linspace(0, 1, 2001, dtype='f4')",
        "[np.zeros((0, 3), 'u1'), np.array(2), np.array(['a', 'bc']), np.array([True])]",
        "[np.float32(0.1), np.int8(-3), np.bool_(True), np.float64('inf')]",
        "[evosim.Trait('a', bounds=(-math.inf, 2), default=0), evosim.Option('b', choices='xy')]",
    ],
)
def test_an_attribute_keeps_its_exact_value_and_type(value):
    later = f"import math, types, numpy as np\nAnnual.extra = {value}"
    given = cells(ANNUAL.format(1), later)["Annual"]
    stored = evosim.load(scenario(given)).parts.life_cycle
    assert type(stored) is not given
    with np.printoptions(floatmode="unique", threshold=10_000):
        assert repr(stored.extra) == repr(given.extra)


def test_bases_methods_and_later_changes_are_stored():
    names = cells(
        ANNUAL.format(1),
        """
        class Staged:
            @classmethod
            def stage_name(cls): return cls.__name__[:6].lower()
            def configure(self, setup): self.stages = (self.stage_name(),)

        class Annual(Staged, Annual):
            'A second version, with "quotes".'
            @property
            def suffix(self): return '''!
        '''
            def configure(self, setup):
                super().configure(setup)
                self.stages = (self.stages[0] + self.suffix + Annual.mark,)

        def richer(traits, stage, to, year, crowding): return year.seeds * (1 + 3 * traits.size)
        Annual.fecundity, Annual.mark = staticmethod(richer), "?"
        """,
    )
    loaded = evosim.load(scenario(names["Annual"]))
    assert (gain_of(loaded), loaded.parts.life_cycle.stages) == (3, ("annual!\n?",))


def test_an_attribute_does_not_hide_a_global_of_its_name():
    later = "def gain(): return 3\nAnnual.gain = 50\nAnnual.helpers = [gain]"
    loaded = evosim.load(scenario(cells(ANNUAL.format("gain()"), later)["Annual"]))
    assert loaded.parts.life_cycle.helpers[0]() == gain_of(loaded) == 3


def test_a_built_in_life_cycle_can_be_extended():
    class Sealed(SeedBank):
        @staticmethod
        def dormant_survival(traits, stage, year):
            return 1.0

    table = {"kind": Sealed, "density": "none", "yield": 3, "dormant_survival": 0}
    traits = {"hatching_fraction": {"initial": 0.5}}
    rules = evosim.load(scenario(None, life_cycle=table, traits=traits)).parts.rules
    assert rules.rates["dormant_survival"](None, 0, None) == 1
    assert rules.rates["activity"] is SeedBank.activity


def test_a_redefinition_takes_effect_at_the_next_load_and_not_before():
    names = cells("A = 1\ndef gain(): return A", ANNUAL.format("gain()"))
    loaded = [evosim.load(scenario(names["Annual"]))]
    assert evosim.load(scenario(names["Annual"])) == loaded[0]
    for cell in ("A = 2", "def gain(): return A + 1", ANNUAL.format("2 * gain()")):
        cells(cell, names=names)
        loaded.append(loaded[-1].replace({"life_cycle.kind": names["Annual"]}))
    assert [gain_of(one) for one in loaded] == [1, 2, 3, 6]
    assert list(loaded[-1].files) == ["<Annual>.py"]


@pytest.mark.filterwarnings("ignore:life_cycle.kind is set, but the sweep")
def test_classes_with_one_name_are_kept_apart(tmp_path, monkeypatch):
    def with_gain(gain):
        class Annual(annual(0)):
            @staticmethod
            def fecundity(traits, stage, to, year, crowding):
                return year.seeds * (1 + gain * traits.size)

        return Annual

    monkeypatch.chdir(tmp_path)
    (tmp_path / "Annual.py").write_text(ANNUAL.format(4))
    one, two, three = map(with_gain, (1, 2, 3))
    axis = evosim.load(scenario(three, sweep={"life_cycle.kind": [one, two, "Annual.py:Annual"]}))
    assert gains_of(axis) == gains_of(axis.replace({"years": 9})) == [1, 2, 4]
    listed = evosim.load([scenario(one), scenario(two)])
    assert gains_of(listed) == gains_of(listed.replace({"years": 9})) == [1, 2]
    assert gains_of(evosim.load(listed, overrides={"life_cycle.kind": three})) == [3, 3]
    cases = [{"name": "base"}, {"name": "other", "life_cycle": {"kind": two}}]
    named = evosim.load(scenario(None, sweep={"cases": cases}), overrides={"life_cycle.kind": one})
    assert gains_of(named) == [1, 2]
    assert gains_of(named.replace({"life_cycle.kind": three})) == [3, 2]
    with pytest.raises(evosim.InputError, match="stands for a class whose source is not here"):
        evosim.load(evosim.load(scenario(one)).to_dict())


@pytest.mark.parametrize(
    ("gain", "cell", "words"),
    [
        ("T.a[0]", "import pandas\nT = pandas.DataFrame({'a': [1]})", "T, which .* DataFrame. Use"),
        ("T[0]", "import numpy\nT = numpy.array([None])", "ndarray of object"),
        ("T[0]", "import numpy\nT = numpy.zeros(10**6 + 1)", "1,000,001 elements"),
        ("T[0]", "T = [1]\nT.append(T)", "contains itself"),
        ("GIAN", "", "Annual.fecundity uses GIAN, which is not defined"),
        ("gain()", "exec('def gain(): return 1')", "gain has no source"),
        ("a() * b()", "def f(n): return lambda: n\na, b = f(1), f(2)", "n is 2 in .* but 1 in"),
        ("a() * abs(1)", "a = (lambda abs: lambda: abs)(2)", "abs is 2 in"),
        ("globals().get('A', 1)", "A = 2", r"uses globals\(\)"),
        ("gain()", "def gain():\n    import my_tools", "gain imports my_tools"),
        ("A.b", "class A:\n    def __init_subclass__(cls): pass", "class A is built in a special"),
    ],
)
def test_what_cannot_be_stored_is_refused(gain, cell, words):
    with pytest.raises(evosim.InputError, match=f"^life_cycle.kind is the class Annual.*{words}"):
        evosim.load(scenario(annual(gain, cell)))


def test_only_a_life_cycle_class_is_a_kind():
    assert "an instance of Annual. Give the class" in refusal(annual(1)())
    assert "class dict, which is no subclass of evosim.LifeCycle" in refusal(dict)
    with pytest.raises(evosim.InputError, match=r"sweep\.life_cycle\.kind\[1\] is the class dict"):
        evosim.load(scenario(None, sweep={"life_cycle.kind": [annual(1), dict]}))


def test_a_users_module_is_stored_as_it_was_imported(tmp_path, monkeypatch, request):
    monkeypatch.syspath_prepend(tmp_path)
    request.addfinalizer(lambda: sys.modules.pop("field_notes"))
    (file := tmp_path / "field_notes.py").write_text("def gain():\n    return 3\n")
    given = annual("gain()", "from field_notes import gain")
    loaded = evosim.load(scenario(given))
    assert "from field_notes import" in refusal(annual("field_notes.gain()", "import field_notes"))

    file.write_text("def gain():\n    return 40\n")
    assert "gain differs from its source" in refusal(given)
    importlib.reload(sys.modules["field_notes"])
    assert gain_of(evosim.load(scenario(annual("gain()", "from field_notes import gain")))) == 40
    assert gain_of(loaded) == 3


def test_a_fault_quotes_its_line():
    message = refusal(annual("year.gian"))
    assert "`return year.seeds * (1 + year.gian * traits.size)`: fecundity fails" in message


# Smith and Fretwell (1974): with survival exp(-SCALE / size), the best size of a seed is SCALE.
NOTEBOOK = [
    """
    import json, math, numba, evosim
    %precision 3
    SCALE = 0.3
    @numba.njit
    def survival(size): return math.exp(-SCALE / size)
    """,
    """
    class Seeds(evosim.LifeCycle):
        traits = [evosim.Trait("size", bounds=(0.05, 1))]
        parameters = [evosim.Parameter("resources")]

        @staticmethod
        def fecundity(traits, stage, to, year, crowding):
            return year.resources / traits.size * survival(traits.size) / crowding

    plan = {
        "years": 40, "replicates": 2, "seed": 1, "population": {"size": 1000},
        "life_cycle": {"kind": Seeds, "resources": 10_000},
        "traits": {"size": {"initial": 0.5, "mutation_rate": 1e-12, "mutation_sd": 0.01}},
    }
    def sizes(result): return result.data.population_size.values.tolist()
    found = {"ess": evosim.ess(plan).traits["size"], "first": sizes(evosim.run(plan, "first.h5"))}
    """,
    """
    SCALE = 0.6
    found["second"] = sizes(evosim.run(plan))
    """,
    """
    from distributed import Client, LocalCluster
    with LocalCluster(
        n_workers=1, processes=True, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster, Client(cluster) as client:
        found["cluster"] = sizes(evosim.run(plan, executor=client))
        found["tasks"] = cluster.scheduler.n_tasks
    with open("found.json", "w") as file:
        json.dump(found, file)
    """,
]


@pytest.mark.slow
def test_a_class_from_a_notebook_runs_replays_and_reaches_a_cluster(tmp_path):
    code = [nbformat.v4.new_code_cell(textwrap.dedent(cell)) for cell in NOTEBOOK]
    NotebookClient(nbformat.v4.new_notebook(cells=code)).execute(cwd=str(tmp_path))
    found = json.loads((tmp_path / "found.json").read_text())
    assert found["ess"] == pytest.approx(0.3, rel=1e-3)
    for run, scale in [("first", 0.3), ("second", 0.6)]:
        # After the founders, each census is an independent Poisson number with this mean.
        mean, counts = 10_000 / 0.5 * math.exp(-scale / 0.5), np.array(found[run])[:, 1:]
        assert counts.mean() == pytest.approx(mean, abs=4 * math.sqrt(mean / counts.size))
    assert found["cluster"] == found["second"]
    assert found["tasks"] > 0

    replay = [sys.executable, "-m", "evosim", "run", "first.h5", "--output", "again.h5"]
    subprocess.run(replay, cwd=tmp_path, capture_output=True, check=True)
    again = evosim.open(tmp_path / "again.h5")
    assert again.data.population_size.values.tolist() == found["first"]
