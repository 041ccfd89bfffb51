"""All commands, with their errors and warnings. Each imports late, so that help is instant."""

import atexit
import contextlib
import gc
import io
import os
import shutil
import sys
import warnings
from pathlib import Path
from typing import NoReturn

import click

import evosim
from evosim.cli import demography, explore, export, fit, simulate, strategies
from evosim.cli.interrupts import Interruption
from evosim.common import progress
from evosim.common.errors import EvosimError, EvosimWarning, InputError
from evosim.common.shells import as_argument

_BAD_INPUT, _FAILURE = 2, 1
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(evosim.__version__, prog_name="evosim")
def commands() -> None:
    """Which life history evolves in a varying environment, in theory and with real genetics?"""


for _module in (simulate, strategies, fit, export, explore, demography):
    for _command in vars(_module).values():
        if isinstance(_command, click.Command):
            commands.add_command(_command)


def run_command(arguments: list[str] | None) -> None:
    """Run a command. An error is one message, with exit status 2 for bad input and otherwise 1."""
    if arguments is None:
        arguments = sys.argv[1:]
        # Imports and compiling make millions of lasting objects, and scanning them takes a second.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Redirected output on Windows has an encoding without λ.
        sys.stdout.reconfigure(errors="backslashreplace")
    interruption = Interruption([*_program(), *arguments])
    with warnings.catch_warnings():
        _print_warnings_plainly()
        try:
            with interruption.watched(), progress.watched():
                commands.main(arguments, "evosim", standalone_mode=False, obj=interruption)
        except click.ClickException as error:
            error.show()
            _advise_on_quotes(arguments)
            sys.exit(error.exit_code)
        except MemoryError:
            _stop("Error: Memory ran out. Make the job smaller, or use fewer workers.", _FAILURE)
        except InputError as error:
            click.echo(f"Error: {error}", err=True)
            _advise_on_quotes(arguments)
            sys.exit(_BAD_INPUT)
        except EvosimError as error:
            _stop(f"Error: {error}", _FAILURE)


def _program() -> list[str]:
    """The words that start evosim again, unquoted if possible: PowerShell runs no quoted name."""
    as_module = sys.argv[0].endswith("__main__.py")
    names = [sys.executable if as_module else sys.argv[0]]
    program = Path(names[0])
    if (found := shutil.which(program.name)) and Path(found).parent == program.parent:
        names.append(program.name)
    with contextlib.suppress(OSError, ValueError):
        names.append(os.path.join(os.curdir, os.path.relpath(program)))  # noqa: PTH118 (keeps ./)
    name = next((name for name in names if as_argument(name) == name), names[0])
    return [name, "-m", "evosim"] if as_module else [name]


def _advise_on_quotes(arguments: list[str]) -> None:
    if kept := next((word for word in arguments if word.startswith("'")), None):
        click.echo(f"The shell kept the single quote in {kept}. Use double quotes.", err=True)


def _stop(message: str, status: int) -> NoReturn:
    click.echo(message, err=True)
    sys.exit(status)


def _print_warnings_plainly() -> None:
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: object) -> None:
        if issubclass(category, EvosimWarning):
            progress.say(f"Warning: {message}")
        else:
            usual(message, category, *place)  # type: ignore[arg-type]

    warnings.showwarning = show  # type: ignore[assignment]
    warnings.simplefilter("default", EvosimWarning)
