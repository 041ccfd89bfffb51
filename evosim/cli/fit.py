"""The command that asks what an observed trait could be the ESS of."""

from collections.abc import Sequence
from typing import Any

import click

import evosim
from evosim.cli import options
from evosim.common.errors import InputError


@click.command()
@options.scenario_argument
@click.option(
    "--observed", multiple=True, required=True, metavar="TRAIT=VALUE", help="May be repeated."
)
@click.option("--error", multiple=True, metavar="TRAIT=SE", help="An observation's standard error.")
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="KEY[=LOW:HIGH]",
    help="A number to fit, by its dotted key. May be repeated.",
)
@click.option("-o", "--output", metavar="FILE", help="The figure. Default: outputs/NAME_fit.png.")
@options.set_option
@options.alleles_option
@options.year_option
@options.bootstrap_option
@options.draws_option
@options.workers_option
@options.scheduler_option
@options.json_option
def fit(
    source: str,
    assignments: tuple[str, ...],
    vary: tuple[str, ...],
    output: str | None,
    as_json: bool,
    **how: Any,
) -> None:
    """Find the values of some numbers that make the observed traits the ESS."""
    from evosim.results.safe_files import output_path

    scenario = options.read_sweep(source, assignments).only_scenario()
    path = output_path(output or f"outputs/{scenario.name}_fit.png")
    options.check_outputs(figure=path)
    for name in ("observed", "error"):
        how[name] = _read_once_each(how[name], f"--{name}")
    found = evosim.fit(scenario, vary=_read_ranges(vary), progress=True, **how)
    from evosim.views import inference_plots, inference_text, style

    path = style.save_figure(inference_plots.fit_figure(found, scenario.name), path)
    report = f"{inference_text.fit_text(found)}\n\nFigure: {path}"
    options.print_answer(found.to_dict() | {"figure": str(path)}, report, as_json=as_json)


def _read_once_each(texts: Sequence[str], flag: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for text in texts:
        own = options.read_traits([text], flag=flag)
        if twice := own.keys() & found.keys():
            raise InputError(
                f'{flag} is given "{min(twice)}" twice. Give their mean, with its standard error.'
            )
        found |= own
    return found


def _read_ranges(texts: Sequence[str]) -> dict[str, tuple[float, float] | None]:
    ranges: dict[str, tuple[float, float] | None] = {}
    for text in texts:
        key, equals, ends = (part.strip() for part in text.partition("="))
        if key in ranges:
            raise InputError(f'--vary is given "{key}" twice. Give one range that holds both.')
        low, _, high = ends.partition(":")
        try:
            ranges[key] = (float(low), float(high)) if equals else None
        except ValueError:
            raise InputError(
                f'--vary is given "{text}". Write KEY, or KEY=LOW:HIGH such as {key}=0.1:0.9.'
            ) from None
    return ranges
