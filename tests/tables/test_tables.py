import csv
import io
import warnings

import numpy as np
import pytest
from builders import xlsx
from hypothesis import given, settings
from hypothesis import strategies as st

import evosim
from evosim.common.errors import EvosimWarning, InputError
from evosim.tables.table import read_table

pytestmark = pytest.mark.filterwarnings("error::evosim.common.errors.EvosimWarning")

CLEAN = "year,rain\n2001,1.5\n2002,20\n"
SITES = "site,year,rain\nA,2001,1\nA,2002.0,2\n B ,2001,4\nB,2003,8\n"


def rain(text, where=None, decimal=None):
    where = where or {}
    table = read_table(text.encode(), name="a.csv", columns=["rain", *where], decimal=decimal)
    return table.numbers("rain", table.select(where, ["rain"])).tolist()


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "year;rain\n2001;1,5\n;\n2002;20\n;;\n",
        "year\train\n2001\t1.5\n\n2002\t20",
        "year|rain\n2001|1.5\n2002|20",
        "sep=;\nyear;rain\n2001;1,5\n2002;20",
        "rain\n1,5\n20\n",
        "rain\n1.5,\n20,\n",
        'year,rain\n2001,"1,5"\n2002,20\n',
        '"year", "\u00a0Rain "\n"2001", "1.5" \n"2002", "20"\n',
        "Rain,\n,\n" + CLEAN,
        '"A title, unclosed\n# rain, year, more\n' + CLEAN + '# a,"b\n',
        "# year,rain\n2001,1.5\n2002,20\n",
        "year,rain\n2001,1.5\n\ufeffyear,rain\n2002,20\n",
        "year,rain,\n2001,1.5,\n2002,20,a note\n",
        "year,rain\n2001,1.5,\n2002,20,\n",
        'year,rain,note\n2001,1.5,"wet,\ncold"\n2002,20,rain\n',
        "Rain,rain\n7,1.5\n8,20\n",
        "state,rain\nND,1.5\nSD,20\n",
        "statistic,rain\nmean,1.5\nmean,20\n",
        "year rain\n2001 1.5\n2002 20\n",
        "year rain\n2001 1,5\n2002\t20\n",
        "Moor, opened 1990\nyear   rain  sun\n----   ----  ---\n2001    1.5\n2002     20   7*\n",
        "site        rain\nMean Creek   1.5\nSomme         20\n",
        "# station 4\n# year rain\n2001 1.5e+00\n2002 2e+01\n",
        '"rain"\n"1" 1.5\n"2" 20\n',
        '"site" "rain"\n"5" "Mean Creek" 1.5\n"9" "Le Havre" 20\n',
        '"year"\t"rain"\n"1"\t2001\t1.5\n"2"\t2002\t20\n',
        '"year"\t"rain"\t\n"1"\t2001\t1.5\t\n"2"\t2002\t20\t\n',
        '"rain";"note"\n"1";1.5;\n"2";20;"wet"\n',
        '"year";"rain"\n"1";2001;1,5\n"2";2002;20\n',
        '"year","rain"\n"4",2001,1.5\n"7",2002,20\n',
        "year,rain,x,x\n2001,1.5,#REF!,-999\n2002,20,1e999,\n",
        "year,rain,note\n2001,1.5,total failure\n2002,20,Total\n",
        "year,rain\n#N/A,1.5\n2002,20\n",
        "Portal, rain, daily, in mm\nyear;rain\n2001;1,5\n2002;20\n",
        "Portal, rain\nyear;rain\n2001;1,5\n2002;20\n",
        "Portal, rain, 2001\n" + CLEAN,
        "Portal,rain,yearly\n,,\nrain,year\n1.5,2001\n20,2002\n",
        "Yearly totals, rain, Portal\nrain\n1.5\n20\n",
        'year,"air\ntemperature",rain\n2001,7,1.5\n2002,8,20\n',
        '"A wrapped\ntitle";;\n"rain\n";"air\n(°C)";year\n1,5;7;2001\n20;8;2002\n',
    ],
)
def test_layouts_read_like_a_clean_file(text):
    assert rain(text) == [1.5, 20]


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (CLEAN + "Total,21.5\n", 4),
        (CLEAN + "Average,10.8\n", 4),
        ("year,rain\nTotal,21.5\n2001,1.5\n2002,20\n", 2),
        ("site,rain\nA,1.5\nB,20\nSomme,21.5\n", 4),
        ("year,rain,junk\n2001,1.5,1\n2002,20,2\nTotal,21.5,77\n", 4),
        ("year heat rain\n   degC mm\n2001 7 1.5\n2002 8 20\n", 2),
        (CLEAN + "Mean,10.75\nSD,13\n", 5),
        (CLEAN + "Source: Smith, 2010\n", 4),
        (CLEAN + "measured by hand\n", 4),
        (CLEAN + "#2003,7\n", 4),
        ("site,rain\nA,1.5\nB,20\nTotal,21.5\n", 4),
        ("site,rain\nA,1.5\nB,20\nAll,21.5\n", 4),
        ("site;rain\nA;1,5\nB;20\nGesamtergebnis;21,5\n", 4),
        ("site,year,rain\nA,2001,1.5\nA,mean,1.5\nB,2001,20\n", 3),
        ("year,rain\n,mm\n2001,1.5\n2002,20\n", 2),
    ],
)
def test_other_rows_are_skipped_with_a_warning(text, line):
    with pytest.warns(EvosimWarning, match=f"skipped.*line {line}"):
        assert rain(text) == [1.5, 20]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("year,rain\n", "no data"),
        ("2001,1.5\n2002,20\n", "no column names"),
        ("Title\nyear,rainn\n2001,1\n", 'Did you mean "rainn". Choose from: year, rainn'),
        ("year heat rain\n2001 7 1\n2002 20\n2003 8 4\n", "line 3.*spaces do not show"),
        ("year rain\n2001 7 1\n2002 8 4\n", "Either the first column has no name"),
        ('"site","rain"\n"A",1,5\n"B",2,5\n', "line 2.*more cells"),
        ("site,rain\nA,1\nB,2\nTotal,7\n", "line 4.*does not add up"),
        ("year,plot,rain\n2001,A,1\n2001,B,2\n2001,Total,9\n2002,A,4\n", "line 4.*does not add up"),
        ("site,rain\nA,1\nMean,7\nB,2\n", "line 3.*does not add up"),
        ("site,rain\nA,ca. 1\nB,2\nTotal,3\n", "line 2.*is not a number"),
        ("rain,rain\n1,2\n", "columns 1 and 2"),
        ("year,rain\n2001,1,5\n", "line 2.*more cells"),
        ("year,rain,\n2001,1,5\n", "line 2.*more cells"),
        ('year,rain,note\n2001,1,"wet\n2002,2,\n', "line 2.*not closed"),
        ('year,rain,note\n2001,1,"\n2002,2,"\n2003,3,\n', "line 2.*not closed"),
        (CLEAN + ",21.5\n", "line 4.*total"),
        (CLEAN + "Both years,21.5\n", "line 4.*total"),
        ("site,rain\nA,1\nA total,9\nB,2\n", "line 3.*total"),
        ("site,year,rain\nA,2001,1\nA,2002,3\n,,4\nB,2001,4\n", "line 4.*total"),
        ("site,year,rain\nA,2001,1\nA,2002,3\nA,,4\nB,2001,4\n", "line 4.*total"),
        ("site;year;rain\nA;2001;1\nA;2002;3\nA Wynik;;4\nB;2001;4\n", "line 4.*total"),
        (SITES + "B,both,12\n", "line 6.*total"),
        (SITES + "SD,,3.1\n", "line 6.*total"),
        (CLEAN + "SD,31\n2003,4\n", "line 4.*total"),
        (CLEAN + "rain,year\n3,2003\n", "line 4.*second table"),
        ("rain\n1,234\n5\n", 'line 2.*"1,234" could be 1.234 or 1234.*decimal = ","'),
        ("year;rain\n2001;1.234\n", "could be"),
        ('"rain"\n"1",15\n"2",3\n', "line 2.*more cells"),
        ("Portal, rain, daily\nPlot 3, 2001\nyear;rain\n2001;1,5\n", "line 3.*title"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(InputError, match=message):
        rain(text)


@pytest.mark.parametrize(
    ("text", "values", "message"),
    [
        ("year,rain,days\n2001,1,0\n2002,2\n", [1, 2], "line 3: 2 cell"),
        ("year,rain,note\n2001,1,\n2002,2,5,\n", [1, 2], "line 3: 4 cell"),
        ("rain\n1\n2\n3\n4\n10\n", [1, 2, 3, 4, 10], "line 6.*sum"),
        ("year rain\n1 2001 4\n2 2002 5\n", [4, 5], "taken for row names"),
        ("heat;rain;\n1;7;4\n2;8;5\n", [7, 8], "column 3 has no name.*write.table"),
        ("rain\n1\n-9999\n", [1, -9999], "line 3.*missing"),
        ("rain\n1.5\n2,5\n", [1.5, 2.5], "both"),
        ("rain\n1,234\n2.5\n", [1234, 2.5], "line 2.*read as 1234"),
    ],
)
def test_suspicious_values_are_read_with_a_warning(text, values, message):
    with pytest.warns(EvosimWarning, match=message):
        assert rain(text) == values


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("−1,5", -1.5),
        ("1.234E−2", 0.01234),
        ("0,123", 0.123),
        ("1.234,5", 1234.5),
        ("1,234,567", 1234567),
        ("1\u202f234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("１２", 12),
        *[(cell, np.nan) for cell in ("", "NA", "n/a", "NaN", "null", "#N/A", "-", ".")],
    ],
)
def test_spellings_of_numbers(cell, value):
    np.testing.assert_equal(rain(f"year;rain\n2001;{cell}\n"), [value])


