"""The figure of a run with patches or species: a row for each free trait, then the numbers."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evosim.comparison.comparison import Comparison
from evosim.results.result import Result
from evosim.views import trajectories
from evosim.views.group_trajectories import plot_differentiation
from evosim.views.members import has_several, layout_of, short_name
from evosim.views.norms import norms_of, plot_reaction_norm
from evosim.views.patches import draw_map, plot_patch_sizes, plot_patches
from evosim.views.style import label, legend_below

_WIDE, _MAP, _GAP, _ROW = 4.8, 4.0, 3.0, 3.1
# The species that have panels of their own are the commonest.
_MOST_SPECIES_APART, _MOST_PANELS_IN_A_ROW = 3, 4


class _Panel(NamedTuple):
    # It takes its axes as `ax`.
    draw: Callable[..., object]
    width: float = _WIDE


def has_group_figure(result: Result) -> bool:
    return has_several(result, "patch") or has_several(result, "species")


def run_figure(result: Result, comparison: Comparison) -> Figure:
    """The summary of any run."""
    if has_group_figure(result):
        return _group_figure(result, comparison)
    return trajectories.summary_figure(result, comparison)


def _group_figure(result: Result, comparison: Comparison) -> Figure:
    traits = comparison.prediction.free_traits
    rows = [_trait_row(result, comparison, trait) for trait in traits]
    if comparison.competition:
        rows.insert(0, [_Panel(partial(trajectories.plot_shares, result), 2 * _WIDE)])
    norms = [
        _Panel(partial(plot_reaction_norm, result, one.trait, cue=one.cue, comparison=comparison))
        for one in norms_of(result)
    ]
    norms += [_Panel(lambda ax: ax.set_axis_off())] * (len(norms) % 2)
    rows += [norms[first : first + 2] for first in range(0, len(norms), 2)]
    rows.append(_numbers_row(result, comparison))

    width = max(*(sum(panel.width for panel in row) for row in rows), 2 * _WIDE)
    figure = Figure(figsize=(width, 1.3 + _ROW * len(rows)), layout="constrained")
    for strip, row in zip(figure.subfigures(len(rows), squeeze=False)[:, 0], rows, strict=True):
        widths = [panel.width for panel in row]
        axes = strip.subplots(1, len(row), squeeze=False, width_ratios=widths)[0]
        for ax, panel in zip(axes, row, strict=True):
            panel.draw(ax=ax)
    verdict = comparison.verdict if comparison.prediction.attempted else "no prediction"
    died = f"{comparison.extinct_replicates} of {comparison.replicates} replicates died out"
    figure.suptitle(f"{label(result.scenario.name)}: {verdict} ({died})")
    legend_below(figure, columns=int(width // 2))
    return figure


def _commonest(comparison: Comparison) -> list[str | None]:
    """The species to give panels to, in their own order; or None alone, for no choice."""
    species = comparison.species or {}
    if len(species) < 2:
        return [None]
    ranked = sorted(species, key=lambda name: -(species[name].share or 0))[:_MOST_SPECIES_APART]
    return [name for name in species if name in ranked and species[name].share]


def _maps(result: Result, comparison: Comparison, trait: str | None) -> list[_Panel]:
    draw, species = partial(draw_map, result=result, comparison=comparison), _commonest(comparison)
    maps = [_Panel(partial(draw, trait=trait, species=name), _MAP) for name in species]
    if trait and species == [None]:
        predicted = {one.traits[trait].predicted for one in (comparison.patches or {}).values()}
        if len(predicted - {None}) > 1:
            maps.append(_Panel(partial(draw, trait=trait, species=None, predicted=True), _MAP))
    return maps


def _trait_row(result: Result, comparison: Comparison, trait: str) -> list[_Panel]:
    def panel(plot: Callable[..., Axes]) -> _Panel:
        return _Panel(partial(plot, result, trait, comparison=comparison))

    row = [panel(trajectories.plot_trait)]
    if layout_of(result) == "grid":
        row += _maps(result, comparison, trait)
    elif has_several(result, "patch"):
        row.append(panel(plot_patches))
    species = comparison.species or {}
    gaps = [
        _Panel(partial(_draw_gap, result, comparison, trait, name), _GAP)
        for name in _commonest(comparison)
        if (species[name] if name else comparison).traits[trait].gap
    ]
    gaps *= len(row) + len(gaps) <= _MOST_PANELS_IN_A_ROW
    if len(row) + len(gaps) < _MOST_PANELS_IN_A_ROW:
        row.append(panel(trajectories.plot_distribution))
    return row + gaps


def _draw_gap(
    result: Result, comparison: Comparison, trait: str, species: str | None, *, ax: Axes
) -> None:
    trajectories.plot_gap(result, trait, species=species, comparison=comparison, ax=ax)
    ax.set_title(short_name(species) if species else "all patches", fontsize="medium")


def _numbers_row(result: Result, comparison: Comparison) -> list[_Panel]:
    row = [_Panel(partial(trajectories.plot_population, result))]
    if not has_several(result, "patch"):
        return row
    if layout_of(result) == "grid":
        row += _maps(result, comparison, None)
    else:
        row.append(_Panel(partial(plot_patch_sizes, result, comparison=comparison)))
    traits = comparison.prediction.free_traits[: _MOST_PANELS_IN_A_ROW - len(row)]
    return row + [_Panel(partial(plot_differentiation, result, name), _MAP) for name in traits]
