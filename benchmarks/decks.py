"""The time to read decks of growing size, to a checked mesh with its groups."""

import tempfile
import time
from pathlib import Path

import numpy as np

from firedrake_topopt.mesh.geometry import Geometry, box
from firedrake_topopt.mesh.reader import read_geometry


def _numbered(rows: np.ndarray) -> np.ndarray:
    return np.column_stack([np.arange(1, len(rows) + 1), rows])


def write_abaqus(path: Path, mesh: Geometry) -> None:
    with path.open("w") as file:
        file.write("*NODE, NSET=All\n")
        np.savetxt(file, _numbered(mesh.points), "%d, %.9g, %.9g, %.9g")
        file.write("*ELEMENT, TYPE=C3D8, ELSET=All\n")
        np.savetxt(file, _numbered(mesh.cells + 1), "%d", ", ")
        file.write("*ELSET, ELSET=Listed\n")
        np.savetxt(file, np.arange(1, len(mesh.cells) + 1).reshape(-1, 10), "%d", ", ")


def write_nastran(path: Path, mesh: Geometry) -> None:
    with path.open("w") as file:
        np.savetxt(file, _numbered(mesh.points), f"GRID*   %16d{'':16}%16.8E%16.8E\n*       %16.8E")
        np.savetxt(
            file, _numbered(mesh.cells + 1), f"CHEXA   %8d       1{'%8d' * 6}\n+       %8d%8d"
        )


def main() -> None:
    for side in (50, 80, 100):
        mesh = box([1, 1, 1], [side] * 3)
        for name, write in (("a.inp", write_abaqus), ("a.bdf", write_nastran)):
            with tempfile.TemporaryDirectory() as scratch:
                write(path := Path(scratch, name), mesh)
                started = time.monotonic()
                cells = len(read_geometry(path).cells)
                seconds = time.monotonic() - started
            each = 1e6 * seconds / cells
            print(f"{path.suffix} {cells:9,} cells {seconds:5.1f} s {each:5.1f} µs each")


if __name__ == "__main__":
    main()
