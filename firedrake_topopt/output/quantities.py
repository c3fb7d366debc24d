"""The paper's output quantities, and the fields behind them."""

from functools import cached_property
from typing import Any

import numpy as np
import ufl
from firedrake import Function, TensorFunctionSpace, TestFunction, assemble
from ufl.core.expr import Expr

from ..formulations import in_three_dimensions, perimeter, von_mises_squared
from ..guidelines import resultant
from ..model import Model
from ..parallel import largest

_VOID = 0.1


class Quantities:
    """Of the model's present state."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._modes = Function(model.spaces.modes)

    @cached_property
    def _tensors(self) -> tuple[Expr, Expr]:
        model = self.model
        fields = model.fields(model.phase, model.displacements[0], self._modes)
        return in_three_dimensions(fields, model.plane, model.problem.material.poisson_ratio)

    def _recover(self, case: int) -> None:
        self._modes.assign(self.model.condensation.recover(self.model.displacements[case]))

    def von_mises(self) -> tuple[float, float]:
        """Of the worst case at each Gauss point: the peak, and the integral over φ > ½ by ∫φ."""
        model, spaces = self.model, self.model.spaces
        jacobian, envelope = abs(ufl.JacobianDeterminant(spaces.mesh)), np.zeros(1)
        for case in range(len(model.displacements)):
            self._recover(case)
            squares, phi, sizes = spaces.sample(
                von_mises_squared(self._tensors[0]), model.phase, jacobian
            ).T
            envelope = np.maximum(envelope, np.sqrt(squares))
        material = model.total(sizes * phi)
        mean = model.total((envelope * sizes)[phi > 0.5]) / material if material > 0 else 0.0
        return largest(model.comm, envelope), mean

    def void_energy_share(self) -> float:
        """Of the strain energy, in the worst case. The real part has nothing there to store it."""
        model, spaces, shares = self.model, self.model.spaces, [0.0]
        energy = ufl.inner(*self._tensors) * abs(ufl.JacobianDeterminant(spaces.mesh))
        for case in range(len(model.displacements)):
            self._recover(case)
            energies, phi = spaces.sample(energy, model.phase).T
            if whole := model.total(energies):
                shares.append(model.total(energies[phi < _VOID]) / whole)
        return max(shares)

    def summary(self) -> dict[str, Any]:
        model, spaces = self.model, self.model.spaces
        phi, compliance = model.phi, model.compliance()
        force = float(np.linalg.norm(resultant(model)))
        applied = model.thickness * model.total(np.abs(model.forces()))
        interface = perimeter(model.phase, model.costs.interface_width)
        names = [case.name for case in model.conditions.cases]
        peak, mean = self.von_mises()
        return {
            "volume_fraction": model.volume_fraction(),
            "compliance": compliance,
            "perimeter": model.thickness * float(assemble(interface * spaces.dx)),
            "displacement": compliance / force if force > 1e-9 * applied else None,
            "von_mises_max": peak,
            "von_mises_mean": mean,
            "deviator_norm_max": peak / 1.5**0.5,
            "deviator_norm_mean": mean / 1.5**0.5,
            "void_energy_share": self.void_energy_share(),
            "phase_min": -largest(model.comm, -phi),
            "phase_max": largest(model.comm, phi),
            "case_compliances": dict(zip(names, model.case_compliances(), strict=True)),
        }

    def _on_nodes(self, value: Expr) -> Function:
        """The average around each node, weighted by its shape function."""
        spaces = self.model.spaces
        tensors = TensorFunctionSpace(spaces.mesh, "CG", 1, shape=(3, 3))
        space = tensors if value.ufl_shape else spaces.phase
        integrals = assemble(ufl.inner(value, TestFunction(space)) * spaces.dx).dat.data_ro
        field = Function(space)
        field.dat.data[:] = (integrals.T / self.model.masses).T
        return field

    def fields(self) -> dict[str, Function]:
        """On the nodes. Cases after the first get a number, and von Mises is the largest of all."""
        model = self.model
        fields = {"phase": model.phase.copy(deepcopy=True)}
        fields["von_mises"] = envelope = Function(model.spaces.phase)
        stress, strain = self._tensors
        for case, displacement in enumerate(model.displacements):
            self._recover(case)
            suffix = f"_{case + 1}" if case else ""
            fields[f"displacement{suffix}"] = displacement.copy(deepcopy=True)
            fields[f"stress{suffix}"] = self._on_nodes(stress)
            fields[f"strain{suffix}"] = self._on_nodes(strain)
            von_mises = self._on_nodes(ufl.sqrt(von_mises_squared(stress)))
            envelope.dat.data[:] = np.maximum(envelope.dat.data_ro, von_mises.dat.data_ro)
        for name, field in fields.items():
            field.rename(name)
        return fields
