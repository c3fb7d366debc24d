"""Newton's method against the bound penalty and the volume constraint."""

from collections.abc import Callable

import numpy as np

from ..model import Model


def scaled_to_volume(model: Model) -> np.ndarray:
    """The phase, moved towards void or solid until it has the target volume."""
    phi = model.phi
    excess = model.volume_excess(phi)
    room = (phi if excess > 0 else 1 - phi) * model.movable
    return phi - excess / model.total(room * model.masses) * room


def stop_at_bounds(trial: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
    """Nodes whose update ignored the penalty go no further than the bound, for this iterate."""
    return np.where(stiffness > 0, trial, trial.clip(0, 1))


def greyness(model: Model, phi: np.ndarray) -> np.ndarray:
    """Positive at the nodes that can move either way."""
    return (phi * (1 - phi)).clip(0) * model.movable


def restore_volume(model: Model, phi: np.ndarray) -> np.ndarray:
    """Give what stopping at the bounds took from the volume to the nodes between them."""
    room = greyness(model, phi)
    excess, capacity = model.volume_excess(phi), model.total(room * model.masses)
    return phi - excess / capacity * room if abs(excess) < capacity else phi


def unresolved_force(
    model: Model, phi: np.ndarray, smooth_residual: np.ndarray, curvature: np.ndarray
) -> float:
    """The residual's 1-norm, less what the stiff penalty absorbs at next to no motion."""
    headed = phi - smooth_residual / curvature
    bound = headed.clip(0, 1)
    stiffness = model.bound_stiffness * (headed != bound)
    left = (smooth_residual + stiffness * (phi - bound)) * curvature / (curvature + stiffness)
    return model.total(abs(left[model.movable]))


def bordered(
    model: Model, solve: Callable[[np.ndarray], np.ndarray], free_update: np.ndarray
) -> tuple[np.ndarray, float]:
    """The update that also meets the volume constraint, and the multiplier's change.

    `solve` maps a residual of the phase to the update that cancels it. Updates begin with the
    phase's entries. Bordering keeps the multiplier's dense row out of the matrix.
    """
    nodes = len(model.masses)
    response = solve(model.masses)
    excess = model.volume_excess(model.phi + free_update[:nodes])
    change = -excess / model.total(model.masses * response[:nodes])
    return free_update + change * response, change
