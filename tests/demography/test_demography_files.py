"""Matrices and rates as people keep them, and the command that reads them."""

import io
import math
import pkgutil
import subprocess
import sys
import zipfile
from unittest.mock import Mock

import numpy as np
import openpyxl
import pandas as pd
import pytest
from builders import xlsx
from matplotlib.figure import Figure

from evosim import EvosimWarning, InputError, demography, plots
from evosim.common.errors import held_warnings
from evosim.demography.buffering import buffering_test
from evosim.tables.sheets import File

pytestmark = pytest.mark.filterwarnings("error::evosim.EvosimWarning")

STAGES = ["seed", "plant"]
YEARS = {"2001": [[0, 1.125], [0.25, 0.5]], "2002": [[0, 6], [0.5, 0.75]]}
LONG = "year,row,col,value\n" + "".join(
    f"{year},{i + 1},{j + 1},{value:g}\n"
    for year, matrix in YEARS.items()
    for (i, j), value in np.ndenumerate(matrix)
)
WIDE = "year,a11,a12,a21,a22\n2001,0,1.125,0.25,0.5\n2002,0,6,0.5,0.75\n"
RATES = "rate,mean,variance,distribution\ns,0.5,0.01,beta\ng,0.5,0,beta\nf,6,1,lognormal\n"
STRUCTURE = "row,col,formula\n1,2,f\n2,1,g\n2,2,s\n"


def file(text, name="a.csv"):
    return File(name, text.encode())


def workbook(sheets):
    return File("a.xlsx", xlsx(sheets))


def read(text, **options):
    return demography.read_matrices(file(text) if isinstance(text, str) else text, **options)


def rates(text=RATES, structure=STRUCTURE, correlations=None, **options):
    correlations = correlations and file(correlations, "c.csv")
    return demography.read_rates(
        file(text), structure=file(structure, "s.csv"), correlations=correlations, **options
    )


def frame(text):
    return pd.read_csv(io.StringIO(text))


def with_column(text, name, value):
    header, *lines = text.splitlines()
    return "\n".join([f"{name},{header}", *(f"{value},{line}" for line in lines)]) + "\n"


def two_sites(text, name="site"):
    south = with_column(text, name, "South").replace("0.5", "0.4").partition("\n")[2]
    return with_column(text, name, "North") + south


@pytest.mark.parametrize(
    "source",
    [
        LONG,
        WIDE,
        "Field data\n\n" + LONG.replace(",", ";").replace(".", ","),
        "year,a1_1,a2_1,a1_2,a2_2\n2001,0,0.25,1.125,0.5\n2002,0,0.5,6,0.75\n",
        frame(LONG),
        frame(WIDE).set_index("year"),
        frame(LONG).replace({"row": {1: "a", 2: "b"}, "col": {1: "a", 2: "b"}}),
        workbook({"data": [line.split(",") for line in LONG.split()]}),
        workbook(YEARS),
        [file("0,1.125\n0.25,0.5", "2001.csv"), file("0 6\n0.5 0.75", "2002.txt")],
        [
            file(",seed,plant\nseed,0,1.125\nplant,0.25,0.5", "2001.csv"),
            file(",plant,seed\nplant,0.75,0.5\nseed,6,0", "2002.csv"),
        ],
    ],
    ids=range(11),
)
def test_every_layout_gives_the_same_years(source):
    found = read(source)
    assert dict(zip(found.names, found.values.tolist(), strict=True)) == YEARS


