"""The page that Solara serves. `server.serve` chooses its scenario first."""

import solara
from mesa.visualization import SolaraViz
from mesa.visualization.utils import update_counter

from evosim.common.digits import brief
from evosim.views.dashboard.live import LiveModel, sliders

_YEARS_PER_FRAME = 10
_SLIDERS = {
    key: {
        "type": "SliderFloat",
        "label": key.split(".", 1)[1].replace("_", " ").replace(".", ": ", 1).replace(".", " "),
        **slider,
    }
    for key, slider in sliders(LiveModel.scenario_shown).items()
}
LiveModel.start = {key: slider["value"] for key, slider in _SLIDERS.items()}  # type: ignore[misc]


@solara.component
def DistributionPanel(model: LiveModel) -> None:
    update_counter.get()
    with solara.Column():
        solara.Text(model.status())
        if model.message:
            solara.Text(model.message, style={"color": "#D55E00"})
        solara.FigureMatplotlib(model.distribution_figure(), format="png", dpi=100)


@solara.component
def HistoryPanel(model: LiveModel) -> None:
    update_counter.get()
    with solara.Column():
        applied = [
            f"{_SLIDERS[key]['label']} = {brief(value, digits=12)}"
            for key, value in model.applied.items()
        ]
        solara.Text(f"With {'; '.join(applied)}." if applied else "Sliders take effect at a reset.")
        solara.FigureMatplotlib(model.history_figure(), format="png", dpi=100)


@solara.component
def Page() -> None:
    # Each visitor has a population of their own.
    model = solara.use_memo(LiveModel, [])
    solara.Title(f"evosim: {LiveModel.scenario_shown.name}")
    SolaraViz(
        model,
        components=[DistributionPanel, HistoryPanel],
        model_params=_SLIDERS,
        name=LiveModel.scenario_shown.name,
        render_interval=_YEARS_PER_FRAME,
    )
