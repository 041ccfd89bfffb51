"""The command that tests whether influential vital rates are buffered."""

from pathlib import Path
from typing import Any

import click

from evosim.cli import options
from evosim.cli.demography import (
    check_outputs,
    decimal_option,
    read_where,
    save_tables,
    where_option,
)
from evosim.common.errors import InputError


def _repeated(*names: str, text: str, **how: Any) -> Any:
    return click.option(*names, multiple=True, help=f"{text} May be repeated.", **how)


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
@where_option
@_repeated("--matrix", metavar="COLUMN", text="The column that names the matrices' years.")
@click.option("--value", metavar="COLUMN", help="The column of entries, values or successes.")
@decimal_option
@click.option("--null", "series", type=int, metavar="N", help="Compare with N unbuffered series.")
@click.option("--seed", type=int, default=1, show_default=True, help="For the null model.")
@click.option("--figure", type=options.PATH, metavar="FILE", help="Plot variability by influence.")
@click.option("--csv", type=options.PATH, metavar="FILE", help="Save the table of rates.")
@click.option("--xlsx", type=options.PATH, metavar="FILE", help="Save all the tables.")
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

    FILE is CSV or xlsx: yearly matrices, or vital rates as yearly values, counts, or means with
    variances. The test is that of Morris and Doak (2004).
    """
    others = [how[key] for key in ("structure", "matrices", "standard_errors") if how[key]]
    check_outputs(figure, csv, xlsx, inputs=[*files, *others])
    import pandas as pd

    from evosim.demography.buffering import buffering_test, null_model
    from evosim.demography.buffering.null import MOST_SERIES

    if series is not None and not 2 <= series <= MOST_SERIES:
        raise InputError(f"--null is {series}. Give from 2 to {MOST_SERIES:,} series.")
    given = {key: value for key, value in how.items() if value}
    found = buffering_test(list(files), where=read_where(conditions), **given)
    null = null_model(found, series=series, seed=seed) if series else None
    saved = {}
    if figure:  # First, since it may be refused.
        from evosim.views.buffering_plots import buffering_figure
        from evosim.views.style import save_figure

        saved["figure"] = str(save_figure(buffering_figure(found), figure))
    tables = found.tables() | {"notes": pd.DataFrame({"note": found.notes})}
    tables |= {"null": null.summary, "null settings": null.settings} if null else {}
    saved |= save_tables(tables, csv=csv, csv_table="rates", xlsx=xlsx)
    if as_json:
        document = found.to_dict() | {"null": null and null.to_dict()} | saved
        options.print_answer(document, "", as_json=True)
    else:
        from evosim.views.buffering_text import buffering_text

        click.echo(buffering_text(found, null, saved))
