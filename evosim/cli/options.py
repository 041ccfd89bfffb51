"""Options and output that the commands share."""

import contextlib
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import evosim
from evosim.common.errors import EvosimError, InputError, reason
from evosim.common.files import with_home
from evosim.views.formatting import paragraphs

if TYPE_CHECKING:
    from evosim.results.answers import Answers
    from evosim.scenario.sweeps import Answer, Sweep


class _HomePath(click.Path):
    """A path with ~ expanded, which Windows' shells leave undone, and sh too after --csv=."""

    def convert(self, value: Any, parameter: Any, context: Any) -> Path:
        return with_home(value)


scenario_argument = click.argument("source", metavar="SCENARIO")
set_option = click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a dotted key of the scenario. May be repeated.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
tolerance_option = click.option(
    "--tolerance",
    "tolerances",
    multiple=True,
    metavar="[TRAIT=]NUMBER",
    help="How near the prediction counts as agreement. May be repeated. Default: 0.02 for "
    "fractions and efforts, and otherwise from the trait's own scale.",
)
year_option = click.option(
    "--year", type=int, help="Take a changing environment as it is then. Default: the last year."
)
alleles_option = click.option(
    "--alleles", is_flag=True, help="Solve for a rare allele under the scenario's mating."
)
bootstrap_option = click.option(
    "--bootstrap", type=int, metavar="N", help="Resample the rows of field data N times."
)
draws_option = click.option(
    "--draws", type=int, metavar="N", help="Draw the [uncertain] numbers N times."
)
workers_option = click.option("--workers", type=int, help="Cores to use. Default: all.")
scheduler_option = click.option(
    "--scheduler", "executor", metavar="ADDRESS", help="Run on this Dask cluster."
)
other_scenario_option = click.option(
    "--scenario", "source", metavar="FILE", help="Predict from this scenario instead."
)
PATH = _HomePath(readable=False)
csv_option = click.option("--csv", type=PATH, metavar="FILE", help="Save a tidy table.")


def read_sweep(source: str, assignments: Sequence[str]) -> "Sweep":
    """Load a scenario file, or the scenario stored in a result, and apply `--set`."""
    from evosim.scenario.loading import load_sweep
    from evosim.scenario.overrides import parse_assignments
    from evosim.scenario.stored_results import is_hdf5

    overrides = parse_assignments(assignments, flag="--set")
    path = with_home(source)
    return load_sweep(evosim.open(path).scenario if is_hdf5(path) else path, overrides)


def read_traits(assignments: Sequence[str], *, flag: str) -> dict[str, Any]:
    from evosim.scenario.overrides import parse_assignments

    separate = []
    for text in assignments:
        # "a=1,b=2" is two assignments, but "a=0,5" is one with a decimal comma.
        parts = text.split(",")
        separate += parts if all("=" in part for part in parts) else [text]
    return parse_assignments(separate, flag=flag)


def read_tolerance(given: Sequence[str], traits: Sequence[str]) -> dict[str, float]:
    from evosim.comparison.tolerances import read_tolerances

    for_all = [f"{name}={text}" for text in given if "=" not in text for name in traits]
    for_one = [text for text in given if "=" in text]
    return read_tolerances(read_traits(for_all + for_one, flag="--tolerance"), traits)


def print_answer(document: dict[str, Any], text: str, *, as_json: bool) -> None:
    print_text(json.dumps(document, indent=2, allow_nan=False) if as_json else text)


def print_text(text: str) -> None:
    try:
        click.echo(text)
    except BrokenPipeError:
        raise
    except OSError as error:
        # Or Python would try the write again as it exits.
        with contextlib.suppress(OSError):
            sys.stdout.close()
        raise EvosimError(f"The answer could not be printed: {reason(error)}.") from None


def check_outputs(
    *, csv: Path | None = None, xlsx: Path | None = None, figure: Path | None = None
) -> None:
    """Refuse paths that could not be written, before any work is done."""
    from evosim.results.safe_files import check_writable

    if csv and csv.suffix.lower() != ".csv":
        raise InputError(f'The table "{csv}" is to be CSV. End its name in .csv.')
    if xlsx and xlsx.suffix.lower() != ".xlsx":
        raise InputError(f'The workbook "{xlsx}" is to be xlsx. End its name in .xlsx.')
    if figure and figure.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(
            f'The figure "{figure}" has no known format. End it in .png, .svg or .pdf.'
        )
    for path in filter(None, (csv, xlsx, figure)):
        check_writable(path)


def give_answers(
    answers: "Answers[Any]", *, csv: Path | None, as_json: bool, footer: str = "", **fields: Any
) -> None:
    """Save the table if asked to, and print it: as text over `footer`, or as JSON with `fields`."""
    from evosim.views.export import save_csv
    from evosim.views.text import answers_text
    from evosim.views.tidy import tidy_frame

    if csv:
        save_csv(tidy_frame(answers), csv)
    text = paragraphs(answers_text(answers), footer)
    print_answer(answers.unwrapped().to_dict() | fields, text, as_json=as_json)
    fail_if_any_failed(answers.cases)


def fail_if_any_failed(cases: "Sequence[Answer[Any]]") -> None:
    if failed := sum(case.result is None for case in cases):
        raise EvosimError(f"{failed} of {len(cases)} cases failed. The others are complete.")
