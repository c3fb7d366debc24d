"""Ways to mend a free part on a box afterwards. Each takes an offset that thickens or thins it."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from firedrake_topopt.manufacturing.symmetry import images
from firedrake_topopt.mesh.geometry import Geometry
from firedrake_topopt.output.trimming import values_on_box
from firedrake_topopt.problem.manufacturing import Manufacturing

Mended = Callable[[float], np.ndarray]
_REACH = 20  # cells, for an offset of 1


def _as_level(depths: np.ndarray) -> np.ndarray:
    return (0.5 + depths / 2).clip(0, 1).ravel()


def _depths(level: np.ndarray) -> np.ndarray:
    """In cells, from the surface; positive inside."""
    inside = level > 0.5
    far = ndimage.distance_transform_edt(inside) - ndimage.distance_transform_edt(~inside)
    return np.where(abs(far) > 1, far - np.sign(far) / 2, 2 * (level - 0.5))


def _fullness(depths: np.ndarray, axis: int) -> np.ndarray:
    """Positive where a line along the axis has more material than most."""
    shares = (0.5 + depths).clip(0, 1).mean(axis, keepdims=True)
    return 8 * (shares - np.quantile(shares, 1 - shares.mean()))


def _layerwise(depths: np.ndarray, adding: bool) -> np.ndarray:
    """Along +z: cut off what overhangs, or put a cone under it."""
    cross, depths = ndimage.generate_binary_structure(2, 1), depths.copy()
    for k in range(depths.shape[2] - 2, -1, -1) if adding else range(1, depths.shape[2]):
        if adding:
            above = ndimage.minimum_filter(depths[..., k + 1], footprint=cross)
            depths[..., k] = np.maximum(depths[..., k], above)
        else:
            below = ndimage.maximum_filter(depths[..., k - 1], footprint=cross)
            depths[..., k] = np.minimum(depths[..., k], below)
    return depths


def of(rules: Manufacturing, geometry: Geometry, level: np.ndarray) -> list[Mended]:
    """For the directions of the benchmark's cases. The offset acts before the mending, or after."""
    shape, cell = np.add(geometry.grid, 1), geometry.typical_cell_size
    depths, ways = _depths(level.reshape(shape)), []
    if rules.min_thickness:
        radius = 0.45 * rules.min_thickness / cell
        ball = np.linalg.norm(np.indices([2 * int(radius) + 1] * 3) - int(radius), axis=0) <= radius
        ways.append(lambda d: ndimage.grey_opening(d, footprint=ball, mode="constant", cval=-1))

        def thickened(d: np.ndarray) -> np.ndarray:
            ridges = (d > 0) & (d >= ndimage.maximum_filter(d, 3) - 0.3) & (d < radius)
            return np.maximum(d, radius - ndimage.distance_transform_edt(~ridges))

        ways.append(thickened)
    if rules.extrude:
        axis = int(np.argmax(np.abs(rules.extrude)))
        ways += [
            lambda d, f=f: np.broadcast_to(f(d, axis, keepdims=True), shape)
            for f in (np.max, np.mean)
        ]
        ways.append(lambda d: np.broadcast_to(_fullness(d, axis), shape))
    if rules.draw:

        def shadowed(d: np.ndarray) -> np.ndarray:
            under = np.maximum.accumulate(d[..., ::-1], axis=2)[..., ::-1]
            return np.minimum(under, np.maximum.accumulate(d, axis=2)) if rules.draw[1:] else under

        def packed(d: np.ndarray) -> np.ndarray:
            """Each column's material, as one piece on the floor or around its centre."""
            shares, heights = (0.5 + d).clip(0, 1), np.arange(shape[2])
            amounts = ndimage.gaussian_filter(shares.sum(axis=2, keepdims=True), 0.7)
            centres = (shares * heights).sum(axis=2, keepdims=True) / shares.sum(
                axis=2, keepdims=True
            ).clip(1e-9)
            return (
                amounts / 2 - abs(heights - centres) if rules.draw[1:] else amounts - heights - 0.5
            )

        ways += [shadowed, packed]
    if rules.build:
        ways.append(lambda d: _layerwise(d, False))
        ways.append(lambda d: _layerwise(_layerwise(d, True), False))
    if not rules.cavities:
        ways.append(lambda d: np.where(ndimage.binary_fill_holes(d > 0) & (d <= 0), 1, d))
    if rules.mirror or rules.repeat:
        places = images(geometry.points, rules.mirror.planes if rules.mirror else [], rules.repeat)
        seen = [values_on_box(geometry, depths.ravel(), image) for image in places]
        shares = np.mean([(0.5 + one).clip(0, 1) for one in seen], axis=0).reshape(shape)
        shares = ndimage.gaussian_filter(shares, 0.7, mode="nearest")
        joined = [np.max(seen, axis=0), np.mean(seen, axis=0), 8 * (shares - 0.5)]
        return [lambda offset, d=d: _as_level(d + _REACH * offset) for d in joined]
    return [lambda offset, way=way: _as_level(way(depths + _REACH * offset)) for way in ways]
