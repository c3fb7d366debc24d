"""The Gmsh models of the demos, in mm."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import gmsh
from mpi4py import MPI


@contextmanager
def _model(path: Path, dimension: int, cell_size: float) -> Iterator[None]:
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMin", cell_size)
    gmsh.option.setNumber("Mesh.MeshSizeMax", cell_size)
    yield
    if MPI.COMM_WORLD.rank == 0:
        gmsh.model.mesh.generate(dimension)
        path.parent.mkdir(parents=True, exist_ok=True)
        gmsh.write(str(path))
    gmsh.finalize()


def _name(name: str, dimension: int, low: tuple[float, ...], high: tuple[float, ...]) -> None:
    """Group what lies wholly inside a box."""
    box = [value - 0.1 for value in low] + [value + 0.1 for value in high]
    tags = [tag for _, tag in gmsh.model.getEntitiesInBoundingBox(*box, dimension)]
    gmsh.model.addPhysicalGroup(dimension, tags, name=name)


def l_bracket(path: Path, cell_size: float) -> None:
    """100 x 100 with arms 40 wide, in square cells."""
    with _model(path, 2, cell_size):
        shapes = gmsh.model.occ
        parts = [(0, 0, 0, 40, 40), (40, 0, 0, 60, 40), (0, 40, 0, 40, 60)]
        shapes.fragment([(2, shapes.addRectangle(*part)) for part in parts], [])
        shapes.synchronize()
        gmsh.model.mesh.setTransfiniteAutomatic()
        _name("bracket", 2, (0, 0, 0), (100, 100, 0))
        _name("top", 1, (0, 100, 0), (40, 100, 0))


def bolted_arm(path: Path, cell_size: float) -> None:
    """A 120 x 24 x 60 block with two bolt holes and a pin hole along y, in tetrahedra."""
    holes = {"lower bolt": (14, 14), "upper bolt": (14, 46), "pin": (106, 30)}
    with _model(path, 3, cell_size):
        shapes = gmsh.model.occ
        drills = [(3, shapes.addCylinder(x, 0, z, 0, 24, 0, 5)) for x, z in holes.values()]
        shapes.cut([(3, shapes.addBox(0, 0, 0, 120, 24, 60))], drills)
        shapes.synchronize()
        _name("arm", 3, (0, 0, 0), (120, 24, 60))
        for name, (x, z) in holes.items():
            _name(name, 2, (x - 5, 0, z - 5), (x + 5, 24, z + 5))
