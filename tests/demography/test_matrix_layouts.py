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
    assert read(flattened(matF="[NA NA NA NA]"), where={"MatrixID": 11}).fertility is None
    summed = read(flattened().replace("matA", "old"), where={"MatrixID": 11})
    assert summed.mean == pytest.approx(found.mean)
    with pytest.warns(EvosimWarning, match="is 5, not 1"):
        read(flattened(ProjectionInterval=5), where={"MatrixID": 11})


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
        "age,young,old\nyoung,0,2.5\nold,0.25,0.5\n",
        "age,0,1\n0,0,2.5\n1,0.25,0.5\n",
        "age,age1,age2\n1,0,2.5\n2,0.25,0.5\n",
        "yearling,adult\n0,2.5\n0.25,0.5\n",
        "Year 2001\nyoung,0,2.5\nold,0.25,0.5\n",
    ],
)
def test_matrices_by_age_are_still_read(text):
    assert np.array_equal(read(text).mean, MATRIX)
