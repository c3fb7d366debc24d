"""The field whose level ½ is the part's surface, from a phase or for a given volume."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq

from ..model import Model
from ..model.shares import Averaging, held_nodes
from ..output.design import softened


def equal_volume(
    model: Model, field: Callable[[float], np.ndarray], volume: float, least: np.ndarray | float
) -> np.ndarray:
    """`field` moves the level that it is given to ½."""
    body = model.body

    def at(level: float) -> np.ndarray:
        return np.where(body.movable, np.maximum(field(level), least), body.conditions.kept)

    @cache
    def excess(level: float) -> float:
        relative = model.state.shares.volume(at(level)) / volume - 1
        return relative if abs(relative) > 1e-4 else 0.0

    far = 0.8 if excess(0.5) > 0 else 0.2
    if excess(0.5) * excess(far) > 0:
        return at(far)
    return at(brentq(excess, 0.5, far, xtol=1e-4))


def unsized(model: Model, phi: np.ndarray, volume: float) -> np.ndarray:
    """The phase as it is, but for the mesh's steps."""
    if volume <= 0:
        return phi
    averaged = Averaging(model.body)(phi.clip(0, 1))
    return equal_volume(
        model, lambda level: softened(phi, averaged, level), volume, held_nodes(model.body)
    )


def shaped(model: Model, raised: Callable[[float], np.ndarray], volume: float) -> np.ndarray:
    """From a shaper's `levels`."""
    return equal_volume(model, lambda at: raised(0.5 - at), volume, -1.0)
