"""`draw`: whatever a mould half could not reach on its way is filled."""

import numpy as np

from .raster import Raster
from .specimen import Finding, Specimen, axes_along
from .stages import Mapped, Stage, lesser, mean, soft_maximum


def drawing(
    raster: Raster, present: np.ndarray, halves: list[int], sharpness: float | None
) -> Stage:
    """A half leaves to the later layers (1) or the earlier (-1). No `sharpness` is exact."""
    shadows = [_shadow(raster, present, half > 0, sharpness) for half in halves]

    def in_both(values: np.ndarray) -> Mapped:
        (first, to_first), (second, to_second) = (shadow(values) for shadow in shadows)
        both, slope = lesser(first, second, 0.01 * bool(sharpness))
        return both, lambda gradient: to_first(gradient * slope) + to_second(gradient * (1 - slope))

    return shadows[0] if len(shadows) == 1 else in_both


def _shadow(raster: Raster, present: np.ndarray, backwards: bool, sharpness: float | None) -> Stage:
    if sharpness is None:
        return lambda values: (raster.accumulated(values * present, np.maximum, backwards), np.copy)
    along = mean(
        lambda values: raster.accumulated(values, np.add, backwards),
        1.0 * present,
        lambda gradient: raster.accumulated(gradient, np.add, not backwards),
    )
    return soft_maximum(along, sharpness, present)


def measured(specimen: Specimen, ways: list[np.ndarray]) -> Finding:
    points, _ = specimen.voxels(axes_along(ways[0]), specimen.cell_size / 2)
    inside = specimen.part.contains(points)
    hidden = np.logical_or.accumulate(inside[::-1])[::-1]
    if len(ways) == 2:
        hidden &= np.logical_or.accumulate(inside)
    return specimen.lacking(points, inside, hidden)
