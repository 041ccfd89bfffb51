"""The command that hands out the example scenarios."""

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
