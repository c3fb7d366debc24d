"""A file's sets as groups of the Geometry, and what a name means that several sets have."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..readers.record import MeshFile, Set, joined
from .geometry import Geometry, Group

_EMPTY = (
    "holds nothing of the cells: only reference points, midside nodes, "
    "or elements that are left out"
)


class Grouping:
    def __init__(
        self,
        mesh: MeshFile,
        geometry: Geometry,
        renumber: np.ndarray,
        elements: np.ndarray,
        cells: np.ndarray,
    ) -> None:
        """`renumber` gives each point's node, or -1. Each of `elements` made that of `cells`."""
        self.mesh, self.geometry, self.renumber = mesh, geometry, renumber
        self.elements, self.cells = elements, cells
        # A quadrilateral that is cut makes two cells.
        self._halves = np.full((2, mesh.starts[-1]), -1)
        self._halves[0, elements] = cells
        other = self._halves[0, elements] != cells
        self._halves[1, elements[other]] = cells[other]
        self._in_a_cell = np.zeros(len(renumber) + 1, dtype=bool)
        for block in mesh.blocks:
            self._in_a_cell[block.nodes] |= block.dimension == geometry.dimension
        self._by_key = {key: self.group_of(members) for key, members in mesh.sets.items()}

    def groups(self) -> dict[str, Group]:
        exact = {key: replace(group, listed=False) for key, group in self._by_key.items()}
        return exact | {
            name: replace(self._meaning(name, keys), listed=name not in self.mesh.unlisted)
            for name, keys in self.mesh.names.items()
        }

    def fields(self) -> dict[str, dict[str, Group]]:
        return {
            field: {value: self._meaning(value, keys) for value, keys in values.items()}
            for field, values in self.mesh.fields.items()
        }

    def _cells_of(self, elements: np.ndarray) -> np.ndarray:
        cells = self._halves[:, elements].ravel()
        return _distinct(cells[cells >= 0])

    @cached_property
    def _free(self) -> np.ndarray:
        return self.geometry.free_facets.reshape(len(self.geometry.cells), -1)

    def group_of(self, members: Set) -> Group:
        geometry, elements, skin = self.geometry, joined(members.elements), joined(members.skin)
        width = len(geometry.shape.facets[0])
        points, faces, facets = joined(members.nodes), list(members.faces), []
        lower = joined([elements, skin])
        for index, rows in self.mesh.by_block(lower[self._halves[0, lower] < 0]):
            block = self.mesh.blocks[index]
            if block.dimension == geometry.dimension - 1:
                faces.append(block.corners[rows])
            else:
                points = joined([points, block.corners[rows].ravel()])
        points = joined([points, *(face.ravel() for face in faces)])
        for face in map(self.renumber.__getitem__, faces):
            if face.shape[1] == width:
                facets.append(face[(face >= 0).all(axis=1)])
        nodes = self.renumber[points]
        if len(covered := self._cells_of(skin)):
            facets.append(geometry.facets_of(geometry.cells[covered])[self._free[covered].ravel()])
            nodes = joined([nodes, facets[-1].ravel()])
        group = Group(_distinct(nodes[nodes >= 0]), self._cells_of(elements), tuple(facets))
        if members.fault or not (len(group.nodes) or len(group.cells)):
            return Group(fault=members.fault or _EMPTY)
        if stray := len(_distinct(points[~self._in_a_cell[points]])):
            return replace(group, doubt=f"has {stray} nodes that no cell has; they are left out")
        return group

    def _meaning(self, name: str, keys: list[str]) -> Group:
        """A set of nodes and a set of cells can share a name, but not two unlike sets of a kind."""
        groups = {key: self._by_key[key] for key in keys if not self._by_key[key].fault}
        if len(groups) < 2:
            return next(iter(groups.values()), self._by_key[keys[0]])
        choice = " or ".join(f'"{key}"' for key in list(groups)[:6])
        for kind in ("nodes", "cells"):
            first, *others = [
                getattr(g, kind) for g in groups.values() if len(getattr(g, kind))
            ] or [()]
            if not all(np.array_equal(first, other) for other in others):
                return Group(fault=f"is ambiguous; write {choice}")
        group = Group.union(list(groups.values()))
        doubt = next((g.doubt for g in groups.values() if g.doubt), "")
        # Names coincide by intent, numbers by chance. Nobody holds or loads all cells, though.
        if (
            name.isdecimal()
            and len(group.nodes)
            and 0 < len(group.cells) < len(self.geometry.cells)
        ):
            doubt = (
                f"is ambiguous, so regions take its cells and all else its nodes; write {choice}"
            )
        return replace(group, doubt=doubt)


def _distinct(indices: np.ndarray) -> np.ndarray:
    """np.unique hashes, which is many times slower on large sets."""
    ordered = np.sort(indices)
    return ordered[np.diff(ordered, prepend=-1) > 0]
