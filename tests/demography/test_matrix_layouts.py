"""Matrices in one cell, grids from R, and square tables that are no matrices."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from evosim import EvosimWarning, InputError, demography
from evosim.common.errors import held_warnings
from evosim.demography.buffering import buffering_test
from evosim.tables.sheets import File

pytestmark = pytest.mark.filterwarnings("error::evosim.EvosimWarning")

CASES = Path(__file__).parent / "cases"
LIFE_TABLE = CASES / "square-table-as-matrix" / "table.csv"
MATRIX = [[0, 2.5], [0.25, 0.5]]


def read(text, **options):
    return demography.read_matrices(File("a.csv", text.encode()), **options)


def flattened(**columns):
    """Two years and their mean, as Rcompadre's cdb_flatten writes them."""
    table = {
        "SpeciesAuthor": "Planta_ficta",
        "MatrixID": [11, 12, 13],
        "MatrixComposite": ["Mean", "Individual", "Individual"],
        "MatrixPopulation": "Hill; north side",
        "MatrixStartYear": [2001, 2001, 2002],
        "MatrixEndYear": [2003, 2002, 2003],
        "StudyStart": 2001,
        "ProjectionInterval": 1,
        "matA": ["[0.1 2.2 0.3 0.7]", "[0.1 1.2 0.2 0.7]", "[0.1 3.2 0.4 0.7]"],
        "matU": ["[0.1 0.2 0.3 0.6]", "[0.1 0.2 0.2 0.6]", "[0.1 0.2 0.4 0.6]"],
        "matF": ["[0 2 0 0]", "[0 1 0 0]", "[0 3 0 0]"],
        "matC": "[0 0 0 0.1]",
        "MatrixClassAuthor": "[Seedling||Adult, large]",
    }
    return pd.DataFrame(table | columns).to_csv()


@pytest.mark.parametrize(
    ("name", "expected"),
    [("matrix-in-one-cell/m.csv", 1.09987), ("r-write-table-grid/m.txt", 1.21210)],
)
def test_published_layouts(cli, name, expected):
    found = cli("demography", CASES / name, "--years", 2000, "--json").json
    assert found["lambda"] == pytest.approx(expected, abs=5e-6)


@pytest.mark.parametrize("column", ["matA", "projection"])
@pytest.mark.parametrize(
    "cell",
    [
        "[0 2.5; 0.25 0.5]",
        "[0 2.5 2.5e-01 .5]",
        '"[0,2.5;0.25,0.5]"',
        '"[[0, 2.5], [0.25, 0.5]]"',
        '"[[0.   2.5 ]\n [0.25 0.5 ]]"',
    ],
)
def test_a_matrix_in_one_cell(column, cell):
    found = read(f"year,{column}\n2001,{cell}\n2002,{cell}\n")
    assert found.values.tolist() == [MATRIX] * 2 and found.names == ("2001", "2002")


def test_compadre_gives_its_years_stages_and_young():
    with pytest.warns(EvosimWarning, match="left out 1 row.*MatrixComposite is Mean"):
        found = read(flattened())
        assert buffering_test(File("a.csv", flattened().encode())).sites == ["Hill; north side"]
    assert (found.names, found.stages) == (("2001", "2002"), ("Seedling", "Adult, large"))
    assert found.fertility.mean(axis=0).tolist() == [[0, 2], [0, 0.1]]
    assert read(flattened(), where={"MatrixID": 11}).mean == pytest.approx(found.mean)
    unsplit = flattened(**dict.fromkeys(["matU", "matF", "matC"], "[NA NA NA NA]"))
    assert read(unsplit, where={"MatrixID": 11}).fertility is None
    summed = read(flattened().replace("matA", "old"), where={"MatrixID": 11})
    assert summed.mean == pytest.approx(found.mean)
    with pytest.warns(EvosimWarning, match="is 5, not 1"):
        read(flattened(ProjectionInterval=5), where={"MatrixID": 11})


