"""`cavities = false`: a void that closes gets a vent, where that costs the least stiffness.

The design then forms around its vents. A void too small to be worth one is filled at the end.
"""

import numpy as np
from scipy.ndimage import label

from ..mesh.geometry import components
from ..solids.closing import shells_of
from .raster import Raster
from .specimen import Finding, Specimen

VENT_RADIUS = 1.6  # cells
_OPEN = 0.3  # the level below which a way is surely free
_LEAST_POINTS = 30  # of a void that gets a vent
_BLOCKED = 1e30


def closed_voids(raster: Raster, void: np.ndarray, present: np.ndarray) -> np.ndarray:
    """A label from 1 for each one that reaches neither the domain's boundary nor the raster's."""
    comm, own = raster.comm, label(void | ~present)[0]
    counts = comm.allgather(int(own.max(initial=0)))
    labels = np.where(own > 0, own + sum(counts[: comm.rank]), 0)
    rim = np.pad(raster.padded(1.0 * present, 1), [(0, 0), *[(1, 1)] * (present.ndim - 1)]) < 0.5
    outside = np.zeros(present.shape, dtype=bool)
    for axis in range(present.ndim):
        for shift in (-1, 1):
            outside |= np.roll(rim, shift, axis)[(slice(1, -1),) * present.ndim]
    below, air = raster.padded(1.0 * labels, 1)[:1].astype(int), sum(counts) + 1
    pairs = np.reshape([labels[:1], below[: len(labels)]], (2, -1))
    reached = np.unique(labels[outside | ~present])
    links = np.hstack(
        [np.unique(pairs[:, pairs.all(axis=0)], axis=1), [reached, 0 * reached + air], [[0], [air]]]
    )
    return components(*np.hstack(comm.allgather(links)))[labels]


def cheapest_vents(
    raster: Raster, level: np.ndarray, present: np.ndarray, worth: np.ndarray, kept: np.ndarray
) -> list[np.ndarray]:
    """For each closed void, the two ends of a straight way out along one of the raster's axes."""
    comm, labels = raster.comm, closed_voids(raster, level < _OPEN, present)
    count = max(comm.allgather(int(labels.max(initial=0)))) + 1
    sizes = comm.allreduce(np.bincount(labels.ravel(), minlength=count))
    voids = np.flatnonzero(sizes[1:] >= _LEAST_POINTS) + 1
    if not len(voids):
        return []
    wide = np.ones([3] * level.ndim)
    is_open = (labels == 0) & ((level < _OPEN) | ~present)
    cost = raster.convolved(worth * level * present + _BLOCKED * kept, wide)
    # A vent starts where the void is wide, and not in a crevice.
    cost_of_start = raster.convolved(worth * level * present, wide)
    best: list[tuple[float, list, list]] = [(np.inf, [], [])] * len(voids)
    for axis in range(level.ndim):
        for step in (1, -1):
            sums, lengths = _since_open(raster, cost, is_open, axis, step)
            for index, void in enumerate(voids):
                if len(own := np.argwhere(labels == void)):
                    at = tuple(own[(sums + cost_of_start)[tuple(own.T)].argmin()])
                    start = np.add(at, raster.first * np.eye(level.ndim)[0])
                    end = start - step * lengths[at] * np.eye(level.ndim)[axis]
                    best[index] = min(best[index], (sums[at], start.tolist(), end.tolist()))
    cheapest = map(min, zip(*comm.allgather(best), strict=True))
    return [raster.placed(np.array(ends)) for price, *ends in cheapest if price < _BLOCKED]


def _since_open(
    raster: Raster, cost: np.ndarray, is_open: np.ndarray, axis: int, step: int
) -> np.ndarray:
    """The cost and the count of the points since the last open one, going that way."""
    found = np.zeros((2, *cost.shape))
    costs, opens, out = (
        np.moveaxis(cost, axis, 0),
        np.moveaxis(is_open, axis, 0),
        np.moveaxis(found, axis + 1, 0),
    )

    def walk(running: np.ndarray) -> None:
        for k in range(len(costs))[::step]:
            running[:] = out[k] = (running + [costs[k], 1 + 0 * costs[k]]) * ~opens[k]

    if axis:
        walk(np.zeros(out.shape[1:]))
    else:
        with raster.relay(np.zeros(out.shape[1:]), step < 0) as running:
            walk(running)
    return found


def distances_from(ends: np.ndarray, points: np.ndarray) -> np.ndarray:
    """From a straight vent."""
    along = ends[1] - ends[0]
    parts = ((points - ends[0]) @ along / (along @ along)).clip(0, 1)
    return np.linalg.norm(points - ends[0] - np.outer(parts, along), axis=1)


def measured(specimen: Specimen) -> Finding:
    """How many there are, but for those of the domain and the kept voids."""
    found = []
    for shell in shells_of(specimen.part):
        if 2 * shell.volume < -0.1 * specimen.cell_size * shell.areas.sum():
            beside = shell.corners.mean(axis=1) + 0.7 * specimen.cell_size * shell.normals
            found += [beside] * bool(specimen.in_room(beside).mean() > 0.9)
    return Finding(len(found), 0, np.vstack([specimen.part.points[:0], *found]))
