"""A user's own Firedrake mesh and boundary conditions."""

from dataclasses import replace
from typing import Any

import firedrake
import numpy as np
from firedrake import DirichletBC, Function, VectorFunctionSpace

from ..errors import ProblemError
from ..parallel import from_root, largest, on_root
from .distributed import Domain
from .geometry import Geometry, Group, right_handed
from .shapes import shape_of


def adopt(mesh: firedrake.MeshGeometry) -> tuple[Domain, Geometry]:
    """A user's own mesh, and on rank 0 its Geometry, with its markers as groups."""
    space = mesh.coordinates.function_space()
    linear = space.ufl_element().degree() == 1 and space.finat_element.is_dg() is False
    if mesh.extruded or not linear or space.value_size != mesh.topological_dimension:
        raise ProblemError("mesh: must be flat, with linear cells, and not extruded or periodic")
    comm = mesh.comm
    scalars = firedrake.FunctionSpace(mesh, "CG", 1)
    points = mesh.coordinates.dat.data_ro
    gathered = comm.gather(points)

    # Numbered by position, so that checkpoints do not depend on the number of ranks.
    numbers = None
    if gathered is not None:
        ranks = np.argsort(np.lexsort(np.concatenate(gathered).T))
        numbers = np.split(ranks, np.cumsum([len(part) for part in gathered])[:-1])
    domain = Domain(mesh, comm.scatter(numbers))
    label = Function(scalars)
    label.dat.data[:] = domain.numbers
    local = label.dat.data_ro_with_halos.astype(int)
    cells = comm.gather(local[scalars.cell_node_map().values])
    groups = {
        str(marker): domain.gather(
            np.isin(np.arange(len(points)), scalars.boundary_nodes(int(marker)))
        )
        for marker in sorted(set().union(*comm.allgather(mesh.exterior_facets.unique_markers)))
    }
    whole = domain.gather(points)

    def geometry() -> Geometry:
        corners = np.concatenate(cells)
        corners = corners[:, shape_of(whole.shape[1], corners.shape[1]).in_firedrake]
        named = {name: Group(nodes=np.flatnonzero(mask)) for name, mask in groups.items()}
        return Geometry(whole, right_handed(whole, corners), named)

    adopted = on_root(comm, geometry)
    return replace(domain, lattice=from_root(comm, lambda: adopted.lattice)), adopted


def fixed_by(given: Any, domain: Domain) -> np.ndarray:
    """The directions and nodes that the user's own conditions hold, on rank 0."""
    space = VectorFunctionSpace(domain.mesh, "CG", 1)
    bcs = given(space) if callable(given) else given
    probe = Function(space).assign(1)
    for bc in [bcs] if isinstance(bcs, DirichletBC) else bcs:
        if bc.function_space() not in (space, *(space.sub(i) for i in range(space.value_size))):
            raise ProblemError('bcs: expected them on VectorFunctionSpace(mesh, "CG", 1) or a sub')
        values = Function(space)
        bc.apply(values)
        if largest(domain.mesh.comm, abs(values.dat.data_ro)) > 0:
            raise ProblemError("bcs: only zero displacements can be prescribed")
        bc.zero(probe)
    return domain.gather(probe.dat.data_ro == 0)
