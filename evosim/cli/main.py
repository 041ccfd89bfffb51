"""The `evosim` command. Commands import what they need as they run, so that help is instant."""

import atexit
import gc
import sys
import warnings
from typing import NoReturn

import click

import evosim
from evosim.cli import demography, explore, fit, simulate, strategies
from evosim.cli.interrupts import Interruption
from evosim.common import progress
from evosim.common.errors import EvosimError, EvosimWarning, InputError

_BAD_INPUT, _FAILURE = 2, 1
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(evosim.__version__, prog_name="evosim")
def commands() -> None:
    """Which life history evolves in a varying environment, in theory and with real genetics?"""


for _module in (simulate, strategies, fit, explore, demography):
    for _command in vars(_module).values():
        if isinstance(_command, click.Command):
            commands.add_command(_command)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. An error is one message, with exit status 2 for bad input and otherwise 1."""
    as_module = sys.argv[0].endswith("__main__.py")
    program = [sys.executable, "-m", "evosim"] if as_module else sys.argv[:1]
    if arguments is None:
        arguments = sys.argv[1:]
        # Imports and compiling make millions of lasting objects, and scanning them takes a second.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    interruption = Interruption([*program, *arguments])
    with warnings.catch_warnings():
        _print_warnings_plainly()
        try:
            with interruption.watched(), progress.watched():
                commands.main(arguments, "evosim", standalone_mode=False, obj=interruption)
        except click.ClickException as error:
            error.show()
            sys.exit(error.exit_code)
        except MemoryError:
            _stop("Error: Memory ran out. Make the job smaller, or use fewer workers.", _FAILURE)
        except EvosimError as error:
            _stop(f"Error: {error}", _BAD_INPUT if isinstance(error, InputError) else _FAILURE)


def _stop(message: str, status: int) -> NoReturn:
    click.echo(message, err=True)
    sys.exit(status)


def _print_warnings_plainly() -> None:
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: object) -> None:
        if issubclass(category, EvosimWarning):
            click.echo(f"Warning: {message}", err=True)
        else:
            usual(message, category, *place)  # type: ignore[arg-type]

    warnings.showwarning = show  # type: ignore[assignment]
    warnings.simplefilter("default", EvosimWarning)
