import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evosim.common.errors import InputError
from evosim.demography.formulas import MOST_DEPTH, Formula

AT = {"s": 0.8, "g": 0.25, "f.1": 3.0}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("s * (1 - g)", 0.6),
        ("1 - s - g", -0.05),
        ("s / g / 2", 1.6),
        ("-2^2", -4),
        ("2^3**2", 512),
        ("2^-1", 0.5),
        ("=s×(1−g)", 0.6),
        ("0,5*f.1 + 1e-1 + .4", 2),
        ("sqrt(g) + log(exp(s))", 1.3),
    ],
)
def test_arithmetic_has_its_usual_meaning(text, expected):
    formula = pickle.loads(pickle.dumps(Formula(text)))
    assert formula(AT) == pytest.approx(expected)
    source = formula.source(lambda name: f"x[{list(AT).index(name)}]")
    assert eval(source, {"np": np, "x": list(AT.values())}) == pytest.approx(expected)


def test_names_are_listed_once_and_leave_no_trace_in_the_source():
    formula = Formula("import * (1 - os.system) * import + 007")
    assert formula.names == ("import", "os.system")
    assert formula.source(lambda name: "x") == "(x) * ( 1.0 - (x) ) * (x) + 7.0"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("s * (1 - g)", 0.75),
        ("g / s", -0.25 / 0.64),
        ("s / (1 + s)", 1 / 1.8**2),
        ("s^s", 0.8**0.8 * (1 + math.log(0.8))),
        ("(-s)^2", 1.6),
        ("(s - 0.8)^0 + 0^s", 0),
        ("exp(2*s) + log(s) + sqrt(s)", 2 * math.exp(1.6) + 1.25 + 0.5 / 0.8**0.5),
        ("g + sqrt(g - 0.25)", 0),
        ("(s - 1.8)^150", -150),
        ("s + (s - 0.8)^1.01", 1),
        ("g * sqrt(s - 0.8)", math.inf),
    ],
)
def test_derivatives_are_those_of_calculus(text, expected):
    assert Formula(text).derivative("s", AT) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("text", ["exp(0.5 * log(s))", "exp(-1 / s)"])
def test_the_complex_step_does_not_hide_a_pole(text):
    assert not np.isfinite(Formula(text).derivative("s", {"s": 0}))


def test_names_that_python_would_normalise_stay_apart():
    micro, mu = "\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}"
    assert Formula(f"{micro} - {mu}")({micro: 3, mu: 1}) == 2


def test_arrays_are_evaluated_element_by_element():
    values = {"s": [1, 2], "g": 0.5}
    assert Formula("g / (s - 1)")(values).tolist() == [math.inf, 0.5]
    assert Formula("s + g").derivative("g", values).tolist() == [1, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" ", "is empty"),
        ("s *", "ends too early"),
        ("(s", "not closed"),
        ("s)", r'has "\)" where'),
        ("2 s", 'no operator before "s"'),
        ("s(1 - g)", 'uses "s" as a function'),
        ("__import__('os')", "as a function"),
        ("s[0]", r'has "\[" where'),
        ("1,234 * s", "two ways"),
        ("1e999", "too large"),
        ("(" * 900 + "s" + ")" * 900, "nests more than"),
        ("-" * 1500 + "s", "nests more than"),
        ("s+" * 500 + "s", "nests more than"),
        ("s^" * 999 + "s", "nests more than"),
        ("s" * 3000, "longer than"),
    ],
    ids=lambda value: value[:20],
)
def test_anything_else_is_refused_with_its_place(text, message):
    with pytest.raises(InputError, match=f"^line 3: .*{message}"):
        Formula(text, place="line 3")


def test_the_deepest_formula_is_still_valid_python():
    formula = Formula("s" + "+s" * MOST_DEPTH)
    assert eval(formula.source(lambda name: "1")) == formula({"s": 1}) == MOST_DEPTH + 1


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*"sg2+-*/^() .,'²", "exp(", "0.5"]), max_size=9).map("".join))
def test_any_text_is_refused_or_agrees_with_its_source(text):
    try:
        formula = Formula(text)
    except InputError:
        return
    value = formula(dict.fromkeys(formula.names, 0.7))
    if np.isfinite(value):
        source = formula.source(lambda name: "x")
        assert eval(source, {"np": np, "x": np.float64(0.7)}) == pytest.approx(value)