@pytest.mark.parametrize(
    "cell", ["ca. 3", "3 mm", "inf", "1e999", "#DIV/0!", "5%", "10²", "1_0", "1,2,3", "1 2"]
)
def test_text_is_no_number(cell):
    with pytest.raises(InputError, match=r'a\.csv, line 3, column "rain"') as caught:
        rain(f"year;rain\n2001;1\n2002;{cell}\n")
    assert cell in str(caught.value)


@pytest.mark.parametrize("name", ["Somme", "Mean Creek", "Sum", "Total Bay", "All Saints"])
def test_a_name_like_a_total_is_data_if_it_does_not_add_up(name):
    assert rain(f"site,rain\nSeine,1\n{name},7\nLoire,2\nN,2\n") == [1, 7, 2, 2]
    with pytest.warns(EvosimWarning, match="line 4.*read as data, but may be a total"):
        assert rain(f"site,rain\nSeine,1\nLoire,2\n{name},7\n") == [1, 2, 7]


def test_a_season_called_sum_must_add_up_in_most_years_to_be_a_total():
    rows = "year,season,rain\n2001,Win,1\n2001,Spr,3\n2001,Sum,4\n2002,Win,2\n2002,Spr,5\n2002,Sum,"
    with pytest.warns(EvosimWarning, match="line 4.*read as data"):
        assert rain(rows + "6\n") == [1, 3, 4, 2, 5, 6]
    with pytest.warns(EvosimWarning, match="skipped line 4.*line 7"):
        assert rain(rows + "7\n") == [1, 3, 2, 5]
    with pytest.raises(InputError, match=r"line 10.*does not add up"):
        rain(rows + "7\n2003,Win,1\n2003,Spr,5\n2003,Sum,7\n")


