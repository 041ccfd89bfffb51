"""The commands for exploring scenarios: `examples` and `dashboard`."""

from pathlib import Path

import click

from evosim.cli import options


@click.command()
@click.argument("names", nargs=-1)
@click.option(
    "-o",
    "--copy",
    "folder",
    type=options.PATH,
    metavar="FOLDER",
    help="Copy the named examples into this folder, or all of them with the papers' scripts.",
)
@options.json_option
def examples(names: tuple[str, ...], folder: Path | None, as_json: bool) -> None:
    """List the example scenarios, or copy them out.

    NAMES without --copy are copied to the working folder. No file is replaced.
    """
    from evosim.scenario.examples import copy_examples, descriptions

    if folder or names:
        copies = [str(path) for path in copy_examples(folder or Path(), list(names))]
        options.print_answer({"files": copies}, "\n".join(copies), as_json=as_json)
        return
    found = descriptions()
    listing = "\n".join(f"{name}\n    {description}" for name, description in found.items())
    hint = "Copy them out with: evosim examples --copy FOLDER"
    options.print_answer({"examples": found}, f"{listing}\n\n{hint}", as_json=as_json)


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
