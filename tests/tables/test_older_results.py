"""A result that was stored before totals were checked keeps the rows that its run had."""

import h5py
import numpy as np
import pytest

from evosim.results.storage import _read_file
from evosim.tables.table import read_table


@pytest.mark.parametrize(
    "text",
    [
        "site,rain\nA,1\nB,2\nTotal,7\n",
        "site,rain\nA,1\nB,2\nSum,7\nSD,5\n",
        "year,rain\n2001,1\nMean,9\n2002,2\n",
        "year,rain,note\n2001,1,average\n2001,2,\n",
    ],
)
def test_its_totals_go_by_their_labels(text, tmp_path):
    with h5py.File(tmp_path / "old.h5", "w") as file:
        file["content"] = np.frombuffer(text.encode(), "u1")
        table = read_table(_read_file(file), name="a.csv", columns=["rain"])
    assert table.numbers("rain", table.select({}, ["rain"])).tolist() == [1, 2]