PARTS = {
    "A": "[0 0 4;0.3 0.4 0;0 0.3 0.8]",
    "U": "[0 0 0;0.3 0.4 0;0 0.3 0.5]",
    "F": "[0 0 4;0 0 0;0 0 0.3]",
}
UNKNOWN = "[NA NA NA;NA NA NA;NA NA NA]"


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize(
    ("given", "others"),
    [
        ("AU", {}),
        ("AU", {"F": UNKNOWN}),
        ("AF", {"U": UNKNOWN, "C": UNKNOWN}),
        ("UF", {"C": UNKNOWN}),
        ("AUF", {"C": UNKNOWN}),
        ("AU", {"F": "[0 0 4;0 0 0;0 0 0]", "C": UNKNOWN}),
    ],
)
def test_the_young_come_from_whichever_parts_are_given(given, others, is_long):
    parts = {name: PARTS[name] for name in given} | others
    table = pd.DataFrame([parts]).add_prefix("mat")
    if is_long:
        entries = {name: cell[1:-1].replace(";", " ").split() for name, cell in parts.items()}
        table = pd.DataFrame({"row": np.repeat([1, 2, 3], 3), "col": [1, 2, 3] * 3, **entries})
    found = read(table.assign(year=2001).to_csv(index=False))
    assert found.fertility[0] == pytest.approx(np.array([[0, 0, 4], [0, 0, 0], [0, 0, 0.3]]))
    # A seedling spends 0.3 × 0.3 / 0.6 / 0.5 years as an adult, and a clone 1 / 0.5.
    reproduction = demography.mean_matrix(found).R0
    assert reproduction == pytest.approx(4 * 0.3 + 0.3 * 2)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,[0 2;0.3 0.6],[0 0;0.5 0.6]", "line 2: row 2, column 1 has a U above its entry"),
        ("1,[0 2;0.3 0.6],[0 NA;0.3 0.6]", "row 1, column 2 has neither U nor F"),
        ("1,[0 2;0.3 0.6],[0 0;0.3 0.6]\n2,[0 2;0.3 0.6],NA", "do not give the young of 2"),
    ],
)
def test_parts_are_never_set_aside_in_silence(rows, message):
    with pytest.warns(EvosimWarning, match=message):
        assert read(f"year,matA,matU\n{rows}\n").fertility is None
    read(f"year,matA,matU\n{rows}\n", births="1,2")


def test_assumed_births_are_in_the_notes_and_the_tables():
    for births in (None, "1,2"):
        with held_warnings():
            found = demography.analyse(demography.Matrices(MATRIX, births=births))
        assert ("take row 1" in " ".join(found.to_dict()["notes"])) == (births is None)
    assert "births_assumed" in found.tables()["summary"]["quantity"].tolist()


@pytest.mark.parametrize("size", [2, 3, 5])
def test_a_matrix_as_r_prints_it(size):
    matrix = np.eye(size, k=-1) / 2 + np.eye(size, k=size - 1) * 3
    above = "    " + "".join(f" [,{i + 1}]" for i in range(size))
    lines = [f"[{i + 1},]  " + "  ".join(map(str, row)) for i, row in enumerate(matrix)]
    assert np.array_equal(read("\n".join([above, *lines])).mean, matrix)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"SpeciesAuthor": ["a", "a", "b"]}, '--where "SpeciesAuthor=a"'),
        ({"MatrixPopulation": ["a", "a", "b"]}, "--where MatrixPopulation=a"),
        ({"MatrixComposite": "Seasonal"}, "no matrix of a single year"),
        ({"matA": "[0 1 2 3 4]"}, 'line 3, column "matA".* no square matrix'),
        ({"matA": "[0 1 2; 3]"}, "no square matrix"),
        ({"matA": "[0,1 2,5 0,2 0,5 1 1 1 1 1 1 1 1]"}, "decimal points"),
        ({"matA": "[0 NA 0.2 0.5]"}, "row 1, column 2.* is missing"),
        ({"matA": ["[0 1 1 0]", "[0 1 l 0]", "[0 1 1 0]"]}, '"l" is not a number'),
        ({"matA": ["[0 1 1 0]", "", "[0 1 1 0]"]}, "is no matrix"),
    ],
)
def test_faults_in_compadre_are_named(columns, message):
    with held_warnings(), pytest.raises(InputError, match=message):
        read(flattened(**columns))


