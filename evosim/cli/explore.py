"""The commands for looking at a result, or at a scenario as it evolves."""

from pathlib import Path

import click

import evosim
from evosim.cli import options


@click.command()
@click.argument("path", metavar="RESULT", type=options.PATH)
@click.option("-o", "--output", metavar="FILE", help="The page. Default: beside the result.")
@options.tolerance_option
@options.other_scenario_option
@options.set_option
@options.json_option
def report(
    path: Path,
    output: str | None,
    tolerances: tuple[str, ...],
    source: str | None,
    assignments: tuple[str, ...],
    as_json: bool,
) -> None:
    """Write a result as one self-contained HTML page."""
    other, result = options.read_other_scenario(source, assignments), evosim.open(path)
    tolerance = options.read_tolerance(tolerances, result["trait"].tolist())
    page = evosim.report(result, output, tolerance=tolerance, scenario=other)
    options.print_answer({"report": str(page)}, f"Report: {page}", as_json=as_json)


@click.command()
@options.scenario_argument
@options.set_option
@click.option("--port", type=int, default=8765, show_default=True, help="On 127.0.0.1.")
@click.option("--no-browser", is_flag=True, help="Do not open a browser.")
def dashboard(source: str, assignments: tuple[str, ...], port: int, no_browser: bool) -> None:
    """Watch a scenario evolve in a browser, with sliders for its parameters."""
    from evosim.views.dashboard.server import serve

    scenario = options.read_sweep(source, assignments).only_scenario()
    serve(scenario, port=port, browser=not no_browser)
