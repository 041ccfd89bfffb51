"""Close in on where selection stops, by the ellipsoid method, where kinks defeat Newton's.

The end lies uphill of any resident. So each gradient cuts away half of an ellipsoid that holds it,
and the least ellipsoid about the other half takes its place. That needs no smoothness.
"""

import math

import numpy as np

from evosim.theory.selection import Selection

# In units: how closely the end is located, on exact years and on drawn ones.
_CLOSE_IF_EXACT, _CLOSE = 1e-7, 1e-4
_MOST_ROUNDS, _MOST_CUTS_FOR_A_DIMENSION = 8, 100
# Wide enough to span several kinks.
_BROAD_STEP = 0.03


def close_in(selection: Selection, reach: float) -> tuple[Selection, float] | None:
    """The residents at the end, and the most that a mutant gains by their not being quite there.

    It looks within `reach` at first, and goes on from wherever that leads. None if it never stops.
    """
    space = selection.space
    for _ in range(_MOST_ROUNDS):
        start, unit = selection.points, selection.unit
        selection, slack = _within(selection, 2 * reach)
        gentlest = space.gentlest(selection.points, unit)
        if np.linalg.norm((gentlest - start) / unit) < 1.5 * reach:
            return _on_any_bound(selection.moved(gentlest), slack)
        selection, reach = selection.moved(gentlest), 2 * reach
    return None


def _within(selection: Selection, radius: float) -> tuple[Selection, float]:
    """The end within a ball about these residents, and the slack that is left."""
    space, scale, unit = selection.space, selection.scale, selection.unit.ravel()
    close, count = _closeness(selection), len(unit)
    low, high = (np.tile(ends, len(scale)) for ends in space.inside(_ends(selection)))
    # The ellipsoid is all of centre + unit * (axes @ x) for which x is within the unit ball.
    centre, axes, settled, slack = selection.points.ravel(), radius * np.eye(count), 0, 0.0
    for _ in range(_MOST_CUTS_FOR_A_DIMENSION * count**2):
        beyond = np.maximum(low - centre, 0) - np.maximum(centre - high, 0)
        if beyond.any():
            uphill = beyond * (np.arange(count) == np.abs(beyond / unit).argmax())
        else:
            selection = Selection(
                space, centre.reshape(scale.shape), selection.level, selection.residents.legacy
            )
            selection.scale, selection.mutant_step = scale, close / 30
            uphill = selection.gradient.ravel() * unit
        length = float(np.linalg.norm(along := axes.T @ uphill))
        if not beyond.any():
            slack = length
            settled = settled + 1 if length <= close * np.linalg.norm(uphill) else 0
        if settled > count or not length:
            break
        step = axes @ along / length
        centre = centre + unit * step / (count + 1)
        shrinking = 1 - math.sqrt((count - 1) / (count + 1))
        axes = (axes - shrinking * np.outer(step, along / length)) * count / math.sqrt(count**2 - 1)
    return selection, slack


def _ends(selection: Selection) -> np.ndarray:
    return np.array([selection.space.low, selection.space.high])


def _closeness(selection: Selection) -> float:
    return _CLOSE_IF_EXACT if selection.series.exact else _CLOSE


def resolution(selection: Selection) -> np.ndarray:
    """The least distance that cuts can tell. They stop once fitness is level, as along a kink."""
    return 10 * _closeness(selection) * selection.unit


def _on_any_bound(selection: Selection, slack: float) -> tuple[Selection, float]:
    """Cuts only come near a bound, so a trait that is as near as they can tell is put there."""
    near = selection.to_bound < resolution(selection)
    if not near.any():
        return selection, slack
    there = selection.moved(np.where(near, selection.nearest_margins, selection.points))
    return there, slack + float(np.abs(there.invasion_rates(selection.points)[0]).max())


def broad_jacobian(selection: Selection) -> np.ndarray:
    """The gradient's derivatives across the nearby kinks, with a little pull along any tie."""
    points, unit = selection.points, selection.unit.ravel()
    jacobian = np.zeros((points.size, points.size))
    for column, step in enumerate(_BROAD_STEP * np.diag(unit)):
        up, down = (
            selection.moved(selection.space.inside(points + side * step.reshape(points.shape)))
            for side in (1, -1)
        )
        up.scale = down.scale = selection.scale
        gap = (up.points - down.points).flat[column]
        jacobian[:, column] = (up.gradient - down.gradient).ravel() / gap
    return jacobian - 1e-3 * np.diag(np.abs(jacobian.diagonal()))
