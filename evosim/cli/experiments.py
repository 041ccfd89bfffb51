"""The commands that set a mutant against a resident."""

from collections.abc import Callable
from typing import Any

import click

import evosim
from evosim.cli import options

_STRATEGIES = {
    "resident": "The resident. Other traits keep their initial values.",
    "mutant": "The mutant; in a diploid, the heterozygote. Other traits are the resident's.",
    "homozygote": "The mutant's homozygote. Default: what the dominance implies.",
}


def _contest_options(command: Callable[..., None]) -> Callable[..., None]:
    shared = [
        options.scenario_argument,
        *(
            click.option(
                f"--{name}",
                multiple=True,
                required=name == "mutant",
                metavar="TRAIT=VALUE",
                help=text,
            )
            for name, text in _STRATEGIES.items()
        ),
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
    for name in _STRATEGIES:
        arguments[name] = options.read_traits(arguments[name], flag=f"--{name}")
    return experiment(options.read_sweep(source, assignments), progress=True, **arguments)


@click.command()
@_contest_options
@click.option("--theory-only", is_flag=True, help="Give the predicted rate alone.")
@click.option("--reverse", is_flag=True, help="Give the resident's rate among mutants too.")
@click.option(
    "--standard-error",
    type=float,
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
    help="The allele's first frequency. Default: one copy in population.size.",
)
@click.option("--trials", type=int, default=1000, show_default=True, help="Populations to try.")
def fixation(as_json: bool, **arguments: Any) -> None:
    """Give the chance that a mutant allele takes over.

    A trial lasts at most the scenario's years.
    """
    fate = _call(evosim.fixation, **arguments)
    from evosim.views.text import fixation_text

    options.print_answer(fate.to_dict(), fixation_text(fate), as_json=as_json)
