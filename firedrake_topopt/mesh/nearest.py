"""The nearest of some points to others."""

import numpy as np


def nearest(
    points: np.ndarray, queries: np.ndarray, rank: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """The distance to each query's nearest point, or second nearest and so on, and its index."""
    from scipy.spatial import KDTree

    # Compiled kernels make the processor flush tiny numbers to zero. SciPy's tree then recurses
    # without end if many coordinates are 0, so they are moved away from there.
    shift = (np.ptp(points, axis=0).max() or 1.0) - points.min(axis=0)
    distances, indices = KDTree(points + shift).query(queries + shift, [rank])
    return distances[:, 0], indices[:, 0]