@pytest.mark.parametrize("last", ["Mean per plot,26", "Mean yield,26", "Sum,129", "Total,127"])
def test_whole_numbers_add_up_within_their_rounding(last):
    with pytest.warns(EvosimWarning, match="skipped line 7"):  # The sum is 128, the mean 25.6.
        assert rain(f"site,rain\nA,0\nB,11\nC,23\nD,0\nE,94\n{last}\n") == [0, 11, 23, 0, 94]


@pytest.mark.parametrize("label", ["Total", "Sum"])
def test_sums_in_other_columns_show_a_total_that_holds_a_ratio(label):
    rows = "site,days,mm,rain\nA,10,20,2\nB,50,50,1\nC,5,45,9\n"
    with pytest.warns(EvosimWarning, match="skipped line 5"):
        assert rain(f"{rows}{label},65,115,1.77\n") == [2, 1, 9]


@pytest.mark.parametrize(
    "text",
    [
        "year,rain,wind\n2001,1,low\n2001,4,average\n2001,9,high\n2002,6,average\n2002,2,low\n",
        "year,wind,rain\n2001,low,1\n2001,average,4\n2001,high,9\n2002,average,6\n2002,low,2\n",
        "rain,wind\n1,low\n4,total\n9,high\n6,total\n2,low\n",
        "year,rain,wind\n2001,1,3\n2001,4,max\n2001,9,5\n2002,6,3\n2002,2,8\n",
    ],
)
def test_a_word_in_an_unused_column_neither_refuses_nor_drops_a_row(text):
    warnings.filterwarnings("ignore", ".*was read as data")
    assert rain(text) == [1, 4, 9, 6, 2]


@pytest.mark.parametrize("note", ["all plants flowered", "total"])
def test_one_remark_that_adds_up_is_data_with_a_warning(note):
    with pytest.warns(EvosimWarning, match="line 4.*read as data"):
        assert rain(f"year,rain,note\n2001,1,\n2001,3,\n2001,4,{note}\n2002,9,\n") == [1, 3, 4, 9]


