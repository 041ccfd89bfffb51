"""The page that Solara serves: `page.vue`, joined to a player for each visitor."""

from collections.abc import Callable
from typing import Any

import solara

from evosim.views.dashboard import server
from evosim.views.dashboard.player import Command, PlayerThread


@solara.component_vue("page.vue")
def Dashboard(
    view: dict[str, Any] | None,
    panel: dict[str, Any] | None,
    crash: str | None,
    event_send: Callable[[Command], None],
) -> None:
    """Its body is the template."""


@solara.component
def Layout(children: list[Any]) -> Any:
    """Solara's own layout would add a toolbar."""
    return solara.Div(children=children)


@solara.component
def Page() -> None:
    (scenario,) = server.served
    shown, set_shown = solara.use_state({})
    thread = solara.use_memo(lambda: PlayerThread(scenario, set_shown), [])

    def begin() -> Callable[[], None]:
        thread.start()
        return lambda: thread.send(None)

    solara.use_effect(begin, [])
    solara.Title(f"evosim: {scenario.name}")
    Dashboard(
        view=shown.get("view"),
        panel=shown.get("panel"),
        crash=shown.get("crash"),
        event_send=thread.send,
    )
