"""The monolithic problem as Firedrake's own objects, with nothing condensed."""

from functools import cached_property
from typing import Any

import numpy as np
from firedrake import DirichletBC, Function

from .model import Body, Model
from .parameters import Parameters


class MixedSystem:
    """In 2D its forms are per unit thickness.

    Attributes:
        state: One `Function`: the phase, then the displacement, the stress modes and the strain
            modes of each load case. The stress modes count in Young's modulus. It starts at the
            initial phase, in equilibrium.
        lagrangian: A form of the state.
        residual: Its derivative by the state.
        bcs: The supports, and the phase of the kept regions.
        fields: The `Fields` of each load case, with stress and strain as tensors.
        viscosity: τ of the Allen-Cahn flow.
        multiplier: λ of the volume constraint, a `Constant` in the forms that starts at 0.
        constraint: The form ∫(φ − v̄) that λ must bring to 0, or None if the volume is free.
        parameters: As `check` derives them.
    """

    def __init__(self, model: Model, parameters: Parameters) -> None:
        lagrangian, costs = model.lagrangian, model.lagrangian.costs
        self.state = Function(lagrangian.mixed_space(), name="state")
        self.lagrangian = lagrangian.whole(self.state)
        self.residual = lagrangian.residual(self.state)
        self.bcs = _conditions(model.body, self.state.function_space())
        self.fields = lagrangian.split(self.state)
        self.viscosity, self.parameters = parameters.viscosity, parameters.stored()
        self.multiplier = costs.multiplier
        excess = (self.fields[0].phase - costs.volume_fraction) * self.fields[0].dx
        self.constraint = excess if model.state.holds_volume else None

        values, stresses = [model.state.phi], len(model.body.spaces.stress_modes)
        for case, displacement in enumerate(model.state.u):
            stress, strain = np.hsplit(model.mechanics.modes(case).dat.data_ro, [stresses])
            values += [displacement, stress / float(lagrangian.stress_unit), strain]
        for part, value in zip(self.state.subfunctions, values, strict=True):
            part.dat.data[:] = value


def _conditions(body: Body, mixed: Any) -> list[DirichletBC]:
    def nodal(values: np.ndarray) -> Function:
        field = Function(body.spaces.phase)
        field.dat.data[:] = values
        return field

    def held(space: Any, value: Any, where: np.ndarray) -> list[DirichletBC]:
        nodes = np.flatnonzero(nodal(where).dat.data_ro_with_halos).astype(np.int32)

        class OnNodes(DirichletBC):
            """Firedrake rebuilds a condition from its class, so that carries the nodes."""

            @cached_property
            def nodes(self) -> np.ndarray:
                return nodes

        return [OnNodes(space, value, ())] if body.total(where) else []

    bcs = held(mixed.sub(0), nodal(np.nan_to_num(body.conditions.kept)), ~body.movable)
    for case, axis in np.ndindex(len(body.weights), body.spaces.dimension):
        value: Any = 0
        if (motion := body.conditions.cases[case].motion) is not None:
            whole = Function(mixed.sub(1 + 3 * case))
            whole.dat.data[:] = motion
            value = whole.sub(axis)
        bcs += held(mixed.sub(1 + 3 * case).sub(axis), value, body.conditions.fixed[:, axis])
    return bcs