@pytest.mark.parametrize(
    ("text", "stages"),
    [
        ("0;6\n0,5;0,75", None),
        ("Plot A\n\n,,\n,0,6\n,0.5,0.75", None),
        ("0,1\n0,6\n0.5,0.75", None),
        (",0,1\n0,0,6\n1,0.5,0.75", None),
        ('"","V1","V2"\n"1",0,6\n"2",0.5,0.75', None),
        ("stage,1,2\n1,0,6\n2,0.5,0.75", None),
        ("seed,plant\n0,6\n0.5,0.75", STAGES),
        ("seed,0,6\nplant,0.5,0.75", STAGES),
        ('"seed" "plant"\n"seed" 0 6\n"plant" 0.5 0.75', STAGES),
        ("Plot A, 2001\nto,PLANT,SEED,note\n,-,-,\nseed,6,0,wet\nplant,0.75,0.5,", STAGES),
        ("seed,plant,stage\n0,6,seed\n0.5,0.75,plant", STAGES),
        (",<5,>5\n<5,0,6\n>5,0.5,0.75", ["<5", ">5"]),
        (",1,2+\n1,0,6\n2+,0.5,0.75", ["1", "2+"]),
    ],
)
def test_a_grid_may_have_names_above_or_beside_it(text, stages):
    found = read(text)
    assert found.values.tolist() == [YEARS["2002"]]
    assert list(found.stages) == (stages or ["1", "2"])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (LONG.replace("2002,2,1,0.5\n", ""), '"2002".*row 2, column 1 is missing'),
        (LONG.replace("2,1,0.5", "2,1,NA"), r'"2002".*row 2, column 1 \(line 8\) is missing'),
        (LONG + "2001,1,2,3\n", '"2001": row 1, column 2 is repeated, on lines 3 and 10'),
        (LONG.replace("0.75", "-0.75"), '"2002".*row 2, column 2.*-0.75, which is negative'),
        (LONG + "2003,1,1,0.5\n", '"2003" has 1 stages, but matrix "2001" has 2'),
        (
            LONG.replace("2001,1,1", "2001,0,1"),
            'line 2, column "row" is "0". Number the stages from 1',
        ),
        (LONG.replace("2001,1,1", "2001,1e9,1"), "at most 100"),
        (LONG.replace("2001,1,2", ",1,2"), 'line 3, column "year" is empty'),
        ("to,from,value\na,a,0\na,B,1\nb,a,1\nb,b,0", 'line 3.*"B" here, but "b" elsewhere'),
        (WIDE.replace(",6,", ",,"), '"2002".*row 1, column 2 .* is missing'),
        (WIDE + "2001,0,1,1,0\n", '"2001" is repeated, on lines 2 and 4'),
        (WIDE.replace("a21", "A_12"), "is missing"),
        (WIDE.replace("a21", "a1_2"), "both hold row 1, column 2"),
        (workbook({"2001": YEARS["2001"], "2002": np.eye(3).tolist()}), '"2002" has 3 stages'),
        (workbook({"2001": [[0, "=2*3"], [0.5, 0]]}), "line 1.*formula without a value"),
        (File("a.xlsx", workbook(YEARS).content[:-30]), "damaged workbook"),
        ("a,b,c\n0,0,6\n1,0.5,0", "2 row.s. of 3 number"),
        ("1,2\n" * 2000, "2,000 lines, and a square grid at most 100"),
        ("0,6\n,0.75", "row 2, column 1 .* is missing"),
        ("0,6,1\n0.5,0.75,1", "2 row.s. of 3 number.s., which is no square grid"),
        ("a,b\n0,6\n0.5,0.7\na,b\n0,5\n0.5,0.7", "line 4.*Give each grid its own file"),
        (",a,b\na,0,6\nb,0.5,0.7\na,0,5\nb,0.5,0.7", '"a" is repeated, on lines 2 and 4'),
        (",a,b\na,0,6\nc,0.5,0.7", '"b" does not name both a row and a column'),
        ("0;1,125\n1;0", "could be 1.125 or 1125.*--decimal"),
        (two_sites(LONG), "several groups.*--where site=North"),
        (two_sites(LONG, "valley"), "several groups.*--where valley=North"),
        (two_sites(WIDE, "valley"), "several groups.*--where valley=North"),
        (two_sites(WIDE).replace("South,200", "South,201"), "several groups"),
        (two_sites(WIDE).replace("site,", "").replace("h,", "h "), r'sites.*"year=North \*"'),
        (WIDE.replace("200", "plot"), 'several sites.*"year=plot1"'),
        (workbook({"Site 1": YEARS["2001"], "Site 2": YEARS["2002"]}), "several sites"),
        (WIDE.replace("year", "plot_number").replace("200", ""), "several groups"),
        (WIDE.replace("200", "8") + "81-83,0,3,0.4,0.6\n", '"81-83" is no single year'),
        (WIDE + "2001 to 2003,0,3,0.4,0.6\n", '"2001 to 2003" is no single year'),
        (WIDE + "grand,0,3,0.4,0.6\n", '"grand" is no single year'),
        (WIDE + "2001-2003,0,3,0.4,0.6\n", '"2001-2003" is no single year'),
        ([file(WIDE, "north.csv"), file(WIDE, "south.csv")], "several matrices.*sheet=north"),
    ],
    ids=lambda value: value[-25:] if isinstance(value, str) else "",
)
def test_faults_are_named_with_their_matrix_and_cell(source, message):
    with pytest.raises(InputError, match=message):
        read(source)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (WIDE + "pooled,0,3,0.4,0.6\n", 'left out "pooled"'),
        (WIDE + "All years,0,3,0.4,0.6\n", "All years"),
        (WIDE + "Mean,0,3,0.4,0.6\n", "Mean"),
        (WIDE.replace("year", "garden").replace("200", ""), 'differ in "garden"'),
        (LONG + "pooled,1,1,0\n", 'left out "pooled"'),
        (workbook(YEARS | {"mean": YEARS["2001"]}), 'left out "mean"'),
        (workbook({"notes": [["Plot A", 2001]]} | YEARS), '"notes" holds no matrix'),
        (workbook({"north": YEARS["2001"], "south": YEARS["2002"]}), "names do not say so"),
    ],
    ids=range(8),
)
def test_what_is_no_year_is_never_averaged_silently(source, message):
    with pytest.warns(EvosimWarning, match=message):
        assert read(source).values.tolist() == list(YEARS.values())


