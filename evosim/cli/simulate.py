"""The commands that make and judge results: `run`, `compare` and `report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import evosim
from evosim.cli import options
from evosim.cli.interrupts import Interruption
from evosim.common.errors import InputError
from evosim.common.files import with_home
from evosim.views.formatting import lines

if TYPE_CHECKING:
    from evosim.comparison.comparison import Comparison
    from evosim.results.answers import Answers
    from evosim.results.result import SweepResult


@click.command()
@options.scenario_argument
@click.option("-o", "--output", metavar="FILE", help="The result. Default: outputs/NAME.h5.")
@options.set_option
@options.workers_option
@options.scheduler_option
@click.option(
    "--engine",
    type=click.Choice(["compiled", "agents"]),
    help="Arrays (the default), or one slow Mesa agent for each individual.",
)
@click.option("--overwrite", is_flag=True, help="Replace an existing result.")
@click.option(
    "--resume",
    is_flag=True,
    help="Go on with an unfinished run, or extend a result by years, replicates or swept values.",
)
@click.option(
    "--checkpoint-every",
    type=float,
    default=30,
    show_default=True,
    metavar="SECONDS",
    help="How often a long replicate is saved.",
)
@click.option("--no-summary", is_flag=True, help="Skip the comparison and its figure.")
@options.tolerance_option
@options.csv_option
@options.json_option
@click.pass_obj
def run(
    interruption: Interruption,
    source: str,
    output: str | None,
    assignments: tuple[str, ...],
    no_summary: bool,
    tolerances: tuple[str, ...],
    csv: Path | None,
    as_json: bool,
    **how: Any,
) -> None:
    """Simulate a scenario or a sweep, store the result and compare it with the theory.

    SCENARIO is a TOML file, or a result to replay.
    """
    from evosim.scenario.stored_results import is_hdf5

    from_result = is_hdf5(with_home(source))
    # A replay is resumed by naming its output too, as --resume alone would extend its source.
    replay = from_result and not output and not how["resume"]
    interruption.advise_resuming(["--resume"] * (not how["resume"] and not replay))
    from evosim.common.validation import check_positive
    from evosim.results.safe_files import check_result_path, output_path
    from evosim.running.scheduler import read_workers

    read_workers(how["workers"])
    check_positive("--checkpoint-every", how["checkpoint_every"])
    if csv and no_summary:
        raise InputError("--csv saves the comparison, which --no-summary skips. Remove one.")
    sweep = options.read_sweep(source, assignments)
    traits = dict.fromkeys(name for one in sweep.scenarios for name in one.settings.traits)
    tolerance = options.read_tolerance(tolerances, list(traits))
    extended = source if how["resume"] and from_result else None
    path = output_path(output or extended or f"outputs/{sweep.name}.h5")
    if replay:
        interruption.advise_resuming(["-o", str(path), "--resume"])
    replacing = how["overwrite"] or how["resume"]
    check_result_path(path, overwrite=replacing)
    options.check_outputs(csv=csv, figure=None if no_summary else _figure_beside(path))
    from evosim.results.answers import Answers
    from evosim.results.result import SweepResult
    from evosim.views.ancestry_text import ancestry_text

    result = SweepResult.of(evosim.run(sweep, path, predict=not no_summary, progress=True, **how))
    path = result.path or path
    document: dict[str, Any] = {"output": str(path), "seed": result.seed}
    stored = f"Result: {path}{f' (seed {result.seed})' * (result.seed is not None)}"
    stored = lines(ancestry_text(result), stored)
    if no_summary:
        counts, report = _extinctions(result)
        options.print_answer(document | counts, f"{report}\n{stored}", as_json=as_json)
        options.fail_if_any_failed(result.cases)
        return
    answers = Answers.of(evosim.compare(result, tolerance=tolerance))
    figure = _save_figure(result, answers, _figure_beside(path), overwrite=replacing)
    document["figure"] = str(figure)
    footer = f"{stored}\nFigure: {figure}"
    options.give_answers(answers, csv=csv, as_json=as_json, footer=footer, **document)


def _extinctions(result: "SweepResult") -> tuple[dict[str, Any], str]:
    """How many replicates died out, as JSON fields and as text."""
    from evosim.common.answers import as_document
    from evosim.views.findings import extinctions_text

    completed = result.completed.values()
    died = sorted(year for case in completed for year in case.extinction_years)
    document: dict[str, Any] = {"extinct_replicates": len(died)}
    if result.scenario.axes:
        document["cases"] = [
            {
                "parameters": as_document(parameters),
                "result": case and {"extinct_replicates": len(case.extinction_years)},
                "error": error,
            }
            for parameters, case, error in result.cases
        ]
    return document, extinctions_text(died, sum(len(case.survived) for case in completed))


def _save_figure(
    result: "SweepResult", answers: "Answers[Comparison]", path: Path, *, overwrite: bool = True
) -> Path:
    from evosim.views import group_figure, style, sweeps

    if answers.single:
        figure = group_figure.run_figure(result.completed[0], answers.single)
    else:
        figure = sweeps.sweep_figure(answers, result.scenario.name)
    return style.save_figure(figure, path, overwrite=overwrite)


def _figure_beside(result: Path) -> Path:
    usual = result.suffix.lower() in (".h5", ".hdf5", ".nc")
    return result.with_suffix(".png") if usual else result.with_name(f"{result.name}.png")


@click.command()
@click.argument("path", metavar="RESULT", type=options.PATH)
@options.tolerance_option
@options.other_scenario_option
@options.set_option
@click.option("--figure", type=options.PATH, help="Save the figure: .png, .svg or .pdf.")
@options.csv_option
@options.json_option
def compare(figure: Path | None, csv: Path | None, as_json: bool, **given: Any) -> None:
    """Compare a result's evolved traits with the prediction."""
    result, criteria = _read_result_and_criteria(**given)
    from evosim.results.answers import Answers

    options.check_outputs(csv=csv, figure=figure)
    answers = Answers.of(evosim.compare(result, **criteria))
    if figure:
        _save_figure(result, answers, figure)
    options.give_answers(answers, csv=csv, as_json=as_json)


@click.command()
@click.argument("path", metavar="RESULT", type=options.PATH)
@click.option("-o", "--output", metavar="FILE", help="The page. Default: beside the result.")
@options.tolerance_option
@options.other_scenario_option
@options.set_option
@options.json_option
def report(output: str | None, as_json: bool, **given: Any) -> None:
    """Write a result as one self-contained HTML page."""
    result, criteria = _read_result_and_criteria(**given)
    page = evosim.report(result, output, **criteria)
    options.print_answer({"report": str(page)}, f"Report: {page}", as_json=as_json)


def _read_result_and_criteria(
    path: Path, tolerances: tuple[str, ...], source: str | None, assignments: tuple[str, ...]
) -> tuple["SweepResult", dict[str, Any]]:
    """Open a result, and read the `tolerance` and the `scenario` to judge it by."""
    if assignments and not source:
        raise InputError("--set changes the scenario of --scenario, which is missing. Give both.")
    other = options.read_sweep(source, assignments) if source else None
    from evosim.results.storage import read_result

    result = read_result(path)
    tolerance = options.read_tolerance(tolerances, result["trait"].tolist())
    return result, {"tolerance": tolerance, "scenario": other}
