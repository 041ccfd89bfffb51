"""Serve the dashboard, to this machine only."""

import importlib.util
import os
import socket
import sys
import warnings

from evosim.common.errors import InputError, reason
from evosim.common.validation import check_whole
from evosim.scenario.scenario import Scenario

_HOST = "127.0.0.1"
_PACKAGES = '"solara[assets]" "ipyvuetify<3" "ipyvue<3"'
# The scenario that the page shows. Solara imports the page by name, so it takes no arguments.
served: list[Scenario] = []


def serve(scenario: Scenario, *, port: int, browser: bool) -> None:
    if not all(map(importlib.util.find_spec, ("solara", "ipyvuetify"))):
        raise InputError(
            f"The dashboard needs Solara, which is not installed. Run: pip install {_PACKAGES}"
        )
    _check_free(check_whole("--port", port, least=1, most=65535))
    os.environ["SOLARA_TELEMETRY_MIXPANEL_ENABLE"] = "false"
    os.environ["SOLARA_THEME_SHOW_BANNER"] = "false"
    # Solara's advice on embedding over https is nothing a user can act on.
    warnings.filterwarnings("ignore", message="Cookies with samesite=none")
    from solara.__main__ import cli

    from evosim.views.dashboard.player import Player

    served[:] = [scenario.seeded()]
    # A scenario that cannot be run is refused here, and not in the browser.
    Player(served[0])
    print("Ctrl-C stops the dashboard.", file=sys.stderr)
    words = ["run", "evosim.views.dashboard.page", "--host", _HOST, "--port", str(port)]
    opening = "--open" if browser else "--no-open"
    cli([*words, "--production", "--no-check-version", opening], standalone_mode=False)


def _check_free(port: int) -> None:
    try:
        socket.create_server((_HOST, port)).close()
    except OSError as error:
        raise InputError(f"--port is {port}: {reason(error)}. Choose another.") from None
