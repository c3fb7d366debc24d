"""From a file's loose facets to a closed skin that faces outwards, or the reason why not."""

from dataclasses import replace
from functools import reduce
from operator import sub

import numpy as np

from ..errors import ProblemError
from ..mesh.geometry import components, label_entities
from ..mesh.nearest import pairs_within
from ..readers.record import Facets
from .skin import Skin, enclosed, place_in_words, shape_of, skin_of

_WELDS = (1e-9, 1e-6, 1e-5, 1e-4)  # of the solid's size: corners this close are tried as one
SHARP = np.radians(35)  # between the normals at an edge that ends a face
_REMEDIES = {
    2: "is open, or has a loose or branching line, at {count} places such as {place}; close the "
    "outline there, and delete centre lines and frames or turn their layers off",
    3: "is not closed: {count} edges have a face on one side only, as at {place}; close the gap "
    "in CAD or with a mesh repair tool, and export it again",
}


class Open(ProblemError):
    """The facets leave a gap."""


def closed(facets: Facets) -> Skin:
    """Without the numbers of faces, these are the patches between sharp edges."""
    corners, faces = facets
    if not len(corners):
        raise ProblemError("is empty: it holds no facets; export the body itself")
    if not np.all(abs(corners) < 1e30):
        raise ProblemError("has coordinates that are not finite")
    points, numbers = np.unique(corners.reshape(-1, corners.shape[2]), axis=0, return_inverse=True)
    for weld in _WELDS:
        welded = _leaders(points, weld * np.ptp(points, axis=0).max())[numbers]
        welded = welded.reshape(corners.shape[:2])
        for kept in _without_repeats(welded):
            if not len(loose := _loose_sides(welded[kept])):
                used, rows = np.unique(welded[kept], return_inverse=True)
                labels = np.ones(len(kept), dtype=int) if faces is None else faces[kept]
                skin = _outwards(Skin(points[used], rows.reshape(len(kept), -1), labels))
                return _in_patches(_united(skin)) if faces is None else skin
    place = place_in_words(points[loose[0]].mean(axis=0))
    raise Open(_REMEDIES[points.shape[1]].format(count=len(loose), place=place))


def _leaders(points: np.ndarray, reach: float) -> np.ndarray:
    """For each point, the one that stands in for it and those near it."""
    everyone, pairs = np.arange(len(points)), pairs_within(points, reach)
    labels = components(np.append(everyone, pairs[:, 0]), np.append(everyone, pairs[:, 1]))
    return np.unique(labels, return_index=True)[1][labels]


def _without_repeats(facets: np.ndarray) -> list[np.ndarray]:
    """The rows to keep, if a facet that is there twice is a slip; and if bodies meet at it."""
    rows = np.flatnonzero((np.diff(np.sort(facets, axis=1), axis=1) > 0).all(axis=1))
    _, first, counts = np.unique(label_entities(facets[rows]), True, return_counts=True)
    choices = [np.sort(rows[first[wanted]]) for wanted in (counts > 0, counts % 2 == 1)]
    if not len(choices[0]):
        raise ProblemError("is empty: its facets have no size")
    return [choice for choice in choices if len(choice)][::-1]


def sides_of(facets: np.ndarray) -> np.ndarray:
    """The edges of each triangle in turn, or the ends of each line."""
    if facets.shape[1] == 2:
        return facets.reshape(-1, 1)
    return np.column_stack([facets.ravel(), np.roll(facets, -1, axis=1).ravel()])


def _loose_sides(facets: np.ndarray) -> np.ndarray:
    labels = label_entities(sides := sides_of(facets))
    return sides[np.bincount(labels)[labels] % 2 == 1]


def neighbours(facets: np.ndarray) -> np.ndarray:
    """Pairs of rows of `sides_of`. Where four meet, the file's order pairs them."""
    return np.argsort(label_entities(sides_of(facets)), kind="stable").reshape(-1, 2)


