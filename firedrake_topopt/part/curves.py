"""A polygon as lines, arcs and splines."""

from collections.abc import Callable, Iterator
from itertools import pairwise, repeat
from typing import NamedTuple

import numpy as np
from scipy.interpolate import insert, splprep

from ..vectors import circle_centre, unit

_CORNER = np.radians(50)
_STRAIGHT, _ROUND = 1e-6, 1e-4  # radians of a turn; a point's distance from a circle, by its radius
_LEAST_CURVE = 4  # edges
_MOST_SPANS = 3  # of one spline; OpenCASCADE would misjudge the volume under a longer one
_DEVIATION = 0.02  # of a cell: the root mean square between the free outline and its spline


class Curve(NamedTuple):
    """Two points are a line, and three an arc through them."""

    points: np.ndarray
    knots: np.ndarray | None = None  # of a cubic B-spline, whose control points those are


def curves_of(
    loop: np.ndarray, on_boundary: Callable[[np.ndarray], np.ndarray], cell_size: float
) -> Iterator[Curve]:
    """End to end. What is on the domain's boundary stays on it, and the rest is smoothed."""
    loop = loop[np.linalg.norm(loop - np.roll(loop, 1, axis=0), axis=1) > 1e-4 * cell_size]
    bound = on_boundary((loop + np.roll(loop, -1, axis=0)) / 2)  # of the edge after each point
    kept = (_turns(loop) > _STRAIGHT) | ~(bound & np.roll(bound, 1))
    loop, bound = loop[kept], bound[kept]
    lengths = np.linalg.norm(np.roll(loop, -1, axis=0) - loop, axis=1)
    uneven = abs(np.log(lengths / np.roll(lengths, 1))) > 1
    ends = np.flatnonzero((_turns(loop) > _CORNER) | (bound != np.roll(bound, 1)) | bound & uneven)
    if len(ends) < 2:  # a curve cannot end where it starts
        ends = np.sort((np.array([0, len(loop) // 2]) + ends.sum()) % len(loop))
    for start, end in zip(ends, [*ends[1:], ends[0] + len(loop)], strict=True):
        run = loop[np.arange(start, end + 1) % len(loop)]
        yield from (
            _exact(run)
            if bound[start]
            else _splined(_dense(run, cell_size), _DEVIATION * cell_size)
        )


def _dense(run: np.ndarray, spacing: float) -> np.ndarray:
    """Or a spline would sag between the ends of a long edge."""
    counts = np.ceil(np.linalg.norm(np.diff(run, axis=0), axis=1) / spacing).astype(int)
    return np.vstack([*map(np.linspace, run, run[1:], counts, repeat(False)), run[-1]])


def _turns(loop: np.ndarray) -> np.ndarray:
    onward = unit(np.roll(loop, -1, axis=0) - loop) @ [1, 1j]
    return abs(np.angle(onward / np.roll(onward, 1)))


def _exact(run: np.ndarray) -> Iterator[Curve]:
    start = rest = 0
    while start < len(run) - _LEAST_CURVE:
        end = start + _LEAST_CURVE
        if not _is_round(run[start : end + 1]):
            start += 1
            continue
        while end + 1 < len(run) and _is_round(run[start : end + 2]):
            end += 1
        yield from _splined(run[rest : start + 1], 0.0)
        yield Curve(run[[start, (start + end) // 2, end]])
        start = rest = end
    yield from _splined(run[rest:], 0.0)


def _is_round(points: np.ndarray) -> bool:
    local = points - points.mean(axis=0)
    radii = np.linalg.norm(local - circle_centre(local), axis=1)
    return bool(np.ptp(radii) < _ROUND * min(radii.mean(), np.ptp(local)))


def _splined(run: np.ndarray, deviation: float) -> Iterator[Curve]:
    if len(run) <= _LEAST_CURVE:
        yield from (Curve(run[k : k + 2]) for k in range(len(run) - 1))
        return
    weights = np.ones(len(run))
    weights[[0, -1]] = 100
    spline, _ = splprep(run.T, weights, s=len(run) * deviation**2, quiet=2)
    joints = np.append(spline[0][3:-4:_MOST_SPANS], 1.0)
    for joint in joints[1:-1]:
        spline = insert(joint, spline, m=2)
    knots, controls = spline[0], np.transpose(spline[1])[: len(spline[0]) - 4]
    controls[[0, -1]] = run[[0, -1]]
    first = 0
    for start, end in pairwise(joints):
        inner = (knots[(knots > start) & (knots < end)] - start) / (end - start)
        yield Curve(controls[first : first + len(inner) + 4], np.r_[[0.0] * 4, inner, [1.0] * 4])
        first += len(inner) + 3
