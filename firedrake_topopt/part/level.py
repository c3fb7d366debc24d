"""The field whose level ½ is the part's surface, from a phase or for a given volume."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq

from ..model import Body, Model
from ..model.shares import Averaging
from ..output.design import softened

UNDER_LOADS = 0.9


def held_nodes(body: Body) -> np.ndarray:
    """The least value at each node: what is loaded must be on the part."""
    conditions = body.conditions
    acted_on = conditions.port.any(axis=1)
    for case in conditions.cases:
        acted_on |= (case.force * body.free).any(axis=1)
    # This is ½ at about a cell below a loaded face.
    skin = 2 * Averaging(body)(np.where(acted_on, 1.0, 0.0))
    return np.maximum(acted_on, skin).clip(max=UNDER_LOADS) * body.movable


def equal_volume(model: Model, field: Callable[[float], np.ndarray], volume: float) -> np.ndarray:
    """`field` moves the level that it is given to ½."""
    body, least = model.body, held_nodes(model.body)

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
    return equal_volume(model, lambda level: softened(phi, averaged, level), volume)
