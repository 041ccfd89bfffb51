"""Square grids as R and NumPy write them."""

import pytest

from evosim.tables.grids import read_grid
from evosim.tables.sheets import File, read_sheets

pytestmark = pytest.mark.filterwarnings("error::evosim.EvosimWarning")

VALUES = [[0, 0.8, 2.6], [0.35, 0.25, 0], [0, 0.45, 0.75]]
STAGES = ["seedling", "small adult", "flowering"]


def grid(text):
    (sheet,) = read_sheets(File("m.txt", text.encode()), place="m")
    found = read_grid(sheet, decimal=None, most=10)
    return found.values.tolist(), found.names


@pytest.mark.parametrize(
    ("sep", "dec"), [*zip(" \t,;", "....", strict=True), (" ", ","), (";", ",")]
)
@pytest.mark.parametrize(
    ("above", "beside", "quote", "names"),
    [
        (STAGES, STAGES, '"', STAGES),
        (STAGES, None, '"', STAGES),
        (None, STAGES, '"', STAGES),
        (STAGES, "123", '"', STAGES),
        ("abc", "abc", "", list("abc")),
        (["V1", "V2", "V3"], "123", '"', None),
        (["V1", "V2", "V3"], "123", "", None),
        ("123", "123", '"', None),
        (None, None, "", None),
    ],
)
def test_what_write_table_writes(above, beside, quote, names, sep, dec):
    rows = [[f"{value:g}".replace(".", dec) for value in row] for row in VALUES]
    if beside:
        rows = [[f"{quote}{name}{quote}", *row] for name, row in zip(beside, rows, strict=True)]
    if above:
        rows.insert(0, [f"{quote}{name}{quote}" for name in above])
    assert grid("\n".join(map(sep.join, rows))) == (VALUES, names)


def test_a_matrix_as_r_prints_it():
    text = "     [,1] [,2] [,3]\n[1,] 0.00 0.80 2.60\n[2,] 0.35 0.25 0.00\n[3,] 0.00 0.45 0.75\n"
    assert grid(text) == (VALUES, None)


def test_sum_is_a_stage_unless_it_adds_up():
    seasons = ",Spr,Sum,Aut\nSpr,0,0.8,2.6\nSum,0.35,0.25,0\nAut,0,0.45,0.75\n"
    assert grid(seasons) == (VALUES, ["Spr", "Sum", "Aut"])
    start = ",a,b,Sum\na,0,2,2\nb,0.5,0.25,"
    with pytest.warns(UserWarning, match="as a total"):
        assert grid(start + "0.75\nSum,0.5,2.25,2.75\n") == ([[0, 2], [0.5, 0.25]], ["a", "b"])
    with pytest.warns(UserWarning, match="line 4 is called Sum but does not add up"):
        assert grid(start + "0\nSum,0,0.5,0.1\n")[1] == ["a", "b", "Sum"]
