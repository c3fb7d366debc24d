"""A deck's ties, honoured by making one node of each matching pair."""

from typing import NamedTuple

import numpy as np

from ..readers.record import MeshFile, Set, Tie, joined
from ..readers.source import LineError
from .geometry import components
from .nearest import nearest
from .shapes import shape_of

# As shares of the distance between nodes.
_USUAL_REACH, _MOST_REACH, _ROUNDING = 0.025, 0.25, 1e-3


class Joined(NamedTuple):
    merged: np.ndarray  # for each point, the one that stands in for it
    tied: np.ndarray  # those that stand in for others
    warnings: list[str]


def join_ties(mesh: MeshFile, cells: np.ndarray, required: bool) -> Joined:
    everyone, pairs, warnings = np.arange(len(mesh.points)), [], []
    for tie in mesh.ties:
        secondary, main, moved = _matches(tie, mesh, cells)
        pairs.append((secondary, main))
        if not len(main):
            cause = (
                "because the nodes of its two sides do not match within its position tolerance; "
                "close the gap, or mesh the parts together"
            )
            if required:
                raise LineError(f"{tie.label} cannot be honoured, {cause}")
            warnings.append(f"{tie.label} is not honoured, {cause}.")
        elif moved:
            warnings.append(f"{tie.label} moves nodes by up to {moved:.3g} to join them.")
    secondary, main = (joined([pair[side] for pair in pairs]) for side in (0, 1))
    if not len(main):
        return Joined(everyone, main, warnings)
    labels = components(joined([everyone, secondary]), joined([everyone, main]))
    leaders = np.empty(labels.max() + 1, dtype=int)
    leaders[labels] = everyone
    leaders[labels[main]] = main
    return Joined(leaders[labels], np.unique(leaders[labels[main]]), warnings)


def _facets_on(side: Set, mesh: MeshFile, cells: np.ndarray) -> np.ndarray:
    elements = joined(side.elements + side.skin)
    corners = [mesh.blocks[index].corners[rows] for index, rows in mesh.by_block(elements)]
    on_side = np.zeros(len(mesh.points), dtype=bool)
    on_side[joined([nodes.ravel() for nodes in (*side.nodes, *side.faces, *corners)])] = True
    layout = shape_of(mesh.dimension, cells.shape[1]).facets
    facets = cells[on_side[cells].any(axis=1)][:, layout].reshape(-1, len(layout[0]))
    return facets[on_side[facets].all(axis=1)]


def _matches(tie: Tie, mesh: MeshFile, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The pairs of nodes, and the widest gap between them that is more than rounding.

    Only whole facets count: single nodes of unlike meshes would join the parts at points.
    """
    points, sides = (
        mesh.points,
        [_facets_on(side, mesh, cells) for side in (tie.secondary, tie.main)],
    )
    if not all(map(len, sides)):
        return joined([]), joined([]), 0.0
    secondary, main = map(np.unique, sides)
    spacing = np.full(len(points), np.inf)
    edges = np.linalg.norm(points[sides[0]] - points[np.roll(sides[0], 1, axis=1)], axis=2)
    np.minimum.at(spacing, sides[0], edges.min(axis=1, keepdims=True))
    spacing = spacing[secondary]
    gaps, closest = nearest(points[main], points[secondary])
    reach = np.clip(tie.reach or _USUAL_REACH * spacing, _ROUNDING * spacing, _MOST_REACH * spacing)
    main, close = main[closest], gaps <= reach
    for facets, nodes in zip(sides, (secondary, main), strict=True):
        close &= np.isin(nodes, facets[np.isin(facets, nodes[close]).all(axis=1)])
    moved = gaps[close & (gaps > _ROUNDING * spacing)].max(initial=0)
    return secondary[close], main[close], float(moved)
