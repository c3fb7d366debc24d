"""What the run's mesh has too much of x K x for a displacement x, since it is too stiff."""

import numpy as np
import ufl
from firedrake import Constant, Function, TensorFunctionSpace, TestFunction, assemble

from ..formulations import elastic_energy
from ..materials import share
from ..model import Model, assembler

_LEVELS = (0.5, 0.52)  # about that of the exported surface, which has the shares' volume
_SHARP = 0.05  # the rise of the level from outside to inside, which `_FINE` just resolves
_MOST_BLUR = 0.3  # in a member of one cell, the sum at the Gauss points would overshoot
_MOST_RATE = 4  # of energy, over its cell's mean; a Gauss point in the void strains at will
_TINY = 1e-300
_FINE = 7  # the degree of a quadrature


def of_simplices(model: Model, displacement: np.ndarray) -> float:
    """For linear ones, about the energy of their strain's jumps.

    That is Zienkiewicz and Zhu's estimate. The paper's element needs none.
    """
    spaces = model.body.spaces
    if not spaces.simplex:
        return 0.0
    u = Function(spaces.displacement)
    u.dat.data[:] = displacement
    strain = ufl.sym(ufl.grad(u))
    law, tensors = model.law.final(model.state.phase), TensorFunctionSpace(spaces.mesh, "CG", 1)
    sums = assemble(law * ufl.inner(strain, TestFunction(tensors)) * spaces.dx).dat.data_ro
    weights = assemble(law * TestFunction(spaces.phase) * spaces.dx).dat.data_ro
    smooth = Function(tensors)
    smooth.dat.data[:] = sums / weights[:, None, None]
    elasticity = model.lagrangian.stiffness
    return 2 * assemble(elastic_energy(smooth - strain, law, elasticity) * spaces.dx)


class Blur:
    """The shares spread a member over more than its width, so a thin one bends too stiffly.

    A mode's energy is therefore summed again, over what lies inside the sharp surface.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._spaces = model, model.body.spaces
        spaces, level = self._spaces, model.state.phase
        test, self._surface = TestFunction(spaces.broken), Constant(0.5)
        inside = ufl.min_value(ufl.max_value((level - self._surface) / _SHARP + 0.5, 0), 1)
        self._inside = assembler(inside * test * spaces.cell_dx(degree=_FINE))
        self._volumes, self._filled = (
            assemble(test * dx).dat.data_ro for dx in (spaces.cell_dx, spaces.dx)
        )
        self._blurred = assembler(share(level) * test * spaces.dx)
        self._modes = Function(spaces.modes)
        stiffness, strain = model.lagrangian.stiffness, spaces.strain(self._modes)
        self._energies = assembler(elastic_energy(strain, test, stiffness) * spaces.dx)

    def _by_cell(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, self._spaces.broken.finat_element.space_dimension())

    def update(self) -> None:
        """Take up the present part."""
        state, total, shares = self._model.state, self._model.body.total, []
        for level in _LEVELS:
            self._surface.assign(level)
            shares.append(self._inside().dat.data_ro / self._volumes)
        first, second = (total(each * self._filled) for each in shares)
        along = (first - state.shares.volume(state.phi)) / ((first - second) or 1.0)
        sharp = shares[0] + np.clip(along, -1, 3) * (shares[1] - shares[0])
        self._material = self._by_cell(self._blurred().dat.data_ro)
        self._surplus = self._material - self._by_cell(sharp * self._filled)

    def excess(self, shape: np.ndarray) -> float:
        """Of a mode with x K x = 1."""
        u = Function(self._spaces.displacement)
        u.dat.data[:] = shape
        self._modes.dat.data_wo[:] = self._model.mechanics.condensation.recover(u).dat.data_ro
        rates = self._by_cell(self._energies().dat.data_ro / self._filled.clip(_TINY))
        means = (rates * self._material).sum(axis=1) / self._material.sum(axis=1).clip(_TINY)
        rates = np.minimum(rates, _MOST_RATE * means[:, None])
        return min(2 * self._model.body.total(rates * self._surplus), _MOST_BLUR)