def test_row_names_of_a_subset_between_commas():
    assert rain('"year","site","rain"\n"3",2001,"A",1\n"7",2002,"B",4\n') == [1, 4]
    with pytest.warns(EvosimWarning, match="row names.*decimal mark"):
        assert rain('"year","rain"\n"3",2001,1\n"7",2002,4\n') == [1, 4]


def test_a_column_that_is_not_named_by_text_is_refused():
    table = read_table(SITES.encode(), name="a.csv", columns=["rain"])
    with pytest.raises(InputError, match="2001, which is not text"):
        table.select({2001: "A"})


def test_decimal_mark_comes_from_the_file_or_the_user():
    assert rain("heat;rain\n0,5;1,234\n") == [1.234]
    assert rain("year,rain\n2001,1.234\n") == [1.234]
    assert rain('heat,rain,plots\n0.5,1.234,"1,5"\n') == [1.234]
    assert rain("rain\n1,234\n", decimal=",") == [1.234]
    assert rain("rain\n1,234\n", decimal=".") == [1234]
    with pytest.raises(InputError, match='with decimal = ","'):
        rain(CLEAN, decimal=",")


@pytest.mark.parametrize(
    ("where", "values"),
    [
        ({"site": "B"}, [4, 8]),
        ({"year": 2002}, [2]),
        ({"year": [2003, "2001"]}, [1, 4, 8]),
        ({"year": {"from": 2002}}, [2, 8]),
        ({"year": {"from": 2001, "to": 2002}, "site": "B"}, [4]),
    ],
)
def test_selection(where, values):
    assert rain(SITES, where) == values


def test_selection_drops_no_likely_row_silently():
    with pytest.warns(EvosimWarning, match='line 6.*"a" was taken to mean "A"'):
        assert rain(SITES + "a,2004,9\n", {"site": "A"}) == [1, 2, 9]
    with pytest.warns(EvosimWarning, match="line 6.*is empty"):
        assert rain(SITES + ",2004,9\n", {"site": "B"}) == [4, 8]
    with pytest.raises(InputError, match=r"line 6.*2004b"):
        rain(SITES + "A,2004b,9\n", {"year": {"to": 2010}})


def test_faults_in_other_rows_do_no_harm():
    assert rain(SITES + "C,late,trace\n", {"year": {"to": 2001}, "site": "A"}) == [1]


def test_empty_selection_lists_the_values():
    with pytest.raises(InputError, match=r'no row where site = "C"\. Choose from: A, B'):
        rain(SITES, {"site": "C"})


@pytest.mark.parametrize("condition", [[], {}, {"form": 1}, {"to": "x"}, [[1]], None])
def test_bad_conditions(condition):
    with pytest.raises(InputError, match=r"where\.year"):
        rain(SITES, {"year": condition})


@settings(derandomize=True, deadline=None, database=None)
@given(
    rows=st.lists(
        st.tuples(st.floats(-900, 1e12), st.text('ab ,;|\t"#é', max_size=6)), min_size=1, max_size=4
    ),
    delimiter=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
)
def test_written_tables_round_trip(rows, delimiter, mark):
    file = io.StringIO()
    writer = csv.writer(file, delimiter=delimiter)
    writer.writerow(["year", "note", "rain"])
    writer.writerows([2000, note, repr(value).replace(".", mark)] for value, note in rows)
    assert rain(file.getvalue(), decimal=mark) == [value for value, _ in rows]


def test_a_row_that_mentions_a_column_is_no_header():
    np.testing.assert_equal(rain("year,rain,note\n2001,NA,rain\n2002,20,\n"), [np.nan, 20])


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("site,2001,2002\nA,1.5,3\nB,20,4\n", "2001"),
        ("Yields;;\nsite;2001;2002\nA;3;1,5\nB;4;20\n", "2002"),
        ('year,"rain\n(mm)"\n2001,1.5\n2002,20\n', "rain (mm)"),
    ],
)
def test_names_may_be_years_or_wrapped(text, column):
    table = read_table(text.encode(), name="a.csv", columns=[column])
    assert table.numbers(column, table.select({})).tolist() == [1.5, 20]


def test_a_year_in_the_data_names_no_column():
    with pytest.raises(InputError, match='no column "2001"'):
        read_table(SITES.encode(), name="a.csv", columns=["2001"])