def test_a_life_table_is_refused_unless_it_is_called_a_grid(cli):
    for command in ("demography", "buffering"):
        ended = cli(command, LIFE_TABLE)
        assert ended.status == 2 and "--grid" in ended.err and "life table" in ended.err
    with pytest.warns(EvosimWarning):
        assert demography.mean_matrix(demography.read_matrices(LIFE_TABLE, grid=True)).lambda_ > 3
    assert cli("demography", LIFE_TABLE, "--grid").status == 0
    with pytest.raises(InputError, match="life table"):
        demography.mean_matrix(pd.read_csv(LIFE_TABLE))


@pytest.mark.parametrize(
    "text",
    [
        "age,lx,mx,px\n0,1,0,0.6\n1,0.6,0.5,0.5\n2,0.3,1.5,0\n",
        "Age,alive,young\n1,0.9,0.1\n2,0.5,0.7\n",
        "x,l(x),m(x)\n0.5,1,0\n1.5,0.6,0.5\n2.5,0.3,0.9\n",
        "Alter;Überleben;Junge\n0;1;0\n5;0,6;0,5\n10;0,3;0,9\n",
        "s,f,t\n0.3,0.2,2003\n0.5,0.9,2002\n0.4,0.7,2001\n",
        "2001,0.3\n2002,0.5\n",
        "2001-02,0.3,0.2\n2002-03,0.5,0.9\n",
        "0,1,0\n1,0.6,0.5\n2,0.3,1.5\n",
        "age_years,young\n0.5,0\n1.5,1.2\n",
        "x,l,m\n0.5,1,0\n1.5,0.5,1.2\n2.5,0.2,2\n",
        "l,x,m\n1,0.5,0\n0.5,1.5,0.9\n0.2,2.5,0.7\n",
        "survivorship_lx,births_mx\n1,0\n0.5,2.4\n",
        "s_juv,s_ad,fec\n0.3,0.6,0.5\n0.4,0.7,0.3\n0.2,0.5,0.4\n",
        "survival,fecundity\n0.3,0\n0.8,2\n",
        "plants,seeds,height\n12,300,4.5\n9,210,3.1\n15,280,5.2\n",
    ],
)
def test_square_tables_are_refused(text):
    with pytest.raises(InputError, match="--grid"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "juvenile_survival,clutch\n0.3,0.6\n0.4,0.3\n",
        "s0,s1,f\n0.3,0.6,0.5\n0.4,0.7,0.3\n0.2,0.5,0.4\n",
    ],
)
def test_a_doubtful_grid_gets_a_warning(text):
    with pytest.warns(EvosimWarning, match="may be none.*--grid"):
        read(text)
    read(text, grid=True)


@pytest.mark.parametrize(
    "text",
    [
        "first year,age 2+\n0,2.5\n0.25,0.5\n",
        "age,young,old\nyoung,0,2.5\nold,0.25,0.5\n",
        "age,0,1\n0,0,2.5\n1,0.25,0.5\n",
        "age,age1,age2\n1,0,2.5\n2,0.25,0.5\n",
        "yearling,adult\n0,2.5\n0.25,0.5\n",
        "Year 2001\nyoung,0,2.5\nold,0.25,0.5\n",
    ],
)
def test_matrices_by_age_are_still_read(text):
    assert np.array_equal(read(text).mean, MATRIX)
