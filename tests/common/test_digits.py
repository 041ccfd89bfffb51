"""Numbers keep the digits that their error needs, in any unit and at any offset."""

import math
import re

import pytest

from evosim.common.answers import ShownAsTable
from evosim.common.digits import brief, number, resolution


def read(text):
    return float(text.replace(",", ""))


@pytest.mark.parametrize("show", [number, brief])
@pytest.mark.parametrize("offset", [0, 120, 45_000, -45_000])
@pytest.mark.parametrize("unit", [1e-6, 1e-3, 1, 1e6, 1e14])
@pytest.mark.parametrize("error", [0.3, 0.0123, 0.00087])
def test_rounding_loses_less_than_half_the_error(show, offset, unit, error):
    value = offset + math.pi / 7 * unit
    assert abs(read(show(value, error * unit)) - value) <= error * unit / 2


@pytest.mark.parametrize(
    ("value", "within", "in_a_table", "in_a_sentence"),
    [
        (0.41663, None, "0.4166", "0.4166"),
        (0.5, 0.02, "0.5000", "0.5"),
        (0.41663219, 3.1e-5, "0.416632", "0.416632"),
        (45000.1251, 0.05, "45,000.125", "45,000.125"),
        (3752.4, None, "3,752", "3,752"),
        (1234567.8, 300, "1,234,568", "1,234,568"),
        (5.6123e-8, 1e-10, "5.612e-08", "5.612e-08"),
        (-0.0, 1e-9, "0.0000", "0"),
        # An error that is only rounding asks for nothing.
        (0.3, 1e-17, "0.3000", "0.3"),
        (-math.inf, 0.1, "-inf", "-inf"),
        (0.3, math.nan, "0.3000", "0.3"),
    ],
)
def test_the_text_of_a_number(value, within, in_a_table, in_a_sentence):
    assert (number(value, within), brief(value, within)) == (in_a_table, in_a_sentence)


def test_what_is_unknown_is_a_dash():
    assert number(None) == number(math.nan, 0.1) == "-"


def test_the_least_real_error_sets_the_resolution():
    assert resolution([45000.1, None], [0.02, None, 0, 1e-11, math.nan, 0.005]) == 0.005
    assert resolution([]) is None and resolution([0.0, 0.0]) is None


def test_exact_values_show_their_scale_and_their_differences():
    assert brief(120.000123, resolution([120.000123], scale=1e-3)) == "120.000123"
    assert brief(45000.125, resolution([45000.125])) == "45,000.125"
    close = [0.416601, 0.416604]
    assert [read(brief(value, resolution(close))) for value in close] == close


def test_a_notebooks_table_shows_estimates_to_their_error_and_tells_other_numbers_apart():
    class Table(ShownAsTable):
        def _table(self):
            return "", [
                {"date": 45000.25, "evolved": 45000.12341, "low": 45000.121, "high": 45000.126},
                {"date": 45000.75, "evolved": 45000.12341, "tolerance": 2.5},
            ]

    first, second = (
        re.findall("<td>(.*)</td>", row) for row in Table()._repr_html_().split("<tr>")[1:]
    )
    assert first == ["45,000.25", "45,000.1234", "45,000.121", "45,000.126", ""]
    assert second == ["45,000.75", "45,000.1", "", "", "2.5"]
