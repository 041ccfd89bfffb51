"""Founders' stages, faulty declarations, and classes that use the same names for other things."""

import warnings

import numpy as np
import pytest
from builders import own_kind
from extra_builders import cysts, load

import evosim

ENGINES = pytest.mark.parametrize("engine", ["compiled", "agents"])
MOSS = """\
import evosim


class Moss(evosim.LifeCycle):
    stages = ("spore", "cushion")
    traits = [evosim.Trait(name, bounds=(0, 900)) for name in ("height", "girth", "depth")]

    @staticmethod
    def activity(traits, stage, year):
        return 0.5

    @staticmethod
    def dormant_survival(traits, stage, year):
        return 0.5

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return 1.0

"""


@pytest.fixture
def moss(tmp_path):
    """Loads the moss with these lines added to its class."""

    def with_lines(*lines, **overrides):
        source = MOSS + "".join(f"    {line}\n" for line in lines)
        initial = {"height": 300, "girth": 40, "depth": 7}
        return load(own_kind(tmp_path, "Moss", source, initial, years=3, size=50), **overrides)

    return with_lines


def static(signature, value):
    return "@staticmethod", f"def {signature}:", f"    return {value}"


def moves(value):
    return static("dormant_transition(traits, stage, to, year)", value)


def weight(value):
    return static("weight(traits, stage, year)", value)


def kernel(value):
    return static("competition(traits, other, year)", value)


def founders(engine="compiled", **overrides):
    model = evosim.AgentModel if engine == "agents" else evosim.Model
    return model(load(cysts(), **overrides)).individuals()


@ENGINES
@pytest.mark.parametrize("spread", [0, 20])
def test_founders_begin_in_their_stages(engine, spread):
    stages = {"deep": 0.85, "floating": 0.15}
    found = founders(engine, population__stages=stages, traits__ballast__initial_sd=spread)
    assert found.stage.value_counts().to_dict() == {"floating": 150, "settled": 0, "deep": 850}


def test_each_founder_type_has_its_share_of_each_stage():
    types = [{"name": str(x), "ballast": x, "share": p} for x, p in ((1100, 0.2), (1300, 0.8))]
    stages = {"floating": 0.5, "settled": 0.3, "deep": 0.2}
    found = founders(population__types=types, population__stages=stages)
    counts = found.groupby(["ballast", "stage"], observed=False).size().unstack()
    assert counts.values.tolist() == [[100, 60, 40], [400, 240, 160]]


def test_stages_get_their_shares_where_each_type_is_one_founder():
    grid = {"ballast": {"from": 1000, "to": 1400, "count": 100}}
    stages = {"floating": 0.4, "settled": 0.35, "deep": 0.25}
    found = founders(population={"size": 100, "grid": grid, "stages": stages})
    assert found.ballast.nunique() == 100
    assert found.stage.value_counts(normalize=True).to_dict() == stages


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        ({"floating": 0.5, "deep": 0.3}, r"population\.stages.*0\.8\. Make the sum 1"),
        ({"floating": 50, "deep": 50}, r"population\.stages\.floating is 50"),
        ({"floating": 0.5, "setled": 0.5}, r'stages has "setled".*Did you mean "settled"'),
        ({}, r"population\.stages"),
    ],
)
def test_bad_founder_stages_are_named(stages, message):
    with pytest.raises(evosim.InputError, match=message):
        load(cysts(), population__stages=stages)


