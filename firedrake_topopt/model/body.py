"""What no design changes: the distributed mesh, its spaces, its supports and its loads."""

from functools import cached_property

import numpy as np
from firedrake import Function, TensorFunctionSpace, TestFunction, TrialFunction, assemble
from numpy.typing import ArrayLike
from petsc4py import PETSc

from ..elements.spaces import Spaces
from ..formulations import Loads, SkewSprings
from ..grids.block import Grid
from ..mesh.conditions import Conditions
from ..mesh.distributed import Domain
from ..parallel import largest, total
from ..problem import tables
from .sections import Sections
from .skew import SkewSupports

_WITHIN = 0.1  # of an inner node's mass; a box's corner has an eighth


class Body:
    """In 2D, all but `conditions` is per unit thickness."""

    def __init__(
        self,
        domain: Domain,
        conditions: Conditions,
        mesh: tables.Mesh,
        material: tables.Material,
        plane: str,
        on_grid: bool,
    ) -> None:
        self.domain, self.conditions, self.material = domain, conditions, material
        self.comm, self.box_size = domain.mesh.comm, mesh.size
        self.spaces = spaces = Spaces(domain.mesh, mesh.element == "patch-exact", domain.fill)
        self.thickness = mesh.thickness or 1.0
        self.plane = (mesh.plane or plane) if spaces.dimension == 2 else None
        materials = domain.materials
        self.sections = None if materials is None else Sections(domain.mesh, materials, self.plane)
        self.poisson_ratio = (self.sections or material).poisson_ratio
        self.weights = [case.weight for case in conditions.cases]
        self.free = ~conditions.fixed  # by node and direction
        self.movable = np.isnan(conditions.kept)  # the nodes whose phase may change
        self.springs = _divided(conditions.springs, self.thickness)
        if on_grid and domain.fill is None:
            self.masses = self.nodal_masses = self.grid.masses()
        else:
            self.masses = assemble(TestFunction(spaces.phase) * spaces.dx).dat.data_ro
            self.nodal_masses = assemble(TestFunction(spaces.phase) * spaces.nodal_dx).dat.data_ro
        self.has_weight = bool(self.total([case.body_force.any() for case in conditions.cases]))
        forced = bool(self.total([case.force.any() for case in conditions.cases]))
        self.is_loaded = forced or self.has_weight or conditions.is_driven
        self.volume = self.total(self.masses)
        # What stands on the diagonal of fixed rows is free, but should resemble the rest.
        size = self.volume / spaces.phase.dim()
        self.typical_stiffness = material.young_modulus * size ** (1 - 2 / spaces.dimension)
        self.skew = SkewSupports(conditions.skew, self.typical_stiffness, spaces.dimension)

    @cached_property
    def grid(self) -> Grid:
        """Of a mesh that is part of a lattice."""
        domain, lattice = self.domain, self.domain.lattice
        assert lattice
        if domain.part:
            return Grid(self.comm, lattice.cells, lattice.spacing, domain.part, domain.positions())
        corners = lattice.positions(domain.mesh.coordinates.dat.data_ro_with_halos)[
            domain.own_cells()
        ]
        grid = Grid(self.comm, lattice.cells, lattice.spacing, corners.min(1), domain.positions())
        if domain.fill is not None:
            grid.cut(corners, domain.fill)
        return grid

    @cached_property
    def within(self) -> np.ndarray:
        """The nodes that are not far outside a solid that cuts the cells."""
        if self.domain.fill is None:
            return np.ones(len(self.masses), dtype=bool)
        return self.masses > _WITHIN * largest(self.comm, self.masses)

    @cached_property
    def cleared(self) -> np.ndarray:
        """The notches that a design must leave, since no amount of material eases them."""
        conditions = self.conditions
        needed = conditions.loaded | conditions.fixed.all(axis=1)
        return (conditions.notches > 1) & self.movable & ~needed

    def total(self, values: ArrayLike) -> float:
        return total(self.comm, values)

    def mean_length(self, vectors: np.ndarray) -> float:
        """The volume average of ‖v‖, summed over the load cases."""
        lengths = np.sqrt(np.einsum("...i,...i", vectors, vectors))
        return self.total(lengths @ self.masses) / self.volume

    def density(self, nodal: np.ndarray) -> Function:
        """The field whose integral over `nodal_dx` gives these nodal amounts."""
        field = Function(self.spaces.displacement if nodal.ndim > 1 else self.spaces.phase)
        _divided(nodal.T, self.nodal_masses, field.dat.data.T)
        return field

    @cached_property
    def forces(self) -> list[tuple[np.ndarray, np.ndarray | None]]:
        """Of each case: the nodal force, and the solid's weight unless this rank has none."""
        return [
            (
                c.force / self.thickness,
                c.body_force / self.thickness if c.body_force.any() else None,
            )
            for c in self.conditions.cases
        ]

    def loads(self, of_part: bool) -> list[Loads]:
        """A part's weight is an integral over `dx`."""
        is_cut = self.domain.fill is not None
        spread = (self.masses / self.nodal_masses)[:, None] if of_part and is_cut else 1.0
        return [
            Loads(
                c.weight,
                self.density(_divided(c.force, self.thickness)),
                self.density(_divided(c.body_force, self.thickness * spread)),
                self._skew_springs(c.motion),
            )
            for c in self.conditions.cases
        ]

    def _skew_springs(self, motion: np.ndarray | None) -> SkewSprings | None:
        if not self.skew.exist:
            return None
        skew, rest = self.skew, Function(self.spaces.displacement)
        stiffness = Function(TensorFunctionSpace(self.spaces.mesh, "CG", 1))
        masses = self.nodal_masses[skew.nodes, None, None]
        stiffness.dat.data[skew.nodes] = skew.stiffness * skew.projectors / masses
        rest.dat.data[:] = 0 if motion is None else motion
        return SkewSprings(stiffness, rest)

    @cached_property
    def mass_matrix(self) -> PETSc.Mat:
        space = self.spaces.phase
        return assemble(TrialFunction(space) * TestFunction(space) * self.spaces.dx).petscmat


def _divided(
    values: np.ndarray, by: np.ndarray | float, into: np.ndarray | None = None
) -> np.ndarray:
    """Zeros stay unwritten, and so take no memory."""
    into = np.zeros(values.shape) if into is None else into
    return np.divide(values, by, out=into) if values.any() else into
