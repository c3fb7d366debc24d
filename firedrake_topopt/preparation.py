"""From a problem to a model with its solid solution and parameters, ready for a strategy."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import prod

from mpi4py import MPI

from . import estimates, guidelines
from .errors import ProblemError
from .extensions import Extensions
from .linear.equilibrium import Equilibrium
from .linear.options import UserOptions
from .linear.solver import require_real_doubles
from .mesh.adopted import adopt, fixed_by
from .mesh.conditions import build_conditions
from .mesh.distributed import distribute, scatter_conditions
from .mesh.doubts import mesh_warnings, plane_of
from .mesh.geometry import Geometry, box
from .mesh.reader import read_geometry
from .model import Model
from .parallel import from_root, on_root
from .parameters import Traits
from .prepared import Setup
from .problem import Problem
from .problem.units import to_si
from .solvers.factory import choose_strategy

log = logging.getLogger(__name__)
_THINNEST_INTERFACE = 0.25  # of a cell


@contextmanager
def naming_the_file(problem: Problem) -> Iterator[None]:
    try:
        yield
    except ProblemError as error:
        raise ProblemError(f"{problem.source}: {error}") from None


def prepare(
    problem: Problem,
    extensions: Extensions,
    comm: MPI.Comm | None = None,
    adapt: Callable[[Geometry], Geometry] | None = None,
) -> Setup:
    """`adapt` may change a mesh file's Geometry, on rank 0."""
    require_real_doubles()
    comm = extensions.communicator(comm)
    with naming_the_file(problem):
        traits = choose_strategy(problem, extensions).traits
        options = UserOptions(problem.solver.petsc_options)
        fits = _MemoryCheck(problem, traits, comm)
        domain, also_fixed = None, None
        if extensions.mesh is not None:
            domain, geometry = adopt(extensions.mesh)
            also_fixed = fixed_by(extensions.bcs, domain)
        elif extensions.bcs:
            raise ProblemError("bcs: pass the mesh that they belong to as well")
        else:
            geometry = on_root(comm, lambda: _geometry(problem, fits))
            geometry = on_root(comm, lambda: adapt(geometry)) if adapt else geometry
        # At once, since they often explain an error that follows.
        warnings = from_root(comm, lambda: mesh_warnings(problem, geometry))
        for warning in warnings:
            log.warning(warning)
        plane = from_root(comm, lambda: plane_of(problem, geometry))
        whole = on_root(comm, lambda: build_conditions(problem, geometry, also_fixed))
        dimension, nodes, cells, cell_size = from_root(
            comm,
            lambda: (*geometry.points.shape[::-1], len(geometry.cells), geometry.typical_cell_size),
        )
        domain = domain or distribute(geometry, comm)
        model = Model(problem, domain, scatter_conditions(whole, domain), extensions, plane)
        preset = guidelines.choose_linear_solver(problem, dimension, nodes)
        equilibrium = Equilibrium(model.mechanics, preset, options)
        solid = guidelines.solve_solid(equilibrium, cell_size)
    parameters = guidelines.derive_parameters(problem, traits, solid, cell_size, preset)
    guidelines.apply_parameters(model.lagrangian.costs, parameters)

    further = options.unread(comm, traits.options_prefix)
    if problem.solver.optimizer and not (problem.solver.strategy or traits.optimizer):
        further.append('solver.optimizer has no effect without solver.strategy = "nand".')
    if parameters.interface_width < _THINNEST_INTERFACE * cell_size:
        further.append(
            f"design.interface_width = {parameters.interface_width:.3g} is too thin for cells "
            f"of size {cell_size:.3g}: the interface will stick to the mesh. Widen it, or refine."
        )
    for warning in further:
        log.warning(warning)
    cases = len(model.body.weights)
    return Setup(
        problem=problem,
        extensions=extensions,
        model=model,
        equilibrium=equilibrium,
        solid=solid,
        parameters=parameters,
        geometry=geometry,
        conditions=whole,
        cells=cells,
        cell_size=cell_size,
        estimated_bytes=fits.estimate(dimension, nodes),
        estimated_seconds=estimates.estimate_seconds(dimension, nodes, cases, traits, comm.size),
        warnings=warnings + further,
    )


class _MemoryCheck:
    def __init__(self, problem: Problem, traits: Traits, comm: MPI.Comm) -> None:
        self.problem, self.traits, self.ranks = problem, traits, comm.size
        self.available = estimates.available_bytes(comm)

    def estimate(self, dimension: int, nodes: int) -> float:
        preset = guidelines.choose_linear_solver(self.problem, dimension, nodes)
        return estimates.estimate_bytes(dimension, nodes, self.traits, preset, self.ranks)

    def require(self, dimension: int, nodes: int, key: str) -> None:
        if self.problem.solver.check_memory:
            estimates.require_memory(self.estimate(dimension, nodes), self.available, key)


def _geometry(problem: Problem, fits: _MemoryCheck) -> Geometry:
    mesh = problem.mesh
    if mesh.size is not None and mesh.cells is not None:
        fits.require(len(mesh.cells), prod(count + 1 for count in mesh.cells), "mesh.cells")
        return box(mesh.size, mesh.cells)
    if mesh.file is None:
        raise ProblemError("mesh: give size and cells, or file")
    geometry = read_geometry(mesh.file, to_si(f"1 {mesh.unit}", "length") if mesh.unit else 1.0)
    fits.require(geometry.dimension, len(geometry.points), "mesh.file")
    return geometry
