"""What no design changes: the distributed mesh, its spaces, its supports and its loads."""

from functools import cached_property

import numpy as np
from firedrake import Function, TestFunction, TrialFunction, assemble, grad, inner
from petsc4py import PETSc

from ..elements.spaces import Spaces
from ..formulations import Loads
from ..mesh.conditions import Conditions
from ..mesh.distributed import Domain
from ..parallel import total
from ..problem import tables


class Body:
    """In 2D, all but `conditions` is per unit thickness."""

    def __init__(
        self,
        domain: Domain,
        conditions: Conditions,
        mesh: tables.Mesh,
        material: tables.Material,
        plane: str,
    ) -> None:
        self.domain, self.conditions, self.material = domain, conditions, material
        self.comm, self.box_size = domain.mesh.comm, mesh.size
        self.spaces = spaces = Spaces(domain.mesh, mesh.element == "patch-exact")
        self.thickness = mesh.thickness or 1.0
        self.plane = (mesh.plane or plane) if spaces.dimension == 2 else None
        self.weights = [case.weight for case in conditions.cases]
        self.free = ~conditions.fixed  # by node and direction
        self.movable = np.isnan(conditions.kept)  # the nodes whose phase may change
        self.springs = conditions.springs / self.thickness
        self.masses = assemble(TestFunction(spaces.phase) * spaces.dx).dat.data_ro
        self.nodal_masses = assemble(TestFunction(spaces.phase) * spaces.nodal_dx).dat.data_ro
        self.volume = self.total(self.masses)

    def total(self, values: np.ndarray | float) -> float:
        return total(self.comm, values)

    def mean_length(self, vectors: np.ndarray) -> float:
        """The volume average of ‖v‖, summed over the load cases."""
        return self.total(np.linalg.norm(vectors, axis=-1) @ self.masses) / self.volume

    def density(self, nodal: np.ndarray) -> Function:
        """The field whose integral over `nodal_dx` gives these nodal amounts."""
        field = Function(self.spaces.displacement if nodal.ndim > 1 else self.spaces.phase)
        field.dat.data[:] = (nodal.T / self.nodal_masses).T
        return field

    def loads(self) -> list[Loads]:
        return [
            Loads(c.weight, *(self.density(f / self.thickness) for f in (c.force, c.body_force)))
            for c in self.conditions.cases
        ]

    @cached_property
    def mass_matrix(self) -> PETSc.Mat:
        space = self.spaces.phase
        return assemble(TrialFunction(space) * TestFunction(space) * self.spaces.dx).petscmat

    @cached_property
    def laplacian(self) -> PETSc.Mat:
        trial, test = TrialFunction(self.spaces.phase), TestFunction(self.spaces.phase)
        return assemble(inner(grad(trial), grad(test)) * self.spaces.dx).petscmat
