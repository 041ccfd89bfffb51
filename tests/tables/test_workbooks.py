"""Formulas in workbooks, and the files that are mistaken for workbooks."""

import io
import re
import zipfile

import pytest
from builders import xlsx

from evosim import InputError
from evosim.tables.grids import read_grid
from evosim.tables.sheets import File, read_sheets
from evosim.tables.table import read_table

pytestmark = pytest.mark.filterwarnings("error::evosim.EvosimWarning")

FIELD = [["plants", "seeds", "yield"], [2, 0, "=B2/A2"], [4, 12, "=B3/A3"]]
OLE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(500)


def zipped(parts):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def parts_of(rows):
    with zipfile.ZipFile(io.BytesIO(xlsx({"Field": rows}))) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def saved(rows, values, *, is_stale):
    """A workbook whose formulas have these saved values, and which may ask to be recalculated."""
    parts, values, sheet = parts_of(rows), iter(values), "xl/worksheets/sheet2.xml"
    parts[sheet] = re.sub(r"<v ?/>|<v></v>", lambda _: f"<v>{next(values)}</v>", parts[sheet])
    flag = f'<calcPr fullCalcOnLoad="{is_stale:d}"/>'
    parts["xl/workbook.xml"] = re.sub("<calcPr[^>]*>", flag, parts["xl/workbook.xml"])
    return zipped(parts)


def column(content, name, **where):
    table = read_table(content, name="a.xlsx", columns=[name, *where])
    return table.numbers(name, table.select(where, [name])).tolist()


@pytest.mark.parametrize(("values", "is_stale"), [(["", ""], False), ([0, 0], True)])
def test_a_formula_that_was_never_calculated_is_refused_where_it_is_needed(values, is_stale):
    content = saved(FIELD, values, is_stale=is_stale)
    assert column(content, "seeds") == [0, 12]
    message = 'line 2, column "yield" is a formula.*never calculated.*recalculate'
    with pytest.raises(InputError, match=message):
        column(content, "yield")
    with pytest.raises(InputError, match=message):
        column(content, "seeds", **{"yield": 0})


@pytest.mark.parametrize(("values", "is_stale"), [([0, 3], False), ([0, 3], True), ([0, 0], False)])
def test_a_calculated_zero_is_a_zero(values, is_stale):
    assert column(saved(FIELD, values, is_stale=is_stale), "yield") == values


def test_a_grid_with_a_formula_that_was_never_calculated_is_refused():
    content = saved([[0, "=2*3"], [0.5, 0.9]], [0], is_stale=True)
    (sheet,) = read_sheets(File("a.xlsx", content), place="a")
    with pytest.raises(InputError, match=r"line 1.*never calculated"):
        read_grid(sheet, decimal=None, most=10)


def strict():
    usual = "schemas.openxmlformats.org/spreadsheetml/2006/main"
    parts = parts_of(FIELD).items()
    return zipped({k: v.replace(usual, "purl.oclc.org/ooxml/spreadsheetml/main") for k, v in parts})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (strict(), "Strict Open XML"),
        (OLE + "Workbook".encode("utf-16-le"), r"97-2003 workbook \(xls\)"),
        (OLE + "EncryptedPackage".encode("utf-16-le"), "encrypted.*password"),
        (zipped({"mimetype": "application/vnd.oasis.opendocument.spreadsheet"}), r"\(ods\)"),
        (zipped({"xl/workbook.bin": ""}), r"\(xlsb\)"),
        (zipped({"xl/workbook.xml": "<"}), "damaged"),
        (xlsx({"Field": FIELD})[:300], "cut short"),
        (b"<!DOCTYPE html>\n<html><body>Sign in</body></html>", "web page"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    ],
    ids=lambda one: one if isinstance(one, str) else "",
)
def test_a_refusal_names_the_format(content, cause):
    with pytest.raises(InputError, match=cause):
        column(content, "seeds")
