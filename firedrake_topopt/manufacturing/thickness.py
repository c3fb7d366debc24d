"""`min_thickness`: the design holds the centres of balls, and the part is their union."""

import numpy as np
from scipy.ndimage import distance_transform_edt, grey_dilation

from .raster import Operator, Raster
from .specimen import Finding, Specimen
from .stages import Mapped, Stage, mean, soft_maximum

LEAST_CELLS = 2.0  # across a member
# In cells, on the radius. A member that carries load has a core of centres, so the first serves as
# a rule. With the last, even a lone centre that is barely in the part has its whole ball.
SPARES = (-0.3, 0.3, 0.9)
_FITS = 0.985  # of a ball that lies in the domain


class Balls:
    def __init__(
        self, raster: Raster, room: np.ndarray, thickness: float, cell_size: float, spare: float
    ) -> None:
        """`room` is the share of each point's surroundings that the part may take."""
        self._raster, self.radius = raster, max(0.45 * thickness + spare * cell_size, cell_size / 2)
        reach = np.floor((self.radius + cell_size / 2) / raster.spacing).astype(int)
        offsets = np.stack(np.meshgrid(*(np.arange(-r, r + 1) for r in reach), indexing="ij"), -1)
        distances = np.linalg.norm(offsets * raster.spacing, axis=-1)
        # By how much a ball's value falls short of its centre's: ½ on its surface.
        self._fading = ((distances - self.radius) / cell_size + 0.5).clip(0, 1)
        self.inwards = self._inwards(room, 1.0 * (distances <= 0.45 * thickness - 0.25 * cell_size))

    def _inwards(self, room: np.ndarray, ball: np.ndarray) -> Operator:
        """A centre too near the domain's boundary takes the value of the nearest that is not.

        Else a plate along the boundary would be only half as thick.
        """
        raster = self._raster
        fits = raster.convolved(room, ball) > _FITS * ball.sum()
        reach = 2 * self.radius + raster.spacing.max()
        layers = int(np.ceil(reach / raster.spacing[0]))
        unfit = raster.padded(1.0 * fits, layers) < 0.5
        gaps, nearest = distance_transform_edt(unfit, raster.spacing, return_indices=True)
        positions = np.where((gaps < reach) & ~unfit.all(), nearest, np.indices(unfit.shape))
        positions[0] += raster.first - layers
        columns = raster.numbers(positions[:, layers:-layers]).reshape(-1, 1)
        return Operator(raster, columns, np.ones(columns.shape))

    def kept_inside(self) -> Stage:
        return lambda values: (self.inwards(values).reshape(values.shape), self.inwards.transposed)

    def growing(self, present: np.ndarray, sharpness: float | None) -> Stage:
        """Without `sharpness` it is exact."""
        fading, layers = self._fading, len(self._fading) // 2

        def exact(values: np.ndarray) -> Mapped:
            padded = self._raster.padded(values * present, layers)
            grown = grey_dilation(padded, footprint=fading < 1, structure=-fading, mode="constant")
            return grown[layers:-layers], np.copy

        if sharpness is None:
            return exact
        kernel = np.exp(-sharpness * fading) * (fading < 1)
        around = mean(lambda values: self._raster.convolved(values, kernel), 1.0 * present)
        return soft_maximum(around, sharpness, present)


def measured(specimen: Specimen, thickness: float) -> Finding:
    """The share that is over a quarter of it from any ball inside, 0.9 as wide."""
    axes = np.eye(specimen.part.dimension)
    points, size = specimen.voxels(axes, thickness / 10, margin=thickness)

    def thin(solid: np.ndarray) -> np.ndarray:
        centres = distance_transform_edt(np.pad(solid, 1), size) >= 0.45 * thickness + 0.25 * size
        far = distance_transform_edt(~centres, size) > 0.7 * thickness + 0.25 * size
        return far[(slice(1, -1),) * len(axes)] | ~centres.any()

    inside = specimen.part.contains(points)
    wrong = inside & thin(inside)
    wrong[wrong] = ~specimen.near_kept(points[wrong])
    if wrong.sum() > 0.002 * inside.sum():  # it takes a while
        wrong &= ~thin(specimen.in_room(points.reshape(-1, len(axes))).reshape(inside.shape))
    return Finding(float(wrong.sum() / max(int(inside.sum()), 1)), 0.01, points[wrong])
