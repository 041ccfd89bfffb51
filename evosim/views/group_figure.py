"""The figure of a run with patches or species: a row for each free trait, then the numbers."""

from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evosim.comparison.comparison import Comparison
from evosim.results.result import Result
from evosim.views import trajectories
from evosim.views.formatting import words
from evosim.views.group_trajectories import dimension_drawn, plot_differentiation
from evosim.views.members import has_several, layout_of, short_name
from evosim.views.panels import WIDE, Panel
from evosim.views.patches import draw_map, plot_patch_sizes, plot_patches
from evosim.views.style import legend_below

_MAP, _GAP, _ROW = 4.0, 3.0, 3.1
# The species that have panels of their own are the commonest.
_MOST_SPECIES_APART, _MOST_PANELS_IN_A_ROW = 3, 4


def has_group_figure(result: Result) -> bool:
    return has_several(result, "patch") or has_several(result, "species")


def run_figure(result: Result, comparison: Comparison) -> Figure:
    """The summary of any run."""
    if has_group_figure(result):
        return _group_figure(result, comparison)
    return trajectories.summary_figure(result, comparison)


def run_panels(result: Result, comparison: Comparison) -> list[Panel]:
    """The plots of `run_figure` one by one, without the `numbers_row`."""
    if not has_group_figure(result):
        return trajectories.summary_panels(result, comparison)
    panels = [panel for row in _evolution_rows(result, comparison) for panel in row]
    return panels + trajectories.norm_panels(result, comparison)


def _evolution_rows(result: Result, comparison: Comparison) -> list[list[Panel]]:
    rows = [[trajectories.shares_panel(result)]] if comparison.competition else []
    return rows + [_trait_row(result, comparison, one) for one in comparison.prediction.free_traits]


def _group_figure(result: Result, comparison: Comparison) -> Figure:
    rows, norms = _evolution_rows(result, comparison), trajectories.norm_panels(result, comparison)
    norms += [Panel(lambda ax: ax.set_axis_off(), "")] * (len(norms) % 2)
    rows += [norms[first : first + 2] for first in range(0, len(norms), 2)]
    rows.append(numbers_row(result, comparison))

    width = max(*(sum(panel.width for panel in row) for row in rows), 2 * WIDE)
    figure = Figure(figsize=(width, 1.3 + _ROW * len(rows)), layout="constrained")
    for strip, row in zip(figure.subfigures(len(rows), squeeze=False)[:, 0], rows, strict=True):
        widths = [panel.width for panel in row]
        axes = strip.subplots(1, len(row), squeeze=False, width_ratios=widths)[0]
        for ax, panel in zip(axes, row, strict=True):
            panel.draw(ax=ax)
    figure.suptitle(trajectories.run_title(result, comparison))
    legend_below(figure, columns=int(width // 2))
    return figure


def _commonest(comparison: Comparison) -> list[str | None]:
    """The species to give panels to, in their own order; or None alone, for no choice."""
    species = comparison.species or {}
    if len(species) < 2:
        return [None]
    ranked = sorted(species, key=lambda name: -(species[name].share or 0))[:_MOST_SPECIES_APART]
    return [name for name in species if name in ranked and species[name].share]


def _maps(result: Result, comparison: Comparison, trait: str | None) -> list[Panel]:
    draw, species = partial(draw_map, result=result, comparison=comparison), _commonest(comparison)
    what = f"The mean {words(trait or 'number')}"
    maps = [
        Panel(
            partial(draw, trait=trait, species=name),
            f"{what}{_of(name)} in each patch, in the run's last half. Any grey one was empty.",
            _MAP,
        )
        for name in species
    ]
    if trait and species == [None]:
        predicted = {one.traits[trait].predicted for one in (comparison.patches or {}).values()}
        if len(predicted - {None}) > 1:
            expected = partial(draw, trait=trait, species=None, predicted=True)
            maps.append(Panel(expected, f"{what} that is predicted for each patch.", _MAP))
    return maps


def _of(species: str | None) -> str:
    return f" of {species}" if species else ""


def _trait_row(result: Result, comparison: Comparison, trait: str) -> list[Panel]:
    mean = f"The mean {words(trait)}"
    through_time = partial(trajectories.plot_trait, result, trait, comparison=comparison)
    row = [Panel(through_time, f"{mean} through time, by {dimension_drawn(result, None)}.")]
    if layout_of(result) == "grid":
        row += _maps(result, comparison, trait)
    elif has_several(result, "patch"):
        by_patch = partial(plot_patches, result, trait, comparison=comparison)
        caption = f"{mean} in each patch, in the last half of the run. Any bar is a 95% interval."
        row.append(Panel(by_patch, caption))
    species = comparison.species or {}
    gaps = [
        Panel(
            partial(_draw_gap, result, comparison, trait, name),
            trajectories.gap_caption(trait, _of(name)),
            _GAP,
        )
        for name in _commonest(comparison)
        if (species[name] if name else comparison).traits[trait].gap
    ]
    gaps *= len(row) + len(gaps) <= _MOST_PANELS_IN_A_ROW
    if len(row) + len(gaps) < _MOST_PANELS_IN_A_ROW:
        row.append(trajectories.distribution_panel(result, comparison, trait))
    return row + gaps


def _draw_gap(
    result: Result, comparison: Comparison, trait: str, species: str | None, *, ax: Axes
) -> None:
    trajectories.plot_gap(result, trait, species=species, comparison=comparison, ax=ax)
    ax.set_title(short_name(species) if species else "all patches", fontsize="medium")


def numbers_row(result: Result, comparison: Comparison) -> list[Panel]:
    """The numbers of each species or patch, and the differentiation among patches."""
    caption = f"The census through time, by {dimension_drawn(result, None)}."
    row = [Panel(partial(trajectories.plot_population, result), caption)]
    if not has_several(result, "patch"):
        return row
    if layout_of(result) == "grid":
        row += _maps(result, comparison, None)
    else:
        sizes = partial(plot_patch_sizes, result, comparison=comparison)
        row.append(Panel(sizes, "The mean census of each patch, in the last half of the run."))
    traits = comparison.prediction.free_traits[: _MOST_PANELS_IN_A_ROW - len(row)]
    caption = "Differentiation in {}. F_ST is of its own loci, and Q_ST of its genetic values."
    return row + [
        Panel(partial(plot_differentiation, result, name), caption.format(words(name)), _MAP)
        for name in traits
    ]
