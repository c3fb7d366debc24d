"""CORD1x and CORD2x systems, which may build on each other."""

from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np

from ..frames import Frame, axes_at, from_cylindrical, from_spherical, triad
from ..numbered import Numbered
from ..record import Labels
from .tokens import Entry

SYSTEMS = {f"CORD{number}{kind}" for number in "12" for kind in "RCS"}


Frames = dict[int, tuple[str, Frame]]  # with the kind: "R", "C" or "S"


class Systems:
    """Their cards are read only once something is in a system."""

    def __init__(self, numbered: Numbered, systems: np.ndarray, cards: list[Entry]) -> None:
        """`systems` has the number of the one that each node is written in."""
        self._numbered, self._systems, self._cards = numbered, systems, cards

    def positions(self) -> np.ndarray:
        """Of the nodes, in the basic system."""
        points, systems, lines = self._numbered.points(), self._systems, self._numbered.lines
        order = np.argsort(systems, kind="stable")
        for rows in (
            np.split(order, np.flatnonzero(np.diff(systems[order])) + 1) if systems.any() else ()
        ):
            points[rows] = self._to_basic(
                self._frames, points[rows], int(systems[rows[0]]), lines[rows[0]]
            )
        return points

    def axes_at(self, number: int, points: np.ndarray | None, line: int) -> np.ndarray:
        """At each of these places; without any, of a rectangular system."""
        kind, frame = self._frame(self._frames, number, line) if number else ("R", Frame())
        if points is None and kind != "R":
            raise self._numbered.source.error(line, f"system {number} must be rectangular here")
        return axes_at(kind, frame, np.zeros((1, 3)) if points is None else points)

    def _frame(self, frames: Frames, number: int, line: int) -> tuple[str, Frame]:
        if number not in frames:
            raise self._numbered.source.error(line, f"coordinate system {number} is not defined")
        return frames[number]

    def _to_basic(self, frames: Frames, local: np.ndarray, number: int, line: int) -> np.ndarray:
        kind, frame = self._frame(frames, number, line)
        if kind == "S":  # radius, degrees from the pole, degrees about it
            local = from_spherical(local[:, 0], local[:, 2], 90 - local[:, 1])
        return frame.to_global(from_cylindrical(local) if kind == "C" else local)

    def _definitions(self) -> dict[int, tuple[Entry, np.ndarray, list[int]]]:
        numbered, systems, cards = self._numbered, self._systems, self._cards
        points, source = numbered.points(), numbered.source
        nodes = Labels(np.array(numbered.numbers, dtype=int), np.arange(len(points)))
        # Of each system: its card, three points, and the system that each is written in.
        defined: dict[int, tuple[Entry, np.ndarray, list[int]]] = {}
        for card in cards:
            for start in (0, 4) if card.name[4] == "1" and card.word(4) else (0,):
                number = source.whole(card.word(start), card.line)
                if card.name[4] == "2":
                    if len(card.fields) <= 8:
                        raise source.error(
                            card.line, f"{card.name} lacks the line with its third point"
                        )
                    three = np.reshape(
                        [source.real(card.word(i), card.line) for i in range(2, 11)], (3, 3)
                    )
                    parents = [source.whole(card.word(1) or "0", card.line)] * 3
                else:
                    grids = [source.whole(card.word(start + i), card.line) for i in (1, 2, 3)]
                    rows, known = nodes.find(np.array(grids))
                    if not known.all():
                        raise source.error(
                            card.line, f"{card.name} names a GRID that is not defined"
                        )
                    three, parents = points[rows], systems[rows].tolist()
                earlier = defined.setdefault(number, (card, three, parents))
                if not np.array_equal(earlier[1], three) or earlier[2] != parents or not number:
                    raise source.error(card.line, f"coordinate system {number} is defined twice")
        return defined

    @cached_property
    def _frames(self) -> Frames:
        defined, source = self._definitions(), self._numbered.source
        frames: Frames = {0: ("R", Frame())}
        try:
            order = list(TopologicalSorter({n: d[2] for n, d in defined.items()}).static_order())
        except CycleError as cycle:
            card = defined[cycle.args[1][0]][0]
            raise source.error(
                card.line, "coordinate systems refer to each other in a cycle"
            ) from None
        for number in filter(defined.__contains__, order):
            card, three, parents = defined[number]
            origin, on_z, in_xz = (
                self._to_basic(frames, point[None], parent, card.line)[0]
                for point, parent in zip(three, parents, strict=True)
            )
            try:
                axes = triad(on_z - origin, in_xz - origin)[[1, 2, 0]]
            except ValueError as cause:
                raise source.error(card.line, f"{card.name} has no axes: {cause}") from None
            frames[number] = card.name[5], Frame(origin, axes)
        return frames