@pytest.mark.parametrize("years", ["2001,2002", "2001:2002", "200*", [2001, 2002], {"to": 2002}])
def test_where_takes_lists_ranges_and_patterns(years):
    text = two_sites(WIDE + "pooled,0,3,0.4,0.6\n")
    found = read(text, where={"site": "North", "year": years})
    assert found.values.tolist() == list(YEARS.values())


def test_pooled_rows_and_sites_can_be_asked_for():
    assert read(WIDE + "pooled,0,3,0.4,0.6\n", where={"year": "pooled"}).names == ("pooled",)
    assert len(read(two_sites(LONG), matrix=["site", "year"])) == 4
    assert read(workbook(YEARS), where={"sheet": 2002}).names == ("2002",)


def test_a_column_of_young_is_used_for_r0():
    text = "row,col,A,U,F\n1,1,0.5,0.2,0.3\n1,2,2,0,2\n2,1,0.4,0.4,0\n2,2,0.5,0.5,0\n"
    assert pytest.approx((0.3 + 2 * 0.4 / 0.5) / 0.8) == demography.mean_matrix(read(text)).R0


@pytest.mark.parametrize("name", ["a{}{}", "a{}_{}", "a{:02}{:02}"])
def test_ten_stages_in_a_row(name):
    values = np.arange(100.0).reshape(10, 10)
    cells = {name.format(i + 1, j + 1): [value] for (i, j), value in np.ndenumerate(values)}
    assert read(pd.DataFrame(cells)).mean.tolist() == values.tolist()


def test_a_workbook_that_unpacks_too_far_is_refused_unread():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", bytes(41 * 2**20))
    with pytest.raises(InputError, match="limit of 40 MB"):
        read(File("a.xlsx", buffer.getvalue()))


