"""The tuned condensation: cell.c under PyOP2, for any law, and an elasticity by cell."""

from functools import cached_property
from importlib.resources import files
from typing import Any
from zlib import crc32

import firedrake
import numpy as np
import ufl
from firedrake import Cofunction, Function
from firedrake.interpolation import get_interpolator
from petsc4py import PETSc
from pyop2 import op2

from ..materials import VOIGT, Law
from ..mesh.shapes import shape_of
from .condensation import Residual
from .in_place import InPlace
from .spaces import Spaces


def _table(kind: str, name: str, values: Any) -> str:
    array = np.asarray(values)
    extents = "".join(f"[{extent}]" for extent in array.shape)
    body = str(array.tolist()).replace("[", "{").replace("]", "}")
    return f"static const {kind} {name}{extents} = {body};"


def _source(spaces: Spaces) -> str:
    """cell.c behind its tables, with nodes and Gauss points in Firedrake's order."""
    dimension, modes = spaces.dimension, spaces.strain_modes
    points = spaces.gauss_points
    shape = shape_of(dimension, spaces.phase.cell_node_map().arity)
    order = np.argsort(shape.in_firedrake)
    gradients = shape.gradients(np.vstack([points, points.mean(axis=0)]))[:, order].swapaxes(1, 2)
    monomials = sorted({mode.axes for mode in modes})
    sizes = {
        "DIM": dimension,
        "N_NODES": len(order),
        "N_POINTS": len(points),
        "N_VOIGT": len(VOIGT[dimension]),
        "N_MONOMIALS": len(monomials),
        "N_STRESS": len(spaces.stress_modes),
        "N_STRAIN": len(modes),
        "PATCH_EXACT": int(spaces.patch_exact),
    }
    tables = [
        _table("double", "WEIGHT", shape.quadrature[1]),
        _table("double", "SHAPE", shape.values(points)[:, order]),
        _table("double", "GRADIENT", gradients[:-1]),
        _table("double", "CENTRE_GRADIENT", gradients[-1]),
        _table(
            "double", "MONOMIAL", [(2 * points[:, list(m)] - 1).prod(axis=1) for m in monomials]
        ),
        _table("int", "PAIR", VOIGT[dimension]),
        _table("int", "COMPONENT", [mode.component for mode in modes]),
        _table("int", "POLYNOMIAL", [monomials.index(mode.axes) for mode in modes]),
    ]
    defines = [f"#define {name} {value}" for name, value in sizes.items()]
    body = files(__package__).joinpath("cell.c").read_text(encoding="utf-8")
    return "\n".join(["#include <math.h>", *defines, *tables, body])


def _allocate(rows: Any, columns: Any) -> op2.Mat:
    maps = [(rows.cell_node_map(), columns.cell_node_map(), None)]
    sparsity = op2.Sparsity((rows.dof_dset, columns.dof_dset), maps, block_sparse=False)
    return op2.Mat(sparsity, float)


class TunedCondensation:
    """Implements `Condensation`."""

    def __init__(
        self,
        spaces: Spaces,
        phase: Function,
        law: Law,
        elasticity: np.ndarray | Function,
        free: Function,
    ) -> None:
        self._spaces, self._free = spaces, free
        variable = ufl.variable(phase)
        slope = ufl.diff(law(variable), variable)
        values = spaces.filled(ufl.as_vector([law(variable), slope, ufl.diff(slope, variable)]))
        points = spaces.at_gauss_points(3)
        self._law_values = get_interpolator(firedrake.interpolate(values, points))
        self._code = _source(spaces)
        if isinstance(elasticity, np.ndarray):
            uniform = op2.Global(elasticity.size, elasticity.ravel(), float, comm=phase.comm)
            self._elasticity = uniform(op2.READ)
        else:
            self._elasticity = elasticity.dat(op2.READ, elasticity.cell_node_map())
        self._kernels: dict[str, op2.Kernel] = {}

    @cached_property
    def _stiffness(self) -> op2.Mat:
        return _allocate(self._spaces.displacement, self._spaces.displacement)

    @cached_property
    def _in_place(self) -> InPlace:
        return InPlace(self._stiffness.handle, self._spaces.displacement)

    @cached_property
    def _tangent(self) -> tuple[op2.Mat, op2.Mat]:
        phase, displacement = self._spaces.phase, self._spaces.displacement
        return _allocate(phase, phase), _allocate(displacement, phase)

    def _run(
        self,
        name: str,
        outputs: list[Any],
        *inputs: Function | Cofunction,
        cells: op2.Subset | None = None,
    ) -> None:
        if name not in self._kernels:
            # loopy's cache tells wrappers apart by name, and never looks at this code.
            unique = f"{name}_{crc32(self._code.encode()):x}"
            code = self._code.replace(f" {name}(", f" {unique}(")
            self._kernels[name] = op2.Kernel(code, unique, requires_zeroed_output_arguments=True)
        mesh = self._spaces.mesh
        coordinates, law, *others = (
            field.dat(op2.READ, field.cell_node_map())
            for field in (mesh.coordinates, self._law, *inputs)
        )
        shared = (coordinates, law, self._elasticity)
        over = mesh.cell_set if cells is None else cells
        op2.par_loop(self._kernels[name], over, *outputs, *shared, *others)

    def _into(self, matrix: op2.Mat) -> Any:
        nodes = self._spaces.phase.cell_node_map()
        return matrix(op2.INC, (nodes, nodes))

    def refresh(self) -> None:
        # Given a tensor, Firedrake would also assign it to itself, which takes longer.
        self._law = self._law_values.assemble()

    def stiffness(self) -> PETSc.Mat:
        matrix, mesh = self._stiffness, self._spaces.mesh
        matrix.zero()
        if mesh.extruded:  # its maps hold one layer only, which `InPlace` cannot use
            self._run("cell_stiffness", [self._into(matrix)], self._free)
        else:
            in_place = self._in_place
            if mesh.comm.size > 1:
                self._run("cell_stiffness", [self._into(matrix)], self._free, cells=in_place.shared)
            with in_place.output() as values:
                self._run("cell_stiffness", [values], self._free, cells=in_place.inner)
        matrix.assemble()
        return matrix.handle

    def residual(self, displacement: Function) -> Residual:
        value = op2.Global(1, 0.0, float, comm=displacement.comm)
        parts = Function(self._spaces.phase), Function(self._spaces.displacement)
        outputs = [part.dat(op2.INC, part.cell_node_map()) for part in parts]
        self._run("cell_residual", [value(op2.INC), *outputs], displacement)
        return Residual(float(value.data_ro[0]), *(part.dat.data_ro for part in parts))

    def tangent(self, displacement: Function) -> tuple[PETSc.Mat, PETSc.Mat]:
        for matrix in self._tangent:
            matrix.zero()
        self._run("cell_tangent", list(map(self._into, self._tangent)), displacement, self._free)
        for matrix in self._tangent:
            matrix.assemble()
        return self._tangent[0].handle, self._tangent[1].handle

    def recover(self, displacement: Function) -> Function:
        return self.respond(displacement, Cofunction(self._spaces.modes.dual()))[0]

    def respond(self, displacement: Function, source: Cofunction) -> tuple[Function, np.ndarray]:
        modes, force = Function(self._spaces.modes), Function(self._spaces.displacement)
        outputs = [
            modes.dat(op2.WRITE, modes.cell_node_map()),
            force.dat(op2.INC, force.cell_node_map()),
        ]
        self._run("cell_modes", outputs, displacement, source)
        return modes, force.dat.data_ro
