"""The commands that ask how strategies fare: `ess`, `summarise`, `pip`, `invade`, `fixation`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import evosim
from evosim.cli import options
from evosim.common.errors import InputError


def _strategy_option(flag: str, text: str, *, required: bool = False) -> Any:
    return click.option(flag, multiple=True, required=required, metavar="TRAIT=VALUE", help=text)


_species_option = click.option(
    "--species", metavar="NAME", help="In a community, the species that is meant."
)


@click.command()
@options.scenario_argument
@options.set_option
@click.option(
    "--standard-error",
    type=float,
    help="The precision to aim for in each trait.  [default: a thousandth of its scale]",
)
@options.alleles_option
@options.year_option
@options.bootstrap_option
@options.draws_option
@click.option("--sensitivity", is_flag=True, help="Give the traits' slopes in every number.")
@click.option(
    "--figure",
    metavar="FILE",
    help="Where to plot a sweep, over two keys as a phase diagram; or the sensitivities, "
    "which by default go to outputs/NAME_sensitivity.png.",
)
@options.workers_option
@options.scheduler_option
@options.csv_option
@options.json_option
def ess(
    source: str,
    assignments: tuple[str, ...],
    figure: str | None,
    csv: Path | None,
    as_json: bool,
    **how: Any,
) -> None:
    """Predict the evolutionarily stable strategy, of a scenario or of each case of a sweep."""
    from evosim.results.safe_files import output_path

    scenario = options.read_sweep(source, assignments)
    if how["sensitivity"] and not scenario.axes:
        figure = figure or f"outputs/{scenario.name}_sensitivity.png"
    elif figure and not scenario.axes:
        raise InputError("--figure plots a sweep or sensitivities. Add [sweep] or --sensitivity.")
    path = output_path(figure) if figure else None
    options.check_outputs(csv=csv, figure=path)
    from evosim.results.answers import Answers

    answers = Answers.of(evosim.ess(scenario, progress=True, **how))
    if not path or (answers.single and not answers.single.sensitivity):
        options.give_answers(answers, csv=csv, as_json=as_json)
        return
    from evosim.views import inference_plots, style, sweeps

    if answers.single:
        drawn = inference_plots.sensitivity_figure(answers.single, scenario.name)
    else:
        drawn = sweeps.sweep_figure(answers, scenario.name)
    path = style.save_figure(drawn, path)
    options.give_answers(
        answers, csv=csv, as_json=as_json, footer=f"Figure: {path}", figure=str(path)
    )


@click.command()
@options.scenario_argument
@_strategy_option("--strategy", "The strategy. Other traits keep their initial values.")
@_species_option
@options.set_option
@options.year_option
@options.json_option
def summarise(
    source: str,
    strategy: tuple[str, ...],
    assignments: tuple[str, ...],
    year: int | None,
    species: str | None,
    as_json: bool,
) -> None:
    """Give a strategy's lambda, R0, generation time and numbers."""
    scenario = options.read_sweep(source, assignments).only_scenario()
    traits = options.read_traits(strategy, flag="--strategy")
    summary = evosim.summarise(scenario, traits, year=year, species=species)
    from evosim.views.text import summaries_table

    options.print_answer(summary.to_dict(), summaries_table([summary]), as_json=as_json)


@click.command()
@options.scenario_argument
@click.option("-o", "--output", metavar="FILE", help="The figure. Default: outputs/NAME_pip.png.")
@click.option("--trait", "traits", multiple=True, help="One or two to plot. Default: the free.")
@_species_option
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
    from evosim.views import invasibility, style, text

    scenario = options.read_sweep(source, assignments).only_scenario()
    path = output_path(output or f"outputs/{scenario.name}_pip.png")
    options.check_outputs(figure=path)
    found = evosim.pip(scenario, progress=True, **how)
    path = style.save_figure(invasibility.invasibility_figure(found, scenario.name), path)
    report = f"{text.prediction_text(found.prediction)}\n\nFigure: {path}"
    options.print_answer(found.to_dict() | {"figure": str(path)}, report, as_json=as_json)


def _contest_options(command: Callable[..., None]) -> Callable[..., None]:
    shared = [
        options.scenario_argument,
        _strategy_option("--resident", "The resident. Other traits keep their initial values."),
        _strategy_option(
            "--mutant",
            "The mutant; in a diploid, the heterozygote. Other traits are the resident's.",
            required=True,
        ),
        _strategy_option(
            "--homozygote", "The mutant's homozygote. Default: what the dominance implies."
        ),
        _species_option,
        click.option(
            "--burn-in", type=int, help="Years before the mutant comes. Default: 200 or more."
        ),
        options.year_option,
        options.workers_option,
        options.scheduler_option,
        options.set_option,
        options.json_option,
    ]
    for option in reversed(shared):
        command = option(command)
    return command


def _call(experiment: Any, source: str, assignments: tuple[str, ...], **arguments: Any) -> Any:
    """Call `invade` or `fixation` with the command's scenario, strategies and options."""
    for name in ("resident", "mutant", "homozygote"):
        arguments[name] = options.read_traits(arguments[name], flag=f"--{name}")
    return experiment(options.read_sweep(source, assignments), progress=True, **arguments)


@click.command()
@_contest_options
@click.option("--theory-only", is_flag=True, help="Give the predicted rate alone.")
@click.option("--reverse", is_flag=True, help="Give the resident's rate among mutants too.")
@click.option(
    "--standard-error",
    default=0.005,
    show_default=True,
    help="The precision to aim for in the simulated rate.",
)
def invade(as_json: bool, **arguments: Any) -> None:
    """Give a rare mutant's growth rate, in theory and in individuals."""
    invasion = _call(evosim.invade, **arguments)
    from evosim.views.text import invasion_text

    options.print_answer(invasion.to_dict(), invasion_text(invasion), as_json=as_json)


@click.command()
@_contest_options
@click.option(
    "--frequency",
    type=float,
    help="The allele's first frequency. Default: one copy among its species' founders.",
)
@click.option("--trials", type=int, default=1000, show_default=True, help="Populations to try.")
def fixation(as_json: bool, **arguments: Any) -> None:
    """Give the chance that a mutant allele takes over.

    A trial lasts at most the scenario's years.
    """
    fate = _call(evosim.fixation, **arguments)
    from evosim.views.text import fixation_text

    options.print_answer(fate.to_dict(), fixation_text(fate), as_json=as_json)
