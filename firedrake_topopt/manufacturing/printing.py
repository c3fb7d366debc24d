"""`build`: a point has no more material than the best of those that it rests on.

That is Langelaar's filter (Struct. Multidisc. Optim. 55, 2017). The raster's layers are so far
apart that a step to the side has the overhang angle.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, find_objects, label

from .raster import Raster
from .specimen import Finding, Specimen, axes_along
from .stages import Mapped, Stage, lesser

_LEAST = 0.02  # of a support, lest its power vanish
_FRAIL, _SOUND, _STRENGTHENING = 0.45, 0.66, 0.22  # levels
_SLACK = 5  # degrees


def _around(layer: np.ndarray, by: np.ufunc) -> np.ndarray:
    """The sum or the maximum of each point and those beside it."""
    found = layer.copy()
    for axis in range(layer.ndim):
        ours, theirs = np.moveaxis(found, axis, 0), np.moveaxis(layer, axis, 0)
        by(ours[1:], theirs[:-1], out=ours[1:])
        by(ours[:-1], theirs[1:], out=ours[:-1])
    return found


def grounded(raster: Raster, present: np.ndarray) -> np.ndarray:
    """On the plate, or on a face of the domain that needs supports whatever the design."""
    below = raster.padded(1.0 * present, 1)[:-2]
    return np.reshape([_around(layer, np.maximum) == 0 for layer in below], present.shape)


class Norm(NamedTuple):
    """What stands for the maximum of the supports."""

    power: float
    exact_at: float  # the value of equal supports that it gets right; above, it lets values grow


FOR_LAYOUT, FOR_SIZING = Norm(40, 0.3), Norm(150, 0.4)


def printing(raster: Raster, present: np.ndarray, ground: np.ndarray, norm: Norm | None) -> Stage:
    """Without a `norm` it is exact."""
    soft, (power, exact_at) = bool(norm), norm or (1, 0.5)
    root = power + soft * np.log(2 * present.ndim - 1) / np.log(exact_at)

    def stage(values: np.ndarray) -> Mapped:
        built, own, by_sum, by_below = np.zeros((4, *values.shape))
        with raster.relay(np.zeros(raster.shape[1:])) as below:
            for k, layer in enumerate(values):
                raised = below.clip(_LEAST) ** power
                sums = _around(raised, np.add)
                rest = sums ** (1 / root) if soft else _around(below, np.maximum)
                by_below[k] = power * raised / below.clip(_LEAST)
                least, own[k] = lesser(layer, rest, soft * 0.4 / power)
                own[k][ground[k]] = 1
                by_sum[k] = (1 - own[k]) * rest / (root * sums)
                below[:] = built[k] = np.where(ground[k], layer, least) * present[k]

        def back(gradient: np.ndarray) -> np.ndarray:
            pulled = np.zeros(values.shape)
            with raster.relay(np.zeros(raster.shape[1:]), backwards=True) as above:
                for k in reversed(range(len(values))):
                    whole = (gradient[k] + above) * present[k]
                    pulled[k] = whole * own[k]
                    above[:] = by_below[k] * _around(whole * by_sum[k], np.add)
            return pulled

        return built, back

    return stage


def strengthened(raster: Raster, level: np.ndarray, smooth: Stage) -> np.ndarray:
    """A support carries no load, so it dwindles to the level ½, and there the part would tear."""
    near_a_core = raster.convolved(level > _SOUND, np.ones([3] * level.ndim)) > 0
    frail = (level > _FRAIL) & ~near_a_core
    return level + _STRENGTHENING * (4 * smooth(1.0 * frail)[0]).clip(max=1)


def measured(specimen: Specimen, way: np.ndarray, angle: float) -> Finding:
    part, size = specimen.part, specimen.cell_size
    middles = part.corners.mean(axis=1)
    flat = part.normals @ way < -np.cos(np.radians(angle - _SLACK))
    flat &= middles @ way > (part.points @ way).min() + 0.1 * size
    flat[flat] = specimen.in_room(middles[flat] + 0.1 * size * part.normals[flat])
    flat[flat] = ~specimen.near_kept(middles[flat])
    islands = _islands(specimen, way)
    share = float(part.areas[flat].sum() / part.areas.sum())
    return Finding(share, 0.02, np.vstack([middles[flat], *islands]), len(islands))


def _islands(specimen: Specimen, way: np.ndarray) -> list[np.ndarray]:
    """The points of each member that hangs down by over a cell."""
    points, size = specimen.voxels(axes_along(way), specimen.cell_size / 2)
    inside = specimen.part.contains(points)
    starts = inside & ~np.roll(inside, 1, axis=0)
    starts[starts] = ~specimen.in_room(points[starts] - size * way) | specimen.near_kept(
        points[starts]
    )
    hanging, standing = inside.copy(), inside[0]
    for k, layer in enumerate(inside):
        sections = label(layer, np.ones([3] * layer.ndim))[0]
        standing = layer & np.isin(sections, sections[binary_dilation(standing) | starts[k]])
        hanging[k] &= ~standing
    labels = label(hanging)[0]
    boxes = enumerate(find_objects(labels), 1)
    return [
        points[labels == n]
        for n, (up, *_) in boxes
        if (up.stop - up.start) * size > 1.2 * specimen.cell_size
    ]
