"""The paper's output quantities, and the fields behind them."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from firedrake import Function, TensorFunctionSpace, TestFunction, assemble
from ufl.core.expr import Expr

from ..formulations import in_three_dimensions, perimeter, von_mises_squared
from ..model import Model
from ..parallel import largest

_VOID = 0.1


class Quantities:
    """Of the model's present state."""

    def __init__(self, model: Model) -> None:
        self.body, self.state = model.body, model.state
        self._lagrangian, self._mechanics = model.lagrangian, model.mechanics
        self._modes = Function(self.body.spaces.modes)

    @cached_property
    def _tensors(self) -> tuple[Expr, Expr]:
        """Stress and strain, of the case that `_cases` has come to."""
        fields = self._lagrangian.fields(self.state.phase, self.state.displacements[0], self._modes)
        return in_three_dimensions(fields, self.body.plane, self.body.material.poisson_ratio)

    def _cases(self) -> Iterator[str]:
        """Recovers each case in turn, and gives the ending of its fields' names."""
        for case in range(len(self.body.weights)):
            self._modes.assign(self._mechanics.modes(case))
            yield f"_{case + 1}" if case else ""

    def von_mises(self) -> tuple[float, float]:
        """Of the worst case at each Gauss point: the peak, and the integral over φ > ½ by ∫φ."""
        body, spaces = self.body, self.body.spaces
        jacobian, envelope = abs(ufl.JacobianDeterminant(spaces.mesh)), np.zeros(1)
        for _ in self._cases():
            squares, phi, sizes = spaces.sample(
                von_mises_squared(self._tensors[0]), self.state.phase, jacobian
            ).T
            envelope = np.maximum(envelope, np.sqrt(squares))
        material = body.total(sizes * phi)
        mean = body.total((envelope * sizes)[phi > 0.5]) / material if material > 0 else 0.0
        return largest(body.comm, envelope), mean

    def void_energy_share(self) -> float:
        """Of the strain energy, in the worst case. The real part has nothing there to store it."""
        body, spaces, shares = self.body, self.body.spaces, [0.0]
        energy = ufl.inner(*self._tensors) * abs(ufl.JacobianDeterminant(spaces.mesh))
        for _ in self._cases():
            energies, phi = spaces.sample(energy, self.state.phase).T
            if whole := body.total(energies):
                shares.append(body.total(energies[phi < _VOID]) / whole)
        return max(shares)

    def summary(self) -> dict[str, Any]:
        body, state = self.body, self.state
        phi, compliance = state.phi, state.compliance()
        force = float(np.linalg.norm(state.resultant()))
        applied = body.thickness * body.total(np.abs(state.forces()))
        interface = perimeter(state.phase, self._lagrangian.costs.interface_width)
        names = [case.name for case in body.conditions.cases]
        peak, mean = self.von_mises()
        return {
            "volume_fraction": state.volume_fraction(),
            "compliance": compliance,
            "perimeter": body.thickness * float(assemble(interface * body.spaces.dx)),
            "displacement": compliance / force if force > 1e-9 * applied else None,
            "von_mises_max": peak,
            "von_mises_mean": mean,
            "deviator_norm_max": peak / 1.5**0.5,
            "deviator_norm_mean": mean / 1.5**0.5,
            "void_energy_share": self.void_energy_share(),
            "phase_min": -largest(body.comm, -phi),
            "phase_max": largest(body.comm, phi),
            "case_compliances": dict(zip(names, state.case_compliances(), strict=True)),
        }

    def _on_nodes(self, value: Expr) -> Function:
        """The average around each node, weighted by its shape function."""
        spaces = self.body.spaces
        tensors = TensorFunctionSpace(spaces.mesh, "CG", 1, shape=(3, 3))
        space = tensors if value.ufl_shape else spaces.phase
        integrals = assemble(ufl.inner(value, TestFunction(space)) * spaces.dx).dat.data_ro
        field = Function(space)
        field.dat.data[:] = (integrals.T / self.body.masses).T
        return field

    def fields(self) -> dict[str, Function]:
        """On the nodes. Cases after the first get a number, and von Mises is the largest of all."""
        fields = {"phase": self.state.phase.copy(deepcopy=True)}
        fields["von_mises"] = envelope = Function(self.body.spaces.phase)
        stress, strain = self._tensors
        for suffix, displacement in zip(self._cases(), self.state.displacements, strict=True):
            fields[f"displacement{suffix}"] = displacement.copy(deepcopy=True)
            fields[f"stress{suffix}"] = self._on_nodes(stress)
            fields[f"strain{suffix}"] = self._on_nodes(strain)
            von_mises = self._on_nodes(ufl.sqrt(von_mises_squared(stress)))
            envelope.dat.data[:] = np.maximum(envelope.dat.data_ro, von_mises.dat.data_ro)
        for name, field in fields.items():
            field.rename(name)
        return fields

    def broken_fields(self) -> dict[str, Function]:
        return {
            name + suffix: Function(
                self.body.spaces.broken_tensors, name=name + suffix
            ).interpolate(tensor)
            for suffix in self._cases()
            for name, tensor in zip(("stress", "strain"), self._tensors, strict=True)
        }