TWO_SUMS = 'sums = ("light", "water")'
SUMS_REMEDY = r"Return a tuple with one number for each: \(light, water\)"
MOVES_REMEDY = "sum to 1 over the stages.*Give those who stay their share"
REFUSED = {
    "too few move": (moves("0.4"), f'gave 0.8 for stage "spore".*{MOVES_REMEDY}'),
    "too many move": (moves("0.5 + 0.1 * stage"), f'1.2 for stage "cushion".*{MOVES_REMEDY}'),
    "one weight": ((TWO_SUMS,), f"weight returns 1 for.*{SUMS_REMEDY}"),
    "three weights": ((TWO_SUMS, *weight("1, 2, 3")), rf"returns \(1, 2, 3\).*{SUMS_REMEDY}"),
    "short in one stage": (
        (TWO_SUMS, *weight("(1,) if stage else (1, 2)")),
        rf'returns \(1,\) for stage "cushion".*{SUMS_REMEDY}',
    ),
    "list of weights": ((TWO_SUMS, *weight("[1, 2]")), SUMS_REMEDY),
    "weights without sums": (weight("1, 2"), r"returns \(1, 2\).*name each in sums"),
    "misspelt sum": (
        (
            TWO_SUMS,
            *weight("1, 2"),
            *static("fecundity(traits, stage, to, year, crowding)", "crowding.ligth"),
        ),
        'crowding has no ligth. Did you mean "light"',
    ),
    "season by its name": (
        ('seasons = ("wet", "dry")', *weight('2 if stage > 1 and year.season == "dry" else 1')),
        'compares year.season with "dry".*Write 1 for "dry"',
    ),
    "seasons by their number": (
        ("seasons = 2", *weight("1 + year.season")),
        "year has no season.*tuple of names",
    ),
    "one sum without its comma": (
        (
            'sums = ("light")',
            *static("fecundity(traits, stage, to, year, crowding)", "crowding.light"),
        ),
        r'crowding has no light.*sums = \("light",\)',
    ),
    "sum that is no name": (('sums = ("dry mass",)',), '"dry mass".*only letters'),
    "season twice": (('seasons = ("wet", "wet")',), "seasons is.*different names"),
    "53 seasons": (("seasons = [str(n) for n in range(53)]",), "up to 52"),
    "parameter called season": (
        ('seasons = ("wet", "dry")', 'parameters = [evosim.Parameter("season", default=1)]'),
        '"season".*Rename',
    ),
    "three traits in a kernel": (
        kernel("traits.height / other.girth if traits.height < 800 else other.depth"),
        "competition uses the traits height, girth, depth. At most 2.*Make the others",
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_faulty_declaration_is_refused_with_its_remedy(moss, name):
    lines, message = REFUSED[name]
    with pytest.raises(evosim.InputError, match=message):
        moss(*lines)


# The founders' mean is sound, so these show only in the individuals of one type.
TALL_AND_SHORT = [{"name": str(x), "height": x, "share": 0.5} for x in (100, 500)]
MET_LATER = {
    "dormant_transition": (
        moves("0.5 if traits.height < 400 else 0.3"),
        f"dormant_transition gave 0.6 .*height = 500.*{MOVES_REMEDY}",
    ),
    "competition": (
        (*moves("0.5"), *kernel("1 + (other.height - traits.height) / 200")),
        # Among many, the pair may be nodes of the grid, which lie between the types.
        r"competition gave -.* with height = \d+ and another with height = 100.*not negative",
    ),
}


@pytest.mark.parametrize(
    "way", ["clones", "agents", pytest.param("diploids", marks=pytest.mark.slow), "theory"]
)
@pytest.mark.parametrize("name", MET_LATER)
def test_an_impossible_rate_of_some_individuals_is_named(moss, name, way):
    lines, message = MET_LATER[name]
    ploidy = 2 if way == "diploids" else 1
    population = {"size": 200, "ceiling": 200, "types": TALL_AND_SHORT}
    scenario = moss(*lines, population=population, genetics__ploidy=ploidy)
    with pytest.raises(evosim.InputError, match=message):
        if way == "theory":
            evosim.invade(
                scenario, resident={"height": 100}, mutant={"height": 500}, theory_only=True
            )
        else:
            evosim.run(scenario, engine="agents" if way == "agents" else "compiled")


OLDER = {
    "numbers": ("seasons = 4", "sums = (0.2, 0.8)", "competition = 0.3"),
    "text and tables": ('seasons = "wet"', 'sums = {"a": 1}', "dormant_transition = [[1, 0]]"),
    "helpers": (
        *static("competition(year, crowding)", "1 / (1 + crowding)"),
        *static("sums(values)", "sum(values)"),
        "def seasons(self):",
        "    return 2",
    ),
    "an option's choices": (
        'seasons = ("wet", "dry")',
        'options = [evosim.Option("season", choices=seasons, default="dry")]',
    ),
    "another option's choices": (
        'seasons = ("wet", "dry")',
        'options = [evosim.Option("sown_in", choices=seasons, default="dry")]',
    ),
    "a rate's second name": (*static("competition(plant, size, year)", 1), "weight = competition"),
    "parameters": (
        'parameters = [evosim.Parameter(n, default=2) for n in ("season", "sums", "competition")]',
    ),
}


@pytest.mark.parametrize("name", OLDER)
def test_a_class_that_uses_the_names_for_other_things_runs_as_without_them(moss, name):
    with warnings.catch_warnings():
        warnings.simplefilter("error", evosim.EvosimWarning)
        older = evosim.run(moss(*OLDER[name]))
    assert np.array_equal(older["stage_size"], evosim.run(moss())["stage_size"])


@pytest.mark.slow
def test_an_option_may_choose_among_the_seasons(moss):
    option = 'options = [evosim.Option("sown_in", choices=seasons, default="dry")]'
    young = "(to == 0) * (5.0 if year.season == year.sown_in else 1.0)"
    fecundity = static("fecundity(traits, stage, to, year, crowding)", young)
    summary = evosim.summarise(moss('seasons = ("wet", "dry")', option, *fecundity))
    assert summary.to_dict()["lambda"] == pytest.approx((0.25 + 0.5) * (0.25 + 2.5))


@pytest.mark.parametrize(
    "lines",
    [
        ("def competition(self, traits, rival, year):", "    return 1.0"),
        static("competition(traits, stage, year)", 1),
        static("competition(traits, stage, other_traits, year)", 1),
    ],
)
def test_a_function_that_is_nearly_right_is_warned_of(moss, lines):
    with pytest.warns(evosim.EvosimWarning, match=r"not use.*competition\(traits, other, year\)"):
        moss(*lines)


def test_an_option_that_is_compared_with_a_word_is_warned_of(moss):
    option = 'options = [evosim.Option("soil", choices=("peat", "clay"), default="clay")]'
    with pytest.warns(evosim.EvosimWarning, match='year.soil with "clay".*Write 1'):
        moss(option, *weight('2 if year.soil == "clay" else 1'))


def test_a_parameter_in_a_kernel_is_not_the_trait_of_its_name(moss):
    depth = 'parameters = [evosim.Parameter("depth", default=2)]'
    scenario = moss(depth, *kernel("(traits.height + other.girth) / year.depth"))
    assert scenario.parts.rules.axes == ("height", "girth")


def test_a_trait_among_the_parameters_is_sent_to_its_table():
    with pytest.raises(evosim.InputError, match=r"is a trait.*traits.ballast\], as initial = 3"):
        load(cysts(ballast=3))