@pytest.mark.parametrize(
    "correlations",
    [
        "rate,f,s\nf,1,-0.5\ns,-0.5,1",
        "s,f\n1,-0.5\n-0.5,1",
        ",s,f\ns,1,\nf,-0.5,1",
        ",s,f,g\ns,1,-0.5,\nf,-0.5,1,\ng,,,",
    ],
)
def test_correlations_are_matched_by_name(correlations):
    found = rates(correlations=correlations)
    assert found.correlation.tolist() == [[1, 0, -0.5], [0, 1, 0], [-0.5, 0, 1]]
    assert found.mean.tolist() == [[0, 6], [0.5, 0.5]]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"text": RATES.replace("0.01", "0.3")}, "line 2: the rate s .* less than 0.25"),
        ({"text": RATES.replace("0.01", "-1")}, "line 2: the rate s has the variance -1"),
        ({"text": RATES.replace("lognormal", "beta")}, "rate f is beta, but has the mean 6"),
        ({"text": RATES.replace("lognormal", "lognorm")}, 'Did you mean "lognormal"'),
        ({"text": RATES + "s,0.4,0,beta"}, "s is repeated, on lines 2 and 5"),
        ({"text": two_sites(RATES)}, "--where site=North"),
        ({"structure": STRUCTURE + "1,1,ss"}, 'row 1, column 1, "ss".*Did you mean "s"'),
        ({"structure": STRUCTURE + "1,1,s - f"}, "row 1, column 1.*gives -5.5 at the mean"),
        ({"structure": STRUCTURE + "1,1,1 / (s - g)"}, "row 1, column 1.*gives inf"),
        ({"structure": STRUCTURE + "1,2,s"}, "row 1, column 2 is repeated"),
        ({"structure": STRUCTURE + "1,1,open('x')"}, "s.csv, line 5, row 1, column 1"),
        ({"correlations": "s,f\n1,0.2\n0.3,1"}, "s with f is both 0.2 and 0.3"),
        ({"correlations": "s,f\n1,2\n2,1"}, "s with f is 2"),
        ({"correlations": "s,h\n1,0\n0,1"}, '"h", which is no rate'),
        ({"correlations": "1,0\n0,1"}, "does not name its rates"),
        ({"text": "rate,year,n,alive\ns,1,5,6"}, "line 2.* is 6 out of 5"),
        ({"text": "year,s\n1,0.5\n1,0.6"}, "is repeated, on lines 2 and 3"),
    ],
)
def test_faults_in_rates_are_named(given, message):
    with pytest.raises(InputError, match=message):
        rates(**given)


def test_series_and_frames_are_matched_by_name():
    correlation = pd.DataFrame([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]], [*"cab"], [*"cab"])
    means = pd.Series({"b": 3, "c": 4, "a": 2})
    found = demography.VitalRates(
        [*"abc"], means=means, variances=means, correlation=correlation, structure=[["a + b * c"]]
    )
    assert (found.mean[0, 0], found.correlation[0, 2]) == (14, 0.5)


def test_spreads_may_be_standard_deviations_or_cvs():
    for name, expected in (("sd", [1e-4, 0, 1]), ("cv", [2.5e-5, 0, 36])):
        assert rates(RATES.replace("variance", name)).variances == pytest.approx(expected)


def test_yearly_values_give_sample_moments():
    wide = "year,s,g,f\n2001,0.4,0.1,7\n2002,0.5,0.1,8\n2003,0.6,0.1,3\n"
    for text in (wide, frame(wide).melt("year", var_name="rate").to_csv(index=False)):
        found = rates(text)
        assert found.means == pytest.approx([0.5, 0.1, 6])
        assert found.variances.tolist() == pytest.approx([0.01, 0, 7], abs=0, rel=1e-12)
        assert found.correlation[0, 2] == pytest.approx(-0.2 / 0.07**0.5)
        assert found.distributions == ("beta", "beta", "lognormal")


