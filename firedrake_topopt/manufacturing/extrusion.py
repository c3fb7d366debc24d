"""`extrude`: the design is its mean along one direction."""

import numpy as np

from .raster import Raster
from .specimen import Finding, Specimen, axes_along
from .stages import Stage, mean


def extruding(raster: Raster, weights: np.ndarray, axis: int) -> Stage:
    return mean(lambda values: raster.reduced(values, np.add, axis), weights)


def measured(specimen: Specimen, way: np.ndarray) -> Finding:
    points, _ = specimen.voxels(axes_along(way), specimen.cell_size / 2)
    inside = specimen.part.contains(points)
    return specimen.lacking(points, inside, inside.max(axis=0, keepdims=True))
