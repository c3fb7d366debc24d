"""Small things to do with vectors."""

from collections.abc import Callable, Sequence

import numpy as np

Holds = Callable[[np.ndarray], np.ndarray]  # which of some points


def unit(vectors: np.ndarray | Sequence[float]) -> np.ndarray:
    """Zero stays zero."""
    return np.divide(vectors, np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-300))


def spatial(vectors: np.ndarray) -> np.ndarray:
    """With three components."""
    return np.pad(vectors, [*[(0, 0)] * (vectors.ndim - 1), (0, 3 - vectors.shape[-1])])


def circle_centre(points: np.ndarray) -> np.ndarray:
    """Of the circle that best fits these points in a plane."""
    return np.linalg.lstsq(np.insert(2 * points, 2, 1, axis=1), (points**2).sum(axis=1))[0][:2]