def test_counts_keep_their_sample_sizes_and_an_empty_year_is_missing():
    text = two_sites("rate,year,start,surv\ns,1,10,4\ns,2,0,0\ns,3,20,15\n")
    with pytest.warns(EvosimWarning, match="no value of s in 2"):
        found = demography.read_yearly_rates(file(text), where={"site": "North"})
    assert found.trials["s"].tolist() == [10, 0, 20]
    assert found.values["s"].dropna().tolist() == [0.4, 0.75]


def test_a_frames_numbers_are_kept_bit_for_bit_whatever_the_decimal_mark():
    values = [1.234, 0.1 + 0.2, 5e-324]
    given = pd.DataFrame({"year": [2001, 2002, 2003], "f": values})
    assert demography.read_yearly_rates(given, decimal=",").values["f"].tolist() == values


@pytest.mark.parametrize(
    ("data", "beside", "tables"),
    [
        (LONG, {}, 1),
        ("year,s,g,f\n2001,0.5,0.1,7\n2002,0.6,0.2,8\n", {"structure": STRUCTURE}, 2),
        ("year,s2,f2\n2001,0.5,7\n2002,0.6,8\n", {"matrices": "0,6\n0.5,0.75"}, 1),
    ],
    ids=["matrices", "rates with formulas", "rates with a grid"],
)
def test_buffering_splits_each_file_once_for_all_sites(data, beside, tables, monkeypatch):
    spies = {}
    for step in ("sheets.decode", "table.find_header", "table.data_rows", "grids._delimiter"):
        spies[step] = Mock(wraps=pkgutil.resolve_name(f"evosim.tables.{step}"))
        monkeypatch.setattr(f"evosim.tables.{step}", spies[step])
    others = {key: file(text, f"{key}.csv") for key, text in beside.items()}
    with held_warnings():
        found = buffering_test(file(two_sites(data)), corrections="none", **others)
    assert found.sites == ["North", "South"]
    files = 1 + len(beside)
    assert {name: spy.call_count for name, spy in spies.items()} == {
        "sheets.decode": files,
        "table.find_header": tables,
        "table.data_rows": tables,
        "grids._delimiter": files - tables,
    }


def test_field_data_in_every_layout(shared):
    """Angert's monkeyflowers, Horvitz and Schemske's Calathea, Morris and Doak's Silene."""
    where = {"species": "lewisii", "site": "May Lake"}
    with pytest.warns(EvosimWarning, match="pooled"):
        found = demography.read_matrices(shared("data/monkeyflower_matrices_wide.csv"), where=where)
    assert found.values[:, 0, 3].tolist() == [89430, 65717, 34830]
    calathea = shared("data/calathea_matrices.csv")
    with pytest.warns(EvosimWarning, match="pooled"), pytest.raises(InputError, match="sites"):
        demography.read_matrices(calathea)
    assert len(demography.read_matrices(calathea, where={"matrix": "plot2 *"})) == 4
    silene = shared("data/silene_vital_rates_derived.csv")
    yearly = demography.read_yearly_rates(silene, where={"population": "CC"}).values
    assert (yearly.shape, yearly.loc["1996", "growth_3"]) == ((5, 30), 0.2143)


@pytest.fixture
def command(cli, tmp_path):
    grid = ",=1+1,$b\n=1+1,0,6\n$b,0.5,0.5"
    texts = {"long": LONG, "grid": grid, "rates": RATES, "structure": STRUCTURE}
    for name, text in (texts | {"correlations": "s,f\n1,-0.9\n-0.9,1"}).items():
        (tmp_path / f"{name}.csv").write_text(text)
    return lambda line: cli("demography", *line.split())