def test_gaps_in_other_columns_make_no_subtotal():
    assert rain("site,n,rain\nA,2000,1\nA,,2\nA,1900,3\nA,2010,4\nA,35,5\n") == [1, 2, 3, 4, 5]
    assert rain("plot,year,rain\nA,2001,1\nB,,2\nA,2002,3\nB,,4\n") == [1, 2, 3, 4]
    assert rain(SITES + "B,,12\n", {"site": "A"}) == [1, 2]


@pytest.mark.parametrize(
    ("more", "where", "values", "message"),
    [
        ("", {"site": ["A", "Bb"]}, [1, 2], r'lists \["Bb"\], which matches no row'),
        ("", {"year": [2001, 2030]}, [1, 4], r"lists \[2030\], which matches no row"),
        ("C,2001*,9\n", {"year": 2001}, [1, 4], r'line 6.*"2001\*" is not "2001"'),
        ("C,NA,9\n", {"year": {"from": 2002}}, [2, 8], "line 6.*is NA"),
    ],
)
def test_selection_says_what_it_could_not_match(more, where, values, message):
    with pytest.warns(EvosimWarning, match=message):
        assert rain(SITES + more, where) == values


def workbook(*sheets):
    return xlsx({f"Sheet{number}": rows for number, rows in enumerate(sheets, 1)})


def test_a_workbook_is_read_from_the_one_sheet_that_has_the_columns():
    data = [["Portal, rain"], [], ["year", "rain"], [2001, 1.234], [2002, "2,5"], [2003, None]]
    table = read_table(workbook([["notes"]], data), name="a.xlsx", columns=["rain"])
    with pytest.warns(EvosimWarning, match="both decimal points and decimal commas"):
        np.testing.assert_equal(table.numbers("rain", table.select({})), [1.234, 2.5, np.nan])
    with pytest.raises(InputError, match="rain in several sheets"):
        read_table(workbook(data, data), name="a.xlsx", columns=["rain"])


@pytest.mark.parametrize("decimal", [None, ".", ","])
def test_no_decimal_mark_applies_to_a_number_that_a_workbook_holds(decimal):
    values = [1.234, 1234, 1e-7, 0.1]
    rows = [["year", "rain"], *enumerate(values, 2001)]
    table = read_table(workbook(rows), name="a.xlsx", columns=["rain"], decimal=decimal)
    assert table.numbers("rain", table.rows).tolist() == values


def test_csv_that_was_pasted_into_one_column_is_split():
    lines = [["year;rain"], ["2001;1,5"], ["2002;20"]]
    table = read_table(workbook(lines), name="a.xlsx", columns=["rain"])
    assert table.numbers("rain", table.rows).tolist() == [1.5, 20]


def test_a_number_that_a_spreadsheet_cut_at_its_comma_is_refused():
    table = read_table(workbook([["rain"], [1, 5], [20]]), name="a.xlsx", columns=["rain"])
    with pytest.raises(InputError, match=r"line 2.*is not a number"):
        table.numbers("rain", table.rows)


def test_a_scenario_chooses_its_sheets(tmp_path):
    (tmp_path / "a.xlsx").write_bytes(workbook([["x"], [0.25]], [["x"], [3], [3]]))
    (tmp_path / "one.xlsx").write_bytes(workbook([["x"], [7]]))
    (tmp_path / "a.csv").write_text("x\n1\n")

    def load(survival, seeds, file="a.xlsx"):
        def data(file, sheet):
            keys = {"distribution": "data", "file": tmp_path / file, "column": "x"}
            return keys | ({"sheet": sheet} if sheet else {})

        life_cycle = {"kind": "seed_bank", "density": "none"}
        life_cycle |= {"dormant_survival": data("a.xlsx", survival), "yield": data(file, seeds)}
        rest = {"population": {"size": 9}, "traits": {"hatching_fraction": {"initial": 0.5}}}
        sources = evosim.load(
            {"years": 1, "life_cycle": life_cycle, **rest}
        ).parts.environment.sources
        return {one.name: one.observations[one.name].tolist() for one in sources}

    assert load("Sheet1", "Sheet2") == {"dormant_survival": [0.25], "yield": [3, 3]}
    assert load("Sheet1", "Sheet1", "one.xlsx")["yield"] == [7]
    for arguments, message in [
        ((None, None), 'several sheets.*sheet = "Sheet1"'),
        (("Sheet1", None), "yield.sheet is missing"),
        (("Sheet1", "Sheet3"), 'no visible sheet "Sheet3".*Sheet1, Sheet2'),
        (("Sheet1", "Sheet1", "a.csv"), "has no sheets"),
    ]:
        with pytest.raises(InputError, match=message):
            load(*arguments)
