"""Newton's method against the bound penalty and the volume constraint."""

from collections.abc import Callable

import numpy as np

from ..model import Body, State


def scaled_to_volume(state: State) -> np.ndarray:
    """The phase, moved towards void or solid until it has the target volume."""
    body, phi = state.body, state.phi
    excess = state.volume_excess(phi)
    room = (phi if excess > 0 else 1 - phi) * body.movable
    return phi - excess / body.total(room * body.masses) * room


def stop_at_bounds(trial: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
    """Nodes whose update ignored the penalty go no further than the bound, for this iterate."""
    return np.where(stiffness > 0, trial, trial.clip(0, 1))


def greyness(body: Body, phi: np.ndarray) -> np.ndarray:
    """Positive at the nodes that can move either way."""
    return (phi * (1 - phi)).clip(0) * body.movable


def restore_volume(state: State, phi: np.ndarray) -> np.ndarray:
    """Give what stopping at the bounds took from the volume to the nodes between them."""
    body = state.body
    room = greyness(body, phi)
    excess, capacity = state.volume_excess(phi), body.total(room * body.masses)
    return phi - excess / capacity * room if abs(excess) < capacity else phi


def unresolved_force(
    state: State, smooth_residual: np.ndarray, curvature: np.ndarray, bound_stiffness: np.ndarray
) -> float:
    """The residual's 1-norm, less what the stiff penalty absorbs at next to no motion."""
    phi = state.phi
    headed = phi - smooth_residual / curvature
    bound = headed.clip(0, 1)
    stiffness = bound_stiffness * (headed != bound)
    left = (smooth_residual + stiffness * (phi - bound)) * curvature / (curvature + stiffness)
    return state.body.total(abs(left[state.body.movable]))


def bordered(
    state: State, solve: Callable[[np.ndarray], np.ndarray], free_update: np.ndarray
) -> tuple[np.ndarray, float]:
    """The update that also meets the volume constraint, and the multiplier's change.

    `solve` maps a residual of the phase to the update that cancels it. Updates begin with the
    phase's entries. Bordering keeps the multiplier's dense row out of the matrix.
    """
    masses = state.body.masses
    response = solve(masses)
    excess = state.volume_excess(state.phi + free_update[: len(masses)])
    change = -excess / state.body.total(masses * response[: len(masses)])
    return free_update + change * response, change
