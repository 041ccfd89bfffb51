"""The commands for a field study's matrices or vital rates: their growth, and their buffering."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from evosim.cli import options
from evosim.common.errors import InputError
from evosim.common.files import with_home

_where_option = click.option(
    "--where",
    "conditions",
    multiple=True,
    metavar="COLUMN=VALUE",
    help="Keep these rows: a value, a list a,b, a range 2001:2005 or a pattern a*. Repeatable.",
)
_value_option = click.option(
    "--value", metavar="COLUMN", help="The column of entries, values or successes."
)
_xlsx_option = click.option(
    "--xlsx", type=options.PATH, metavar="FILE", help="Save all the tables."
)
_decimal_option = click.option(
    "--decimal", type=click.Choice([".", ","]), help="The decimal mark, if the file leaves it open."
)


def _repeated(*names: str, text: str, **how: Any) -> Any:
    return click.option(*names, multiple=True, help=f"{text} May be repeated.", **how)


_LAYOUT_OPTIONS: dict[str, dict[str, Any]] = {
    "grid": {"is_flag": True, "help": "A square table is a matrix, though it looks like another."},
    "stage": {"metavar": "COLUMN", "help": "For a census: each individual's stage."},
    "fate": {"metavar": "COLUMN", "help": "Its stage a year later; anything else is a death."},
    "recruits": {"metavar": "COLUMN", "help": "Its young that are alive a year later."},
    "recruits_to": {"metavar": "STAGE", "help": "Their stage. Default: the first to appear."},
    "stages": {"metavar": "A,B,...", "help": "The order of a census's stages."},
    "missing_fate": {"type": click.Choice(["dead", "unknown"]), "help": "What no fate means."},
    "pool": {"metavar": "COLUMN", "multiple": True, "help": "Count a census's plots together."},
    "count": {"metavar": "COLUMN", "help": "How many individuals a row stands for; or 1."},
}


def _layout_options(command: Any) -> Any:
    for name, how in reversed(_LAYOUT_OPTIONS.items()):
        command = click.option(_flag(name), **how)(command)
    return command


def _flag(name: str) -> str:
    return "--nearest-correlations" if name == "nearest" else f"--{name.replace('_', '-')}"


@click.command()
@click.argument("files", nargs=-1, metavar="[FILE]...")
@_where_option
@click.option("--matrix", multiple=True, metavar="COLUMN", help="The column that names the years.")
@_value_option
@_layout_options
@click.option("--weights", metavar="W,W,...", help="How often each year occurs; or YEAR=W,...")
@click.option("--rates", metavar="FILE", help="Means and variances, yearly values, or counts.")
@click.option("--structure", metavar="FILE", help="The formula of each cell, for --rates.")
@click.option("--correlations", metavar="FILE", help="The rates' correlations, as a square grid.")
@click.option(
    "--nearest-correlations",
    "nearest",
    is_flag=True,
    help="Replace impossible correlations with the nearest possible ones.",
)
@_repeated(
    "--births", metavar="ROWS,COLUMNS", text="Cells that are young, such as 1:2,3:6, for R0."
)
@_decimal_option
@click.option("--years", type=int, help="How many to simulate. Default: a million, if quick.")
@click.option("--bootstrap", type=int, metavar="N", help="Resamples of a census. Default: 1000.")
@click.option("--seed", type=int, default=1, show_default=True, help="For the random draws.")
@click.option("--figure", type=options.PATH, metavar="FILE", help="Plot the variability's effects.")
@click.option("--csv", type=options.PATH, metavar="FILE", help="Save the table of cells or rates.")
@_xlsx_option
@options.json_option
def demography(
    files: tuple[str, ...],
    years: int | None,
    bootstrap: int | None,
    seed: int,
    figure: Path | None,
    csv: Path | None,
    xlsx: Path | None,
    as_json: bool,
    **reading: Any,
) -> None:
    """Give the stochastic growth rate of yearly matrices or vital rates, and its sensitivities.

    FILE is CSV or xlsx: a long table (row, col, value), a row for each matrix (a11, a12, ...; or
    COMPADRE's matA), a square grid in each file or sheet, or a census of individuals.
    """
    _check_combination(files, reading)
    _refuse_scenarios(files)
    inputs = [*files, *(reading[key] for key in ("rates", "structure", "correlations"))]
    _check_outputs(figure, csv, xlsx, inputs=list(filter(None, inputs)))
    from evosim.demography import analyse

    found = analyse(_read(files, **reading), years=years, seed=seed, bootstrap=bootstrap)
    tables = found.tables() if csv or xlsx else {}
    saved = _save_tables(tables, csv=csv, csv_table="matrix" if files else "rates", xlsx=xlsx)
    if figure:
        from evosim.views.demography_plots import variability_figure
        from evosim.views.style import save_figure

        saved["figure"] = str(save_figure(variability_figure(found.variability), figure))
    if as_json:
        options.print_answer(found.to_dict() | saved, "", as_json=True)
    else:
        from evosim.views.demography_text import analysis_text

        options.print_text(analysis_text(found, saved))


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--structure", metavar="FILE", help="For rates: the formula of each cell.")
@click.option("--matrices", metavar="FILE", help="For stages' rates: the matrices that they make.")
@click.option("--standard-errors", metavar="FILE", help="Of yearly rates, laid out as they are.")
@_repeated("--births", metavar="ROWS,COLUMNS", text="Cells that are young, such as 1:2,3:6.")
@_repeated("--unbounded", metavar="RATE", text="Rates that could pass 1: a,b or f*.")
@_repeated("--omit", metavar="RATE", text="Rates to leave out of the tests: a,b or f*.")
@_repeated(
    "--correction",
    "corrections",
    metavar="NAME",
    text="none, white, kendall, white_yearly or akcakaya. Default: the first three, with counts.",
)
@_repeated("--quantile", "quantiles", type=float, text="To regress. Default: 0.5 and 0.7.")
@_repeated("--by", metavar="COLUMN", text="A further column that tells sites apart.")
@_where_option
@_repeated("--matrix", metavar="COLUMN", text="The column that names the matrices' years.")
@_value_option
@_layout_options
@_decimal_option
@click.option("--null", "series", type=int, metavar="N", help="Compare with N unbuffered series.")
@click.option("--seed", type=int, default=1, show_default=True, help="For the null model.")
@click.option("--figure", type=options.PATH, metavar="FILE", help="Plot variability by influence.")
@click.option("--csv", type=options.PATH, metavar="FILE", help="Save the table of rates.")
@_xlsx_option
@options.json_option
def buffering(
    files: tuple[str, ...],
    conditions: tuple[str, ...],
    series: int | None,
    seed: int,
    figure: Path | None,
    csv: Path | None,
    xlsx: Path | None,
    as_json: bool,
    **how: Any,
) -> None:
    """Test whether the vital rates that matter most vary least, in each site apart.

    FILE is CSV or xlsx: yearly matrices, a census of individuals, or vital rates as yearly values,
    counts, or means with variances. The test is that of Morris and Doak (2004).
    """
    _refuse_scenarios(files)
    others = [how[key] for key in ("structure", "matrices", "standard_errors") if how[key]]
    _check_outputs(figure, csv, xlsx, inputs=[*files, *others])
    import pandas as pd

    from evosim.demography.buffering import buffering_test, null_model
    from evosim.demography.buffering.null import MOST_SERIES

    if series is not None and not 2 <= series <= MOST_SERIES:
        raise InputError(f"--null is {series}. Give from 2 to {MOST_SERIES:,} series.")
    given = {key: value for key, value in how.items() if value}
    found = buffering_test(list(files), where=_read_where(conditions), **given)
    null = null_model(found, series=series, seed=seed) if series else None
    saved = {}
    if figure:  # First, since it may be refused.
        from evosim.views.buffering_plots import buffering_figure
        from evosim.views.style import save_figure

        saved["figure"] = str(save_figure(buffering_figure(found), figure))
    tables = found.tables() | {"notes": pd.DataFrame({"note": found.notes})}
    tables |= {"null": null.summary, "null settings": null.settings} if null else {}
    saved |= _save_tables(tables, csv=csv, csv_table="rates", xlsx=xlsx)
    if as_json:
        document = found.to_dict() | {"null": null and null.to_dict()} | saved
        options.print_answer(document, "", as_json=True)
    else:
        from evosim.views.buffering_text import buffering_text

        options.print_text(buffering_text(found, null, saved))


def _read_where(conditions: Sequence[str]) -> dict[str, list[str]]:
    """The values that --where allows in each column. A column named twice may have either."""
    where: dict[str, list[str]] = {}
    for condition in conditions:
        column, sign, value = condition.partition("=")
        if not (sign and column.strip() and value.strip()):
            raise InputError(f'--where is "{condition}". Write COLUMN=VALUE, such as site=North.')
        where.setdefault(column.strip(), []).append(value)
    return where


def _check_combination(files: Sequence[str], given: dict[str, Any]) -> None:
    if bool(files) == bool(given["rates"]):
        raise InputError("Give either a file of matrices, or --rates with --structure.")
    if given["rates"] and not given["structure"]:
        raise InputError("--rates needs --structure: a table of row, col and formula. Add it.")
    for_matrices = ("matrix", "weights", *_LAYOUT_OPTIONS)
    for key in filter(
        given.get, ("structure", "correlations", "nearest") if files else for_matrices
    ):
        raise InputError(f"{_flag(key)} is for {'--rates' if files else 'matrices'}. Leave it out.")


def _refuse_scenarios(files: Sequence[str]) -> None:
    for name in (name for name in files if name.lower().endswith(".toml")):
        raise InputError(
            f'"{name}" is a scenario, but this command reads a field study\'s CSV or xlsx tables. '
            "For a scenario's lambda, R0 and generation time, use evosim summarise."
        )


def _check_outputs(
    figure: Path | None, csv: Path | None, xlsx: Path | None, *, inputs: Sequence[str]
) -> None:
    options.check_outputs(csv=csv, xlsx=xlsx, figure=figure)
    for output in filter(None, (csv, xlsx)):
        if any(output.resolve() == with_home(name).resolve() for name in inputs):
            raise InputError(f'The output "{output}" is one of the inputs. Choose another name.')


def _read(files: Sequence[str], *, conditions: Sequence[str], **given: Any) -> Any:
    from evosim.demography import read_matrices, read_rates

    shared: dict[str, Any] = {key: given[key] or None for key in ("value", "births", "decimal")}
    shared["where"] = _read_where(conditions)
    if files:
        weights = None if given["weights"] is None else _read_weights(given["weights"])
        layout = {key: given[key] for key in ("matrix", *_LAYOUT_OPTIONS)}
        return read_matrices(list(files), weights=weights, **layout, **shared)
    tables = {key: given[key] for key in ("structure", "correlations", "nearest")}
    return read_rates(given["rates"], **tables, **shared)


def _read_weights(text: str) -> list[float] | dict[str, float]:
    parts = [part.rpartition("=") for part in text.split(",")]
    names = [name.strip() for name, _, _ in parts]
    try:
        weights = [float(number) for _, _, number in parts]
    except ValueError:
        weights = []
    if not weights or (any(names) and len(set(names) - {""}) < len(names)):
        raise InputError(
            f'--weights is "{text}". Write a number for each year in order, such as 0.2,0.8; or '
            "name each year once, such as 2001=1,2002=4."
        )
    return dict(zip(names, weights, strict=True)) if any(names) else weights


def _save_tables(
    tables: dict[str, Any], *, csv: Path | None, csv_table: str, xlsx: Path | None
) -> dict[str, str]:
    """Save one table as CSV and all as a workbook, if asked to. Gives each format's path."""
    from evosim.views.export import save_csv, save_workbook

    saved = {}
    if csv:
        saved["csv"] = str(save_csv(tables[csv_table], csv))
    if xlsx:
        saved["xlsx"] = str(save_workbook(tables, xlsx))
    return saved
