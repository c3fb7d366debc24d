"""How much material each node stands for: its phase, or its share inside a part's surface."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from firedrake import Function, TestFunction, derivative

from ..materials import share
from .assembly import assembler
from .body import Body

UNDER_LOADS = 0.9
_SHARPNESS = 30


class Shares:
    """The phase itself."""

    def __init__(self, body: Body) -> None:
        self._body = body

    def of(self, phi: np.ndarray) -> np.ndarray:
        return phi

    def pulled_back(self, phi: np.ndarray, by_share: np.ndarray) -> np.ndarray:
        """From a derivative by the shares to that by the phase."""
        return by_share

    def volume(self, phi: np.ndarray) -> float:
        return self._body.total(self._body.masses * self.of(phi))


class SharesInside(Shares):
    """For a field whose level ½ is the part's surface."""

    def __init__(self, body: Body) -> None:
        super().__init__(body)
        space = body.spaces.phase
        self._level, self._weights = Function(space), Function(space)
        self._test, self._dx = TestFunction(space), body.spaces.dx
        self._shares = assembler(share(self._level) * self._test * self._dx)
        self._known = np.zeros(0), np.zeros(0)

    def of(self, phi: np.ndarray) -> np.ndarray:
        if self._body.total(not np.array_equal(phi, self._known[0])):
            self._level.dat.data_wo[:] = phi
            self._known = phi.copy(), self._shares().dat.data_ro / self._body.masses
        return self._known[1]

    def pulled_back(self, phi: np.ndarray, by_share: np.ndarray) -> np.ndarray:
        self._level.dat.data_wo[:] = phi
        self._weights.dat.data_wo[:] = by_share / self._body.masses
        return self._slopes().dat.data_ro.copy()

    @cached_property
    def _slopes(self) -> Callable[[], Any]:
        return assembler(derivative(share(self._level) * self._weights * self._dx, self._level))


class Averaging:
    """From the nodes to the cells' centres and back. On a grid its weights are ¼, ½, ¼ each way."""

    def __init__(self, body: Body) -> None:
        self._field, space = Function(body.spaces.phase), body.spaces.phase
        self._sums = assembler(self._field * TestFunction(space) * body.spaces.dx(degree=1))
        self._masses = self._summed(np.ones_like(body.masses)).copy()

    def _summed(self, values: np.ndarray) -> np.ndarray:
        self._field.dat.data_wo[:] = values
        return self._sums().dat.data_ro

    def __call__(self, values: np.ndarray, passes: int = 1) -> np.ndarray:
        for _ in range(passes):
            values = self._summed(values) / self._masses
        return values

    def closed(self, values: np.ndarray) -> np.ndarray:
        """With dips of a cell or two filled: the soft minimum nearby of the soft maximum nearby."""
        widened = self(np.exp(_SHARPNESS * values), 2)
        return -np.log(self(1 / widened, 2)) / _SHARPNESS

    def transposed(self, values: np.ndarray, passes: int = 1) -> np.ndarray:
        return self._masses * self(values / self._masses, passes)


def held_nodes(body: Body) -> np.ndarray:
    """The least value at each node: what is loaded must be on the part."""
    conditions = body.conditions
    acted_on = conditions.port.any(axis=1)
    if conditions.point_masses is not None:
        acted_on |= conditions.point_masses > 0
    for case in conditions.cases:
        acted_on |= (case.force * body.free).any(axis=1)
    # This is ½ at about a cell below a loaded face.
    skin = 2 * Averaging(body)(np.where(acted_on, 1.0, 0.0))
    return np.maximum(acted_on, skin).clip(max=UNDER_LOADS) * body.movable


def nodal_means(body: Body, integrals: np.ndarray) -> np.ndarray:
    """From integrals of stress or strain against each node's shape function, in place.

    A cut cell's stress is spread over all of it, so there only the mean of its nodes is right.
    """
    means = np.divide(integrals.T, body.masses, out=integrals.T).T
    if body.domain.fill is not None:
        averaged, cut = Averaging(body), body.masses < 0.999 * body.nodal_masses
        for component in means.reshape(len(means), -1).T:
            component[cut] = averaged(component)[cut]
    return means