def test_the_command_gives_the_documented_fields(command):
    found = command("long.csv --where year=2002 --matrix year --value value --json").json
    growth = (0.75 + math.sqrt(0.75**2 + 12)) / 2
    assert found["lambda"] == pytest.approx(growth)
    assert found["sensitivity"][0][1] == pytest.approx(0.5 / (2 * growth - 0.75))
    assert np.sum(found["elasticity"]) == pytest.approx(1)
    assert found["log_lambda_s"].keys() >= {"approximation", "simulated", "standard_error"}
    line = "--rates rates.csv --structure structure.csv --correlations correlations.csv"
    found = command(f"{line} --years 1000 --json").json
    # λ² = sλ + fg gives λ = 2, and the slopes 4/7 to s and 1/7 to f.
    corrected = -4 / 7 * (0.4 / 7 - 0.9 / 7) / 4
    expected = {
        "sensitivity": 4 / 7,
        "elasticity": 1 / 7,
        "sd_sensitivity": corrected,
        "sd_sensitivity_uncorrelated": -((4 / 7) ** 2) * 0.1 / 4,
        "sd_elasticity": corrected / 10,
    }
    assert {key: found["rates"]["s"][key] for key in expected} == pytest.approx(expected)
    assert "Correlations reverse the sign for s." in command(f"{line} --years 1000").out


def test_a_seed_and_weights_reach_the_simulation(command):
    def simulated(options):
        return command(f"long.csv --years 1000 --json {options}").json["log_lambda_s"]["simulated"]

    assert simulated("") == simulated("--seed 1 --weights 5,5") != simulated("--seed 2")
    assert simulated("--weights 2002=1,2001=0") == simulated("--where year=2002")


def test_stage_names_stay_text_in_exported_tables(command, tmp_path):
    assert command("grid.csv --csv out.csv --xlsx out.xlsx").status == 0
    assert (tmp_path / "out.csv").read_text().splitlines()[1].startswith("'=1+1,'=1+1,0")
    cell = openpyxl.load_workbook(tmp_path / "out.xlsx")["stages"]["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "Give either"),
        ("long.csv --rates rates.csv", "Give either"),
        ("--rates rates.csv", "needs --structure"),
        ("long.csv --correlations rates.csv", "is for --rates"),
        ("lnog.csv", 'Did you mean "long.csv"'),
        ("long.csv --where year", "COLUMN=VALUE"),
        ("long.csv --where year=1999", "Choose from: 2001, 2002"),
        ("long.csv --weights 1", "Give 2 numbers"),
        ("long.csv --weights 1,nan", "Give 2 numbers"),
        ("long.csv --weights 2001=1", 'leaves out "2002"'),
        ("long.csv --births 1,3", "from 1 to 2"),
        ("long.csv --years 1000000000", "from 1000 to 100,000,000"),
        ("long.csv --seed -1", "0 or more"),
        ("long.csv --csv long.csv", "is one of the inputs"),
        ("long.csv --figure a.jpg", "no known format"),
    ],
)
def test_bad_options_end_with_status_2(command, line, message):
    ended = command(line)
    assert (ended.status, ended.out) == (2, "")
    assert message in ended.err


def test_plots_draw_the_numbers_on_the_axes_given(command, tmp_path):
    found = demography.variability(rates(correlations="s,f\n1,-0.9\n-0.9,1"))
    table = found.table.loc[["s", "f"]]
    classic, corrected = table["sd_sensitivity_uncorrelated"], table["sd_sensitivity"]
    bars, points, others = Figure().subplots(3)
    assert plots.plot_sd_sensitivities(found, ax=bars) is bars
    heights = [bar.get_height() for bar in sorted(bars.patches, key=lambda bar: bar.get_x())]
    assert heights == [classic["s"], corrected["s"], classic["f"], corrected["f"]]
    assert [label.get_text() for label in bars.get_xticklabels()] == ["s *", "f"]
    flipped = plots.plot_sd_contributions(found, ax=points).collections[-1].get_offsets()
    assert flipped.tolist() == [[classic["s"], corrected["s"] - classic["s"]]]
    assert plots.plot_rate_correlations(found, "s", ax=others).patches[0].get_height() == -0.9
    assert command("grid.csv --figure constant.svg").status == 0
    assert (tmp_path / "constant.svg").exists()


