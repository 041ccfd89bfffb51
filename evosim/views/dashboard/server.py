"""Serve the dashboard, to this machine only."""

import importlib.util
import os
import socket
import sys
import warnings

from evosim.common.errors import InputError, reason
from evosim.common.validation import check_whole
from evosim.running.budget import plan_trials
from evosim.scenario.scenario import Scenario

_HOST = "127.0.0.1"
_PACKAGES = '"mesa[viz]" "solara[assets]" "ipyvuetify<3" "ipyvue<3"'


def serve(scenario: Scenario, *, port: int, browser: bool) -> None:
    if scenario.has_groups:
        table = "[landscape]" if scenario.settings.landscape else "[community]"
        raise InputError(
            f"The scenario has {table}, and the dashboard shows one population of one species. "
            "Use `evosim run` and then `evosim report`, which draw each patch and species."
        )
    if not all(map(importlib.util.find_spec, ("solara", "ipyvuetify", "altair"))):
        raise InputError(
            f"The dashboard needs Solara, which is not installed. Run: pip install {_PACKAGES}"
        )
    _check_free(check_whole("--port", port, least=1, most=65535))
    plan_trials(scenario, 1)
    os.environ["SOLARA_TELEMETRY_MIXPANEL_ENABLE"] = "false"
    # Solara's advice on Mesa's code, and on embedding over https, is nothing a user can act on.
    warnings.filterwarnings("ignore", category=UserWarning, module=r"solara\.validate_hooks")
    warnings.filterwarnings("ignore", message="Cookies with samesite=none")
    from solara.__main__ import cli

    from evosim.views.dashboard.live import LiveModel

    LiveModel.scenario_shown = scenario.seeded()
    print("Compiling and predicting. Ctrl-C stops the dashboard.", file=sys.stderr)
    LiveModel()
    words = ["run", "evosim.views.dashboard.page", "--host", _HOST, "--port", str(port)]
    opening = "--open" if browser else "--no-open"
    cli([*words, "--production", "--no-check-version", opening], standalone_mode=False)


def _check_free(port: int) -> None:
    try:
        socket.create_server((_HOST, port)).close()
    except OSError as error:
        raise InputError(f"--port is {port}: {reason(error)}. Choose another.") from None
