"""The `evosim` command. It sees to Ctrl-C before it imports the commands."""

import os
import signal

INTERRUPTED = 130


def main(arguments: list[str] | None = None) -> None:
    """Run the command of these `arguments`, or else of the command line."""
    if arguments is None:
        signal.signal(signal.SIGINT, _stop_at_once)
        signal.signal(signal.SIGTERM, _stop_at_once)
    from evosim.cli.commands import run_command

    run_command(arguments)


def _stop_at_once(number: int, frame: object) -> None:
    """Before a command starts, and after it ends, there is nothing to save."""
    try:
        os.write(2, b"\nStopped.\n")
    finally:
        os._exit(INTERRUPTED)
