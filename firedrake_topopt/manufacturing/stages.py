"""What the rules' maps are made of. A stage gives its values, and a way back for gradients."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from .raster import Raster

Back = Callable[[np.ndarray], np.ndarray]
Mapped = tuple[np.ndarray, Back]
Stage = Callable[[np.ndarray], Mapped]


def chained(values: np.ndarray, stages: list[Stage]) -> Mapped:
    backs = []
    for stage in stages:
        values, back = stage(values)
        backs.append(back)
    return values, lambda gradient: reduce(lambda g, back: back(g), backs[::-1], gradient)


def between(low: np.ndarray | float, high: np.ndarray | float) -> Stage:
    """Where they cross, `high` wins."""

    def stage(values: np.ndarray) -> Mapped:
        free = (values >= low) & (values <= high) & np.less(low, high)
        return np.minimum(np.maximum(values, low), high), lambda gradient: gradient * free

    return stage


def lesser(first: np.ndarray, second: np.ndarray, rounding: float) -> tuple[np.ndarray, np.ndarray]:
    """The minimum with its corner rounded, and its slope by the first."""
    gap = np.hypot(first - second, rounding + 1e-300)
    return (first + second - gap + rounding) / 2, (1 - (first - second) / gap) / 2


def mean(summed: Back, weights: np.ndarray, transposed: Back | None = None) -> Stage:
    """Weighted, over the points that a linear map sums."""
    totals = summed(weights).clip(1e-300)
    back = transposed or summed
    return lambda values: (
        summed(weights * values) / totals,
        lambda gradient: weights * back(gradient * (totals > 1e-300) / totals),
    )


def soft_maximum(of: Stage, sharpness: float, present: np.ndarray) -> Stage:
    """From that mean of exponentials: the mean itself at first, and at last the maximum."""

    def stage(values: np.ndarray) -> Mapped:
        raised = np.exp(sharpness * values)
        means, back = of(raised)
        means = np.where(present, means, 1.0)
        return np.log(means) / sharpness, lambda gradient: raised * back(gradient * present / means)

    return stage


def smoothing(raster: Raster, weights: np.ndarray) -> Stage:
    """By ¼, ½, ¼ each way."""
    kernel = reduce(np.multiply.outer, [np.array([0.25, 0.5, 0.25])] * len(raster.shape))
    return mean(lambda values: raster.convolved(values, kernel), weights)