def test_the_package_stands_alone():
    code = "import sys, evosim.demography; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    folders = {name.split(".")[1] for name in loaded.split() if name.startswith("evosim.")}
    assert folders == {"common", "tables", "environment", "demography"}


def test_a_table_that_happens_to_be_square_is_no_matrix():
    long = frame(LONG).query("year == 2002")
    wide = pd.concat([frame(WIDE)[1:].assign(year=year) for year in range(4)]).set_index("year")
    for table in (long, wide):
        assert demography.mean_matrix(table).matrix.to_numpy().tolist() == YEARS["2002"]
        with pytest.raises(InputError, match="use read_matrices"):
            demography.Matrices(table)


@pytest.mark.parametrize(
    ("rows", "columns"), [([1, 2], ["1", "2"]), (["Seed", "plant"], STAGES), (None, None)]
)
def test_a_frames_rows_are_matched_to_its_columns(rows, columns):
    upside_down = pd.DataFrame(YEARS["2002"], rows, columns)[::-1]
    assert demography.Matrices(upside_down).mean.tolist() == YEARS["2002"]


def test_stages_and_young_are_matched_by_name():
    years = {year: pd.DataFrame(x, STAGES, STAGES).iloc[::-1, ::-1] for year, x in YEARS.items()}
    young = {year: years[year].where(years[year] > 1, 0) for year in reversed(YEARS)}
    found = demography.Matrices(years, stages=STAGES, fertility=young)
    assert found.values.tolist() == list(YEARS.values())
    assert found.fertility[:, 0, 1].tolist() == [1.125, 6]
    with pytest.raises(InputError, match="has the rows"):
        demography.Matrices(years["2001"].rename(index={"seed": "seeds"}))


def test_a_range_keeps_the_intervals_that_start_in_it():
    text = WIDE.replace("2001", "2001-02") + "2003-04,0,3,0.4,0.6\n"
    assert read(text, where={"year": "2001:2002"}).names == ("2001-02", "2002")
    assert len(read(workbook({"data": YEARS["2001"]}), where={"sheet": "data"})) == 1
    with pytest.raises(InputError, match="Write a range"):
        read(text, where={"year": {"from": [1]}})


@pytest.mark.parametrize("order", ["to", "from"])
def test_a_structure_with_names_has_its_stages_in_the_order_of_its_sorting(order):
    cells = pd.DataFrame({"to": [1, 1, 2, 3, 3, 3], "from": [1, 3, 1, 1, 2, 3]})
    cells = cells.assign(formula=["0.1", "f", "g", "0", "0.2", "s"]).drop(3 if order == "to" else 2)
    cells = cells.sort_values(order, kind="stable").replace({1: "seed", 2: "young", 3: "adult"})
    cells["formula"] = cells["formula"].replace("0", "g")
    found = rates(structure=cells.to_csv(index=False), births="1,3")
    assert (found.stages, found.mean[0, 2]) == (("seed", "young", "adult"), 6)


def test_survival_and_young_sum_to_the_entry():
    found = read("row,col,matU,matF\n1,1,0.2,0.3\n1,2,0,2\n2,1,0.4,0\n2,2,0.5,0\n")
    assert found.mean.tolist() == [[0.5, 2], [0.4, 0.5]]
    assert found.fertility.tolist() == [[[0.3, 2], [0, 0]]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("row,col,A,U,F\n1,1,2,0.5,0.15", {}, "line 2.* is 2, but its parts sum to 0.65"),
        ("from/to,a,b\na,0,0.5\nb,6,0.5", {}, '"from/to" in its corner.*transpose'),
        (WIDE, {"births": "1,1"}, "always 0, as in row 1, column 1"),
    ],
)
def test_signs_of_a_misplaced_entry_are_reported(text, options, message):
    with pytest.warns(EvosimWarning, match=message):
        read(text, **options)
