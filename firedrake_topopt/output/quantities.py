"""The paper's output quantities, and the fields behind them."""

from typing import Any

import numpy as np
from firedrake import Function, TensorFunctionSpace

from ..model import Model
from ..model.samplers import FormSampler, sampler_of
from ..model.shares import nodal_means
from ..parallel import largest

_VOID = 0.1


class Quantities:
    """Of the model's present state."""

    def __init__(self, model: Model) -> None:
        self.body, self.state, self._phase_energy = model.body, model.state, model.phase_energy
        self._mechanics = model.mechanics
        self._forms = FormSampler(model.lagrangian, model.mechanics)
        self._sampler = sampler_of(model.lagrangian, model.mechanics)
        self._suffixes = [f"_{case + 1}" if case else "" for case in range(len(self.body.weights))]

    def stresses(self, void: float = _VOID) -> tuple[float, float, float]:
        """Von Mises stress, of the worst case at each Gauss point: its peak, and its integral over
        φ > ½ by ∫φ. Then the worst case's share of the strain energy that the void holds.
        """
        body, squares, shares = self.body, np.zeros(1), [0.0]
        for case in range(len(body.weights)):
            here, work, phi, volumes, fill = self._sampler.at_points(case)
            squares = np.maximum(squares, here, out=here)
            work *= volumes
            if whole := body.total(work):
                shares.append(body.total(work.sum(where=phi < void)) / whole)
        envelope = np.sqrt(squares, out=squares)
        peak, material = largest(body.comm, envelope), body.total(volumes * fill * phi)
        solid = body.total((envelope * volumes).sum(where=phi > 0.5))
        return peak, solid / material if material > 0 else 0.0, max(shares)

    def summary(self) -> dict[str, Any]:
        body, state = self.body, self.state
        phi, compliance = state.phi, self._mechanics.compliance()
        force = float(np.linalg.norm(state.resultant()))
        applied = body.thickness * body.total(np.abs(state.forces()))
        pushed = force > 1e-9 * applied and not body.conditions.is_driven
        names = [case.name for case in body.conditions.cases]
        peak, mean, in_void = self.stresses()
        return {
            "volume_fraction": state.volume_fraction(),
            "compliance": compliance,
            "perimeter": body.thickness * self._phase_energy.perimeter(),
            "displacement": compliance / force if pushed else None,
            "von_mises_max": peak,
            "von_mises_mean": mean,
            "deviator_norm_max": peak / 1.5**0.5,
            "deviator_norm_mean": mean / 1.5**0.5,
            "void_energy_share": in_void,
            "phase_min": -largest(body.comm, -phi),
            "phase_max": largest(body.comm, phi),
            "case_compliances": dict(zip(names, self._mechanics.case_compliances(), strict=True)),
        }

    def fields(self) -> dict[str, Function]:
        """On the nodes. Cases after the first get a number, and von Mises is the largest of all."""
        body, spaces = self.body, self.body.spaces
        tensors = TensorFunctionSpace(spaces.mesh, "CG", 1, shape=(3, 3))
        fields = {"phase": self.state.phase.copy(deepcopy=True)}
        fields["von_mises"] = envelope = Function(spaces.phase)
        for case, suffix in enumerate(self._suffixes):
            fields[f"displacement{suffix}"] = self.state.displacements[case].copy(deepcopy=True)
            stress, strain, von_mises = self._sampler.around_nodes(case)
            for name, integrals in (("stress", stress), ("strain", strain)):
                fields[name + suffix] = field = Function(tensors)
                field.dat.data[:] = nodal_means(body, integrals)
            envelope.dat.data[:] = np.maximum(envelope.dat.data_ro, nodal_means(body, von_mises))
        for name, field in fields.items():
            field.rename(name)
        return fields

    def broken_fields(self) -> dict[str, Function]:
        space = self.body.spaces.broken_tensors
        return {
            name + suffix: Function(space, name=name + suffix).interpolate(tensor)
            for case, suffix in enumerate(self._suffixes)
            for name, tensor in zip(("stress", "strain"), self._forms.tensors(case), strict=True)
        }
