"""The theory's commands: `ess`, `summarise` and `pip`."""

from pathlib import Path
from typing import Any

import click

import evosim
from evosim.cli import options


@click.command()
@options.scenario_argument
@options.set_option
@click.option(
    "--standard-error",
    type=float,
    default=0.001,
    show_default=True,
    help="The precision to aim for in each trait.",
)
@options.year_option
@click.option("--bootstrap", type=int, metavar="N", help="Resample the rows of field data N times.")
@options.workers_option
@options.scheduler_option
@options.csv_option
@options.json_option
def ess(
    source: str, assignments: tuple[str, ...], csv: Path | None, as_json: bool, **how: Any
) -> None:
    """Predict the evolutionarily stable strategy, of a scenario or of each case of a sweep."""
    scenario = options.read_sweep(source, assignments)
    options.check_csv(csv)
    found = evosim.ess(scenario, progress=True, **how)
    from evosim.comparison.sweep_answers import Answers
    from evosim.views import text

    answers = Answers.of(found)
    options.save_csv(answers, csv)
    report = text.answers_text(answers)
    options.print_answer(found.to_dict(), report, as_json=as_json)
    options.fail_if_any_failed(answers.cases)


@click.command()
@options.scenario_argument
@click.option(
    "--strategy",
    multiple=True,
    metavar="TRAIT=VALUE",
    help="The strategy. Other traits keep their initial values.",
)
@options.set_option
@options.year_option
@options.json_option
def summarise(
    source: str,
    strategy: tuple[str, ...],
    assignments: tuple[str, ...],
    year: int | None,
    as_json: bool,
) -> None:
    """Give a strategy's lambda, R0, generation time and numbers."""
    scenario = options.read_sweep(source, assignments).only_scenario()
    traits = options.read_traits(strategy, flag="--strategy")
    summary = evosim.summarise(scenario, traits, year=year)
    from evosim.views.text import summaries_table

    options.print_answer(summary.to_dict(), summaries_table([summary]), as_json=as_json)


@click.command()
@options.scenario_argument
@click.option("-o", "--output", metavar="FILE", help="The figure. Default: outputs/NAME_pip.png.")
@click.option("--trait", "traits", multiple=True, help="One or two to plot. Default: the free.")
@click.option("--size", type=int, default=100, show_default=True, help="Points along each axis.")
@click.option("--simulate", type=int, metavar="N", help="Measure N by N rates in individuals too.")
@options.set_option
@options.year_option
@options.workers_option
@options.scheduler_option
@options.json_option
def pip(
    source: str, output: str | None, assignments: tuple[str, ...], as_json: bool, **how: Any
) -> None:
    """Plot which mutants invade which residents."""
    from evosim.results.safe_files import output_path
    from evosim.views import evolution_plots, style, text

    scenario = options.read_sweep(source, assignments).only_scenario()
    path = output_path(output or f"outputs/{scenario.name}_pip.png")
    style.check_figure_path(path)
    found = evosim.pip(scenario, progress=True, **how)
    path = style.save_figure(evolution_plots.invasibility_figure(found, scenario.name), path)
    report = f"{text.prediction_text(found.prediction)}\n\nFigure: {path}"
    options.print_answer(found.to_dict() | {"figure": str(path)}, report, as_json=as_json)
