"""The bulk data's supports, loads and rigid elements, by the numbers of their sets."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..numbered import ranged
from ..record import FACES, MeshFile, Set
from ..source import Source
from ..statics import AtPoints, BodyLoad, Coupling, Load, Pressure
from .systems import Systems
from .tokens import Entry
from .vocabulary import CONDITIONS

_SUPPORTS = ("SPC", "SPC1", "SPCADD")


class Conditions:
    def __init__(
        self, cards: list[Entry], mesh: MeshFile, systems: Systems, source: Source
    ) -> None:
        self._cards, self._mesh, self._systems, self._source = cards, mesh, systems, source
        self._nodes, self._elements = mesh.numberings[""]
        self.supports: dict[int, list[Entry]] = defaultdict(list)
        self.loads: dict[int, list[Entry]] = defaultdict(list)
        for card in cards:
            if card.name in _SUPPORTS:
                self.supports[self._whole(card, 0)].append(card)
            elif card.name == "LOAD" or CONDITIONS.fullmatch(card.name):
                self.loads[self._whole(card, 0)].append(card)
        default = next((card for card in cards if card.name == "GRDSET"), None)
        self._default_axes = self._whole(default, 5) if default else 0
        self._grids = {self._point(card, 0): card for card in cards if card.name == "GRID"}
        self._default = default

    def _whole(self, card: Entry, index: int) -> int:
        return self._source.whole(card.word(index) or "0", card.line)

    def _reals(self, card: Entry, first: int, count: int) -> np.ndarray:
        return np.array([self._source.real(card.word(first + k), card.line) for k in range(count)])

    def _point(self, card: Entry, index: int) -> int:
        (row,), (known,) = self._nodes.find(np.array([self._whole(card, index)]))
        if not known:
            cause = f"{card.name} names GRID {card.word(index)!r}, which is not defined"
            raise self._source.error(card.line, cause)
        return int(row)

    def _points(self, card: Entry, first: int) -> np.ndarray:
        """Of a list with THRU, up to its end or the first real number."""
        indices, found = [k for k in range(first, len(card.fields)) if card.word(k)], []
        for at, index in enumerate(indices):
            if card.word(index) == "THRU":
                ends = (self._whole(card, k) for k in (indices[at - 1], [*indices, index][at + 1]))
                found += ranged(self._source, self._nodes, "node", card.line, *ends).tolist()
            elif "." in card.word(index):
                break
            elif "THRU" not in (card.word(k) for k in indices[max(at - 1, 0) : at + 2]):
                found.append(self._point(card, index))
        return np.array(found, dtype=int)

    def _held(
        self, card: Entry, points: np.ndarray, digits: str, value: float
    ) -> Iterator[AtPoints]:
        if not set(digits) <= set("0123456"):
            raise self._source.error(card.line, f"{digits[:20]!r} are not components from 1 to 6")
        grids = [self._grids.get(point) for point in points.tolist()]
        numbers = np.array(
            [self._whole(g, 5) if g and g.word(5) else self._default_axes for g in grids]
        )
        axes = np.empty((len(points), 3, 3))
        for number in np.unique(numbers).tolist():
            own = self._mesh.points[points[numbers == number]]
            axes[numbers == number] = self._systems.axes_at(number, own, card.line)
        for freedom in sorted({int(digit) - 1 for digit in digits} - {-1}):
            yield AtPoints(
                card.label(self._source), points, axes[:, freedom % 3], value, freedom > 2
            )

    def permanent_supports(self) -> Iterator[AtPoints]:
        for point, card in self._grids.items():
            yield from (
                self._held(card, np.array([point]), card.word(6), 0.0) if card.word(6) else ()
            )
        if self._default and self._default.word(6):
            own = [point for point, card in self._grids.items() if card.word(6)]
            rest = np.setdiff1d(self._nodes.rows, own)
            yield from self._held(self._default, rest, self._default.word(6), 0.0)

    def supports_in(self, number: int, line: int, nested: bool = False) -> Iterator[AtPoints]:
        if number not in self.supports:
            raise self._source.error(line, f"there is no SPC set {number}")
        for card in self.supports[number]:
            if card.name == "SPC1":
                yield from self._held(card, self._points(card, 2), card.word(1), 0.0)
            elif card.name == "SPC":
                yield from self._enforced(card, 1.0)
            elif not nested:
                for index in (k for k in range(1, len(card.fields)) if card.word(k)):
                    yield from self.supports_in(self._whole(card, index), card.line, nested=True)

    def _enforced(self, card: Entry, factor: float) -> Iterator[AtPoints]:
        for first in (k for k in (1, 4) if card.word(k)):
            point, (value,) = np.array([self._point(card, first)]), self._reals(card, first + 2, 1)
            yield from self._held(card, point, card.word(first + 1), factor * value)

    def _scaled(
        self, number: int, line: int, factor: float | None = None
    ) -> Iterator[tuple[Entry, float]]:
        if number not in self.loads:
            raise self._source.error(line, f"there is no load set {number}")
        for card in self.loads[number]:
            if card.name != "LOAD":
                yield card, 1.0 if factor is None else factor
            elif factor is not None:
                raise self._source.error(line, "a LOAD cannot name another LOAD")
            else:
                for index in (k for k in range(2, len(card.fields), 2) if card.word(k + 1)):
                    scale = self._reals(card, 1, 1)[0] * self._reals(card, index, 1)[0]
                    yield from self._scaled(self._whole(card, index + 1), card.line, scale)

    def combined(self) -> set[int]:
        """The load sets that a LOAD names."""
        cards = [card for own in self.loads.values() for card in own if card.name == "LOAD"]
        return {self._whole(c, k) for c in cards for k in range(3, len(c.fields), 2)}

    def motions_in(self, number: int, line: int) -> Iterator[AtPoints]:
        for card, factor in self._scaled(number, line):
            yield from self._enforced(card, factor) if card.name == "SPCD" else ()

    def loads_in(self, number: int, line: int) -> Iterator[Load]:
        for card, factor in self._scaled(number, line):
            if card.name != "SPCD":
                yield self._load(card, factor)

    def _vector(self, card: Entry, system: int, first: int, point: int | None) -> np.ndarray:
        """Without a point, the system must be rectangular."""
        place = None if point is None else self._mesh.points[[point]]
        axes = self._systems.axes_at(self._whole(card, system), place, card.line)
        return self._reals(card, first, 3) @ axes[0]

    def _load(self, card: Entry, factor: float) -> Load:
        name, label, points = card.name, card.label(self._source), self._mesh.points
        if name in ("FORCE", "MOMENT", "FORCE1", "MOMENT1"):
            point, by_grids = self._point(card, 1), name.endswith("1")
            if by_grids:
                vector = points[self._point(card, 4)] - points[self._point(card, 3)]
                vector /= np.linalg.norm(vector) or 1
            else:
                vector = self._vector(card, 2, 4, point)
            size = factor * self._reals(card, 2 if by_grids else 3, 1)
            return AtPoints(label, np.array([point]), vector[None], size, name[0] == "M")
        if name == "GRAV":
            return BodyLoad(
                label, None, factor * self._reals(card, 2, 1) * self._vector(card, 1, 3, None)
            )
        if name == "RFORCE" and not self._reals(card, 8, 1).any():
            centre = points[self._point(card, 1)] if self._whole(card, 1) else np.zeros(3)
            spin = 2 * np.pi * self._reals(card, 3, 1) * self._vector(card, 2, 4, None)
            rate = float(np.linalg.norm(spin))
            axis = np.array([centre, spin / (rate or 1)])
            return BodyLoad.spinning(label, None, factor * rate**2, axis)
        if name == "PLOAD" and self._mesh.dimension == 3:
            corners = [self._point(card, k) for k in range(2, 6) if self._whole(card, k)]
            return Pressure(
                label, Set(faces=[np.array([corners])]), factor * self._reals(card, 1, 1)
            )
        if name == "PLOAD4" and self._mesh.dimension == 3:
            return self._on_solid(card, factor)
        raise self._source.error(card.line, f"this {name} cannot be honoured")

    def _on_solid(self, card: Entry, factor: float) -> Pressure:
        element, _ = self._elements.find(np.array([self._whole(card, 1)]))
        blocks = [
            (self._mesh.blocks[b], row) for b, (row,) in self._mesh.by_block(element[element >= 0])
        ]
        if not blocks or blocks[0][0].dimension < 3:
            raise self._source.error(
                card.line, f"PLOAD4 names {card.word(1)}, which is no solid element"
            )
        ((block, row),), first, other = blocks, self._point(card, 6), self._point(card, 7)
        faces = block.corners[row][np.array(FACES[block.shape])]
        # The second corner is across the face, or of a tetrahedron off it.
        faces = faces[
            (faces == first).any(1) & ((faces == other).any(1) == (block.shape != "tetra"))
        ]
        if len(faces) != 1:
            raise self._source.error(
                card.line, f"PLOAD4's corners are not of one face of {card.word(1)}"
            )
        face, corners = faces[0], self._mesh.points[faces[0]]
        inside = self._mesh.points[block.corners[row]].mean(axis=0) - corners.mean(axis=0)
        if np.cross(corners[2] - corners[0], corners[-1] - corners[1]) @ inside < 0:
            face = face[::-1]
        face = np.roll(face, -int(np.argmax(face == first)))
        # Its values go round the outward normal.
        given = [self._reals(card, k if card.word(k) else 2, 1)[0] for k in range(2, 2 + len(face))]
        direction = self._vector(card, 8, 9, None) if self._reals(card, 9, 3).any() else None
        direction = None if direction is None else direction / np.linalg.norm(direction)
        values = factor * np.roll(given[::-1], 1)
        return Pressure(card.label(self._source), Set(faces=[face[None]]), values, direction)

    def couplings(self) -> Iterator[Coupling]:
        needed = set("123"[: self._mesh.dimension])
        for card in (card for card in self._cards if card.name in ("RBE2", "RBE3")):
            label = card.label(self._source)
            if not needed <= set(card.word(2 if card.name == "RBE2" else 3)):
                raise self._source.error(
                    card.line, f"{card.name} in only some directions cannot be honoured"
                )
            if card.name == "RBE2":
                yield Coupling(
                    label, self._point(card, 1), Set(nodes=[self._points(card, 3)]), True
                )
                continue
            points, weights = [], []
            indices = (k for k in range(4, len(card.fields)) if card.word(k))
            for index in indices:
                if card.word(index) in ("UM", "ALPHA", "TREF"):
                    break
                if index == 4 or "." in card.word(index):
                    (weight,), _components = self._reals(card, index, 1), next(indices, None)
                else:
                    points.append(self._point(card, index))
                    weights.append(weight)
            to = Set(nodes=[np.array(points, dtype=int)])
            yield Coupling(label, self._point(card, 2), to, False, np.array(weights))