def _outwards(skin: Skin) -> Skin:
    """Each shell faces one way, as most of it did; then the largest outwards."""
    facets, count, width = skin.facets, *skin.facets.shape
    pairs, sides = neighbours(facets), sides_of(facets)
    forward = sides[:, 0] < sides[:, 1] if width == 3 else np.arange(len(sides)) % 2 == 0
    first, second = (pairs // width).T
    shells = components(first, second)
    if np.bincount(label_entities(sides), 2 * forward - 1).any():
        # Node i + count is facet i turned over.
        turned = count * (forward[pairs[:, 0]] == forward[pairs[:, 1]])
        ways = components(
            np.append(first, first + count), np.append(second + turned, second + count - turned)
        )
        if np.any(ways[:count] == ways[count:]):
            raise ProblemError("has a surface with no inside and outside; repair it in CAD")
        votes = np.bincount(ways[:count], skin.areas, ways.max() + 1)
        votes += 1e-9 * votes.max() * np.arange(len(votes)) / len(votes)
        facets = _turned(facets, votes[ways[:count]] < votes[ways[count:]])
    corners = skin.points[facets]
    volumes = np.array([enclosed(corners[shells == k]) for k in range(shells.max() + 1)])
    if abs(volumes).max() <= 1e-12 * np.ptp(skin.bounds, axis=0).max() ** width:
        raise ProblemError("encloses no volume: it is a flat surface; give it a thickness in CAD")
    wrong = np.full(len(volumes), volumes[abs(volumes).argmax()] < 0)
    if width == 2:
        wrong = (volumes < 0) != _holes(skin.points, _turned(facets, volumes[shells] < 0), shells)
    return replace(skin, facets=_turned(facets, wrong[shells]))


def _turned(facets: np.ndarray, which: np.ndarray) -> np.ndarray:
    return np.where(which[:, None], facets[:, ::-1], facets)


def _holes(points: np.ndarray, lines: np.ndarray, loops: np.ndarray) -> np.ndarray:
    """Which loops lie inside an odd number of others. All are anticlockwise."""
    middles = points[lines].mean(axis=1)
    holes = np.zeros(loops.max() + 1, dtype=bool)
    for loop in range(len(holes)):
        inside = Skin(points, lines[loops == loop], loops).contains(middles) & (loops != loop)
        shares = np.bincount(loops, inside) / np.bincount(loops)
        if len(crossing := np.flatnonzero((shares > 0.05) & (shares < 0.95))):
            place = place_in_words(middles[inside & (loops == crossing[0])][0])
            raise ProblemError(f"has outlines that cross near {place}; trim them in CAD")
        holes ^= shares > 0.5
    return holes


def shells_of(skin: Skin) -> list[Skin]:
    """Its connected parts, which all keep all its points."""
    labels = components(*(neighbours(skin.facets) // skin.dimension).T)
    return [Skin(skin.points, skin.facets[labels == k], labels) for k in range(labels.max() + 1)]


def with_hollows(shells: list[Skin]) -> dict[int, list[int]]:
    """For each outer shell, those that face inwards and of which it is the smallest around."""
    volumes = [shell.volume for shell in shells]
    outer = [k for k in np.argsort(volumes).tolist() if volumes[k] > 0]
    hollows: dict[int, list[int]] = {k: [] for k in sorted(outer)}
    for k in (k for k, volume in enumerate(volumes) if volume < 0):
        probes = shells[k].corners.mean(axis=1)
        around = (j for j in outer if shells[j].contains(probes).mean() > 0.9)
        if (host := next(around, None)) is None:
            hollows[k] = []
        else:
            hollows[host].append(k)
    return hollows


def _united(skin: Skin) -> Skin:
    """Each shell is a body or a cavity. One that faces inwards, but is in no body, is a body."""
    if len(shells := shells_of(skin)) == 1:
        return skin
    solids = [shape_of(s.points, s.facets[:, :: 1 if s.volume > 0 else -1]) for s in shells]
    shapes = {
        k: reduce(sub, (solids[cavity] for cavity in cavities), solids[k])
        for k, cavities in with_hollows(shells).items()
    }
    first, *others = (shapes[k] for k in sorted(shapes))
    bodies = [skin_of(shape) for shape in (first, *others)] if others else []
    return replace(skin_of(sum(others, first)), bodies=bodies)


def _in_patches(skin: Skin) -> Skin:
    first, second = (neighbours(skin.facets) // 3).T
    smooth = np.einsum("ni,ni->n", skin.normals[first], skin.normals[second]) > np.cos(SHARP)
    # A needle has no normal to speak of; it goes with one neighbour.
    needle = skin.areas < 1e-6 * np.ptp(skin.corners, axis=1).max(axis=1) ** 2
    smooth &= ~(needle[first] | needle[second])
    host = np.arange(len(needle))
    for one, other in ((first, second), (second, first)):
        host[one[needle[one] & ~needle[other]]] = other[needle[one] & ~needle[other]]
    patches = components(
        np.append(first[smooth], np.arange(len(host))), np.append(second[smooth], host)
    )
    return replace(skin, faces=patches + 1)
