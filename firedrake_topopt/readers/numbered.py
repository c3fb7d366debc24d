"""Nodes and elements as a deck numbers them, on their way to rows of arrays."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .record import SHAPES, Block, Labels, MeshFile, Numbering, joined
from .source import Source

_ABSURD_RANGE = 10**6  # numbers beyond the deck's highest


@dataclass
class Elements:
    """Of one type. A row of `table` has the element's number and then `width` nodes."""

    name: str
    shape: str | None  # None for springs, masses and the like, of which only the numbers are kept
    width: int
    table: array = field(default_factory=lambda: array("q"))
    lines: array = field(default_factory=lambda: array("q"))

    def rows(self) -> np.ndarray:
        return np.array(self.table, dtype=int).reshape(-1, 1 + self.width)


class Numbered:
    """Gathers one scope of numbers: a whole deck, or an instance of a part."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.numbers, self.lines, self.coordinates = array("q"), array("q"), array("d")
        self.elements: dict[tuple[str, int], Elements] = {}

    def add_node(self, number: str, coordinates: Sequence[str], line: int) -> None:
        """There are three `coordinates`."""
        try:
            x, y, z = map(float, coordinates)
            self.numbers.append(int(number))
        except (ValueError, OverflowError):
            self.numbers.append(self.source.whole(number, line))
            x, y, z = (self.source.real(text, line) for text in coordinates)
        self.coordinates.extend((x, y, z))
        self.lines.append(line)

    def of_type(self, name: str, shape: str | None, width: int) -> Elements:
        if (name, width) not in self.elements:
            self.elements[name, width] = Elements(name, shape, width)
        return self.elements[name, width]

    def add_element(self, kind: Elements, fields: Sequence[str], line: int) -> None:
        """A blank among the nodes is 0, which stands for none."""
        try:
            numbers = array("q", list(map(int, fields)))
        except (ValueError, OverflowError):
            spelt = (fields[0], *(text.strip() or "0" for text in fields[1:]))
            numbers = array("q", [self.source.whole(text, line) for text in spelt])
        kind.table += numbers
        kind.lines.append(line)

    def points(self, start: int = 0) -> np.ndarray:
        return np.array(self.coordinates[3 * start :]).reshape(-1, 3)

    def close(self, mesh: MeshFile, points: np.ndarray) -> Numbering:
        """Add it all to `mesh`, with the nodes at `points`."""
        numbers, lines = np.array(self.numbers, dtype=int), np.array(self.lines, dtype=int)
        if len(wild := np.flatnonzero(~(abs(points) < 1e60).all(axis=1))):
            raise self.source.error(lines[wild[0]], "the coordinates are not finite, or absurd")
        kept = self._distinct("node", numbers, lines, points)
        nodes = Labels(numbers[kept], len(mesh.points) + np.arange(len(kept)))
        mesh.points = np.vstack([mesh.points, points[kept]])

        labels, rows, shaped = [], [], []
        for kind in self.elements.values():
            table, lines = kind.rows(), np.array(kind.lines, dtype=int)
            kept = self._distinct("element", table[:, 0], lines, table)
            table, lines = table[kept], lines[kept]
            labels.append(table[:, 0])
            if kind.shape is None or not len(table):
                rows.append(np.full(len(table), -1))
                continue
            rows.append(mesh.starts[-1] + np.arange(len(table)))
            shaped.append((table[:, 0], lines))
            found = self._nodes_of(table, lines, SHAPES[kind.shape][1], nodes)
            mesh.blocks.append(Block(kind.shape, found, kind.name, lines))
        numbers, lines = (joined([pair[i] for pair in shaped]) for i in (0, 1))
        self._distinct("element", numbers, lines, lines[:, None])
        # Nastran lets a rigid element or a mass share its number with a cell; the cell counts.
        first = np.argsort(joined(rows) < 0, kind="stable")
        return Numbering(nodes, Labels(joined(labels)[first], joined(rows)[first]))

    def _distinct(
        self, noun: str, numbers: np.ndarray, lines: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """The rows to keep, in their order. A number may be defined again only in the same way."""
        _, first, inverse = np.unique(numbers, return_index=True, return_inverse=True)
        if len(first) < len(numbers):
            for row in np.flatnonzero((values != values[first[inverse]]).any(axis=1))[:1]:
                earlier = self.source.place(lines[first[inverse[row]]])
                cause = f"{noun} {numbers[row]} is defined twice, and otherwise at {earlier}"
                raise self.source.error(lines[row], cause)
        return np.sort(first)

    def _nodes_of(
        self, table: np.ndarray, lines: np.ndarray, corners: int, nodes: Labels
    ) -> np.ndarray:
        rows, known = nodes.find(table[:, 1:])
        known[:, corners:] |= table[:, 1 + corners :] == 0
        for element, column in np.argwhere(~known)[:1]:
            number = table[element, 1 + column]
            cause = f"names node {number}, which is not defined" if number else "lacks a corner"
            raise self.source.error(lines[element], f"element {table[element, 0]} {cause}")
        return rows


def listed(source: Source, labels: Labels, noun: str, members: list[tuple[int, int]]) -> np.ndarray:
    """The rows of a set's members, each given as its number and its line."""
    numbers, lines = np.array(members, dtype=int).reshape(-1, 2).T
    rows, known = labels.find(numbers)
    if len(absent := np.flatnonzero(~known)):
        source.warn(
            lines[absent[0]],
            f"{len(absent)} of the {noun}s named here are not defined, such as "
            f"{numbers[absent[0]]}, and are left out.",
        )
    return rows[rows >= 0]


def ranged(
    source: Source, labels: Labels, noun: str, line: int, first: int, last: int, step: int = 1
) -> np.ndarray:
    """The rows of those numbers in a range that exist."""
    highest = int(labels.numbers[-1]) if len(labels.numbers) else 0
    if step < 1 or not 0 <= first <= last or last > 100 * highest + _ABSURD_RANGE:
        raise source.error(
            line,
            f"the range from {first} to {last} in steps of {step} is absurd; "
            f"the highest {noun} is {highest}",
        )
    if last - (last - first) % step > highest:
        source.warn(line, f"the range ends at {last}, but the highest {noun} is {highest}.")
    rows = labels.between(first, last, step)
    return rows[rows >= 0]


def warn_if_cut_short(source: Source, mesh: MeshFile) -> None:
    """A deck need not mark its end, so only nodes without elements betray a lost tail."""
    last = max((block.lines[-1] for block in mesh.blocks if block.lines is not None), default=None)
    if last is None or source.ended or any(map(str.strip, source.lines[last + 4 :])):
        return
    used = np.zeros(len(mesh.points) + 1, dtype=bool)  # the last is for the absent midside nodes
    for block in mesh.blocks:
        used[block.nodes] = True
    if spare := np.count_nonzero(~used[:-1]):
        source.warn(last, f"{spare} nodes belong to no element. Is the file truncated here?")
