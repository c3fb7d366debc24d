"""Checkpoints that any number of ranks can write and read. docs/results.md gives the format.

Each rank writes its own nodes to a file of its own. Only then does the manifest name the new
files, and only after that do the old ones go, so a whole checkpoint exists at every moment.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zipfile import BadZipFile, ZipFile

import numpy as np

from ..errors import ProblemError
from ..mesh.geometry import Geometry, box_cells, box_points
from ..solids.storing import as_arrays, from_arrays
from .storage import read_json, replacing, sync_folder, write_json

if TYPE_CHECKING:
    from mpi4py import MPI

_STRETCH = 100_000  # rows
_BY_CELL = ("fill", "materials")  # of a Geometry that has them
PART = r"state-\d+-\d+\.npz"


class Checkpoint:
    def __init__(self, results: Path) -> None:
        self.folder = results / "checkpoint"
        self._manifest = self.folder / "manifest.json"

    def exists(self) -> bool:
        return self._manifest.is_file()

    def manifest(self) -> dict[str, Any]:
        if not self.exists():
            raise ProblemError(
                f"{self.folder.parent}: is not the folder of a run with a checkpoint"
            )
        return read_json(self._manifest)

    def save_geometry(self, geometry: Geometry) -> None:
        arrays: dict[str, Any] = {"points": geometry.points, "cells": geometry.cells}
        arrays |= as_arrays(geometry.skin) if geometry.skin else {}
        arrays |= {k: v for k in _BY_CELL if (v := getattr(geometry, k)) is not None}
        self.folder.mkdir(exist_ok=True)
        with replacing(self.folder / "mesh.npz") as file:
            np.savez(file, grid=geometry.grid or (), **arrays)

    def save_box(self, size: Sequence[float], grid: Sequence[int]) -> None:
        """The same file, a stretch at a time."""
        arrays: dict[str, tuple[int, Callable[[np.ndarray], np.ndarray]]] = {
            "points": (prod(count + 1 for count in grid), partial(box_points, size, grid)),
            "cells": (prod(grid), partial(box_cells, grid)),
            "grid": (len(grid), np.array(grid).take),
        }
        self.folder.mkdir(exist_ok=True)
        with replacing(self.folder / "mesh.npz") as file, ZipFile(file, "w") as archive:
            for name, (count, rows) in arrays.items():
                header = np.lib.format.header_data_from_array_1_0(rows(np.arange(1)))
                header["shape"] = (count, *header["shape"][1:])
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array_header_1_0(member, header)
                    for start in range(0, count, _STRETCH):
                        member.write(rows(np.arange(start, min(start + _STRETCH, count))).tobytes())

    def grid(self) -> tuple[int, ...] | None:
        """The cells of a box."""
        return tuple(self._read("mesh.npz", ["grid"])["grid"].tolist()) or None

    def geometry(self) -> Geometry:
        stored = self._read("mesh.npz", None)
        if not {"points", "cells"} <= set(stored):
            raise ProblemError(f"{self.folder / 'mesh.npz'}: is damaged")
        solid: dict[str, Any] = {"skin": from_arrays(stored)} | {k: stored.get(k) for k in _BY_CELL}
        return Geometry(stored["points"], stored["cells"], grid=self.grid(), **solid)

    def save(
        self,
        comm: "MPI.Comm",
        numbers: np.ndarray,
        arrays: Mapping[str, np.ndarray],
        state: dict[str, Any],
    ) -> None:
        """`arrays` have a row for each of this rank's node `numbers`."""
        from ..parallel import from_root, on_root, together

        serial = from_root(comm, lambda: self.manifest()["serial"] + 1 if self.exists() else 0)
        names = [f"state-{serial}-{rank}.npz" for rank in range(comm.size)]

        def write_part() -> None:
            with replacing(self.folder / names[comm.rank]) as file:
                np.savez(file, allow_pickle=False, numbers=numbers, **arrays)
            sync_folder(self.folder)

        def commit() -> None:
            write_json(
                self._manifest, {**state, "serial": serial, "parts": names, "arrays": list(arrays)}
            )
            sync_folder(self.folder)
            for path in self.folder.iterdir():
                if re.fullmatch(rf"{PART}|\.{PART}\.partial", path.name) and path.name not in names:
                    path.unlink()

        together(comm, write_part)
        on_root(comm, commit)

    def extend(
        self,
        comm: "MPI.Comm",
        numbers: np.ndarray,
        arrays: dict[str, np.ndarray],
        state: dict[str, Any],
    ) -> None:
        """Save again what these ranks have just saved, with more."""
        from ..parallel import together

        manifest = together(comm, self.manifest)
        own = together(comm, lambda: self._read(manifest["parts"][comm.rank], manifest["arrays"]))
        self.save(comm, numbers, own | arrays, manifest | state)

    def load(self, numbers: np.ndarray, names: list[str] | None = None) -> dict[str, np.ndarray]:
        """The rows of these nodes, from one part at a time."""
        manifest = self.manifest()
        arrays: dict[str, np.ndarray] = {}
        found = 0
        for part in manifest["parts"]:
            stored = self._read(part, ["numbers"])["numbers"]
            _, ours, theirs = np.intersect1d(numbers, stored, True, return_indices=True)
            found += len(ours)
            # A rank that owns no node still needs the arrays' shapes.
            wanted = (
                (names or manifest["arrays"]) if len(ours) or not (len(numbers) or arrays) else []
            )
            for name, values in self._read(part, wanted).items():
                empty = np.empty((len(numbers), *values.shape[1:]), values.dtype)
                arrays.setdefault(name, empty)[ours] = values[theirs]
        if found != len(numbers):
            raise ProblemError(f"{self.folder}: is damaged: it lacks some nodes")
        return arrays

    def design(self) -> tuple[Geometry, np.ndarray]:
        """The whole mesh and the phase on it."""
        self.manifest()
        geometry = self.geometry()
        return geometry, self.load(np.arange(len(geometry.points)), ["phase"])["phase"]

    def _read(self, name: str, keys: list[str] | None) -> dict[str, np.ndarray]:
        try:
            with (self.folder / name).open("rb") as file, np.load(file) as stored:
                return {key: stored[key] for key in (stored if keys is None else keys)}
        except (OSError, ValueError, KeyError, EOFError, BadZipFile) as error:
            raise ProblemError(f"{self.folder / name}: is damaged or missing ({error})") from None
